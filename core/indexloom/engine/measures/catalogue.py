"""The numbers and facts that a rule book can name, read for many securities at once."""

from collections.abc import Callable

import numpy as np

from indexloom.arrays import Floats, Ints, Texts
from indexloom.calendars.days import add_months, day_number
from indexloom.engine.measures import income, liquidity
from indexloom.engine.measures.viewpoint import Viewpoint
from indexloom.errors import RuleBookError
from indexloom.rulebook import plugins
from indexloom.rulebook.blocks.measures import Measure

MeasureFunction = Callable[[Viewpoint, Ints, Measure], Floats]


def price(view: Viewpoint, columns: Ints, _: Measure | None = None) -> Floats:
    return view.market.prices(view.close, columns)


def shares(view: Viewpoint, columns: Ints, _: Measure | None = None) -> Floats:
    return view.market.shares(view.close, columns, known=view.counts_day or view.today)


def market_cap(view: Viewpoint, columns: Ints, _: Measure | None = None) -> Floats:
    return price(view, columns) * shares(view, columns)


def free_float(view: Viewpoint, columns: Ints) -> Floats:
    return view.market.facts.number("free_float", view.today, columns)


def float_market_cap(view: Viewpoint, columns: Ints, _: Measure | None = None) -> Floats:
    return market_cap(view, columns) * free_float(view, columns)


def total_asset_value(view: Viewpoint, columns: Ints, _: Measure) -> Floats:
    debt, preferred, minority, cash = (
        view.market.facts.number(name, view.today, columns)
        for name in ("total_debt", "preferred_equity", "minority_interest", "cash")
    )
    return float_market_cap(view, columns) + debt + preferred + minority - cash


def price_change(view: Viewpoint, columns: Ints, measure: Measure) -> Floats:
    """Adjusted for splits. From a month-end, it looks back to a month-end."""
    market, calendar = view.market, view.market.calendar
    then = add_months(view.close, -(measure.months or 0))
    ends_month = view.close == calendar.last_of_month(view.close)
    then = calendar.last_of_month(then) if ends_month else calendar.on_or_before(then)
    unknown = np.full(len(columns), np.nan)
    if then < market.first_price_day:
        return unknown
    now, past = (
        market.prices(day, columns) * market.splits.on(day_number(day), columns)
        for day in (view.close, then)
    )
    growth: Floats = np.divide(now, past, out=unknown, where=past > 0)
    return growth - 1


def _column(view: Viewpoint, columns: Ints, measure: Measure) -> Floats:
    return view.market.facts.number(measure.label, view.today, columns)


BUILT_IN: dict[str, MeasureFunction] = {
    "": _column,
    "aum": _column,
    "price": price,
    "shares": shares,
    "market_cap": market_cap,
    "float_market_cap": float_market_cap,
    "total_asset_value": total_asset_value,
    "price_change": price_change,
    "dividend_yield": income.dividend_yield,
    "months_listed": liquidity.months_listed,
    "months_operating": liquidity.months_operating,
    "sessions_since_trade": liquidity.sessions_since_trade,
    "lowest_monthly_volume": liquidity.lowest_monthly_volume,
    "average_monthly_volume": liquidity.average_monthly_volume,
    "volume": liquidity.volume,
    "average_traded_value": liquidity.average_traded_value,
}

# What a user must supply for each measure, to name in a warning.
_INPUTS = {
    "market_cap": "shares",
    "float_market_cap": "shares",
    "total_asset_value": "shares, total_debt and cash",
    "lowest_monthly_volume": "volume",
    "average_monthly_volume": "volume",
    "average_traded_value": "volume",
    "price_change": "earlier prices",
}


def inputs_of(subject: str) -> str:
    return _INPUTS.get(subject, subject)


def measured(view: Viewpoint, columns: Ints, measure: Measure) -> Floats:
    """NaN where an input is missing."""
    function = BUILT_IN.get(measure.name) or plugins.load(plugins.MEASURES, measure.name)
    values = np.asarray(function(view, columns, measure), dtype=np.float64)
    if values.shape != columns.shape:
        raise RuleBookError(f"the measure {measure.name} must give one number for each security")
    return values


def fact(view: Viewpoint, columns: Ints, name: str) -> Texts:
    """A column of `securities`, or a fact that is derived from it. Empty if unknown."""
    facts = view.market.facts
    match name:
        case "symbol":
            return view.market.symbols(view.today, columns)
        case "dividend_frequency":
            return income.dividend_frequency(view, columns)
        case "icb_sector":
            codes = facts.text("icb", view.today, columns)
            return np.where(np.strings.str_len(codes) > 4, codes.astype("U6"), codes.astype("U3"))
        case "surveilled":
            domestic = facts.text("country", view.today, columns) == "US"
            covered = domestic | facts.flag("surveillance", view.today, columns)
            return np.where(covered, "true", "false")
    return facts.text(name, view.today, columns)
