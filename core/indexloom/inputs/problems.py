"""Faults in rows, gathered so that one run reports them all."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from indexloom.errors import InputError

MAX_SHOWN = 50
_MAX_QUOTED = 60

# Where a row came from. These columns travel with it until its table has passed every check.
SOURCE, UNIT, LINE = "#source", "#unit", "#line"
# The currency that the row itself states, if any: for sums per share, and for a company's totals.
PRICED_IN, TOTALS_IN = "#priced in", "#totals in"
ORIGIN = (SOURCE, UNIT, LINE, PRICED_IN, TOTALS_IN)

# For what was skipped or assumed. With no logging set up, Python prints these to standard error.
notices = logging.getLogger("indexloom.inputs")

Row = Mapping[str, Any]


def quoted(value: object) -> str:
    """A user's value on one short line, with control characters spelled out."""
    text = str(value)
    return repr(text if len(text) <= _MAX_QUOTED else f"{text[:_MAX_QUOTED]}...")


def with_origin(frame: pl.DataFrame, source: str, unit: str) -> pl.DataFrame:
    """Mark rows with their source, and number them if they have no line yet."""
    if LINE not in frame.columns:
        frame = frame.with_row_index(LINE, offset=1)
    return frame.with_columns(
        pl.lit(source, pl.Categorical).alias(SOURCE),
        pl.lit(unit, pl.Categorical).alias(UNIT),
        *(pl.lit(None, pl.String).alias(name) for name in (PRICED_IN, TOTALS_IN)),
    )


def place(row: Row) -> str:
    return f"{row[SOURCE]}, {row[UNIT]} {row[LINE]}"


@dataclass(frozen=True)
class Problem:
    """One bad cell or row. `line` counts lines of a text file, or rows of anything else."""

    source: str
    line: int
    column: str
    value: str | None
    fault: str
    remedy: str
    unit: str = "line"

    @classmethod
    def at(cls, row: Row, column: str, value: object, fault: str, remedy: str) -> "Problem":
        text = None if value is None else str(value)
        return cls(row[SOURCE], row[LINE], column, text, fault, remedy, row[UNIT])

    def __str__(self) -> str:
        where = f"{self.source}, {self.unit} {self.line}, column {self.column}"
        return f"{where}: {self.fault}. {self.remedy}."


class BadRowsError(InputError):
    """Rows that were refused: the first `problems` of `total`."""

    def __init__(self, problems: Sequence[Problem], total: int) -> None:
        super().__init__(problems, total)
        self.problems = tuple(problems)
        self.total = total

    def __str__(self) -> str:
        if self.total == 1:
            return str(self.problems[0])
        lines = [f"{self.total:,} problems in the data:", *map(str, self.problems)]
        if hidden := self.total - len(self.problems):
            lines.append(f"... and {hidden:,} more.")
        return "\n  ".join(lines)


Describe = Callable[[Row], Problem]


class Problems:
    """Every bad row, by kind of problem."""

    def __init__(self) -> None:
        self.kinds: list[tuple[pl.DataFrame, Describe]] = []

    @property
    def total(self) -> int:
        return sum(rows.height for rows, _ in self.kinds)

    def add(self, rows: pl.DataFrame, describe: Describe) -> None:
        """Record one kind of problem, found in each of `rows`."""
        if rows.height:
            self.kinds.append((rows, describe))

    def raise_if_any(self) -> None:
        if not self.total:
            return
        kinds = [
            [describe(row) for row in rows.head(MAX_SHOWN).iter_rows(named=True)]
            for rows, describe in self.kinds[:MAX_SHOWN]
        ]
        # Kinds take turns, so that a thousand bad dates do not hide the one bad price.
        turns = [kind[n] for n in range(MAX_SHOWN) for kind in kinds if n < len(kind)]
        shown = sorted(turns[:MAX_SHOWN], key=lambda problem: (problem.source, problem.line))
        raise BadRowsError(shown, self.total)
