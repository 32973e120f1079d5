"""A rule book as the engine reads it: a family of indexes, each with its dated editions."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Literal

from indexloom.errors import NotFoundError
from indexloom.rulebook.rules import Rules


@dataclass(frozen=True)
class Version:
    """One published series of an index."""

    symbol: str
    name: str
    kind: Literal["price", "gross", "net"]


@dataclass(frozen=True, eq=False)
class Edition:
    name: str
    first_day: date
    is_amendment: bool
    rules: Rules


@dataclass(frozen=True, eq=False)
class Index:
    """One basket of securities. Its symbol is that of its price version, which comes first."""

    symbol: str
    name: str
    family: str
    versions: tuple[Version, ...]
    editions: tuple[Edition, ...]
    has_siblings: bool = False
    """Whether its family has other indexes, which its lack of members must not stop."""

    def edition_on(self, day: date) -> Edition:
        for edition in self.editions[:0:-1]:
            if edition.first_day <= day:
                return edition
        return self.editions[0]

    def rules_on(self, day: date) -> Rules:
        return self.edition_on(day).rules


@dataclass(frozen=True, eq=False)
class RuleBook:
    family: str
    name: str
    calendar: str
    base_date: date | None
    base_value: float
    indexes: tuple[Index, ...]
    text: str
    """The file as written, comments included."""

    @cached_property
    def _by_version(self) -> dict[str, Index]:
        return {version.symbol: index for index in self.indexes for version in index.versions}

    def index(self, symbol: str) -> Index:
        """The index that has a version with this symbol."""
        if symbol not in self._by_version:
            known = ", ".join(list(self._by_version)[:20])
            raise NotFoundError(f"{self.family} has no index {symbol!r}; it has {known}")
        return self._by_version[symbol]

    def only(self, symbol: str) -> "RuleBook":
        return replace(self, indexes=(self.index(symbol),))

    def with_edition(self, name: str | None) -> "RuleBook":
        """The book with one edition in force on every day. Its amendments keep their dates."""
        if not name:
            return self
        names = [edition.name for edition in self.indexes[0].editions]
        spelt = [_plain(each) for each in names]
        if _plain(name) not in spelt:
            raise NotFoundError(f"{self.family} has no edition {name!r}; it has {', '.join(names)}")
        first = names.index(name) if name in names else spelt.index(_plain(name))
        indexes = (replace(i, editions=_pinned(i.editions[first:])) for i in self.indexes)
        return replace(self, indexes=tuple(indexes))


def _plain(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold()))


def _pinned(editions: tuple[Edition, ...]) -> tuple[Edition, ...]:
    kept = [replace(editions[0], first_day=date.min)]
    for edition in editions[1:]:
        if not edition.is_amendment:
            break
        kept.append(edition)
    return tuple(kept)
