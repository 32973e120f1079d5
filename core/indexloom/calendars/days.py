"""Dates as the whole numbers that arrays hold, and month arithmetic."""

from calendar import monthrange
from datetime import date

import numpy as np
import polars as pl

from indexloom.arrays import Ints

_EPOCH = date(1970, 1, 1).toordinal()

# Day numbers before and after every date that Python can hold.
ALWAYS = -(1 << 20)
NEVER = 3 << 20


def day_number(day: date) -> int:
    """Days since 1970-01-01, as NumPy and Polars count them."""
    return day.toordinal() - _EPOCH


def to_date(number: int | np.integer) -> date:
    return date.fromordinal(int(number) + _EPOCH)


def day_numbers(dates: pl.Series) -> Ints:
    """A missing date holds from the beginning."""
    return dates.to_physical().fill_null(ALWAYS).cast(pl.Int64).to_numpy()


def add_months(day: date, months: int) -> date:
    """The same day of another month, or that month's last day if it is shorter."""
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    return date(year, month + 1, min(day.day, monthrange(year, month + 1)[1]))


def month_end(day: date) -> date:
    return day.replace(day=monthrange(day.year, day.month)[1])
