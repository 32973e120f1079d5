"""The latest level of every series, and how a frame's row reads as a message."""

import math
from collections.abc import Iterable
from datetime import date

from indexloom.v1 import levels_pb2
from indexloom.v1.levels_pb2 import Level, SubscribeResponse
from indexloom_runtime.frames.format import Frame, reasons_in

# The calculation's replicas may publish for a moment more before they learn of a void.
_VOID_LAG_SECONDS = 10


class Board:
    """The event loop writes frames. Any thread may read."""

    def __init__(self) -> None:
        self.frames: dict[int, Frame] = {}
        self.shards: dict[str, int] = {}
        self._closes: dict[str, Level] = {}
        self._voids: dict[str, Level] = {}
        self._encoded: dict[str, tuple[int, bytes]] = {}

    def post(self, frame: Frame) -> None:
        before = self.frames.get(frame.shard)
        self.frames[frame.shard] = frame
        if before is None or before.layout is not frame.layout:
            self.shards.update(dict.fromkeys(frame.layout.symbols, frame.shard))

    def post_closes(self, closes: Iterable[Level]) -> None:
        """A restatement of an earlier session does not displace a later close."""
        for close in closes:
            known = self._closes.get(close.symbol)
            if close.status == levels_pb2.LEVEL_STATUS_VOID:
                self._post_void(close, known)
            elif self._is_void(close.symbol, close.session, close.time.ToMicroseconds() + 1):
                continue
            elif known is None or _age(close) >= _age(known):
                self._closes[close.symbol] = close
                self._encoded.pop(close.symbol, None)

    def _post_void(self, void: Level, close: Level | None) -> None:
        symbol = void.symbol
        known = self._voids.get(symbol)
        if known is None or void.time.ToMicroseconds() > known.time.ToMicroseconds():
            self._voids[symbol] = void
        elif void.time == known.time and void.session < known.session:
            self._voids[symbol] = void  # the same void, seen further back
        if close and self._is_void(symbol, close.session, close.time.ToMicroseconds()):
            self._closes.pop(symbol, None)
            self._encoded.pop(symbol, None)

    def _is_void(self, symbol: str, session: str, micros: int) -> bool:
        void = self._voids.get(symbol)
        return void is not None and session >= void.session and micros <= void.time.ToMicroseconds()

    def standing_place(self, symbol: str) -> tuple[Frame, int] | None:
        """As `place`, unless that level has been voided."""
        if (place := self.place(symbol)) and symbol in self._voids:
            session, second = (int(place[0].columns[n][place[1]]) for n in ("session", "time"))
            micros = (second - _VOID_LAG_SECONDS) * 1_000_000
            if self._is_void(symbol, date.fromordinal(session).isoformat(), micros):
                return None
        return place

    def place(self, symbol: str) -> tuple[Frame, int] | None:
        """The frame and row of the series' last intraday level."""
        frame = self.frames.get(self.shards.get(symbol, -1))
        row = frame.layout.positions.get(symbol) if frame else None
        return (frame, row) if frame and row is not None and frame.columns["time"][row] else None

    def sequence(self, symbol: str) -> int:
        place = self.place(symbol)
        return int(place[0].columns["sequence"][place[1]]) if place else 0

    def latest(self, symbol: str) -> Level | None:
        place, close = self.standing_place(symbol), self._closes.get(symbol)
        level = self.level(*place) if place else None
        if level is None or close is None:
            return level or close
        outranked = close.session == level.session and level.status != close.status
        return close if outranked or _age(close) > _age(level) else level

    def level(self, frame: Frame, row: int) -> Level:
        value, *marks, prices_micros, sequence, second, session, status, coverage, reasons = (
            frame.row(row)
        )
        previous_close, first, high, low = (None if math.isnan(mark) else mark for mark in marks)
        level = Level(
            symbol=frame.layout.symbols[row],
            value=value,
            status=status,
            sequence=sequence,
            session=date.fromordinal(session).isoformat(),
            previous_close=previous_close,
            open=first,
            high=high,
            low=low,
            coverage=None if math.isnan(coverage) else coverage,
            reasons=reasons_in(reasons) if reasons else None,
        )
        level.time.seconds = second
        if prices_micros:
            level.prices_time.FromMicroseconds(prices_micros)
        close = self._closes.get(level.symbol)
        if (
            close
            and status == levels_pb2.LEVEL_STATUS_PRELIMINARY_CLOSE
            and close.session == level.session
            and close.time.seconds <= second
        ):
            # Some books publish until 17:16. Once a close is out, that is what they repeat.
            level.value, level.status = close.value, close.status
            level.ClearField("coverage")
        return level

    def update(self, symbol: str, frame: Frame, row: int) -> tuple[int, bytes]:
        """A level's sequence and encoding, made once however many subscribe to it."""
        sequence = int(frame.columns["sequence"][row])
        known = self._encoded.get(symbol)
        if known is None or known[0] != sequence:
            known = self._encoded[symbol] = (sequence, encode(self.level(frame, row)))
        return known


def encode(level: Level) -> bytes:
    """A response with one level. Encoded responses, joined, are a response with all of theirs."""
    return SubscribeResponse(levels=[level]).SerializeToString()


def _age(level: Level) -> tuple[str, int]:
    return level.session, level.time.ToMicroseconds()
