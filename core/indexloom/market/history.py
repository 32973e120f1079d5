"""Values that hold until the next row, looked up for many securities at once."""

from functools import cached_property
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from indexloom.arrays import Ints
from indexloom.calendars.days import ALWAYS

_T = TypeVar("_T", bound=np.generic)
_DAY_BITS = 23


def _keys(columns: Ints, days: Ints | int) -> Ints:
    return (columns << _DAY_BITS) + (days - ALWAYS)


class History(Generic[_T]):
    """Of two rows for one security and day, the later one given wins."""

    def __init__(
        self, columns: Ints, days: Ints, values: NDArray[_T], missing: float | str
    ) -> None:
        keys = _keys(columns, days)
        order = np.argsort(keys, kind="stable")
        self._keys = keys[order]
        # A last row that belongs to no security answers every lookup that finds nothing.
        self._columns = np.append(columns[order], -1)
        self._days = np.append(days[order], ALWAYS)
        self._values: NDArray[_T] = np.append(values[order], missing)

    def _rows(self, day: Ints | int, columns: Ints) -> Ints:
        if not len(self._keys):
            return np.full(len(columns), -1)
        rows = self._keys.searchsorted(_keys(columns, day), side="right") - 1
        return np.where(self._columns[rows] == columns, rows, -1)

    def on(self, day: Ints | int, columns: Ints) -> NDArray[_T]:
        return self._values[self._rows(day, columns)]

    def dated(self, day: int, columns: Ints) -> tuple[NDArray[_T], Ints]:
        """The values in force, and the days of the rows that they come from."""
        rows = self._rows(day, columns)
        return self._values[rows], self._days[rows]

    @cached_property
    def days(self) -> Ints:
        """Each day on which some row is dated."""
        return np.unique(self._days[self._days != ALWAYS])
