"""From a vendor's way of writing a history to ours: units, signs, tickers and ids."""

from collections.abc import Sequence

import polars as pl

from indexloom.inputs.parsing.rows import Rows
from indexloom.inputs.problems import ORIGIN
from indexloom.inputs.vendors.vendor import Vendor
from indexloom.symbols import without_listing

_CLOSE, _SYMBOL, _ID = pl.col("close"), pl.col("symbol"), pl.col("id")
# No share costs this much, and in fixed point it is a tenth of a cent.
_LEAST_FIXED_POINT = 1e6


def translate(rows: Rows, vendor: Vendor) -> list[str]:
    """Rewrite `rows.frame` row for row, and say what was done."""
    frame, notes = rows.frame, []
    for column, unit in vendor.units.items():
        if rows.has(column):
            frame = frame.with_columns(pl.col(column) * unit)
            notes.append(f"The {column} are in units of {unit:g}, and were multiplied out.")
    is_whole = (_CLOSE.round() == _CLOSE) & (_CLOSE >= _LEAST_FIXED_POINT)
    if vendor.fixed_point and frame.select(is_whole.all()).item():
        frame = frame.with_columns((_CLOSE / 10**vendor.fixed_point).round(vendor.fixed_point))
        notes.append(f"The closes are whole numbers, with {vendor.fixed_point} implied decimals.")
    if vendor.signed_close:
        if quoted := frame.select((_CLOSE < 0).sum()).item():
            notes.append(f"{quoted:,} negative close(s) are the mean of bid and ask, and count.")
        volume = pl.col("volume")
        frame = frame.with_columns(
            _CLOSE.abs().replace(0.0, None), pl.when(volume >= 0).then(volume)
        )
    symbols = frame["symbol"].drop_nulls().unique().sort()
    if shorter := {s: plain for s in symbols if (plain := without_listing(s)) != s}:
        frame = frame.with_columns(_SYMBOL.replace(shorter))
        notes.append(
            "Symbols lost the name of their market: {} is {}.".format(*min(shorter.items()))
        )
    rows.frame = _one_ticker_for_each_id(frame, notes) if rows.has("id") else frame
    return notes


def _one_ticker_for_each_id(frame: pl.DataFrame, notes: list[str]) -> pl.DataFrame:
    if blank := frame["symbol"].null_count():
        notes.append(f"{blank:,} row(s) without a ticker go by their id's last ticker, or the id.")
        frame = frame.with_columns(
            _SYMBOL.forward_fill().over("id", order_by="date").fill_null(_ID)
        )
    if "share_class" not in frame.columns:
        return frame
    frame = frame.with_columns(holders=_ID.n_unique().over("symbol", "date"))
    is_shared = pl.max("holders").over("symbol", "id") > 1
    classed = pl.when(is_shared).then(_SYMBOL + "." + pl.col("share_class")).fill_null(_SYMBOL)
    frame, before = frame.with_columns(symbol=classed).drop("holders"), frame["symbol"]
    if changed := frame["symbol"].filter(frame["symbol"] != before).unique().sort().to_list():
        notes.append(f"Classes that share a ticker became {', '.join(changed)}.")
    return frame


def facts_and_counts(trades: pl.DataFrame) -> dict[str, pl.DataFrame]:
    """What a history repeats on every row, dated on the days when it changes."""
    tables = {}
    if "shares" in trades.columns:
        tables["shares"] = _changes(trades.filter(pl.col("shares") > 0), ["shares"])
    if facts := [name for name in ("id", "name") if name in trades.columns]:
        given = trades.filter(pl.any_horizontal(pl.col(facts).is_not_null()))
        tables["securities"] = _changes(given, facts)
    return tables


def _changes(trades: pl.DataFrame, columns: Sequence[str]) -> pl.DataFrame:
    watched = pl.col("symbol", *columns)
    # A count that stays the same across a split must say so, or the split would scale it.
    changed = pl.any_horizontal(watched.ne_missing(watched.shift())) | pl.col("restated")
    return trades.filter(changed).select(*ORIGIN, "date", "symbol", *columns)
