"""What a vendor layout is, and what it yields."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Literal

import polars as pl

from indexloom.inputs.formats.sheet import Sheet
from indexloom.inputs.options import ReadOptions
from indexloom.inputs.parsing.columns import Layout
from indexloom.inputs.parsing.rows import Rows
from indexloom.inputs.problems import Problems

Kind = Literal["history", "events", "screener", "directory", "names", "holdings", "table"]
Adjusted = Literal["nothing", "splits", "splits and dividends", "unknown"]


@dataclass(frozen=True)
class Vendor:
    """One layout, as data. Headings are listed with commas, and match in any case or spacing."""

    name: str
    kind: Kind
    headings: str
    """A file is this vendor's if it has all of these. For a `table`, the table's name."""
    columns: Mapping[str, str] = field(default_factory=dict)
    """Its own headings for the columns of its kind. The general ones hold too."""
    adjusted_for: Adjusted = "nothing"
    """What its close is adjusted for. Beside an adjusted close, it is never the dividends."""
    units: Mapping[str, float] = field(default_factory=dict)
    """What one of a column stands for, such as 1000 shares."""
    fixed_point: int = 0
    """The decimals of a close that is written as a whole number of millions or more."""
    signed_close: bool = False
    """A negative close is the mean of bid and ask, and zero is no price."""
    per_old_share: bool = False
    """Whether a dividend on a split's day is for a share held before it."""
    codes: Mapping[str, str] = field(default_factory=dict)
    """For each type of action, the pattern of the `event` codes that mean it."""
    removals: Mapping[str, str] = field(default_factory=dict)
    """The same for the `removal` codes. The first that fits counts."""
    exchange: str | None = None
    """That of all its securities."""
    cased: Mapping[str, str] = field(default_factory=dict)
    """Other names for the headings that only their case tells from another."""
    wide: bool = False
    """Whether it has a column of closes for each symbol."""
    caveat: str = ""
    """A warning for every such file."""


@dataclass(frozen=True, eq=False)
class Source:
    """One file to read, with what the user said of it for what it does not say."""

    vendor: Vendor
    layout: Layout
    sheet: Sheet
    options: ReadOptions
    problems: Problems
    symbol: str | None
    day: date | None
    exchange: str | None
    actions: pl.DataFrame
    """The symbol and ex-date of those that the folder and the other files list."""

    def rows(self) -> Rows:
        return Rows(self.sheet, self.layout, self.options, self.problems, self.symbol)


@dataclass
class Extract:
    """Rows for our tables, each with its origin, and what the user should know of them."""

    tables: dict[str, pl.DataFrame]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
