"""`indexloom feed`: plays recorded ticks."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from indexloom.errors import InputError
from indexloom_cli.commands.live.watch import HOW_TO_GO_LIVE
from indexloom_cli.data.options import DecimalOption, EncodingOption, read_options
from indexloom_cli.options import Home, Json, connect
from indexloom_cli.output import print_json, progress, warn

if TYPE_CHECKING:
    from indexloom_runtime.resources import Resources

_UNKNOWN_SHOWN = 10


def feed(
    file: Annotated[
        Path,
        typer.Argument(
            help="Columns symbol and price; optional time, venue, regular_way, amendment."
        ),
    ],
    speed: Annotated[
        float, typer.Option(min=0, help="A multiple of the recorded pace; 0 sends all at once.")
    ] = 1,
    keep_times: Annotated[
        bool,
        typer.Option(
            "--keep-times", help="Send all at once with their recorded times, not as new trades."
        ),
    ] = False,
    decimal: DecimalOption = None,
    encoding: EncodingOption = None,
    home: Home = None,
    as_json: Json = False,
) -> None:
    """Play a file of ticks into the live calculation, as if they were trading now.

    Nothing is sent unless every row is good. Example: indexloom feed ticks.csv --speed 10
    """
    from indexloom.v1.feed_pb2_grpc import FeedServiceStub
    from indexloom_cli.data import tick_files

    if not 0 <= speed < float("inf"):
        raise InputError(f"--speed must be a number from 0 up, not {speed}")
    with connect(home) as resources:
        options, clock = read_options(None, decimal, encoding), resources.clock
        ticks = tick_files.read_ticks(file, options, clock.today(), need_times=keep_times)
        _warn_if_nothing_is_open(resources)
        batches = (
            tick_files.as_recorded(ticks)
            if keep_times
            else tick_files.as_if_now(ticks, clock, speed)
        )
        unknown: list[str] = []
        with progress("Playing", ticks.height) as advance:
            service = FeedServiceStub(resources.channels.get("calculation"))
            accepted = 0
            for receipt in service.PublishTicks(batches):
                accepted += receipt.accepted
                unknown += receipt.unknown_symbols
                advance(receipt.accepted)
    if unknown:
        shown = ", ".join(unknown[:_UNKNOWN_SHOWN])
        warn(f"{len(unknown):,} ticker(s) name no security today, and move no level: {shown}")
    if as_json:
        print_json({"accepted": accepted, "unknown_symbols": unknown})
    else:
        print(f"Sent {accepted:,} ticks.")


def _warn_if_nothing_is_open(resources: "Resources") -> None:
    from indexloom.v1.access_pb2 import ROLE_OPERATOR
    from indexloom.v1.identity_pb2 import GetCallerRequest
    from indexloom.v1.identity_pb2_grpc import IdentityServiceStub
    from indexloom_cli.launched import list_standings

    identity = IdentityServiceStub(resources.channels.get("calculation"))
    if ROLE_OPERATOR not in identity.GetCaller(GetCallerRequest()).roles:
        return  # a feed's own role may not ask where the indexes stand
    today = str(resources.clock.today())
    if all(standing.day != today for standing in list_standings(resources)):
        warn(f"no index has opened on {today}, so no level moves yet. {HOW_TO_GO_LIVE}")


def register(app: typer.Typer) -> None:
    app.command()(feed)
