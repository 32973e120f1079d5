"""`indexloom override`: an operator's decisions that depart from a rule book."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from indexloom.errors import IndexloomError
from indexloom_cli.options import Home, Json, connect
from indexloom_cli.output import print_json, printable, show, warn

if TYPE_CHECKING:
    from indexloom.v1.correction_pb2 import Override

_NOTICE_SECONDS = 30

Target = Annotated[str, typer.Argument(metavar="INDEX", help="An index's symbol, or a family.")]
Symbol = Annotated[str, typer.Argument(help="The security's ticker.")]
Successor = Annotated[str, typer.Argument(help="The ticker that takes its place.")]
Day = Annotated[str, typer.Option("--date", metavar="DATE", help="In force from this day's open.")]
Reason = Annotated[
    str, typer.Option(help="Why. Subscribers read it; the journal also has your name.")
]
Shares = Annotated[float | None, typer.Option(help="The entrant's index shares.")]
Backdated = Annotated[
    bool,
    typer.Option("--backdated", help="Accept a step that is already taken. Restate afterwards."),
]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Check it and store nothing.")]


def add(
    index: Target,
    symbol: Symbol,
    day: Day,
    reason: Reason,
    index_shares: Shares = None,
    backdated: Backdated = False,
    dry_run: DryRun = False,
    home: Home = None,
    as_json: Json = False,
) -> None:
    """Add a security.

    Example: indexloom override add HGX TMHC --date 2024-04-02 --reason "Committee decision"
    """
    terms = {"type": "add", "symbol": symbol, "index_shares": index_shares}
    _store(index, day, reason, terms, backdated, dry_run, home, as_json)


def remove(
    index: Target,
    symbol: Symbol,
    day: Day,
    reason: Reason,
    price: Annotated[
        float | None, typer.Option(help="Replaces its last close, zero included.")
    ] = None,
    until: Annotated[str, typer.Option(metavar="DATE", help="It may return after this day.")] = "",
    backdated: Backdated = False,
    dry_run: DryRun = False,
    home: Home = None,
    as_json: Json = False,
) -> None:
    """Remove a security, and keep it out.

    Example: indexloom override remove HGX ABC --date 2024-04-02 --price 0 --reason "Halted"
    """
    terms = {"type": "remove", "symbol": symbol, "price": price, "until": until}
    _store(index, day, reason, terms, backdated, dry_run, home, as_json)


def substitute(
    index: Target,
    symbol: Symbol,
    successor: Successor,
    day: Day,
    reason: Reason,
    ratio: Annotated[
        float | None, typer.Option(help="Its shares for each of the leaver's. Default: same value.")
    ] = None,
    index_shares: Shares = None,
    backdated: Backdated = False,
    dry_run: DryRun = False,
    home: Home = None,
    as_json: Json = False,
) -> None:
    """Put one security in a member's place.

    Example: indexloom override substitute NYDVHI ABC XYZ --date 2024-04-02 --reason "Acquired"
    """
    terms = {"type": "substitute", "symbol": symbol, "other_symbol": successor}
    sizes = {"ratio": ratio, "index_shares": index_shares}
    _store(index, day, reason, terms | sizes, backdated, dry_run, home, as_json)


def nominate(
    index: Target,
    symbol: Symbol,
    successor: Successor,
    day: Day,
    reason: Reason,
    backdated: Backdated = False,
    dry_run: DryRun = False,
    home: Home = None,
    as_json: Json = False,
) -> None:
    """Name the successor of a security that a rule book lists, from the next review.

    Example: indexloom override nominate NYDVHI ABC XYZ --date 2024-04-02 --reason "Fund closed"
    """
    terms = {"type": "nominate", "symbol": symbol, "other_symbol": successor}
    _store(index, day, reason, terms, backdated, dry_run, home, as_json)


def postpone(
    index: Target,
    day: Annotated[
        str, typer.Option("--date", metavar="DATE", help="Any day in the month of the review.")
    ],
    until: Annotated[
        str, typer.Option(metavar="DATE", help="It takes effect after this day's close.")
    ],
    reason: Reason,
    backdated: Backdated = False,
    dry_run: DryRun = False,
    home: Home = None,
    as_json: Json = False,
) -> None:
    """Postpone a review. Its reference dates stay. If it was announced, it is announced again.

    Example: indexloom override postpone HGX --date 2020-03-20 --until 2020-04-29 --reason "Turmoil"
    """
    terms = {"type": "postpone", "until": until}
    _store(index, day, reason, terms, backdated, dry_run, home, as_json)


def treat(
    index: Target,
    symbol: Symbol,
    action: Annotated[str, typer.Argument(help="special_dividend, rights or spin_off.")],
    treatment: Annotated[str, typer.Argument(help="Such as ignore, adjust_price or keep_weight.")],
    day: Annotated[str, typer.Option("--date", metavar="DATE", help="The action's ex-date.")],
    reason: Reason,
    backdated: Backdated = False,
    dry_run: DryRun = False,
    home: Home = None,
    as_json: Json = False,
) -> None:
    """Change how one corporate action is treated.

    Example: indexloom override treat OFIN ABC rights ignore --date 2024-04-02 --reason "Cancelled"
    """
    terms = {"type": "treat", "symbol": symbol, "action": action, "treatment": treatment}
    _store(index, day, reason, terms, backdated, dry_run, home, as_json)


def withdraw(
    index: Target,
    reason: Annotated[str, typer.Option(help="Why it is withdrawn.")],
    day: Annotated[str, typer.Option("--date", metavar="DATE", help="The override's date.")] = "",
    kind: Annotated[str, typer.Option("--type", help="The override's type.")] = "",
    symbol: Annotated[str, typer.Option(help="The override's ticker.")] = "",
    backdated: Backdated = False,
    dry_run: DryRun = False,
    home: Home = None,
    as_json: Json = False,
) -> None:
    """Take back the one override that matches.

    Example: indexloom override withdraw HGX --symbol ABC --reason "Entered in error"
    """
    from indexloom.v1 import correction_pb2 as pb
    from indexloom.v1.correction_pb2_grpc import CorrectionServiceStub

    override = pb.Override(index=index, day=day, type=kind, symbol=symbol)
    request = pb.WithdrawOverrideRequest(
        override=override, reason=reason, backdated=backdated, validate_only=dry_run
    )
    with connect(home) as resources:
        done = CorrectionServiceStub(resources.channels.get("calculation")).WithdrawOverride(
            request
        )
    _report("Withdrawn", done.override, done.input_version, backdated, as_json)
    _give_notice(done.override, done.input_version, home)


def list_overrides(
    index: Annotated[str, typer.Argument(help="Only those of this index or family.")] = "",
    home: Home = None,
    as_json: Json = False,
) -> None:
    """List the overrides.

    Example: indexloom override list HGX
    """
    from indexloom.rpc.paging import all_pages
    from indexloom.v1.correction_pb2 import ListOverridesRequest
    from indexloom.v1.correction_pb2_grpc import CorrectionServiceStub

    with connect(home) as resources:
        stub = CorrectionServiceStub(resources.channels.get("calculation"))
        pages = all_pages(stub.ListOverrides, ListOverridesRequest(index=index))
        found = [override for page in pages for override in page.overrides]
    show(_rows(found, as_json), as_json, empty="No overrides.")


def _store(
    index: str,
    day: str,
    reason: str,
    terms: dict[str, Any],
    backdated: bool,
    dry_run: bool,
    home: Path | None,
    as_json: bool,
) -> None:
    from indexloom.v1 import correction_pb2 as pb
    from indexloom.v1.correction_pb2_grpc import CorrectionServiceStub

    override = pb.Override(index=index, day=day, reason=reason, **terms)
    request = pb.AddOverrideRequest(override=override, backdated=backdated, validate_only=dry_run)
    with connect(home) as resources:
        done = CorrectionServiceStub(resources.channels.get("calculation")).AddOverride(request)
    _report("Stored", done.override, done.input_version, backdated, as_json)
    _give_notice(done.override, done.input_version, home)


def _give_notice(override: "Override", version: int, home: Path | None) -> None:
    """A review's new date is announced at once, also where no scheduler runs."""
    from indexloom.rpc.paging import all_pages
    from indexloom.v1 import runs_pb2 as pb
    from indexloom.v1.calculation_pb2 import ListStandingsRequest
    from indexloom.v1.calculation_pb2_grpc import CalculationServiceStub
    from indexloom_cli.runs.client import Runs

    if not version or override.type != "postpone":
        return
    with connect(home) as resources:
        runs = Runs(resources, quiet=True)
        calculation = CalculationServiceStub(resources.channels.get("calculation"))
        try:
            family = resources.reference.rulebook(override.index).family
            pages = all_pages(calculation.ListStandings, ListStandingsRequest(family=family))
            if not any(standing.staged for page in pages for standing in page.standings):
                return
            order = pb.RunOrder(kind=pb.RUN_KIND_NOTICE, index=override.index)
            run = runs.stub.StartRun(pb.StartRunRequest(order=order)).run
            watched = pb.WatchRunRequest(run_id=run.id)
            *_, last = runs.stub.WatchRun(watched, timeout=_NOTICE_SECONDS)
            for notice in runs.settled(last.run).notices:
                warn(notice.message)
        except IndexloomError as error:
            warn(f"subscribers may not hear of the review's date until the next open: {error}")


def _report(verb: str, override: "Override", version: int, backdated: bool, as_json: bool) -> None:
    [row] = _rows([override], as_json)
    if as_json:
        print_json(row | {"input_version": version or None})
        return
    show([row], as_json)
    print(f"{verb} in input version {version}." if version else "It is valid. Nothing was stored.")
    if backdated and version:
        print(printable(f"To apply it: indexloom restate {override.index} --reason REASON"))


def _rows(overrides: "list[Override]", as_json: bool) -> list[dict[str, object]]:
    """With the columns of the `overrides` table. People are spared those that no row fills."""
    from indexloom.v1.correction_pb2 import Override

    cells = [{field.name: value for field, value in each.ListFields()} for each in overrides]
    names = [f.name for f in Override.DESCRIPTOR.fields]
    shown = [name for name in names if as_json or any(name in row for row in cells)]
    return [{"date" if name == "day" else name: row.get(name) for name in shown} for row in cells]


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True, help="Depart from a rule book, with a reason.")
    for command in (add, remove, substitute, nominate, postpone, treat, withdraw):
        group.command()(command)
    group.command("list")(list_overrides)
    app.add_typer(group, name="override")
