"""The rows between two input versions that bear on a proposal, in words."""

from collections.abc import Collection, Iterator, Mapping
from datetime import date
from itertools import chain, islice
from typing import Any

import polars as pl

from indexloom.inputs.tables import KEYS
from indexloom_runtime.reference.changes import Changes, having, row_date, without

Row = Mapping[str, Any]


def newer_rows(
    changes: Changes, through: date, names: Collection[str] | None, most: int
) -> tuple[list[str], int]:
    """Up to `most` of them, and their number. With `names`, only those tickers' and indexes'."""
    lines: list[str] = []
    count = 0
    for table, rows in changes.added.items():
        added, removed = (
            _bearing(table, each, through, names)
            for each in (rows, getattr(changes.removed, table))
        )
        withdrawn = without(removed, added, table)
        count += added.height + withdrawn.height
        gone = (f"{_key(table, row)}: withdrawn" for row in withdrawn.iter_rows(named=True))
        described = chain(
            _corrected(table, having(removed, added, table), having(added, removed, table)),
            gone,
            _new(table, without(added, removed, table)),
        )
        lines += islice(described, most - len(lines))
    return lines, count


def _bearing(
    table: str, rows: pl.DataFrame, through: date, names: Collection[str] | None
) -> pl.DataFrame:
    rows = rows.filter(row_date(table) <= through)
    named = [column for column in ("symbol", "other_symbol", "index") if column in rows.columns]
    if names is not None and named:
        rows = rows.filter(pl.any_horizontal(pl.col(named).is_in(list(names))))
    return rows.sort(KEYS[table])


def _corrected(table: str, before: pl.DataFrame, after: pl.DataFrame) -> Iterator[str]:
    for old, new in zip(before.iter_rows(named=True), after.iter_rows(named=True), strict=True):
        cells = (
            f"{name} was {_shown(old.get(name))}, is {_shown(new.get(name))}"
            for name in old | new
            if old.get(name) != new.get(name)
        )
        yield f"{_key(table, new)}: {'; '.join(cells)}"


def _new(table: str, rows: pl.DataFrame) -> Iterator[str]:
    for row in rows.iter_rows(named=True):
        given = (name for name in row if name not in KEYS[table] and row[name] is not None)
        yield ", ".join([f"{_key(table, row)}: new", *(f"{name} {row[name]}" for name in given)])


def _key(table: str, row: Row) -> str:
    return " ".join([table, *(str(row[name]) for name in KEYS[table] if row[name] is not None)])


def _shown(cell: object) -> object:
    return "blank" if cell is None else cell
