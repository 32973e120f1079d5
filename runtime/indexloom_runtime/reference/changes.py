"""The difference between two versions of the reference data, and its rows as Parquet blocks."""

import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

import polars as pl

from indexloom.inputs.tables import KEYS, Tables, conform

_BLOCK_ROWS = 250_000
_BLOCK_BYTES = 16 * 2**20


@dataclass(frozen=True)
class Block:
    """Rows that enter a table, or leave it."""

    table: str
    rows: pl.DataFrame
    retracted: bool = False

    def parquet(self) -> bytes:
        buffer = io.BytesIO()
        self.rows.write_parquet(buffer, compression="zstd", statistics=False)
        return buffer.getvalue()


@dataclass(frozen=True)
class Changes:
    """A corrected row is in both: removed as it was, and added as it is."""

    added: Tables = field(default_factory=Tables)
    removed: Tables = field(default_factory=Tables)

    @classmethod
    def of(cls, blocks: Iterable[Block]) -> "Changes":
        sides: dict[bool, dict[str, list[pl.DataFrame]]] = {False: {}, True: {}}
        for block in blocks:
            sides[block.retracted].setdefault(block.table, []).append(block.rows)
        return cls(_joined(sides[False]), _joined(sides[True]))

    @property
    def first_date(self) -> date | None:
        """The earliest date that is touched: `date.min` for an undated row, None for no change."""
        days = [
            block.rows.select(row_date(block.table).min()).item() for block in self.blocks(False)
        ]
        return min(days, default=None)

    def blocks(self, split: bool = True) -> Iterator[Block]:
        """Removals first. With `split`, each is small enough for one message and one SQL value."""
        for retracted, tables in ((True, self.removed), (False, self.added)):
            for table, rows in tables.items():
                if rows.is_empty():
                    continue
                fitting = _BLOCK_BYTES * rows.height // max(int(rows.estimated_size()), 1)
                size = max(1, min(_BLOCK_ROWS, fitting)) if split else rows.height
                yield from (Block(table, part, retracted) for part in rows.iter_slices(size))

    def applied_to(self, tables: Tables) -> Tables:
        """The later version. Rows are in the order of their keys, however they came to be there."""
        frames = dict(tables.items())
        for block in self.blocks(split=False):
            table, before = block.table, frames[block.table]
            after = (
                without(before, block.rows, table)
                if block.retracted
                else stacked([before, block.rows]).sort(KEYS[table])
            )
            frames[table] = tidy(table, after)
        return Tables(**frames)


def row_date(table: str) -> pl.Expr:
    """The date of each row. One without a date holds from the beginning."""
    return pl.col(KEYS[table][0]).fill_null(date.min)


def stacked(frames: Sequence[pl.DataFrame]) -> pl.DataFrame:
    return pl.concat(frames, how="diagonal", rechunk=True)


def tidy(table: str, rows: pl.DataFrame) -> pl.DataFrame:
    """Canonical columns, without the custom ones that no row fills."""
    canonical = conform(table).columns
    unused = [c.name for c in rows if c.name not in canonical and c.null_count() == rows.height]
    return conform(table, rows.drop(unused))


def having(rows: pl.DataFrame, others: pl.DataFrame, table: str) -> pl.DataFrame:
    """The rows whose key is among the others."""
    if rows.is_empty() or others.is_empty():
        return rows.clear()
    return rows.join(others, KEYS[table], "semi", nulls_equal=True, maintain_order="left")


def without(rows: pl.DataFrame, others: pl.DataFrame, table: str) -> pl.DataFrame:
    """The rows whose key is not among the others."""
    if rows.is_empty() or others.is_empty():
        return rows
    return rows.join(others, KEYS[table], "anti", nulls_equal=True, maintain_order="left")


def differing(rows: pl.DataFrame, others: pl.DataFrame) -> pl.DataFrame:
    """The rows that have no exact twin among the others. A missing column is an empty one."""
    left, right = stacked([rows, others.clear()]), stacked([rows.clear(), others])
    return left.join(right, left.columns, "anti", nulls_equal=True, maintain_order="left")


def _joined(frames: Mapping[str, list[pl.DataFrame]]) -> Tables:
    return Tables(**{table: stacked(parts) for table, parts in frames.items()})
