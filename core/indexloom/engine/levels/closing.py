"""Closing levels:  level = sum of index shares x price / divisor.

A total return version either has a divisor of its own, or follows the price version:

    TR(t) = TR(t-1) x (PR(t) + dividends(t) / divisor) / PR(t-1)
"""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from indexloom.arrays import Floats, Ints
from indexloom.calendars.days import NEVER, day_number, to_date
from indexloom.engine.decisions import in_words
from indexloom.engine.levels.dividends import Earnings, earnings
from indexloom.engine.maintenance.daily_round import after_close, next_to_act
from indexloom.engine.maintenance.rule import Evening, Outlook
from indexloom.engine.maintenance.valuation import closing_prices
from indexloom.engine.results import Closing, JournalEntry
from indexloom.engine.state import IndexState, VersionState
from indexloom.errors import PreconditionError
from indexloom.market import Market
from indexloom.rulebook import Index


@dataclass(frozen=True, eq=False)
class Stretch:
    """The closes of consecutive sessions through which the holdings do not change."""

    index: Index
    sessions: Ints
    levels: list[Floats]
    """One array for each version."""
    divisors: list[Floats]
    state: IndexState
    earned: Earnings | None
    synchronised: bool

    def journal(self, market: Market) -> list[JournalEntry]:
        """What dividend-points versions reinvest, which moves no divisor before the open."""
        entries = []
        for at, version in enumerate(self.index.versions[1:], 1):
            if self.earned:
                rows = self.sessions.searchsorted(self.earned.days)
                points = self.earned.cash(version.kind) / self.divisors[0][rows]
                for day, (symbol, reason), gain, divisor in zip(
                    map(to_date, self.earned.days),
                    self.earned.describe(market),
                    points.tolist(),
                    self.divisors[at][rows].tolist(),
                    strict=True,
                ):
                    if gain:
                        reason = f"{reason}: {in_words(gain)} points of {self.index.symbol}"
                        line = (symbol, "dividend", divisor, divisor, reason)
                        entries.append(JournalEntry(day, version.symbol, *line))
            if self.synchronised:
                divisor, reason = self.state.versions[at].divisor, f"set to {self.index.symbol}"
                line = ("", "synchronisation", divisor, divisor, reason)
                entries.append(JournalEntry(self.state.day, version.symbol, *line))
        return entries


def close_stretch(index: Index, market: Market, state: IndexState, last: date) -> Stretch:
    """Close each session from that of the open `state` through `last`.

    The result is that of opening and closing each in turn, bit for bit, provided that `last` is no
    later than `quiet_through`.
    """
    if state.phase != "open":
        raise PreconditionError(f"{state.index} cannot close: it closed on {state.day} already")
    holdings, returns = state.holdings, index.rules_on(state.day).returns
    columns = market.columns(holdings.securities)
    prices = closing_prices(index, market, state.day, last, columns)
    closes = prices[-1].copy()
    values = np.multiply(prices, holdings.index_shares, out=prices).sum(axis=1)
    sessions = market.grid.sessions[market.row(state.day) : market.row(last) + 1]

    levels = [values / version.divisor for version in state.versions]
    divisors = [np.full(len(values), version.divisor) for version in state.versions]
    earned, price = None, state.versions[0]
    if not len(columns):
        levels = [np.full(len(values), version.level) for version in state.versions]
    elif returns.method == "dividend_points" and len(state.versions) > 1:
        earned = earnings(index, market, state.day, last, columns, holdings.index_shares)
        before = np.append(price.level, levels[0][:-1])
        for at, version in enumerate(index.versions[1:], 1):
            points = earned.by_session(version.kind, sessions) / price.divisor
            growth = np.append(state.versions[at].level, (levels[0] + points) / before)
            levels[at] = np.multiply.accumulate(growth)[1:]
            np.divide(values, levels[at], out=divisors[at], where=values > 0)
    synchronised = last <= (returns.synchronised or date.min) < market.calendar.next(last)
    if synchronised:
        for level, divisor in zip(levels, divisors, strict=True):
            level[-1], divisor[-1] = levels[0][-1], price.divisor

    versions = tuple(
        VersionState(version.symbol, float(level[-1]), float(divisor[-1]))
        for version, level, divisor in zip(state.versions, levels, divisors, strict=True)
    )
    closed = replace(
        state,
        day=last,
        phase="closed",
        holdings=replace(holdings, prices=closes),
        versions=versions,
    )
    return Stretch(index, sessions, levels, divisors, closed, earned, synchronised)


def close_session(index: Index, market: Market, state: IndexState) -> Closing:
    stretch = close_stretch(index, market, state, state.day)
    evening = Evening(index, market, stretch.state)
    after_close(evening)
    journal = tuple(stretch.journal(market))
    return Closing(evening.state, journal, tuple(evening.findings), tuple(evening.notices))


def quiet_through(index: Index, market: Market, state: IndexState, last: date) -> date | None:
    """How far, up to `last`, an open `state` can be closed as one stretch.

    None if a rule acts at today's close, which then needs `close_session`.
    """
    outlook = Outlook(index, market, state)
    coming = min(next_to_act(outlook), _next_change_of_terms(outlook))
    if coming <= outlook.today:
        return None
    return last if coming > day_number(last) else market.calendar.previous(to_date(coming))


def _next_change_of_terms(outlook: Outlook) -> int:
    """A stretch has one divisor and one withholding rate, and is synchronised only at its end."""
    returns, facts = outlook.rules.returns, outlook.market.facts
    return min(
        outlook.daily_if(returns.method == "divisor" and len(outlook.index.versions) > 1),
        outlook.next_of(facts.change_days) if returns.withholding_by_country else NEVER,
        outlook.open_after([returns.synchronised] if returns.synchronised else []),
    )
