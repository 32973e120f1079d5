"""How closely a run follows the closes that an index's owner published."""

import math
from dataclasses import dataclass

import polars as pl

SESSIONS_A_YEAR = 252
_BP = 1e4


@dataclass(frozen=True, eq=False)
class Tracking:
    """A calculated series against a published one, scaled to meet at their first common close."""

    index: str
    series: pl.DataFrame
    """date, level, published (scaled to the level) and gap_bp."""
    error_bp: float
    """The annualised standard deviation of the difference in daily returns; NaN with one return."""
    largest_gap_bp: float


def tracking(levels: pl.DataFrame, index: str, published: pl.DataFrame) -> Tracking:
    ours, theirs = pl.col("level"), pl.col("published")
    series = (
        levels.filter(pl.col("index") == index)
        .join(published.rename({"level": "published"}), on="date")
        .sort("date")
        .select("date", ours, theirs * (ours.first() / theirs.first()))
        .with_columns(gap_bp=(ours / theirs - 1) * _BP)
    )
    spread, gap = series.select(
        (ours.pct_change() - theirs.pct_change()).std().fill_null(math.nan),
        pl.col("gap_bp").abs().max(),
    ).row(0)
    return Tracking(index, series, spread * math.sqrt(SESSIONS_A_YEAR) * _BP, gap)
