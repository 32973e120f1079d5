"""What an index is between two steps. Securities are named by permanent id; money is in USD."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

from indexloom.arrays import Floats, Texts


@dataclass(frozen=True, eq=False)
class Holdings:
    """An index's members, as parallel arrays in order of id."""

    securities: Texts
    index_shares: Floats
    counts: Floats
    """The shares outstanding that each member's index shares stand for; NaN where unknown."""
    prices: Floats

    @property
    def market_value(self) -> float:
        return float((self.index_shares * self.prices).sum())

    @property
    def weights(self) -> Floats:
        return self.index_shares * self.prices / (self.market_value or 1.0)


@dataclass(frozen=True)
class VersionState:
    """One return version. At any prices, its level is (market value + dividends) / divisor."""

    symbol: str
    level: float
    """The last close."""
    divisor: float
    dividends: float = 0.0
    """Cash gone ex today that a dividend-points version reinvests at the close."""


@dataclass(frozen=True)
class Due:
    """A change that has been decided and waits for the open of `day`."""

    day: date
    kind: Literal["remove", "replace", "add", "reweight", "share_change"]
    decided: date
    reason: str
    security: str = ""
    amount: float = 0.0
    """For `add`, the number of members to reach; for `share_change`, new count over old."""


@dataclass(frozen=True)
class Departure:
    """A member that left between reviews. No choice made on earlier data brings it back."""

    security: str
    day: date


@dataclass(frozen=True, eq=False)
class IndexState:
    """All that the engine carries from one open or close to the next."""

    index: str
    day: date
    phase: Literal["open", "closed"]
    holdings: Holdings
    """Priced at the adjusted previous closes while open, and at the closes once closed."""
    versions: tuple[VersionState, ...]
    """The price version first."""
    started: date
    starting_count: int
    due: tuple[Due, ...] = ()
    probation: tuple[str, ...] = ()
    """Spun-off securities whose place is decided at their first close."""
    departures: tuple[Departure, ...] = ()
