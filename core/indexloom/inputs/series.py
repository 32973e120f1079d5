"""Looking up dated values by symbol."""

from typing import Literal

import polars as pl


def as_of(
    rows: pl.DataFrame,
    day: str,
    values: pl.DataFrame,
    *,
    by: str | None = "symbol",
    strategy: Literal["backward", "forward"] = "backward",
) -> pl.DataFrame:
    """Join to each row the last `values` dated on or before its `day`, or the first on or after."""
    return (
        rows.sort(day)
        .join_asof(
            values.sort("date").rename({"date": "#date"}),
            left_on=day,
            right_on="#date",
            by=by,
            strategy=strategy,
            check_sortedness=False,
        )
        .drop("#date")
    )


def split_factors(actions: pl.DataFrame) -> pl.DataFrame:
    """At each split, the product of the symbol's split ratios so far."""
    splits = actions.filter(pl.col("type") == "split").sort("ex_date")
    return splits.select("symbol", date="ex_date", factor=pl.col("ratio").cum_prod().over("symbol"))
