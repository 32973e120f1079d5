"""`indexloom backtests`: many backtests at once, on a running stack's workers and data."""

from datetime import date
from typing import Annotated

import typer

from indexloom_cli.backtests import BaseValueOption, OutOption
from indexloom_cli.options import Home, Json, connect
from indexloom_cli.runs.options import day_option


def backtests(
    indexes: Annotated[
        list[str],
        typer.Argument(metavar="INDEX...", help="Families, index symbols or rule-book files."),
    ],
    starts: Annotated[list[date], day_option("--from", "The first close. Repeatable.")],
    end: Annotated[date, day_option("--to", "The last close.")],
    out: OutOption,
    base_value: BaseValueOption = None,
    editions: Annotated[
        list[str] | None,
        typer.Option("--edition", metavar="NAME", help="An edition to use every day. Repeatable."),
    ] = None,
    home: Home = None,
    as_json: Json = False,
) -> None:
    """Share backtests among the workers: one for each index, first close and edition.

    They read the stack's stored data and publish nothing. Each gets a folder of CSV files.

    Example: indexloom backtests HGX variants/*.toml --from 2020-01-02 --to 2020-09-18 --out out
    """
    from indexloom_cli.runs import fan_out

    orders = fan_out.combinations(indexes, starts, end, editions or [""], base_value)
    with connect(home) as resources:
        fan_out.run_all(resources, orders, out, as_json)


def register(app: typer.Typer) -> None:
    app.command()(backtests)
