"""Three securities in an equal-weighted index, through its review of March 2024."""

from datetime import date, timedelta

import polars as pl

from indexloom.inputs.tables import Tables

LAUNCH, PRICING, LAST_CLOSE, END = (
    date(2024, 2, 29),
    date(2024, 3, 1),
    date(2024, 3, 15),
    date(2024, 3, 19),
)
BOOK = """
family = "TRIO"
weighting.by = "equal"
checks.always_approve = false

[review]
months = [3]
after_close = "third friday"
reference = "first friday"
announcement = { offset = -4 }
"""
_START_AND_DRIFT = {"AAA": (100, 2.0), "BBB": (50, -0.5), "CCC": (20, 0.125)}


def close(symbol, day):
    start, drift = _START_AND_DRIFT[symbol]
    return start + drift * (day - LAUNCH).days


def tables():
    days = [LAUNCH + timedelta(n) for n in range((END - LAUNCH).days + 1)]
    rows = [(d, s, close(s, d)) for d in days if d.weekday() < 5 for s in _START_AND_DRIFT]
    return Tables(prices=pl.DataFrame(rows, ["date", "symbol", "close"], orient="row"))


def level(day):
    """The close on a day, from a base of 1,000."""

    def basket(day, priced):
        return sum(close(symbol, day) / close(symbol, priced) for symbol in _START_AND_DRIFT)

    if day <= LAST_CLOSE:
        return 1000 * basket(day, LAUNCH) / 3
    return level(LAST_CLOSE) * basket(day, PRICING) / basket(LAST_CLOSE, PRICING)
