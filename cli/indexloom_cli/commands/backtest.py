"""`indexloom backtest`: a rule book over past data, in this process."""

import typer

from indexloom.reading import ReadOptions
from indexloom_cli import backtests
from indexloom_cli.data_options import DateOrderOption, DecimalOption, EncodingOption
from indexloom_cli.options import Json
from indexloom_cli.output import progress


def backtest(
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
    """Calculate an index over past data: levels, holdings, journal, decisions and a report.

    Example: indexloom backtest HGX --data data --from 2025-12-31 --to 2026-06-30 --out out
    """
    options = ReadOptions(date_order, decimal, encoding)
    study = backtests.prepare(
        index, data, start, end, out, base_value, constituents, edition, compare, options
    )
    with progress(f"Calculating {study.book.family}"):
        result = study.run()
    backtests.finish(study, result, out, as_json)


def register(app: typer.Typer) -> None:
    app.command()(backtest)
