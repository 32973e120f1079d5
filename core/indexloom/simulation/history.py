"""Prices, share counts, corporate actions and balance sheets of the simulated market."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import polars as pl

from indexloom.arrays import Floats, Ints, Mask
from indexloom.calendars import Calendar
from indexloom.errors import InputError
from indexloom.inputs.tables import Tables
from indexloom.simulation.universe import list_securities

_FEWEST, _MOST = 300, 8_000
_LOOK_BACK = timedelta(days=400)  # a year of dividends, and the month-end before it
_QUARTER, _YEAR = 63, 252  # sessions
_DAILY_VOLATILITY = 0.012
_MEMORY = 0.997  # prices drift back, so that no trade dies out however long the range
_ACTIONS_A_YEAR = 0.02  # of each kind, for each company

# One company in this many of each trade lists late, one is spun off and one is taken over.
_CYCLE = 20
_LISTS_LATE, _SPUN_OFF, _TAKEN_OVER = 7, 12, 17


def simulate_market(first: date, last: date, *, securities: int = 400, seed: int = 0) -> Tables:
    """Make up a market on which every shipped family can run from `first` to `last`.

    The history starts thirteen months before `first`. The same arguments give the same tables.
    """
    if not _FEWEST <= securities <= _MOST:
        raise InputError(f"a simulated market has {_FEWEST} to {_MOST} securities: {securities}")
    if last < first:
        raise InputError(f"the simulated market's last day {last} is before its first, {first}")
    rng = np.random.default_rng(seed)
    days = Calendar("XNYS").between(first - _LOOK_BACK, last)
    market = _Simulation.start(list_securities(securities, rng), pl.Series(days), rng)
    actions = [*market.adjustments(), market.spin_offs(), market.mergers()]
    actions.append(market.dividends())  # last, since they follow the adjusted prices
    return Tables(
        prices=market.closes(),
        securities=market.listings.drop("rank", "cap", "yield"),
        shares=market.share_counts(),
        actions=pl.concat(actions, how="diagonal"),
        fundamentals=market.balance_sheets(),
    )


@dataclass
class _Simulation:
    """Arrays have a row for each session and a column for each security."""

    listings: pl.DataFrame
    days: pl.Series
    rng: np.random.Generator
    prices: Floats
    counts: Floats
    listed: Mask

    @classmethod
    def start(
        cls, listings: pl.DataFrame, days: pl.Series, rng: np.random.Generator
    ) -> "_Simulation":
        sessions, size = len(days), len(listings)
        moves = rng.normal(0, _DAILY_VOLATILITY, (sessions, size))
        moves += rng.normal(0.0004, 0.6 * _DAILY_VOLATILITY, (sessions, 1))
        for session in range(1, sessions):
            moves[session] += _MEMORY * moves[session - 1]
        first_prices = rng.uniform(20, 120, size)
        counts = np.tile(listings["cap"].to_numpy() / first_prices, (sessions, 1))
        listed = np.ones((sessions, size), dtype=bool)
        market = cls(listings, days, rng, first_prices * np.exp(moves), counts, listed)
        for session, column in market._fated(_LISTS_LATE):
            listed[:session, column] = False
        return market

    def adjustments(self) -> list[pl.DataFrame]:
        """Splits, special dividends and rights, among companies that are listed throughout."""
        steady = self._companies() & ~np.isin(self._fates(), (_LISTS_LATE, _SPUN_OFF, _TAKEN_OVER))
        steady &= self._fates() != _SPUN_OFF - 1  # a parent has its spin-off and nothing else
        draws = self.rng.random(self.prices.shape) * _YEAR / _ACTIONS_A_YEAR
        draws[0] = draws[:, ~steady] = np.inf
        actions = []
        for session, column in np.argwhere(draws < 3):
            before = float(self.prices[session - 1, column])
            kind = ("split", "special_dividend", "rights")[int(draws[session, column])]
            if kind == "split":
                terms = {"ratio": 2.0 if before > 30 else 0.5}
                price_factor, count_factor = 1 / terms["ratio"], terms["ratio"]
            elif kind == "special_dividend":
                terms, price_factor, count_factor = {"amount": round(0.04 * before, 2)}, 0.96, 1.0
            else:
                terms = {"ratio": 0.1, "price": round(0.8 * before, 2)}
                price_factor, count_factor = 1.08 / 1.1, 1.1
            self.prices[session:, column] *= price_factor
            self.counts[session:, column] *= count_factor
            actions.append(self._rows([session], [column], "ex_date", type=kind, **terms))
        return actions

    def spin_offs(self) -> pl.DataFrame:
        """A child takes a fifth of the value of the company listed just before it."""
        actions = []
        for session, child in self._fated(_SPUN_OFF):
            parent, ratio = child - 1, 0.5
            price = round(0.2 * float(self.prices[session - 1, parent]) / ratio, 2)
            self.listed[:session, child] = False
            self.prices[:, child] *= price / self.prices[session - 1, child]
            self.counts[:, child] = ratio * self.counts[session, parent]
            self.prices[session:, parent] *= 0.8
            terms = {"ratio": ratio, "price": price, "other_symbol": self.listings["symbol"][child]}
            actions.append(self._rows([session], [parent], "ex_date", type="spin_off", **terms))
        return pl.concat(actions)

    def mergers(self) -> pl.DataFrame:
        sessions, columns = zip(*self._fated(_TAKEN_OVER), strict=True)
        for session, column in zip(sessions, columns, strict=True):
            self.listed[session:, column] = False
        return self._rows(list(sessions), list(columns), "ex_date", type="merger")

    def dividends(self) -> pl.DataFrame:
        sessions, columns = np.nonzero(self._quarterly() & ~self._first_sessions())
        yields = self.listings["yield"].to_numpy()[columns]
        amounts = (yields / 4 * self.prices[sessions - 1, columns]).round(4)
        return self._rows(sessions, columns, "ex_date", type="dividend", amount=amounts)

    def closes(self) -> pl.DataFrame:
        sessions, columns = np.nonzero(self.listed)
        usual = np.maximum(0.006 * self.counts[self.listed], 300_000)
        volumes = (usual * self.rng.uniform(0.6, 1.4, len(usual))).round()
        closes = self.prices[self.listed].round(2).clip(min=0.01)
        return self._rows(sessions, columns, "date", close=closes, volume=volumes)

    def share_counts(self) -> pl.DataFrame:
        sessions, columns = np.nonzero(self._quarterly() | self._first_sessions())
        counts = self.counts[sessions, columns] * self.rng.uniform(0.99, 1.01, len(columns))
        return self._rows(sessions, columns, "date", shares=counts.round())

    def balance_sheets(self) -> pl.DataFrame:
        sessions, columns = np.nonzero(self._quarterly() | self._first_sessions())
        caps = self.prices[sessions, columns] * self.counts[sessions, columns]
        is_fund = ~self._companies()[columns]
        leverage = self.rng.uniform(0.3, 1.0, len(self.listings))[columns]
        return self._rows(
            sessions,
            columns,
            "date",
            total_debt=np.where(is_fund, np.nan, leverage * caps).round(-3),
            cash=np.where(is_fund, np.nan, 0.04 * caps).round(-3),
            aum=np.where(is_fund, caps, np.nan).round(-3),
        ).fill_nan(None)

    def _companies(self) -> Mask:
        return (self.listings["type"] != "etf").to_numpy()

    def _fates(self) -> Ints:
        return np.where(self._companies(), self.listings["rank"].to_numpy() % _CYCLE, 0)

    def _fated(self, fate: int) -> list[tuple[int, int]]:
        """The companies with this fate, each with a session for it."""
        columns = np.flatnonzero(self._fates() == fate)
        sessions = self.rng.integers(1, len(self.days), len(columns))
        return list(zip(sessions.tolist(), columns.tolist(), strict=True))

    def _quarterly(self) -> Mask:
        """Each listed security's reporting days, spread evenly over the quarter."""
        sessions, columns = np.arange(len(self.days))[:, None], np.arange(len(self.listings))
        due: Mask = self.listed & (sessions % _QUARTER == columns * 11 % _QUARTER)
        return due

    def _first_sessions(self) -> Mask:
        return self.listed & np.diff(self.listed, axis=0, prepend=False)

    def _rows(
        self,
        sessions: Ints | list[int],
        columns: Ints | list[int],
        date_column: str,
        **cells: Floats | float | str,
    ) -> pl.DataFrame:
        symbols = self.listings["symbol"].gather(columns)
        return pl.DataFrame({date_column: self.days.gather(sessions), "symbol": symbols, **cells})
