"""Trades within a session of the simulated market."""

from collections.abc import Sequence
from datetime import date
from typing import Self

import numpy as np
import polars as pl

from indexloom.arrays import Floats, Texts
from indexloom.errors import InputError
from indexloom.inputs.tables import Tables

# About 1.2% over a session of 23,400 seconds, for each security and again for the whole market.
_VOLATILITY_A_SECOND = 0.012 / 23_400**0.5


class TickSimulator:
    """Prices on a random walk, and trades in securities drawn at random."""

    def __init__(
        self, symbols: Sequence[str] | Texts, prices: Sequence[float] | Floats, *, seed: int = 0
    ) -> None:
        self._symbols: Texts = np.array(symbols, dtype=np.str_)
        self._prices: Floats = np.array(prices, dtype=np.float64)
        if not len(self._symbols) or self._symbols.shape != self._prices.shape:
            raise InputError("simulated trades need at least one symbol, and a price for each")
        self._rng = np.random.default_rng(seed)

    @classmethod
    def after(cls, tables: Tables, day: date, *, seed: int = 0) -> Self:
        """Start from the closes of `day`."""
        closes = tables.prices.filter(pl.col("date") == day).sort("symbol")
        if closes.is_empty():
            raise InputError(f"there are no closes on {day} for simulated trades to start from")
        return cls(closes["symbol"].to_list(), closes["close"].to_numpy(), seed=seed)

    def trades(self, count: int, seconds: float = 1.0) -> tuple[Texts, Floats]:
        """Let `seconds` pass, then give the symbols and prices of `count` trades."""
        moves = self._rng.normal(size=len(self._prices)) + self._rng.normal()
        self._prices *= np.exp(_VOLATILITY_A_SECOND * seconds**0.5 * moves)
        traded = self._rng.integers(len(self._prices), size=count)
        return self._symbols[traded], self._prices[traded].round(2).clip(min=0.01)
