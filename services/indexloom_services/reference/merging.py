"""What a load changes, given what is stored: its new rows, corrections and retractions."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from indexloom.errors import NotFoundError, PreconditionError
from indexloom.inputs.tables import KEYS, Tables
from indexloom.v1.reference_pb2 import TableCount
from indexloom_runtime.reference.changes import (
    Block,
    Changes,
    differing,
    having,
    row_date,
    stacked,
    without,
)

_ROWS_SHOWN = 10


@dataclass(frozen=True)
class Merge:
    changes: Changes
    counts: list[TableCount]


def merge(stored: Tables, sent: Changes, retracted_before: Tables, correction: bool) -> Merge:
    """`retracted_before` lets a retraction be sent again, yet keeps a mistyped key an error."""
    blocks: list[Block] = []
    counts, conflicts = [], []
    for table, rows in sent.added.items():
        held, unwanted = getattr(stored, table), getattr(sent.removed, table)
        if rows.is_empty() and unwanted.is_empty():
            continue
        _require_stored(table, unwanted, held, getattr(retracted_before, table))
        fresh = differing(rows, _on_same_days(held, rows, table))
        replaced = having(held, fresh, table)
        corrected = having(fresh, replaced, table)
        retracted = without(having(held, unwanted, table), rows, table)
        if not correction:
            conflicts += _conflicts(table, replaced, corrected)
        blocks += [
            Block(table, stacked([replaced, retracted]).sort(KEYS[table]), retracted=True),
            Block(table, fresh),
        ]
        days = pl.concat([each[KEYS[table][0]] for each in (fresh, retracted)])
        counts.append(
            TableCount(
                table=table,
                added=fresh.height - corrected.height,
                corrected=corrected.height,
                retracted=retracted.height,
                unchanged=rows.height - fresh.height,
                first_day=str(days.min() or ""),
                last_day=str(days.max() or ""),
            )
        )
    if conflicts:
        total = sum(count.corrected for count in counts)
        raise PreconditionError(
            f"{total:,} of the rows sent conflict with stored rows, so nothing was stored. To "
            "replace the stored ones, load them as a correction (--correct --reason TEXT).\n"
            + "\n".join(conflicts[:_ROWS_SHOWN])
        )
    return Merge(Changes.of(blocks), counts)


def _on_same_days(held: pl.DataFrame, rows: pl.DataFrame, table: str) -> pl.DataFrame:
    """Spares a day's load a comparison with all history."""
    day = row_date(table)
    return held.filter(day.is_in(rows.select(day.unique()).to_series().implode()))


def _require_stored(
    table: str, unwanted: pl.DataFrame, held: pl.DataFrame, gone: pl.DataFrame
) -> None:
    if unwanted.is_empty():
        return
    unknown = without(without(unwanted, held, table), gone, table)
    if not unknown.is_empty():
        keys = "; ".join(row_key(table, row) for row in unknown.head(_ROWS_SHOWN).to_dicts())
        raise NotFoundError(f"cannot retract {unknown.height:,} rows that are not stored: {keys}")


def _conflicts(table: str, stored: pl.DataFrame, sent: pl.DataFrame) -> list[str]:
    lines = []
    pairs = (rows.sort(KEYS[table]).head(_ROWS_SHOWN).to_dicts() for rows in (stored, sent))
    for old, new in zip(*pairs, strict=True):
        columns = [name for name in old | new if old.get(name) != new.get(name)]
        lines.append(
            f"{row_key(table, old)}: stored {_cells(old, columns)}; sent {_cells(new, columns)}"
        )
    return lines


def row_key(table: str, row: Mapping[str, Any]) -> str:
    return " ".join([table, *(str(row[name]) for name in KEYS[table] if row[name] is not None)])


def _cells(row: Mapping[str, Any], columns: list[str]) -> str:
    return ", ".join(
        f"no {name}" if row.get(name) is None else f"{name} {row[name]}" for name in columns
    )
