"""Keeps a replica's tape up with the tick stream, and recovers it after a restart."""

import logging
import time
from collections.abc import Callable, Collection, Sequence
from typing import cast

from redis import Redis

from indexloom_runtime.frames.store import APPEND_ONE_LUA, ORIGIN, Entries, LiveKeys, entries_of
from indexloom_runtime.observability import counter
from indexloom_services.calculation.live.feed.securities import Securities
from indexloom_services.calculation.live.feed.tape import HeldTick, Tape
from indexloom_services.calculation.live.feed.ticks import MICROS, Kind, Ticks, symbol_key

logger = logging.getLogger(__name__)

_HELD_TOTAL = counter("implausible_ticks_total", "Ticks held back as implausible.")
_LOSSES = counter("tick_losses_total", "Times that ticks were lost before this replica read them.")

_CHECKPOINT_SECONDS = 2.0
_CHECKPOINT_KEPT_SECONDS = 24 * 3600
_ENTRIES_A_READ = 200


class TickReader:
    """Every replica reads every tick, so any can take over an index at once."""

    def __init__(self, redis: Redis, keys: LiveKeys, max_move: float, now: Callable[[], float]):
        self._redis, self._keys, self._max_move, self._now = redis, keys, max_move, now
        self._append = redis.register_script(APPEND_ONE_LUA)
        self.tape: Tape | None = None
        self._position = ORIGIN
        self._saved_position = ORIGIN
        self._next_checkpoint = 0.0

    def follow(self, securities: Securities, traded_by: float | None) -> Tape:
        """Use these securities. `traded_by` is when SQL first heard of trades in their session."""
        if self.tape is None or self.tape.securities.day != securities.day:
            self.tape = self._recover(securities, traded_by)
        elif self.tape.securities is not securities:
            self.tape = Tape.unpack(self.tape.pack(), securities, self._max_move)
        return self.tape

    def catch_up(self, tape: Tape, seconds: float) -> bool:
        """Apply the ticks that have arrived. False if some are left when the time is up."""
        deadline = time.monotonic() + seconds
        last, entries = self._read(_ENTRIES_A_READ)
        while entries:
            for position, fields in entries:
                if fields[b"previous"] != self._position:
                    self._lose(tape)
                reported = {run[0].security for run in tape.held.values()}
                _report(tape.apply(Ticks.unpack(fields[b"ticks"])), reported)
                self._position = position
            if self._position == last or time.monotonic() > deadline:
                return self._position == last
            last, entries = self._read(_ENTRIES_A_READ)
        if self._position != last:
            self._lose(tape)
            self._position = last
        return True

    def confirm(self, held: Sequence[HeldTick]) -> None:
        """Let these moves through, on every replica. Several may say so: the first counts."""
        named = [(symbol_key(t.symbol), t.price, t.time, t.venue, True) for t in held]
        ticks, stream = (
            Ticks.of(Kind.CONFIRM, round(self._now() * MICROS), *named),
            self._keys.ticks,
        )
        self._append(stream.keys, [*stream.limits, "ticks", ticks.pack()])

    def checkpoint(self, tape: Tape) -> None:
        """Save the tape now and then. The replicas take turns."""
        if self._position == self._saved_position or time.monotonic() < self._next_checkpoint:
            return
        self._next_checkpoint = time.monotonic() + _CHECKPOINT_SECONDS
        turn = self._keys.last_sales("turn")
        if self._redis.set(turn, 1, nx=True, px=int(_CHECKPOINT_SECONDS * 900)):
            saved = self._position + b" " + tape.pack()
            key = self._keys.last_sales(tape.securities.day)
            self._redis.set(key, saved, ex=_CHECKPOINT_KEPT_SECONDS)
            self._saved_position = self._position

    def _recover(self, securities: Securities, traded_by: float | None) -> Tape:
        saved = cast(bytes | None, self._redis.get(self._keys.last_sales(securities.day)))
        if saved:
            self._position, _, packed = saved.partition(b" ")
            return Tape.unpack(packed, securities, self._max_move)
        tape = Tape(securities, self._max_move)
        self._position = ORIGIN
        _, entries = self._read(1)
        if entries:
            [(first, fields)] = entries
            self._position = fields[b"previous"]
            begins = Ticks.unpack(fields[b"ticks"]).received / MICROS
            trimmed_until = begins - (_stored_at(first) - _stored_at(self._position))
            lost = trimmed_until > securities.opens or (traded_by or begins) < begins
        else:
            lost = traded_by is not None
        if lost:
            self._lose(tape)
        return tape

    def _read(self, count: int) -> tuple[bytes, Entries]:
        """The position of the stream's last entry, and the next entries."""
        stream = self._keys.ticks
        both = self._redis.pipeline()
        both.hget(stream.tail, "last")
        both.xread({stream.key: self._position}, count=count)
        last, reply = both.execute()
        return last or ORIGIN, entries_of(reply)

    def _lose(self, tape: Tape) -> None:
        if self._now() >= tape.securities.opens:
            logger.warning("ticks were lost: levels are indicative until their members trade again")
            _LOSSES.inc()
            tape.lose()


def _stored_at(position: bytes) -> float:
    """In seconds, on Redis's clock."""
    return int(position.partition(b"-")[0]) / 1000


def _report(held: list[HeldTick], reported: Collection[str]) -> None:
    """A security may trade at a held price all day, and is logged once."""
    _HELD_TOTAL.inc(len(held))
    if held := [tick for tick in held if tick.security not in reported]:
        tick = held[0]
        logger.warning(
            "held back %d implausible tick(s), first %s at %g after %g",
            *(len(held), tick.symbol, tick.price, tick.reference_price),
        )
