"""What a vendor layout is, and what it yields."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date

import polars as pl

from indexloom.inputs.parsing.columns import Layout
from indexloom.inputs.parsing.rows import Rows


@dataclass(frozen=True)
class Given:
    """What the user said of one file, for what the file does not say."""

    symbol: str | None = None
    day: date | None = None
    exchange: str | None = None


@dataclass
class Extract:
    """Rows for our tables, each with its origin, and what the user should know of them."""

    tables: dict[str, pl.DataFrame]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Vendor:
    """A file is this vendor's if it has all of `headings`, in any case, spacing or order."""

    name: str
    headings: tuple[str, ...]
    layout: Layout
    extract: Callable[[Rows, Given], Extract]
    lacks: tuple[str, ...] = ()  # symbol, date or exchange: asked for unless in a column
