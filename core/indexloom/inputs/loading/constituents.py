"""A list of members to start an index from: our own two columns, or a fund's holdings."""

from pathlib import Path

import polars as pl

from indexloom.errors import InputError
from indexloom.inputs.checks.repeats import without_repeats
from indexloom.inputs.checks.rows import checked, require_positive
from indexloom.inputs.formats.frames import read_frame
from indexloom.inputs.formats.sheet import Sheet
from indexloom.inputs.loading.data_sets import read_sheet
from indexloom.inputs.options import AUTOMATIC, ReadOptions
from indexloom.inputs.parsing.columns import Layout
from indexloom.inputs.parsing.rows import Rows
from indexloom.inputs.problems import ORIGIN, Problems, notices

LAYOUT = Layout(
    "constituents",
    {"symbol": pl.String(), "index_shares": pl.Float64(), "asset_class": pl.String()},
    required=("symbol",),
    synonyms={
        "symbol": "holding ticker, ticker, ticker symbol, stock ticker, constituent, member, code",
        "index_shares": "shares par value, shares held, quantity, shares",
        "asset_class": "class of shares, security type",
    },
)
_NOT_SHARES = r"(?i)\b(cash|currency|money market|futures?|fx|swap|collateral)\b"


def read_constituents(path: str | Path, options: ReadOptions = AUTOMATIC) -> pl.DataFrame:
    """`symbol`, and `index_shares` if the file gives them, in the order of the symbols."""
    return _read(read_sheet(Path(path), LAYOUT, options), options)


def constituents_from_frame(frame: object, options: ReadOptions = AUTOMATIC) -> pl.DataFrame:
    """As `read_constituents`, from a pandas or Polars frame."""
    return _read(read_frame(LAYOUT.name, frame), options)


def _read(sheet: Sheet, options: ReadOptions) -> pl.DataFrame:
    problems = Problems()
    found = members(Rows(sheet, LAYOUT, options, problems))
    problems.raise_if_any()
    if found.is_empty():
        raise InputError(f"{sheet.source} lists no constituents. Add a row for each symbol.")
    return found.drop(ORIGIN)


def members(rows: Rows) -> pl.DataFrame:
    if skipped := rows.skip(pl.col("asset_class").str.contains(_NOT_SHARES)):
        notices.warning("Left out %d holdings of cash or derivatives.", skipped)
    columns = [*ORIGIN, "symbol"]
    if rows.frame["index_shares"].count():
        columns.append("index_shares")
        require_positive(rows, "index_shares")
        remedy = "Give index shares for every member, or for none"
        rows.refuse(pl.col("index_shares").is_null(), "index_shares", "is missing", remedy)
    named = checked(rows).select(columns).drop_nulls("symbol")
    return without_repeats(named, ["symbol"], rows.problems)
