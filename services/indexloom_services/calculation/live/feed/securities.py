"""What the live path knows of a session's securities before they trade."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from itertools import compress
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from indexloom.arrays import Floats, Ints, Mask, Texts
from indexloom.errors import PreconditionError
from indexloom.inputs.price_actions import PRICE_ACTIONS
from indexloom.market import Market
from indexloom_services.calculation.live.feed.ticks import MICROS, symbol_key, venue_code


class UnpricedChild(NamedTuple):
    """A spun-off security that has had no price, so that its parent's last sale includes it."""

    parent: int
    child: int
    """Their rows."""
    ratio: float
    parent_price: float
    """In dollars."""


class Adjustments(NamedTuple):
    """What a day's actions multiply each security's last sale by."""

    prices: Floats
    splits: Floats
    """The part of that which is due to splits."""

    @classmethod
    def of(cls, market: Market, day: date, columns: Ints | slice = slice(None)) -> "Adjustments":
        prices, splits = np.ones((2, len(market.ids)))
        for action in market.actions_on(day):
            if action.type == "split":
                splits[action.column] /= action.factor
            elif action.type in PRICE_ACTIONS and action.adjust(action.cum_price) > 0:
                prices[action.column] *= action.adjust(action.cum_price) / action.cum_price
        return cls((prices * splits)[columns], splits[columns])


@dataclass(frozen=True, eq=False)
class Securities:
    """Parallel arrays, in order of ticker key."""

    market: Market
    day: date
    opens: int
    closes: int
    """Seconds since the epoch."""
    keys: Ints
    ids: Texts
    symbols: Texts
    venues: NDArray[np.uint32]
    """The primary listing market; 0 where it is unknown."""
    fx: Floats
    halted: Mask
    previous_closes: Floats
    """In each security's own currency, adjusted for the day's actions; NaN if it has none."""
    adjustments: Adjustments
    unpriced: tuple[UnpricedChild, ...]

    @classmethod
    def of(cls, market: Market, day: date) -> Self:
        tickers = market.symbols(day, np.arange(len(market.ids))).tolist()
        # A ticker that has been used again stands for its holder on the day.
        found = {
            symbol_key(symbol): column
            for symbol in set(tickers)
            if (column := market.find(symbol, day)) is not None and tickers[column] == symbol
        }
        keys = sorted(found)
        columns = np.array([found[key] for key in keys], np.int64)
        exchanges = market.facts.text("exchange", day, columns).tolist()
        fx = market.fx(day, columns)
        # The session's own closes may be loaded already, and say nothing of how it opened.
        opening = market.opening_prices(day, columns)
        has_closed = market.grid.traded[market.row(day), columns] & (opening > 0)
        prices = np.where(has_closed, opening, market.prices(day, columns)) / fx
        return cls(
            market,
            day,
            int(market.calendar.opens_at(day).timestamp()),
            int(market.calendar.closes_at(day).timestamp()),
            np.array(keys, np.int64),
            market.ids[columns],
            market.symbols(day, columns),
            np.array([venue_code(exchange) for exchange in exchanges], np.uint32),
            fx,
            market.halted(day, columns),
            np.where(prices > 0, prices, np.nan),
            Adjustments.of(market, day, columns),
            _unpriced_children(market, day, columns),
        )

    def __len__(self) -> int:
        return len(self.keys)

    def locate(self, keys: Ints) -> tuple[Ints, Mask]:
        """The row of each ticker key, and whether it has one."""
        rows = np.minimum(np.searchsorted(self.keys, keys), len(self) - 1)
        return rows, self.keys[rows] == keys

    def unknown(self, symbols: Sequence[str]) -> list[str]:
        _, known = self.locate(np.array([symbol_key(symbol) for symbol in symbols], np.int64))
        return list(compress(symbols, ~known))

    def rows_of(self, ids: Sequence[str]) -> Ints:
        """The row of each permanent id, or -1."""
        rows = self._rows
        return np.array([rows[each] if each in rows else self._renamed(each) for each in ids], int)

    def in_hours(self, micros: Ints) -> Mask:
        """The closing auction prints within the closing second, and counts."""
        return (micros >= self.opens * MICROS) & (micros < (self.closes + 1) * MICROS)

    def _renamed(self, security: str) -> int:
        """Loading earlier history can give a security a new id. The market knows both."""
        try:
            return self._rows.get(self.market.ids[self.market.columns([security])[0]], -1)
        except PreconditionError:
            return -1

    @cached_property
    def packed_keys(self) -> dict[str, bytes]:
        return dict(
            zip(self.symbols.tolist(), self.keys.astype("<i8").view("V8").tolist(), strict=True)
        )

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {security: row for row, security in enumerate(self.ids.tolist())}


def _unpriced_children(market: Market, day: date, columns: Ints) -> tuple[UnpricedChild, ...]:
    rows, found = {column: row for row, column in enumerate(columns.tolist())}, []
    for claim in market.claims_on(day):
        parent, child = claim.action.column, claim.action.child
        if parent in rows and child in rows:
            price = float(market.opening_prices(day, np.array([parent]))[0])
            found.append(UnpricedChild(rows[parent], rows[child], claim.per_share(day), price))
    return tuple(found)
