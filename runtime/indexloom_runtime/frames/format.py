"""A frame: the latest level of every series in one shard, packed as columns."""

import hashlib
import json
import struct
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import filterfalse
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from indexloom.errors import PreconditionError

# Indexes are leased in shards, so that Redis does the same work for 18 series as for 50,000.
SHARDS = 16

Fields = Mapping[str, str]
Columns = dict[str, NDArray[Any]]

# Times are seconds since the epoch, sessions are date ordinals, and NaN means "none yet".
# `prices_micros` is the time of the latest tick behind the level, or 0.
# `reasons` has a bit for each IndicativeReason. Columns are only ever added, at the end: a release
# ignores those that it does not know, and finds those that a frame lacks blank.
LEVEL_FIELDS: Fields = {
    "value": "<f8",
    "previous_close": "<f8",
    "open": "<f8",
    "high": "<f8",
    "low": "<f8",
    "prices_micros": "<i8",
    "sequence": "<u8",
    "time": "<u4",
    "session": "<u4",
    "status": "u1",
    "coverage": "<f8",
    "reasons": "<u2",
}
# What intraday history keeps. Status 0 means that nothing was published in that minute.
MINUTE_FIELDS: Fields = {"value": "<f8", "status": "u1", "coverage": "<f8", "reasons": "<u2"}

_FORMAT = 1
# Format, shard, a bit for each column that is written as one value, time, and the layout.
_HEADER = struct.Struct("<HHIq16s")


def shard_of(index: str) -> int:
    return zlib.crc32(index.encode()) % SHARDS


def reason_bit(reason: int) -> int:
    return 1 << reason


def reasons_in(bits: int) -> list[Any]:
    return [reason for reason in range(bits.bit_length()) if bits & reason_bit(reason)]


def blank_columns(count: int) -> Columns:
    return {name: np.zeros(count, dtype) for name, dtype in LEVEL_FIELDS.items()}


def read_columns(
    packed: bytes, offset: int, dtypes: Iterable[str], counts: Iterable[int]
) -> list[NDArray[Any]]:
    """Views of columns that lie one after another."""
    columns: list[NDArray[Any]] = []
    for dtype, count in zip(dtypes, counts, strict=True):
        columns.append(np.frombuffer(packed, dtype, count, offset))
        offset += columns[-1].nbytes
    return columns


def check_format(found: int, known: int, what: str) -> None:
    if found != known:
        raise PreconditionError(
            f"Redis holds {what} in format {found}, and this release reads format {known}: upgrade"
        )


@dataclass(frozen=True)
class Layout:
    """The symbols of a frame's rows. It is stored once, under a digest that frames carry."""

    symbols: tuple[str, ...] = ()

    @classmethod
    def unpack(cls, packed: bytes) -> Self:
        return cls(tuple(json.loads(packed)))

    def pack(self) -> bytes:
        return json.dumps(self.symbols).encode()

    def including(self, symbols: Iterable[str]) -> "Layout":
        """Symbols are only ever added, so that a series keeps its sequence from day to day."""
        new = tuple(filterfalse(self.positions.__contains__, symbols))
        return Layout(self.symbols + new) if new else self

    @cached_property
    def digest(self) -> str:
        return hashlib.blake2b(self.pack(), digest_size=8).hexdigest()

    @cached_property
    def positions(self) -> dict[str, int]:
        return {symbol: position for position, symbol in enumerate(self.symbols)}


@dataclass(frozen=True, eq=False)
class Frame:
    """Every frame is whole: the last one of a shard is all that its next holder needs."""

    shard: int
    time: int
    layout: Layout
    columns: Columns

    @classmethod
    def empty(cls, shard: int) -> Self:
        """What a shard that has never published goes on from."""
        return cls(shard, 0, Layout(), blank_columns(0))

    def row(self, row: int) -> list[Any]:
        return [column.item(row) for column in self.columns.values()]

    def pack(self) -> bytes:
        """Series on one schedule share their times and status, which are then written once."""
        parts, uniform = [], 0
        for bit, column in enumerate(self.columns.values()):
            whole = column.tobytes()
            first = whole[: column.itemsize]
            is_uniform = bool(first) and whole.endswith(first) and whole == first * len(column)
            parts.append(first if is_uniform else whole)
            uniform |= is_uniform << bit
        digest = self.layout.digest.encode()
        return b"".join((_HEADER.pack(_FORMAT, self.shard, uniform, self.time, digest), *parts))

    @classmethod
    def unpack(cls, packed: bytes, layout: Layout, fields: Fields = LEVEL_FIELDS) -> Self:
        _, shard, uniform, time, _ = _HEADER.unpack_from(packed)
        rows, offset, columns = len(layout.symbols), _HEADER.size, {}
        for bit, (name, dtype) in enumerate(fields.items()):
            if offset == len(packed):
                columns[name] = np.full(rows, np.nan if "f" in dtype else 0, dtype)
                continue
            column = np.frombuffer(packed, dtype, 1 if uniform >> bit & 1 else rows, offset)
            columns[name] = column if len(column) == rows else column.repeat(rows)
            offset += column.nbytes
        return cls(shard, time, layout, columns)

    @staticmethod
    def layout_digest(packed: bytes) -> str:
        """Names the layout that `unpack` needs."""
        found, *_, digest = _HEADER.unpack_from(packed)
        check_format(found, _FORMAT, "levels")
        return str(digest.decode())
