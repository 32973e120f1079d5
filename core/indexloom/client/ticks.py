"""Sending trades in batches, from a thread that sends again whatever has no receipt."""

import math
import threading
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Self

from indexloom.client.cursors import PASSING_FAULTS, pause_after
from indexloom.client.wire import instant
from indexloom.errors import IndexloomError, InputError, PreconditionError, UnavailableError
from indexloom.rpc.channels import Channels
from indexloom.rpc.status import status_of
from indexloom.v1.feed_pb2 import PublishTicksRequest
from indexloom.v1.feed_pb2_grpc import FeedServiceStub

_BATCH_TICKS = 5_000
_BUFFER_TICKS = 200_000
_LINGER_SECONDS = 0.02


@dataclass
class _Batch:
    """Columns of trades. Either all have a time or none has. Once sealed, it no longer grows."""

    symbols: list[str] = field(default_factory=list)
    prices: list[float] = field(default_factory=list)
    times: list[int] = field(default_factory=list)
    venues: list[str] = field(default_factory=list)
    regular_way: list[bool] = field(default_factory=list)
    sealed: bool = False

    def room(self, is_timed: bool) -> int:
        fits = not self.sealed and (not self.symbols or is_timed == bool(self.times))
        return _BATCH_TICKS - len(self.symbols) if fits else 0

    def request(self) -> PublishTicksRequest:
        return PublishTicksRequest(
            symbols=self.symbols,
            prices=self.prices,
            time_micros=self.times,
            venues=self.venues if any(self.venues) else (),
            regular_way=() if all(self.regular_way) else self.regular_way,
        )


class TickPublisher:
    """Trades go out in order, within 20 ms while the service keeps up. Threads may share it.

    A batch that the service refuses is dropped, and the next call here raises the reason. A call
    that has to wait raises UnavailableError after the client's timeout; the trades stay queued.
    """

    def __init__(self, channels: Channels, timeout: float) -> None:
        self.accepted = 0
        """The number of trades that the service has stored."""
        self.unknown_symbols: frozenset[str] = frozenset()
        """Tickers that named no security. Their trades move no level."""
        self._stub, self._timeout = FeedServiceStub(channels.get("calculation")), timeout
        self._changed = threading.Condition()
        self._batches: deque[_Batch] = deque()
        self._queued = 0
        self._refusal: IndexloomError | None = None
        self._outage = "the service is too slow"
        self._stopped = threading.Event()
        threading.Thread(target=self._deliver, name="indexloom-ticks", daemon=True).start()

    @property
    def is_full(self) -> bool:
        """Whether `send` would wait for the service to catch up."""
        return self._queued >= _BUFFER_TICKS

    def send(
        self,
        symbol: str,
        price: float,
        *,
        time: datetime | None = None,
        venue: str = "",
        regular_way: bool = True,
    ) -> None:
        """Queue a trade. By default it is of the time of its arrival, on the primary market."""
        self.send_many([symbol], [price], time=time, venue=venue, regular_way=regular_way)

    def send_many(
        self,
        symbols: Iterable[str],
        prices: Iterable[float],
        *,
        time: datetime | None = None,
        venue: str = "",
        regular_way: bool = True,
    ) -> None:
        """Queue trades that share a time and a venue: all of them, or none if one is bad."""
        tickers, numbers = _checked(symbols, prices)
        if venue and not (len(venue) == 4 and venue.isascii() and venue.isalnum()):
            raise InputError(f"a venue is a four-character MIC such as XNYS, not {venue!r}")
        times = [stamp.ToMicroseconds()] if (stamp := instant(time)) else []
        with self._changed:
            self._wait_for(lambda: not self.is_full)
            if not self._batches:
                self._changed.notify_all()
            start = 0
            while start < len(tickers):
                if not (self._batches and self._batches[-1].room(bool(times))):
                    self._batches.append(_Batch())
                batch = self._batches[-1]
                count = min(batch.room(bool(times)), len(tickers) - start)
                batch.symbols += tickers[start : start + count]
                batch.prices += numbers[start : start + count]
                batch.times += times * count
                batch.venues += [venue] * count
                batch.regular_way += [bool(regular_way)] * count
                start += count
            self._queued += len(tickers)

    def heartbeat(self) -> None:
        """Say that the feed is up to date though nothing has traded, to keep levels live."""
        with self._changed:
            self._wait_for(lambda: True)
            if not self._batches:
                self._batches.append(_Batch())
                self._changed.notify_all()

    def flush(self) -> None:
        """Wait until the service has stored every trade queued so far."""
        with self._changed:
            last = self._batches[-1] if self._batches else None
            self._wait_for(lambda: not any(batch is last for batch in self._batches))

    def close(self) -> None:
        if self._stopped.is_set():
            return
        try:
            self.flush()
        finally:
            with self._changed:
                self._stopped.set()
                self._changed.notify_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _wait_for(self, condition: Callable[[], bool]) -> None:
        is_met = self._changed.wait_for(
            lambda: self._stopped.is_set() or condition(), self._timeout
        )
        if self._stopped.is_set():
            raise PreconditionError("the tick publisher is closed")
        refusal, self._refusal = self._refusal, None
        if refusal:
            raise refusal
        if not is_met:
            raise UnavailableError(f"{self._queued} trades are not yet stored: {self._outage}")

    def _deliver(self) -> None:
        failures = 0
        while batches := self._next_batches(pause_after(failures) if failures else _LINGER_SECONDS):
            try:
                requests = (batch.request() for batch in batches)
                for receipt in self._stub.PublishTicks(requests, timeout=self._timeout):
                    self.accepted += receipt.accepted
                    self.unknown_symbols |= frozenset(receipt.unknown_symbols)
                    self._settle()
                failures = 0
            except IndexloomError as error:
                if status_of(error) in PASSING_FAULTS:
                    self._outage, failures = str(error), failures + 1
                elif self._batches and self._batches[0].sealed:
                    self._settle(refusal=error)
            except ValueError:  # gRPC's word for a channel that was closed along with the publisher
                if not self._stopped.is_set():
                    raise

    def _next_batches(self, pause: float) -> list[_Batch]:
        """Wait for a trade, then a little for more. Empty once the publisher is closed."""
        with self._changed:
            self._changed.wait_for(lambda: self._batches or self._stopped.is_set())
        if self._stopped.wait(pause):
            return []
        with self._changed:
            for batch in self._batches:
                batch.sealed = True
            return list(self._batches)

    def _settle(self, refusal: IndexloomError | None = None) -> None:
        with self._changed:
            self._queued -= len(self._batches.popleft().symbols)
            self._refusal = self._refusal or refusal
            self._changed.notify_all()


def _checked(symbols: Iterable[str], prices: Iterable[float]) -> tuple[list[str], list[float]]:
    """Caught here, a bad trade costs no other trade its batch."""
    tickers = list(symbols)
    try:
        numbers = list(map(float, prices))
    except (TypeError, ValueError) as error:
        raise InputError(f"a price is not a number: {error}") from None
    if len(tickers) != len(numbers):
        raise InputError(f"there are {len(tickers)} symbols for {len(numbers)} prices")
    for ticker, price in zip(tickers, numbers, strict=True):
        if not (isinstance(ticker, str) and ticker and ticker.isprintable()):
            raise InputError(f"a trade's symbol must be text, not {ticker!r}")
        if not 0 < price < math.inf:
            raise InputError(f"the price of {ticker} must be a positive number, not {price}")
    return tickers, numbers
