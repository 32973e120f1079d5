"""Telling a quiet stream from a dead platform, by the service's heartbeats."""

import asyncio
import logging
import math
import threading
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from typing import Any

from indexloom.client.values import Silence
from indexloom.errors import InputError, UnavailableError
from indexloom.v1.levels_pb2 import Heartbeat

logger = logging.getLogger(__name__)

OnSilence = Callable[[Silence], object]

# Well over the three seconds that a calculation replica's takeover needs.
_DEFAULT_SECONDS, _SHORTEST_SECONDS = 10.0, 0.5
_BEATS_IN_A_LIMIT = 5
_UNANSWERED = "the dissemination service sends nothing, not even a heartbeat"


class SilenceError(UnavailableError):
    """The platform has given no sign of life for `max_silence` seconds."""


class Vigil:
    """Counts the time spent waiting since the last sign of life. The caller's own work is not."""

    def __init__(self, max_silence: float | None, on_silence: OnSilence | None) -> None:
        if max_silence is not None and not _SHORTEST_SECONDS <= max_silence < math.inf:
            raise InputError(
                f"max_silence must be {_SHORTEST_SECONDS} s or more, not {max_silence}"
            )
        self._limit = max_silence or _DEFAULT_SECONDS
        self._tell = on_silence or (None if max_silence else _log)
        self.heartbeat_seconds = min(self._limit / _BEATS_IN_A_LIMIT, 60.0)
        # A service of an older release sends no heartbeats, and may be quiet all night.
        self._is_armed = max_silence is not None
        self._heard_at = time.monotonic()
        self._stalled: tuple[str, ...] = ()
        self._is_flagged = False

    @property
    def patience(self) -> float | None:
        """Seconds to wait for a message before the connection is given up; None for ever."""
        return self._limit if self._is_armed else None

    @contextmanager
    def hearing(self, heartbeat: Heartbeat | None) -> Iterator[None]:
        """Around the handling of one message."""
        began = time.monotonic()
        if heartbeat is not None:
            self._is_armed, self._stalled = True, tuple(heartbeat.stalled)
        if heartbeat is not None and heartbeat.problem:
            self.check(heartbeat.problem)
        # Other series' levels say nothing of those that are stalled.
        elif not self._stalled:
            if self._is_flagged and self._tell:
                self._tell(Silence(began - self._heard_at, "", (), ended=True))
            self._heard_at, self._is_flagged = began, False
        yield
        self._heard_at += time.monotonic() - began

    def check(self, problem: str) -> None:
        seconds = time.monotonic() - self._heard_at
        if seconds >= self._limit and not self._is_flagged:
            silence = Silence(seconds, problem, self._stalled)
            if self._tell is None:
                raise SilenceError(str(silence))
            self._is_flagged = True
            self._tell(silence)


def read_within(call: Any, vigil: Vigil) -> Generator[Any, None, None]:
    """A blocking call's responses. A thread cancels the call if one is too long in coming."""
    done, expired = threading.Event(), threading.Event()
    deadline = math.inf

    def watch() -> None:
        while not done.wait(min(deadline - time.monotonic(), vigil.heartbeat_seconds)):
            if time.monotonic() >= deadline:
                expired.set()
                call.cancel()
                return

    threading.Thread(target=watch, name="indexloom-silence", daemon=True).start()
    try:
        while True:
            deadline = time.monotonic() + (vigil.patience or math.inf)
            if (response := next(call, None)) is None:
                return
            deadline = math.inf
            yield response
    except Exception:
        if expired.is_set():
            raise UnavailableError(_UNANSWERED) from None
        raise
    finally:
        done.set()


async def next_within(responses: Any, vigil: Vigil) -> Any:
    """An asyncio call's next response, or None at its end."""
    try:
        async with asyncio.timeout(vigil.patience):
            return await anext(responses, None)
    except TimeoutError:
        raise UnavailableError(_UNANSWERED) from None


def _log(silence: Silence) -> None:
    logger.warning("%s", silence)
