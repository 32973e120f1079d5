"""Measures of the past year's dividends."""

import numpy as np
import polars as pl

from indexloom.arrays import Floats, Ints, Texts
from indexloom.calendars.days import ALWAYS, add_months, day_number
from indexloom.engine.measures.viewpoint import Viewpoint
from indexloom.market.actions import Dividends
from indexloom.rulebook.blocks.measures import Measure

# The longest median gap between ordinary dividends, in days, for each inferred frequency.
_LONGEST_GAPS = {"monthly": 45, "quarterly": 110}
_FEWEST_DIVIDENDS = 3


def _past_year(view: Viewpoint) -> Dividends:
    year_ago = day_number(add_months(view.close, -12))
    return view.market.dividends.between(year_ago + 1, day_number(view.close))


def has_dividends(view: Viewpoint) -> bool:
    """Data without a single dividend says nothing of who pays one."""
    return len(view.market.dividends.between(ALWAYS, day_number(view.close)).days) > 0


def dividend_yield(view: Viewpoint, columns: Ints, _: Measure) -> Floats:
    """Ordinary and special dividends, per share of today, over the close."""
    market, paid = view.market, _past_year(view)
    later_splits = market.splits.on(day_number(view.close), paid.columns) / market.splits.on(
        paid.days, paid.columns
    )
    totals = np.bincount(paid.columns, paid.amounts / later_splits, minlength=len(market.ids))
    prices = market.prices(view.close, columns)
    yields = np.full(len(columns), np.nan)
    np.divide(totals[columns], prices, out=yields, where=prices > 0)
    return yields


def dividend_frequency(view: Viewpoint, columns: Ints) -> Texts:
    """As given; else inferred from the past year's ordinary dividends, if there is a year."""
    given = view.market.facts.text("dividend_frequency", view.today, columns)
    if (given != "").all():
        return given
    paid = _past_year(view)
    medians = (
        pl.DataFrame({"column": paid.columns, "day": paid.days})
        .filter(~paid.is_special)
        .group_by("column")
        .agg(gap=pl.col("day").diff().median(), count=pl.len())
        .filter(pl.col("count") >= _FEWEST_DIVIDENDS)
    )
    gaps = np.full(len(view.market.ids), np.nan)
    gaps[medians["column"].to_numpy()] = medians["gap"].to_numpy()
    inferred = {name: gaps[columns] <= longest for name, longest in _LONGEST_GAPS.items()}
    year_ago = day_number(add_months(view.close, -12))
    # A history of dividends may reach further back than the prices do.
    has_a_year = view.market.among(columns, view.market.dividends.between(ALWAYS, year_ago).columns)
    has_a_year |= (view.market.grid.first_trades[columns] <= year_ago) & has_dividends(view)
    inferred["none"] = has_a_year & ~view.market.among(columns, paid.columns)
    inferred["irregular"] = has_a_year | ~np.isnan(gaps[columns])
    return np.where(given != "", given, np.select(list(inferred.values()), list(inferred), ""))
