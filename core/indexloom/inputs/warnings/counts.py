"""Share counts that move before or after their split, which misweights a security meanwhile."""

import polars as pl

from indexloom.inputs.warnings.findings import figure, findings
from indexloom.inputs.warnings.splits import SMALLEST_VISIBLE_SPLIT

# A quarterly report can be this late.
_NEAR_DAYS = 120
_UNLISTED_NEAR_DAYS = 30
# A wrong weight costs the level only the security's move against the rest, taken to be this much.
_DRIFT = 0.1


def share_counts(shares: pl.DataFrame, trades: pl.DataFrame) -> pl.DataFrame:
    """The `shares` table, and market cap over close before a security's first row in it."""
    begins = shares.lazy().group_by("symbol").agg(begins=pl.min("date"))
    implied = (
        trades.lazy()
        .drop_nulls("market_cap")
        .join(begins, on="symbol", how="left")
        .filter((pl.col("date") < pl.col("begins")).fill_null(True))
        .select("date", "symbol", shares=pl.col("market_cap") / pl.col("close"))
    )
    return pl.concat([implied, shares.lazy()]).collect()


def mistimed_counts(
    counts: pl.DataFrame, actions: pl.DataFrame, unlisted: pl.DataFrame
) -> pl.DataFrame:
    listed = actions.filter(pl.col("type") == "split")
    splits = pl.concat(
        [
            listed.select("symbol", "ex_date", "ratio", listed=True),
            unlisted.select("symbol", ex_date="date", ratio="ratio", listed=False),
        ]
    ).filter(pl.col("ratio").log().abs() > SMALLEST_VISIBLE_SPLIT)
    steps = (
        counts.join(splits, on="symbol", how="semi")
        .sort("symbol", "date")
        .with_columns(pl.col("date", "shares").shift().over("symbol").name.prefix("earlier_"))
        .join(splits, on="symbol")
    )

    day, ex_date, ratio = pl.col("date"), pl.col("ex_date"), pl.col("ratio")
    step, split = (pl.col("shares") / pl.col("earlier_shares")).log(), ratio.log()
    spans = (pl.col("earlier_date") < ex_date) & (ex_date <= day)
    distance = pl.when(spans).then(0).otherwise((day - ex_date).dt.total_days().abs())
    near = distance <= pl.when("listed").then(_NEAR_DAYS).otherwise(_UNLISTED_NEAR_DAYS)
    matches = near & ((step - split).abs() < split.abs() / 4)
    stands_still = pl.col("listed") & spans & (step.abs() < split.abs() / 4)
    # For each split, the nearest step of its size, or else the count that ignores it.
    telling = (
        steps.with_columns(matches=matches, distance=distance)
        .filter(pl.col("matches") | stands_still)
        .sort(~pl.col("matches"), "distance", "date")
        .unique(("symbol", "ex_date"), keep="first")
        .filter(~(pl.col("matches") & spans))
        .with_columns(
            stepped=day,
            date=pl.when(pl.col("matches")).then(pl.min_horizontal(day, ex_date)).otherwise(day),
            until=pl.when("matches")
            .then(pl.max_horizontal(day, ex_date))
            .otherwise(pl.date(9999, 1, 1)),
        )
    )

    before, after = (figure(pl.col(name).round(), 12) for name in ("earlier_shares", "shares"))
    leads = pl.col("stepped") < ex_date
    message = pl.format(
        "the share count {} the split of {}: it goes from {} to {} on {}",
        pl.when(leads).then(pl.lit("leads")).otherwise(pl.lit("lags")),
        *(ex_date, before, after, "stepped"),
    )
    return pl.concat(
        [
            findings(
                telling.filter(leads),
                "count_leads_split",
                (ratio - 1).abs() * _DRIFT,
                message,
                "until",
            ),
            findings(
                telling.filter(~leads),
                "count_lags_split",
                (1 / ratio - 1).abs() * _DRIFT,
                message,
                "until",
            ),
        ]
    )
