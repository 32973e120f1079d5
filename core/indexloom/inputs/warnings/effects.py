"""A fault's effect on an index: its size, times the security's weight on the eve."""

import polars as pl

from indexloom.inputs.series import as_of


def rank(
    found: pl.DataFrame, trades: pl.DataFrame, counts: pl.DataFrame, holdings: pl.DataFrame | None
) -> pl.DataFrame:
    """Worst first. Faults outside the index follow, in the order of their weight in the market."""
    found = found.with_columns(eve=pl.col("date") - pl.duration(days=1))
    found = _with_market_weight(found, trades, counts)
    if holdings is None or holdings.is_empty():
        found = found.with_columns(effect=_effect("market_weight"))
    else:
        found = on_heaviest_holder(found, holdings)
    return found.sort(
        -pl.col("effect"), -_effect("market_weight"), "date", "symbol", "kind", "message"
    ).select("date", "symbol", "kind", pl.col("effect").round_sig_figs(3), "message")


def on_heaviest_holder(found: pl.DataFrame, holdings: pl.DataFrame) -> pl.DataFrame:
    """Add the `index` that gives each security most weight, or null, and the `effect` on it.

    The holdings that count are those in force on the fault's date, or else the first.
    """
    if "index" not in holdings.columns:
        holdings = holdings.with_columns(index=pl.lit(""))
    found = found.with_row_index("n")
    changes = holdings.select("index", "date", held="date").unique()
    starts = changes.group_by("index").agg(start=pl.min("date"))
    each_index = found.select("n", "date", "symbol").join(starts, how="cross")
    weights = holdings.select("index", "date", "symbol", "weight").with_row_index("order")
    heaviest = (
        as_of(each_index, "date", changes, by="index")
        .with_columns(date=pl.coalesce("held", "start"))
        .join(weights, on=("index", "date", "symbol"))
        .group_by("n")
        .agg(pl.col("index", "weight").sort_by("weight", "order").last())
    )
    found = found.join(heaviest, on="n", how="left")
    return found.with_columns(effect=_effect("weight")).drop("n", "weight")


def _effect(weight: str) -> pl.Expr:
    whole_market = pl.col("symbol").is_null()
    return pl.col("size") * pl.when(whole_market).then(1.0).otherwise(weight).fill_null(0.0)


def _with_market_weight(
    found: pl.DataFrame, trades: pl.DataFrame, counts: pl.DataFrame
) -> pl.DataFrame:
    """By value over the market's typical value, or equal where the data has no share counts."""
    if counts.is_empty() or found.is_empty():
        return found.with_columns(market_weight=1 / max(trades["symbol"].n_unique(), 1))
    closes = trades.select("date", "symbol", "close")
    typical = (
        closes.group_by("symbol")
        .agg(pl.last("close"))
        .join(counts.group_by("symbol").agg(pl.col("shares").max_by("date")), on="symbol")
    )
    total = (typical["close"] * typical["shares"]).sum() or None
    named = pl.col("symbol").is_in(found["symbol"].unique().implode())
    found = as_of(as_of(found, "eve", closes.filter(named)), "eve", counts.filter(named))
    weight = pl.col("close") * pl.col("shares") / total
    return found.with_columns(market_weight=weight.clip(upper_bound=1))
