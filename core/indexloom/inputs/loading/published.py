"""An index owner's published closes, to compare a backtest with."""

import polars as pl

from indexloom.inputs.checks.repeats import without_repeats
from indexloom.inputs.checks.rows import checked, require_positive
from indexloom.inputs.loading.data_sets import read_source
from indexloom.inputs.options import AUTOMATIC, ReadOptions
from indexloom.inputs.parsing.columns import Layout
from indexloom.inputs.parsing.rows import Rows
from indexloom.inputs.problems import ORIGIN, Problems

LAYOUT = Layout(
    "published",
    {"date": pl.Date(), "level": pl.Float64()},
    required=("date", "level"),
    synonyms={
        "date": "trade date, observation date, day",
        "level": "published close, close, index value, index level, close last, value",
    },
)


def read_published(source: object, options: ReadOptions = AUTOMATIC) -> pl.DataFrame:
    """`date` and `level`, from a file or from a pandas or Polars frame."""
    sheet = read_source(source, LAYOUT, options)
    problems = Problems()
    rows = Rows(sheet, LAYOUT, options, problems)
    rows.skip(pl.col("level").is_null())
    require_positive(rows, "level")
    closes = checked(rows).select(*ORIGIN, "date", "level").drop_nulls("date")
    closes = without_repeats(closes, ["date"], problems)
    problems.raise_if_any()
    return closes.drop(ORIGIN)
