"""The latest level of every series, and how a frame's row reads as a message."""

import math
from collections.abc import Iterable
from datetime import date

from indexloom.v1 import levels_pb2
from indexloom.v1.levels_pb2 import Level, SubscribeResponse
from indexloom_runtime.frames.format import Frame, reasons_in


class Board:
    """The event loop writes frames. Any thread may read."""

    def __init__(self) -> None:
        self.frames: dict[int, Frame] = {}
        self.shards: dict[str, int] = {}
        self._closes: dict[str, Level] = {}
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
            if known is None or _age(close) >= _age(known):
                self._closes[close.symbol] = close
                self._encoded.pop(close.symbol, None)

    def place(self, symbol: str) -> tuple[Frame, int] | None:
        """The frame and row of the series' last intraday level."""
        frame = self.frames.get(self.shards.get(symbol, -1))
        row = frame.layout.positions.get(symbol) if frame else None
        return (frame, row) if frame and row is not None and frame.columns["time"][row] else None

    def sequence(self, symbol: str) -> int:
        place = self.place(symbol)
        return int(place[0].columns["sequence"][place[1]]) if place else 0

    def latest(self, symbol: str) -> Level | None:
        place, close = self.place(symbol), self._closes.get(symbol)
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
