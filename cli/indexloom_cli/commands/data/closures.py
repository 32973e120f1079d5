"""`indexloom closures`: days without a session that an exchange's calendar does not know."""

from datetime import datetime
from typing import Annotated

import typer

from indexloom.errors import InputError, PreconditionError
from indexloom_cli.data.loading import report_load
from indexloom_cli.options import Home, Json, connect
from indexloom_cli.output import show

Day = Annotated[datetime, typer.Argument(formats=["%Y-%m-%d"], metavar="DATE", help="The day.")]
CalendarName = Annotated[
    str | None, typer.Option("--calendar", help="One calendar, such as XNYS. Default: all.")
]
Reason = Annotated[str, typer.Option(help="Why.")]


def add(
    day: Day,
    reason: Reason,
    calendar: CalendarName = None,
    home: Home = None,
    as_json: Json = False,
) -> None:
    """Close the market on a day. Schedules and reviews move as they do for a holiday.

    Example: indexloom closures add 2025-01-09 --reason "day of mourning"
    """
    import polars as pl

    from indexloom.calendars import Calendar
    from indexloom.inputs.tables import Tables

    if not reason.strip():
        raise InputError("a closure needs a reason")
    closed = day.date()
    if calendar and not Calendar(calendar).is_session(closed):
        raise PreconditionError(f"{closed} is no session of {calendar} as it is")
    row = pl.DataFrame({"date": [closed], "calendar": [calendar], "reason": [reason]})
    with connect(home) as resources:
        report_load(resources.reference.load(Tables(closures=row), reason), as_json)


def remove(
    day: Day,
    reason: Reason,
    calendar: CalendarName = None,
    home: Home = None,
    as_json: Json = False,
) -> None:
    """Withdraw a closure. Earlier input versions keep it.

    Example: indexloom closures remove 2025-01-09 --reason "the market opens after all"
    """
    import polars as pl

    from indexloom.inputs.tables import Tables

    row = pl.DataFrame({"date": [day.date()], "calendar": [calendar]})
    with connect(home) as resources:
        response = resources.reference.load(Tables(), reason, retract=Tables(closures=row))
    report_load(response, as_json)


def list_closures(home: Home = None, as_json: Json = False) -> None:
    """List the closures that operators have added.

    Example: indexloom closures list --json
    """
    with connect(home) as resources:
        closures = resources.reference.tables(names=["closures"]).closures
    show(closures.to_dicts(), as_json, empty="No closures have been added.")


def register(app: typer.Typer) -> None:
    group = typer.Typer(help="Close the market at short notice.", no_args_is_help=True)
    group.command()(add)
    group.command()(remove)
    group.command("list")(list_closures)
    app.add_typer(group, name="closures")
