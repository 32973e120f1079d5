"""The tables' history as blocks of rows, and what those add up to between two versions."""

import io
from collections.abc import Sequence
from datetime import date

import polars as pl
from sqlmodel import Session, col, select

from indexloom.errors import PreconditionError
from indexloom.inputs.tables import KEYS
from indexloom_runtime.reference.changes import (
    Block,
    Changes,
    differing,
    having,
    row_date,
    stacked,
    tidy,
    without,
)
from indexloom_services.reference.models import BlockRecord

_FORMAT = "parquet"
_RETRACTED = "#retracted"


def to_record(block: Block) -> BlockRecord:
    """Its version is set when it is stored."""
    day = row_date(block.table)
    first_day, last_day = block.rows.select(first=day.min(), last=day.max()).row(0)
    return BlockRecord(
        version=0,
        table_name=block.table,
        retracted=block.retracted,
        first_day=first_day,
        last_day=last_day,
        format=_FORMAT,
        payload=block.parquet(),
    )


def read_blocks(
    session: Session,
    tables: Sequence[str],
    since: int,
    until: int,
    first: date = date.min,
    last: date = date.max,
) -> list[Block]:
    """The rows between two dates that the versions after `since` wrote, oldest first."""
    records = session.exec(
        select(BlockRecord)
        .where(col(BlockRecord.table_name).in_(tables))
        .where(BlockRecord.version > since, BlockRecord.version <= until)
        .where(BlockRecord.last_day >= first, BlockRecord.first_day <= last)
        .order_by(col(BlockRecord.id))
    )
    return [_to_block(record, first, last) for record in records]


def net_changes(blocks: Sequence[Block]) -> Changes:
    """What a run of blocks changes in all. From the first version on, that is the whole data."""
    net: list[Block] = []
    for table in {block.table for block in blocks}:
        added, removed = _net(table, [block for block in blocks if block.table == table])
        for rows, retracted in ((added, False), (removed, True)):
            net.append(Block(table, tidy(table, rows.sort(KEYS[table])), retracted))
    return Changes.of(net)


def _net(table: str, blocks: Sequence[Block]) -> tuple[pl.DataFrame, pl.DataFrame]:
    """A key's old row is its first event, if a retraction; its new row its last, if not."""
    events = stacked([b.rows.with_columns(pl.lit(b.retracted).alias(_RETRACTED)) for b in blocks])
    retractions = events.filter(_RETRACTED)
    if retractions.is_empty():
        return events.drop(_RETRACTED), retractions.drop(_RETRACTED)
    touched = having(events, retractions, table)
    old = touched.unique(KEYS[table], keep="first").filter(_RETRACTED).drop(_RETRACTED)
    new = touched.unique(KEYS[table], keep="last").remove(_RETRACTED).drop(_RETRACTED)
    untouched = without(events, retractions, table).drop(_RETRACTED)
    return stacked([untouched, differing(new, old)]), differing(old, new)


def _to_block(record: BlockRecord, first: date, last: date) -> Block:
    if record.format != _FORMAT:
        raise PreconditionError(
            f"input version {record.version} is stored as {record.format}, "
            "which this program cannot read: install the newer release of indexloom"
        )
    rows = pl.read_parquet(io.BytesIO(record.payload))
    if record.first_day < first or record.last_day > last:
        rows = rows.filter(row_date(record.table_name).is_between(first, last))
    return Block(record.table_name, rows, record.retracted)
