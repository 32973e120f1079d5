"""A fault's effect on an index: its size, times the security's weight on the eve."""

import polars as pl

from indexloom.inputs.series import as_of


def rank(
    found: pl.DataFrame, trades: pl.DataFrame, counts: pl.DataFrame, holdings: pl.DataFrame | None
) -> pl.DataFrame:
    """Worst first. Faults outside the index follow, in the order of their weight in the market."""
    found = found.with_row_index("n").with_columns(eve=pl.col("date") - pl.duration(days=1))
    found = _with_market_weight(found, trades, counts)
    if holdings is None or holdings.is_empty():
        found = found.with_columns(weight="market_weight")
    else:
        found = found.join(_index_weights(found, holdings), on="n", how="left")

    def effect(weight: str) -> pl.Expr:
        whole_market = pl.col("symbol").is_null()
        return pl.col("size") * pl.when(whole_market).then(1.0).otherwise(weight).fill_null(0.0)

    return (
        found.with_columns(effect=effect("weight"))
        .sort(-pl.col("effect"), -effect("market_weight"), "date", "symbol", "kind", "message")
        .select("date", "symbol", "kind", pl.col("effect").round_sig_figs(3), "message")
    )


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


def _index_weights(found: pl.DataFrame, holdings: pl.DataFrame) -> pl.DataFrame:
    """The largest weight in any index, from the holdings in force or else the first."""
    if "index" not in holdings.columns:
        holdings = holdings.with_columns(index=pl.lit(""))
    changes = holdings.select("index", "date", held="date").unique()
    starts = changes.group_by("index").agg(start=pl.min("date"))
    return (
        as_of(
            found.select("n", "date", "symbol").join(starts, how="cross"),
            "date",
            changes,
            by="index",
        )
        .with_columns(date=pl.coalesce("held", "start"))
        .join(holdings.select("index", "date", "symbol", "weight"), on=("index", "date", "symbol"))
        .group_by("n")
        .agg(pl.max("weight"))
    )
