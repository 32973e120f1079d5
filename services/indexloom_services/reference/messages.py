"""Rows and blocks from callers into tables, and rows back into typed messages."""

import io
from collections.abc import Iterable, Iterator
from typing import Any

import polars as pl
from google.protobuf.message import Message

from indexloom.errors import InputError, LimitError
from indexloom.inputs import limits
from indexloom.inputs.tables import KEYS, SCHEMAS, conform
from indexloom.symbols import normalise_symbol
from indexloom.v1.reference_data_pb2 import DataBlock, DataRows
from indexloom_runtime.codecs import parse_date
from indexloom_runtime.reference.changes import Block
from indexloom_runtime.reference.client import decode_block

MAX_LOAD_BYTES = 2**30

# The type of the custom columns, in the tables that may have any.
_CUSTOM = {"securities": pl.String(), "fundamentals": pl.Float64()}


def check_table_name(table: str) -> str:
    if table not in SCHEMAS:
        raise InputError(f"there is no table {table[:40]!r}: use {', '.join(SCHEMAS)}")
    return table


def blocks_from_rows(rows: DataRows, retracted: bool = False) -> Iterator[Block]:
    for table, schema in SCHEMAS.items():
        if messages := getattr(rows, table):
            cells = [_cells(table, number, each) for number, each in enumerate(messages, 1)]
            names = {name for row in cells for name in row}
            types = {name: schema.get(name) or _CUSTOM[table] for name in sorted(names)}
            yield _canonical(Block(table, pl.DataFrame(cells, types), retracted))


def blocks_from_parquet(blocks: Iterable[DataBlock]) -> Iterator[Block]:
    size = rows = cells = 0
    for block in blocks:
        table = check_table_name(block.table)
        size += len(block.parquet)
        try:
            # The footer gives the shape, so that too much is refused before it is unpacked.
            scan = pl.scan_parquet(io.BytesIO(block.parquet))
            height = scan.select(pl.len()).collect().item()
            rows, cells = rows + height, cells + height * scan.collect_schema().len()
            if size > MAX_LOAD_BYTES or rows > limits.ROWS.most or cells > limits.CELLS.most:
                raise LimitError(
                    f"a load holds at most {MAX_LOAD_BYTES:,} bytes, {limits.ROWS.most:,} rows "
                    f"and {limits.CELLS.most:,} cells: load the data in parts"
                )
            decoded = decode_block(block)
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
            raise InputError(f"a block of {table} is not a Parquet file: {error}") from None
        yield _canonical(decoded)


def to_rows(table: str, frame: pl.DataFrame) -> DataRows:
    rows = DataRows()
    for row in frame.with_columns(pl.col(pl.Date).cast(pl.String)).iter_rows(named=True):
        given = {name: value for name, value in row.items() if value is not None}
        custom = {name: given.pop(name) for name in list(given) if name not in SCHEMAS[table]}
        getattr(rows, table).add(**given, **({"extra": custom} if custom else {}))
    return rows


def _cells(table: str, number: int, message: Message) -> dict[str, Any]:
    schema = SCHEMAS[table]
    cells: dict[str, Any] = dict.fromkeys(KEYS[table])
    cells |= {field.name: value for field, value in message.ListFields()}
    custom = dict(cells.pop("extra", {}))
    if clash := custom.keys() & schema.keys():
        raise InputError(f"{table}, row {number}: {min(clash)} is a field, so it cannot be extra")
    for name, value in cells.items():
        if schema[name] == pl.Date and value:
            cells[name] = parse_date(value, f"{table}, row {number}: {name}")
    return cells | custom


def _canonical(block: Block) -> Block:
    table, schema = block.table, SCHEMAS[block.table]
    types = {}
    for name, given in block.rows.schema.items():
        wanted = schema.get(name) or _CUSTOM.get(table)
        if wanted is None:
            raise InputError(f"{table} has no column {name[:40]!r}: it has {', '.join(schema)}")
        if given not in (wanted, pl.Null) and not (given.is_integer() and wanted.is_float()):
            raise InputError(f"the column {name[:40]} of {table} is {given}, and must be {wanted}")
        types[name] = wanted
    rows = conform(table, block.rows.cast(pl.Schema(types)))
    if block.retracted:
        tickers = [name for name in KEYS[table] if name.endswith("symbol")]
        canonical = pl.col(tickers).map_elements(normalise_symbol, pl.String)
        rows = rows.select(KEYS[table]).with_columns(canonical)
    return Block(table, rows, block.retracted)
