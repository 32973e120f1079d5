"""A reported figure counts from the day on which it became known, not from its period's end."""

import re

import polars as pl

from indexloom.inputs.mentions import mention
from indexloom.inputs.parsing.columns import KNOWN_ON, PERIOD_END
from indexloom.inputs.parsing.headings import heading_key
from indexloom.inputs.parsing.rows import Rows
from indexloom.inputs.problems import SOURCE, quoted
from indexloom.inputs.series import as_of, split_factors

_DATE, _KNOWN, _PERIOD = pl.col("date"), pl.col(KNOWN_ON), pl.col(PERIOD_END)
_FISCAL = re.compile(r"^(fiscal\w*|period|quarter|fy|fp|fq|fqtr|fyearq?)$")


def date_when_known(rows: Rows) -> None:
    """Leaves the day that each figure is of in `PERIOD_END`, if the file gives both days."""
    dated = rows.heading("date")
    if not rows.has(KNOWN_ON):
        if _is_dated_by_period(rows):
            rows.mention(
                f"{quoted(dated)} is a period's end, and was taken for the day on which the "
                "figures were known. That looks ahead: add that day, in a column `known`."
            )
        if rows.has(PERIOD_END):
            rows.frame = rows.frame.drop(PERIOD_END)
        return

    known = quoted(rows.heading(KNOWN_ON))
    if not rows.has(PERIOD_END):
        rows.frame = rows.frame.with_columns(_DATE.alias(PERIOD_END))
    never = _DATE.is_null() & _PERIOD.is_not_null()
    rows.mention(f"left out, as {known} does not say when it became known.", never)
    rows.skip(never)
    rows.mention(f"{known} is empty, so it counts from {quoted(dated)}.", _KNOWN.is_null())
    rows.mention(f"counts from {known}, which is after {quoted(dated)}.", _KNOWN > _DATE)
    is_late = rows.written(KNOWN_ON).str.contains(r"[T ](1[6-9]|2[0-3]):\d\d|(?i:\d ?pm)")
    rows.mention(
        f"the time in {known} was not used, so it counts at that day's close. If it came after "
        "the close, give the next day.",
        pl.lit(is_late),
    )
    rows.frame = rows.frame.with_columns(date=pl.max_horizontal(_DATE, _KNOWN)).drop(KNOWN_ON)

    # A late or amended report on an old period must not displace a newer period's.
    newest = _PERIOD.max().over("symbol", "date").alias("#newest")
    so_far = pl.col("#newest").cum_max().over("symbol", order_by="date")
    stale = pl.lit(rows.frame.with_columns(newest).select(so_far > _PERIOD).to_series())
    rows.mention("left out, as a later period was known by then.", stale)
    rows.skip(stale)


def _is_dated_by_period(rows: Rows) -> bool:
    if rows.has(PERIOD_END):
        return bool(rows.frame.select((_DATE <= _PERIOD).any()).item())
    names_periods = any(_FISCAL.search(heading_key(each)) for each in rows.all_headings)
    return names_periods and rows.frame.select((_DATE.dt.month_end() == _DATE).all()).item()


def without_periods(shares: pl.DataFrame, actions: pl.DataFrame) -> pl.DataFrame:
    """A count that is reported after a split, of a day before it, may be in either shares."""
    if PERIOD_END not in shares.columns:
        return shares
    factors = split_factors(actions)
    counts = as_of(shares.drop_nulls(PERIOD_END), PERIOD_END, factors.rename({"factor": "then"}))
    counts = as_of(counts, "date", factors)
    across = counts.filter(pl.col("factor").fill_null(1) != pl.col("then").fill_null(1))
    for source, symbol, day in across.select(SOURCE, "symbol", "date").iter_rows():
        mention(
            source,
            f"{symbol} splits between a period's end and {day}, when its count became known. "
            "The count was taken to be in the new shares: check that it is.",
        )
    return shares.drop(PERIOD_END)
