"""A seeded market of any size for the backtest benchmark, and the rule books that run on it."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
import polars as pl

from indexloom.calendars import Calendar
from indexloom.calendars.days import day_number
from indexloom.inputs.tables import Tables
from indexloom.rulebook import RuleBook, parse_rulebook

_QUARTERLY = """
family = "CAP"
review = { months = [1, 4, 7, 10], after_close = "first session" }
"""
_END = date(2024, 12, 31)


def cap_weighted(indexes: int = 1) -> RuleBook:
    return parse_rulebook(
        _QUARTERLY + "".join(f'[[indexes]]\nsymbol = "CAP{n}"\n' for n in range(indexes))
    )


def capped_total_return(securities: int) -> RuleBook:
    """The cap is five times an equal weight, so that it binds at every size."""
    caps = f"weighting.caps = [{{ max = {5 / securities} }}]\n"
    return parse_rulebook(_QUARTERLY + caps + '[[indexes]]\nsymbol = "CAP0"\ntotal_return = "TR"\n')


@dataclass(frozen=True, eq=False)
class WideMarket:
    """Share counts change on each quarter's first session, so that every review has work to do."""

    days: np.ndarray
    symbols: np.ndarray
    closes: np.ndarray
    reviews: np.ndarray
    counts: np.ndarray

    @classmethod
    def generate(cls, securities: int, sessions: int) -> "WideMarket":
        random, known = np.random.default_rng(0), Calendar("XNYS").days
        days = known[known <= day_number(_END)][-sessions:].astype("datetime64[D]")
        quarters = days.astype("datetime64[M]").astype(np.int64) // 3
        reviews = np.flatnonzero(np.diff(quarters, prepend=-1))
        walk = random.normal(0.0002, 0.015, (sessions, securities)).cumsum(axis=0)
        issuance = random.normal(0, 0.02, (len(reviews), securities)).cumsum(axis=0)
        return cls(
            days,
            np.array([f"S{n:05}" for n in range(securities)]),
            random.uniform(20, 200, securities) * np.exp(walk),
            reviews,
            np.round(random.lognormal(18, 1, securities) * np.exp(issuance)),
        )

    def frames(self) -> dict[str, pd.DataFrame]:
        """What `peers.py` builds for the peers, which cannot import this."""
        days, symbols = pd.DatetimeIndex(self.days).as_unit("ns"), self.symbols.tolist()
        return {
            "prices": pd.DataFrame(self.closes, days, symbols),
            "shares": pd.DataFrame(self.counts, days[self.reviews], symbols),
        }

    def tables(self, with_actions: bool = False) -> Tables:
        """With actions, each security pays every quarter and splits once in ten years."""
        closes, counts, actions = self.closes, self.counts, pl.DataFrame()
        if with_actions:
            random, (sessions, width) = np.random.default_rng(1), closes.shape
            split_rows = random.integers(1, max(sessions, 2516), width)
            halved = 1 + (np.arange(sessions)[:, None] >= split_rows)
            closes, counts = closes / halved, counts * halved[self.reviews]
            splitting = np.flatnonzero(split_rows < sessions)
            splits = self._events(split_rows[splitting], splitting, "split", ratio=2.0)
            pays = (np.arange(1, sessions)[:, None] + random.integers(0, 63, width)) % 63 == 0
            rows, payers = np.nonzero(pays)
            paid = self._events(rows + 1, payers, "dividend", amount=closes[rows, payers] * 0.005)
            actions = pl.concat([splits, paid], how="diagonal")
        return Tables(
            prices=self._long(self.days, "close", closes),
            shares=self._long(self.days[self.reviews], "shares", counts),
            actions=actions,
        )

    def _long(self, days: np.ndarray, name: str, values: np.ndarray) -> pl.DataFrame:
        symbols = pl.Series(self.symbols).gather(np.tile(np.arange(len(self.symbols)), len(days)))
        dates = np.repeat(days, len(self.symbols))
        return pl.DataFrame({"date": dates, "symbol": symbols, name: values.ravel()})

    def _events(
        self, rows: np.ndarray, columns: np.ndarray, kind: str, **terms: object
    ) -> pl.DataFrame:
        return pl.DataFrame(
            {"ex_date": self.days[rows], "symbol": self.symbols[columns], "type": kind, **terms}
        )
