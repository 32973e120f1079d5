"""Prices that a vendor goes on printing after a ticker has been given up."""

import polars as pl

from indexloom.inputs.series import as_of
from indexloom.inputs.tables import REMOVALS, Tables

# Monthly files are padded too. After a longer gap, an equal close is a coincidence.
_LONGEST_GAP_DAYS = 35
_WEEKEND_DAYS, _NEAR = 4, 0.02
_DATE, _CLOSE, _TYPE = pl.col("date"), pl.col("close"), pl.col("type")


def after_removals(tables: Tables) -> pl.DataFrame:
    """The prices under a ticker that was given up on `ended`, until the data names a new holder.

    The `padded` ones are no trades: those of the day itself, and the unbroken run that repeats the
    last close or the removal's price, stays next to that close, or has no volume. No row is judged
    by a later one.
    """
    ends = tables.actions.filter(_TYPE.is_in((*REMOVALS, "symbol_change")))
    ends = ends.select("symbol", date="ex_date", ended="ex_date", event="type", paid="price")
    prices = tables.prices if ends.height else tables.prices.clear()
    rows = (
        prices.select("date", "symbol", "close", "volume")
        .with_row_index("row")
        .filter(pl.col("symbol").is_in(ends["symbol"].implode()))
        .sort("symbol", "date")
        .with_columns(pl.col("date", "close").shift().over("symbol").name.prefix("last_"))
    )
    rows = as_of(rows, "date", ends.sort("paid", "event")).drop_nulls("ended")
    rows = as_of(rows, "date", _arrivals(tables))
    repeats = (pl.col("last_close") == _CLOSE) | (pl.col("paid") == _CLOSE)
    gap = (_DATE - pl.col("last_date")).dt.total_days()
    follows = gap <= _LONGEST_GAP_DAYS
    # The terms of a deal, or a rounded close, follow at once and differ by little.
    final = pl.col("last_close").first().over("symbol", "ended", order_by="date")
    lingers = (gap <= _WEEKEND_DAYS) & ((_CLOSE / final - 1).abs() <= _NEAR)
    idle = (follows & (repeats | (pl.col("ended") == _DATE))) | lingers | (pl.col("volume") == 0)
    return (
        rows.filter((pl.col("arrived") < pl.col("ended")).fill_null(True))
        .sort("symbol", "date")
        .with_columns(padded=idle.fill_null(False))
        .with_columns(padded=(~pl.col("padded")).cum_sum().over("symbol", "ended") == 0)
    )


def without_padding(tables: Tables) -> pl.DataFrame:
    """The prices table, less the rows that would bring a removed security back as a new one."""
    if not tables.actions["type"].is_in((*REMOVALS, "symbol_change")).any():
        return tables.prices
    if (padded := after_removals(tables).filter("padded")["row"]).is_empty():
        return tables.prices
    return tables.prices.filter(
        pl.repeat(True, tables.prices.height, eager=True).scatter(padded, False)
    )


def _arrivals(tables: Tables) -> pl.DataFrame:
    """The days on which the data says that a security takes a ticker."""
    taken = tables.actions.filter(_TYPE.is_in(("symbol_change", "spin_off")))
    named = tables.securities.drop_nulls("id").sort("date")
    new_id = pl.col("id").ne_missing(pl.col("id").shift().over("symbol"))
    arrivals = (
        taken.select(symbol="other_symbol", date="ex_date"),
        tables.securities.select("symbol", date="listed"),
        named.filter(new_id).select("symbol", "date"),
    )
    return pl.concat(arrivals).drop_nulls().with_columns(arrived="date")
