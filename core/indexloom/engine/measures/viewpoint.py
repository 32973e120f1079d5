"""The day from which market data is read."""

from dataclasses import dataclass
from datetime import date

from indexloom.arrays import Ints, Mask
from indexloom.market import Market


@dataclass(frozen=True, eq=False)
class Viewpoint:
    market: Market
    close: date
    """The session whose prices, and whose history, are read."""
    members: Ints
    """The columns of the index's members, whom some rules treat more gently than entrants."""
    facts_day: date | None = None
    """Before an open, that day's facts are in force while the prices are still yesterday's."""
    counts_day: date | None = None

    @property
    def today(self) -> date:
        return self.facts_day or self.close

    def is_member(self, columns: Ints) -> Mask:
        return self.market.among(columns, self.members)
