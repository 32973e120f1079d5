"""A list of members to start an index from: our own columns, or a fund's holdings."""

from pathlib import Path

import polars as pl

from indexloom.errors import InputError
from indexloom.inputs.checks.repeats import without_repeats
from indexloom.inputs.checks.rows import checked, require_not_negative, require_positive
from indexloom.inputs.formats.sheet import Sheet
from indexloom.inputs.loading.data_sets import read_source
from indexloom.inputs.loading.holdings import name_lines, shares_only
from indexloom.inputs.mentions import listed, mention
from indexloom.inputs.options import AUTOMATIC, ReadOptions
from indexloom.inputs.parsing.columns import Layout
from indexloom.inputs.parsing.headers import find_header
from indexloom.inputs.parsing.rows import Rows
from indexloom.inputs.problems import ORIGIN, Problems

LAYOUT = Layout(
    "constituents",
    {
        **dict.fromkeys(("symbol", "name", "asset_class", "sector", "exchange"), pl.String()),
        **dict.fromkeys(("index_shares", "weight"), pl.Float64()),
    },
    required=("symbol",),
    synonyms={
        "symbol": "holding ticker, ticker, stock ticker, issuer ticker, constituent, member, "
        "emittententicker",
        "index_shares": "shares par value, share par, shares held, quantity, shares, "
        "number of shares, shares quantity, nominale",
        "weight": "index weight, portfolio weight, market weight, weights, weighting, weightings, "
        "weight pct, percent weight, % of funds, % of fund, % of net assets, % of assets, "
        "% of portfolio, percent of assets, percent of net assets, percent of fund, % tna, "
        "holding percent, allocation, wgt, wt, wght, pct weight, gewichtung, pondération",
        "name": "holdings, holding, holding name, security description, description",
        "asset_class": "class of shares, security type, asset type, anlageklasse",
    },
)
# Funds carry residues that have no ticker. More weight than this is a fault in the file.
_MOST_UNNAMED = 0.05
_SHARES, _WEIGHT = pl.col("index_shares"), pl.col("weight")


def read_constituents(path: str | Path, options: ReadOptions = AUTOMATIC) -> pl.DataFrame:
    """`symbol`, and `index_shares` or else `weight` if the file gives them, in symbol order."""
    return one_size(read_holdings(Path(path), options))


def constituents_from_frame(frame: object, options: ReadOptions = AUTOMATIC) -> pl.DataFrame:
    """As `read_constituents`, from a pandas or Polars frame."""
    return one_size(read_holdings(frame, options))


def read_holdings(source: object, options: ReadOptions = AUTOMATIC) -> pl.DataFrame:
    """From a file or a frame. Weights stay beside shares, so that a run can check the two."""
    sheet = read_source(source, LAYOUT, options)
    problems = Problems()
    found = members(sheet, LAYOUT, options, problems)
    problems.raise_if_any()
    if found.is_empty():
        raise InputError(f"{sheet.source} lists no constituents. Add a row for each symbol.")
    return found.drop(ORIGIN)


def one_size(found: pl.DataFrame) -> pl.DataFrame:
    return found.drop("weight", strict=False) if "index_shares" in found.columns else found


def members(sheet: Sheet, layout: Layout, options: ReadOptions, problems: Problems) -> pl.DataFrame:
    sheet = find_header(sheet, layout)
    rows = Rows(shares_only(sheet, layout.match(sheet.header or ())), layout, options, problems)
    sizes = [name for name in ("index_shares", "weight") if rows.frame[name].count()]
    if "weight" in sizes:
        _skip_residues(rows, sheet.source, has_shares="index_shares" in sizes)
        require_not_negative(rows, "weight")
    if sizes:
        require_positive(rows, sizes[0])
        remedy = f"Give {sizes[0].replace('_', ' ')} for every member, or for none"
        rows.refuse(pl.col(sizes[0]).is_null(), sizes[0], "is missing", remedy)
    if sizes[1:] and rows.frame["weight"].has_nulls():
        mention(sheet.source, "some lines have no weight, so only the shares count.")
        sizes.pop()
    named = checked(rows).select(*ORIGIN, "symbol", *sizes).drop_nulls("symbol")
    if sizes and len(twice := named["symbol"].filter(named.drop(ORIGIN).is_duplicated())):
        mention(sheet.source, f"listed twice, and counted once: {listed(twice)}. Add up any lots.")
    named = without_repeats(named, ["symbol"], problems)
    total = float(named["weight"].sum()) if sizes == ["weight"] else 1
    if min(abs(total - 1), abs(total / 100 - 1)) > 0.01:
        mention(sheet.source, f"the weights add up to {total:.6g}, and were scaled to 100%.")
    return named


def _skip_residues(rows: Rows, source: str, *, has_shares: bool) -> None:
    unnamed = pl.col("symbol").is_null()
    slight = _WEIGHT.filter(unnamed).abs().sum() <= _MOST_UNNAMED * _WEIGHT.sum()
    nothing = (_SHARES.fill_null(0) == 0) & (_WEIGHT.fill_null(0) == 0)
    for what, where in (
        ("placeholders, which hold nothing", nothing if has_shares else _WEIGHT.eq(0)),
        ("holdings without a ticker", unnamed & slight),
    ):
        name_lines(source, what, rows.frame.filter(where))
        rows.skip(where)
