"""A rule of the daily round: what it does, and when it next has anything to do.

The services apply every rule on every session. A backtest skips the sessions on which no rule
says that it acts, so an answer may be too early, and never too late.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import date
from typing import Generic, TypeVar

from indexloom.arrays import Ints
from indexloom.calendars.days import NEVER, day_number
from indexloom.engine.maintenance.ledger import Ledger
from indexloom.engine.results import Finding, Notice, ProForma, ReviewDates
from indexloom.engine.state import Due, IndexState
from indexloom.market import Market
from indexloom.rulebook import Index


@dataclass(eq=False)
class Morning:
    """An open in progress."""

    ledger: Ledger
    closed: IndexState
    proforma: ProForma | None
    quiet: ReviewDates | None
    """The review whose quiet period holds this open, or ends with it."""
    due: list[Due] = field(default_factory=list)
    """What was decided earlier, and is to be done now."""
    vacancies: list[int] = field(default_factory=list)
    """The leavers whose places are to be filled."""
    fewest: int = 0
    """The number of members that additions must bring the index up to."""

    @property
    def wait_for(self) -> date | None:
        """The open until which a quiet period puts changes off."""
        quiet = self.quiet
        return quiet.effective if quiet and self.ledger.day < quiet.effective else None


@dataclass(eq=False)
class Evening:
    """A close whose levels are known."""

    index: Index
    market: Market
    state: IndexState
    findings: list[Finding] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)


class Outlook:
    """An index that has just opened. A rule answers for today's edition, in day numbers."""

    def __init__(self, index: Index, market: Market, state: IndexState) -> None:
        self.index, self.market, self.state = index, market, state
        self.rules = index.rules_on(state.day)
        self.today = day_number(state.day)
        self.tomorrow = self.today + 1

    def next_of(self, days: Ints) -> int:
        """The first of these sorted days that is after today."""
        at = days.searchsorted(self.tomorrow)
        return int(days[at]) if at < len(days) else NEVER

    def close_of(self, days: Ints) -> int:
        """The first of these sorted days that is yet to close, as today is."""
        return self.today if self.today in days else self.next_of(days)

    def open_of(self, days: Iterable[date]) -> int:
        """The first of these days that is yet to open."""
        return min((day_number(day) for day in days if day > self.state.day), default=NEVER)

    def open_after(self, closes: Iterable[date]) -> int:
        """The day after the first of these that is yet to close."""
        return min((day_number(day) + 1 for day in closes if day >= self.state.day), default=NEVER)

    def daily_if(self, condition: object) -> int:
        return self.tomorrow if condition else NEVER


Round = TypeVar("Round", Morning, Evening)


@dataclass(frozen=True)
class Rule(Generic[Round]):
    apply: Callable[[Round], None]
    next_acts: Callable[[Outlook], int]
    """A day before which it changes nothing and says nothing. It need not be a session."""


def only_after_others(_: Outlook) -> int:
    """For a rule that has nothing to do unless an earlier one has acted."""
    return NEVER
