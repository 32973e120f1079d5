"""A subscriber's place in a stream, from which it carries on after a broken connection."""

import logging
import random
import time
from abc import ABC, abstractmethod
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, Generic, TypeVar

from grpc import StatusCode

from indexloom.client import values
from indexloom.client.queries import announcement_filter
from indexloom.client.silence import OnSilence, SilenceError, Vigil
from indexloom.client.wire import Names, names, read
from indexloom.errors import IndexloomError
from indexloom.rpc.status import status_of
from indexloom.v1 import dissemination_pb2 as pb
from indexloom.v1.levels_pb2 import SubscribeRequest, SubscribeResponse

logger = logging.getLogger(__name__)

T = TypeVar("T")

# A connection that breaks in mid-stream shows as any of these.
PASSING_FAULTS = (StatusCode.UNAVAILABLE, StatusCode.CANCELLED, StatusCode.UNKNOWN)
_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 1.0
_CLOSES_REMEMBERED = 16


class GapError(IndexloomError):
    """Levels were missed and cannot be had any more. Subscribe again for a snapshot."""


def pause_after(failures: int) -> float:
    """Seconds to wait. Chance keeps the subscribers of a lost replica from returning at once."""
    return min(_FIRST_PAUSE * 2.0 ** min(failures, 10), _LONGEST_PAUSE) * random.uniform(0.5, 1)


class Cursor(ABC, Generic[T]):
    method: str

    def __init__(self, reconnect_for: float | None, vigil: Vigil) -> None:
        self._reconnect_for, self.vigil = reconnect_for, vigil
        self._has_connected = False
        self._failures, self._failed_at = 0, 0.0

    @abstractmethod
    def request(self) -> Any:
        """The request that goes on from here."""

    @abstractmethod
    def _news(self, response: Any) -> Iterator[T]: ...

    def accept(self, response: Any) -> Iterator[T]:
        """What the response adds to all that came before it."""
        self._has_connected, self._failures = True, 0
        with self.vigil.hearing(response.heartbeat if response.HasField("heartbeat") else None):
            yield from self._news(response)

    def recover(self, error: IndexloomError) -> float:
        """Seconds to wait before the next call, or else the error. A first call is not repeated."""
        code = status_of(error)
        if isinstance(error, SilenceError):
            raise error
        if code in PASSING_FAULTS:
            self.vigil.check(str(error))
        if not (self._has_connected and code in (*PASSING_FAULTS, StatusCode.RESOURCE_EXHAUSTED)):
            raise error
        if not self._failures:
            self._failed_at = time.monotonic()
            logger.warning("reconnecting: %s", error)
        waited = time.monotonic() - self._failed_at
        if self._reconnect_for is not None and waited >= self._reconnect_for:
            raise error
        self._failures += 1
        return pause_after(self._failures - 1)


class LevelCursor(Cursor[values.Level]):
    method = "Subscribe"

    def __init__(
        self,
        symbols: Names = (),
        *,
        families: Names = (),
        conflate: bool = False,
        allow_gaps: bool = False,
        reconnect_for: float | None = None,
        max_silence: float | None = None,
        on_silence: OnSilence | None = None,
        on_strike: Callable[[values.Strike], object] | None = None,
    ) -> None:
        """The latest level of each series, then every later one, once and in order.

        A broken connection is made again, for `reconnect_for` seconds or else for ever. Levels that
        cannot be had any more raise GapError. With `allow_gaps` the stream goes on instead, and
        the next level has `follows_gap`. `conflate` also lets a slow reader skip to the latest.

        After `max_silence` seconds in which levels could not have arrived, SilenceError is raised,
        or else `on_silence` is called, and again when the silence ends. With neither, 10 seconds
        bring a warning in the log. `on_strike` hears of levels that an operator has struck.
        """
        super().__init__(reconnect_for, Vigil(max_silence, on_silence))
        self._on_strike, self._strikes = on_strike or _log_strike, set[values.Strike]()
        self._wanted = {"symbols": names(symbols), "families": names(families)}
        self._conflate, self._allow_gaps = conflate, allow_gaps or conflate
        self._sequences: dict[str, int] = {}
        self._closes: dict[str, deque[values.Level]] = defaultdict(
            lambda: deque(maxlen=_CLOSES_REMEMBERED)
        )
        self._resumes = True

    def request(self) -> SubscribeRequest:
        resume_after = self._sequences if self._resumes else {}
        return SubscribeRequest(
            resume_after=resume_after,
            conflate=self._conflate,
            heartbeat_seconds=self.vigil.heartbeat_seconds,
            strikes=True,
            **self._wanted,
        )

    def recover(self, error: IndexloomError) -> float:
        if status_of(error) is not StatusCode.OUT_OF_RANGE:
            return super().recover(error)
        if not self._allow_gaps:
            raise GapError(str(error)) from None
        self._resumes = False
        return 0.0

    def _news(self, response: SubscribeResponse) -> Iterator[values.Level]:
        self._resumes = True
        for symbol, position in response.positions.items():
            self._sequences.setdefault(symbol, position)
        for strike in (read(values.Strike, each) for each in response.strikes):
            if strike not in self._strikes:
                self._strikes.add(strike)
                self._on_strike(strike)
        for message in response.levels:
            level = read(values.Level, message)
            last = self._sequences.get(level.symbol, 0)
            if not level.sequence:
                if level not in self._closes[level.symbol]:
                    self._closes[level.symbol].append(level)
                    yield level
            elif level.sequence > last:
                self._sequences[level.symbol] = level.sequence
                yield self._after_gap(level, last) if 0 < last < level.sequence - 1 else level

    def _after_gap(self, level: values.Level, last: int) -> values.Level:
        if not self._allow_gaps:
            raise GapError(f"{level.symbol} jumps from sequence {last} to {level.sequence}")
        return replace(level, follows_gap=True)


def _log_strike(strike: values.Strike) -> None:
    span = strike.symbol, strike.first_time, strike.last_time
    logger.warning("the levels of %s from %s to %s are struck: %s", *span, strike.reason)


class AnnouncementCursor(Cursor[values.Announcement]):
    method = "WatchAnnouncements"

    def __init__(
        self,
        indexes: Names = (),
        *,
        families: Names = (),
        kinds: Sequence[values.AnnouncementKind] = (),
        after: int | None = None,
        reconnect_for: float | None = None,
        max_silence: float | None = None,
        on_silence: OnSilence | None = None,
    ) -> None:
        """Each announcement after the sequence `after`, or from now on, once and in order.

        `reconnect_for`, `max_silence` and `on_silence` are as for `subscribe`.
        """
        super().__init__(reconnect_for, Vigil(max_silence, on_silence))
        self._filter, self._after = announcement_filter(indexes, families, kinds), after

    def request(self) -> pb.WatchAnnouncementsRequest:
        return pb.WatchAnnouncementsRequest(
            filter=self._filter,
            after_sequence=self._after,
            heartbeat_seconds=self.vigil.heartbeat_seconds,
        )

    def _news(self, response: pb.WatchAnnouncementsResponse) -> Iterator[values.Announcement]:
        self._after = response.sequence
        return (read(values.Announcement, each) for each in response.announcements)
