"""Batches of ticks: checked at the door, then packed as columns for the tick stream."""

import hashlib
import re
import struct
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from indexloom.arrays import Floats, Ints, Mask
from indexloom.errors import InputError
from indexloom.symbols import normalise_symbol
from indexloom.v1.feed_pb2 import PublishTicksRequest
from indexloom_runtime.frames.format import check_format, read_columns

MICROS = 1_000_000
MAX_BATCH = 10_000
MAX_PRICE = 1e12
# A tick dated in the future would shut out every true one until then.
MAX_LEAD_SECONDS = 5

_FORMAT = 1
_HEADER = struct.Struct("<HHIq")
_COLUMNS = ("<i8", "<f8", "<i8", "<u4", "?")
_MIC = re.compile(r"[A-Z0-9]{4}")
_MAX_SYMBOL_LENGTH = 64
_MAX_REMEMBERED = 200_000
_YEAR_1980_MICROS = 315_532_800 * MICROS
# Nasdaq's tiers are one listing market.
_OPERATING_MICS = dict.fromkeys(("XNGS", "XNMS", "XNCM"), "XNAS")


class Kind(IntEnum):
    """Operators' decisions travel with the trades, so every replica meets them at one point."""

    TRADES = 0
    RELEASE = 1
    ACCEPT_LAST_SALES = 2


def symbol_key(symbol: str) -> int:
    """64 bits that stand for a ticker in every process, with no table to share."""
    digest = hashlib.blake2b(normalise_symbol(symbol).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True)


def venue_code(venue: str) -> int:
    """A MIC's four bytes as a number; 0 for anything else."""
    mic = venue.strip().upper()
    mic = _OPERATING_MICS.get(mic, mic)
    return int.from_bytes(mic.encode(), "little") if _MIC.fullmatch(mic) else 0


def venue_name(code: int) -> str:
    return code.to_bytes(4, "little").rstrip(b"\0").decode()


@dataclass(frozen=True, eq=False)
class Ticks:
    """Parallel columns. Times are microseconds since the epoch."""

    kind: Kind
    received: int
    keys: Ints
    prices: Floats
    times: Ints
    venues: NDArray[np.uint32]
    regular_way: Mask

    @classmethod
    def of(cls, kind: Kind, received: int, *ticks: tuple[int, float, int, int, bool]) -> Self:
        """A batch from a few rows."""
        columns: list[NDArray[Any]] = [
            np.array([tick[at] for tick in ticks], dtype) for at, dtype in enumerate(_COLUMNS)
        ]
        return cls(kind, received, *columns)

    def pack(self) -> bytes:
        header = _HEADER.pack(_FORMAT, self.kind, len(self.keys), self.received)
        columns = (self.keys, self.prices, self.times, self.venues, self.regular_way)
        return b"".join((header, *(column.tobytes() for column in columns)))

    @classmethod
    def unpack(cls, packed: bytes) -> Self:
        found, kind, count, received = _HEADER.unpack_from(packed)
        check_format(found, _FORMAT, "ticks")
        columns = read_columns(packed, _HEADER.size, _COLUMNS, [count] * len(_COLUMNS))
        return cls(Kind(kind), received, *columns)


class _Codes(dict[str, bytes]):
    """Codes each text once, so that a column of texts is translated without a Python loop."""

    def __init__(self, code: Callable[[str], int], dtype: str) -> None:
        self._code, self._dtype = code, dtype

    def __missing__(self, text: str) -> bytes:
        if len(self) >= _MAX_REMEMBERED:
            self.clear()
        code = self[text] = np.array(self._code(text), self._dtype).tobytes()
        return code

    def column(self, texts: Sequence[str]) -> NDArray[Any]:
        return np.frombuffer(b"".join(map(self.__getitem__, texts[:])), self._dtype)


class TickChecker:
    """Turns the requests of one feed stream into ticks, or says what is wrong with them."""

    def __init__(self, known: Mapping[str, bytes]) -> None:
        """`known` has packed keys to start from, since a feed may open many short streams."""
        self._keys = _Codes(self._new_symbol, "<i8")
        self._keys.update(known)
        self._venues = _Codes(_checked_venue, "<u4")
        self.new_symbols: list[str] = []
        """The tickers, not among the known, that the last request was the first to use."""

    def check(self, request: PublishTicksRequest, now: int) -> Ticks:
        count = len(request.symbols)
        if count > MAX_BATCH:
            raise InputError(f"a batch has {count:,} ticks, and the limit is {MAX_BATCH:,}")
        if len(request.prices) != count:
            raise InputError(f"a batch has {count} symbols but {len(request.prices)} prices")
        self.new_symbols = []
        ticks = Ticks(
            Kind.TRADES,
            now,
            self._keys.column(request.symbols),
            np.asarray(request.prices, "<f8"),
            _filled("time_micros", np.asarray(request.time_micros, "<i8"), count, now),
            _filled("venues", self._venues.column(request.venues), count, 0),
            _filled("regular_way", np.asarray(request.regular_way, "?"), count, True),
        )
        _check_values(ticks, request.symbols)
        return ticks

    def _new_symbol(self, symbol: str) -> int:
        if not 0 < len(symbol.strip()) <= _MAX_SYMBOL_LENGTH:
            shown = symbol[:_MAX_SYMBOL_LENGTH]
            raise InputError(f"a symbol has 1 to {_MAX_SYMBOL_LENGTH} characters, unlike {shown!r}")
        self.new_symbols.append(symbol)
        return symbol_key(symbol)


def _checked_venue(venue: str) -> int:
    code = venue_code(venue)
    if venue and not code:
        raise InputError(f"the venue {venue[:20]!r} is not a four-character MIC, such as XNYS")
    return code


def _filled(name: str, given: NDArray[Any], count: int, default: int) -> NDArray[Any]:
    if len(given) == count:
        return given
    if len(given) > 1:
        raise InputError(f"a batch of {count} ticks has {len(given)} {name}: give 0, 1 or {count}")
    return np.full(count, given[0] if len(given) else default, given.dtype)


def _check_values(ticks: Ticks, symbols: Sequence[str]) -> None:
    prices, times = ticks.prices, ticks.times
    latest = ticks.received + MAX_LEAD_SECONDS * MICROS
    faults: tuple[tuple[Mask, NDArray[Any], str], ...] = (
        (~(prices > 0), prices, "the price {} is not a positive number"),
        (prices > MAX_PRICE, prices, f"the price {{}} is above the limit of {MAX_PRICE:g}"),
        (times < _YEAR_1980_MICROS, times, "the time {} is not in microseconds since 1970"),
        (times > latest, times, f"the time {{}} is over {MAX_LEAD_SECONDS} s in the future"),
    )
    for bad, values, fault in faults:
        if bad.any():
            at = int(bad.argmax())
            raise InputError(
                f"tick {at + 1} of the batch, for {symbols[at]}: {fault.format(values[at])}"
            )
