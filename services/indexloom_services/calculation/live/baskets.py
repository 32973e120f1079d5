"""The indexes of one shard, as a sparse matrix of index shares and the terms of each series."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date, datetime, time
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from indexloom.arrays import Floats, Ints
from indexloom.clock import EASTERN
from indexloom.market import Calendar
from indexloom_services.calculation.live.tape import LANES, lane_of
from indexloom_services.calculation.opened import OpenedIndex

Columns = NDArray[np.int32]

# What a series' level needs besides prices. Times are seconds since the epoch.
TERMS = np.dtype(
    [
        ("basket", "i8"),
        ("dividends", "f8"),
        ("divisor", "f8"),
        ("previous_close", "f8"),
        ("first", "i8"),
        ("last", "i8"),
        ("every", "i8"),
        ("compute_every", "i8"),
        ("closes", "i8"),
        ("is_closed", "?"),
    ]
)


class Quote(NamedTuple):
    """A column of the matrix. Indexes that treat an action differently open at different prices."""

    security: str
    lane: int
    opening_price: float


class Quotes:
    """Numbers the quotes of one session. Numbers are only ever added."""

    def __init__(self) -> None:
        self.numbers: dict[Quote, int] = {}
        self._listings: object = None
        self._last_numbers = np.zeros((LANES, 0), np.int32)
        self._last_prices = np.zeros((LANES, 0))

    def of(self, opened: OpenedIndex, lane: int) -> Columns:
        """The quote of each member. Most are as for the index before, and need no look-up."""
        ids, columns = opened.listings.ids, opened.columns
        if opened.listings is not self._listings:
            self._listings = opened.listings
            self._last_numbers = np.zeros((LANES, len(ids)), np.int32)
            self._last_prices = np.full((LANES, len(ids)), np.nan)
        numbers, prices = self._last_numbers[lane], self._last_prices[lane]
        for member in np.flatnonzero(prices[columns] != opened.prices):
            column, price = columns[member], float(opened.prices[member])
            quote = Quote(str(ids[column]), lane, price)
            numbers[column] = self.numbers.setdefault(quote, len(self.numbers))
            prices[column] = price
        found: Columns = numbers[columns]
        return found


class Basket(NamedTuple):
    """One index: its row of the matrix, and its series that are published during the day."""

    quotes: Columns
    index_shares: Floats
    symbols: tuple[str, ...]
    terms: NDArray[np.void]

    @classmethod
    def of(cls, opened: OpenedIndex, quotes: Quotes) -> Self:
        rules = opened.publication
        first, last, closes = _hours(opened.calendar, opened.day, rules.first, rules.last)
        hours = (first, last, rules.every_seconds, rules.compute_every_seconds, closes)
        versions = opened.versions if rules.total_return == "live" else opened.versions[:1]
        symbols = tuple(version.symbol for version in versions)
        if opened.phase == "closed":
            # With no members, (0 + level) / 1 repeats the close exactly until publication ends.
            terms = [(0, each.level, 1.0, math.nan, *hours, True) for each in versions]
            return cls(np.zeros(0, np.int32), np.zeros(0), symbols, np.array(terms, TERMS))
        terms = [(0, each.dividends, each.divisor, each.level, *hours, False) for each in versions]
        lane = lane_of(rules.venues == "any", rules.regular_way_only)
        return cls(quotes.of(opened, lane), opened.index_shares, symbols, np.array(terms, TERMS))


@dataclass(frozen=True, eq=False)
class Block:
    """Immutable: a change to one index builds a new block, which is swapped in between frames."""

    indexes: Mapping[str, int]
    """Each index's row of the matrix."""
    matrix: csr_array
    symbols: tuple[str, ...]
    terms: NDArray[np.void]
    starts: Ints
    """Row r's series are symbols[starts[r]:starts[r + 1]]."""

    @classmethod
    def of(cls, baskets: Mapping[str, Basket], width: int) -> Self:
        names = sorted(baskets)
        rows = [baskets[name] for name in names]
        matrix = csr_array(
            (
                np.concatenate([np.zeros(0), *(row.index_shares for row in rows)]),
                np.concatenate([np.zeros(0, np.int32), *(row.quotes for row in rows)]),
                np.cumsum([0, *(len(row.quotes) for row in rows)], dtype=np.int32),
            ),
            shape=(len(rows), width),
        )
        starts = np.cumsum([0, *(len(row.symbols) for row in rows)])
        # Joining bytes is twenty times as fast as concatenating small structured arrays.
        terms = np.frombuffer(bytearray().join(row.terms.tobytes() for row in rows), TERMS)
        terms["basket"] = np.repeat(np.arange(len(rows)), np.diff(starts))
        symbols = tuple(symbol for row in rows for symbol in row.symbols)
        return cls({name: row for row, name in enumerate(names)}, matrix, symbols, terms, starts)

    def series(self, index: str) -> slice:
        row = self.indexes[index]
        return slice(self.starts[row], self.starts[row + 1])

    def baskets(self, indexes: Iterable[str]) -> dict[str, Basket]:
        """Views of some rows, from which to build the next block."""
        matrix, found = self.matrix, {}
        for index in indexes:
            row, series = self.indexes[index], self.series(index)
            members = slice(matrix.indptr[row], matrix.indptr[row + 1])
            found[index] = Basket(
                matrix.indices[members],
                matrix.data[members],
                self.symbols[series],
                self.terms[series],
            )
        return found

    def market_values(self, prices: Floats) -> Floats:
        values: Floats = self.matrix @ prices[: self.matrix.shape[1]]
        return values


@lru_cache(maxsize=64)
def _hours(calendar: Calendar, day: date, first: time, last: time) -> tuple[int, ...]:
    """The first and last publications of a session, and its close."""
    begins, ends = datetime.combine(day, first, EASTERN), calendar.moved_with_close(day, last)
    return tuple(int(moment.timestamp()) for moment in (begins, ends, calendar.closes_at(day)))
