"""`indexloom replay`: a backtest through the services and the task chains."""

import typer

from indexloom.reading import ReadOptions
from indexloom_cli import backtests
from indexloom_cli.data_options import DateOrderOption, DecimalOption, EncodingOption
from indexloom_cli.options import Json


def replay(
    index: backtests.IndexArgument,
    data: backtests.DataOption,
    start: backtests.FromOption,
    end: backtests.ToOption,
    out: backtests.OutOption,
    base_value: backtests.BaseValueOption = None,
    constituents: backtests.ConstituentsOption = None,
    edition: backtests.EditionOption = None,
    compare: backtests.CompareOption = None,
    date_order: DateOrderOption = None,
    decimal: DecimalOption = None,
    encoding: EncodingOption = None,
    as_json: Json = False,
) -> None:
    """Drive past sessions through the services and task chains, on a throwaway stack.

    It writes the files of `backtest`, with the same numbers. A held run is approved and reported.

    Example: indexloom replay HGX --data data --from 2025-12-31 --to 2026-06-30 --out out
    """
    options = ReadOptions(date_order, decimal, encoding)
    study = backtests.prepare(
        index, data, start, end, out, base_value, constituents, edition, compare, options
    )
    from indexloom_cli.runs import replay as replaying

    backtests.finish(study, replaying.replay(study), out, as_json)


def register(app: typer.Typer) -> None:
    app.command()(replay)
