"""Follows the level stream in Redis. Every replica sees the same, so any can serve a subscriber."""

import asyncio
import logging
import math
from collections.abc import AsyncGenerator, Iterable, Sequence
from datetime import UTC, date, datetime
from typing import cast

from redis.exceptions import RedisError

from indexloom.errors import InputError, LimitError, UnavailableError
from indexloom.v1.levels_pb2 import Level, SubscribeRequest, SubscribeResponse
from indexloom_runtime.clock import EASTERN
from indexloom_runtime.frames.format import MINUTE_FIELDS, SHARDS, reasons_in
from indexloom_runtime.frames.settings import MEBIBYTE, LiveSettings
from indexloom_runtime.frames.store import (
    APPEND_ONE_LUA,
    ORIGIN,
    Entries,
    FrameReader,
    LiveKeys,
    entries_of,
)
from indexloom_runtime.observability import gauge
from indexloom_runtime.resources import Resources
from indexloom_services.dissemination.live.backlog import Backlog, Delivery
from indexloom_services.dissemination.live.board import Board
from indexloom_services.dissemination.live.subscription import Subscription

logger = logging.getLogger(__name__)

MAX_SERIES = 10_000

_SUBSCRIBERS = gauge("subscribers", "Open subscriptions.")

_ENTRIES_A_READ = 8 * SHARDS
_BLOCK_MS = 500
_RETRY_SECONDS = 0.25
_START_SECONDS = 5.0


class Hub:
    """`subscribe` belongs to the event loop that serves `run`. Any thread may call the rest."""

    def __init__(self, resources: Resources) -> None:
        self._resources = resources
        self._settings = settings = LiveSettings.load()
        self._keys = LiveKeys(resources.settings, settings)
        self._frames = FrameReader(resources.redis, self._keys)
        self._append = resources.redis.register_script(APPEND_ONE_LUA)
        self._board = Board()
        self._backlog = Backlog(settings.resume_seconds, settings.resume_buffer_mib * MEBIBYTE)
        self._position = ORIGIN
        self._started, self._delivered = asyncio.Event(), asyncio.Event()
        self._subscribers = 0

    async def run(self) -> None:
        task, failing = asyncio.current_task(), False
        # The Redis client sends with `wait_for`, which in Python 3.11 can swallow a cancellation.
        while task and not task.cancelling():
            try:
                await self._read()
                failing = False
            except RedisError as error:
                if not failing:
                    logger.error("no levels can be sent until Redis is back: %s", error)
                failing = True
                await asyncio.sleep(_RETRY_SECONDS)

    async def subscribe(
        self, symbols: Iterable[str], request: SubscribeRequest, closes: Iterable[Level] = ()
    ) -> AsyncGenerator[bytes, None]:
        """Encoded responses. `closes` are the stored ones, for series with nothing later."""
        series = list(dict.fromkeys(symbols))
        self._admit(series, request)
        self._subscribers += 1
        try:
            with _SUBSCRIBERS.track_inprogress():
                await self._wait_for_start()
                self._board.post_closes(closes)
                subscription = Subscription(self._board, self._backlog, series, request.conflate)
                yield await subscription.snapshot(request.resume_after)
                while True:
                    while not subscription.is_behind:
                        await self._delivered.wait()
                    if response := await subscription.advance():
                        yield response
                    else:
                        await asyncio.sleep(0)
        finally:
            self._subscribers -= 1

    def latest(self, symbols: Iterable[str], closes: Iterable[Level] = ()) -> list[Level]:
        self._board.post_closes(closes)
        return [level for symbol in symbols if (level := self._board.latest(symbol))]

    def day_ranges(
        self, symbols: Iterable[str], day: date
    ) -> dict[str, tuple[float, float, float]]:
        """Open, high and low, of the series whose last levels are of that session."""
        ranges = {}
        for symbol in symbols:
            if place := self._board.standing_place(symbol):
                row = {name: column[place[1]] for name, column in place[0].columns.items()}
                if row["session"] == day.toordinal() and not math.isnan(row["open"]):
                    ranges[symbol] = (float(row["open"]), float(row["high"]), float(row["low"]))
        return ranges

    def intraday(self, symbol: str, day: date) -> list[Level]:
        """The level at each minute, for as much of the session as Redis still has."""
        if (shard := self._board.shards.get(symbol)) is None:
            return []
        points = {}
        for _, fields in cast(Entries, self._resources.redis.xrange(self._keys.minutes(shard))):
            frame = self._frames.unpack(fields[b"frame"], MINUTE_FIELDS)
            if frame and (row := frame.layout.positions.get(symbol)) is not None:
                minute = datetime.fromtimestamp(frame.time, UTC)
                value, status, coverage, reasons = frame.row(row)
                if status and minute.astimezone(EASTERN).date() == day:
                    level = Level(symbol=symbol, value=value, status=status, session=str(day))
                    level.time.FromDatetime(minute)
                    level.reasons.extend(reasons_in(reasons))
                    if not math.isnan(coverage):
                        level.coverage = coverage
                    points[minute] = level
        return list(points.values())

    def announce(self, levels: Sequence[Level]) -> None:
        """Send closes or restatements to the subscribers of every replica."""
        if levels:
            stream, packed = self._keys.levels, SubscribeResponse(levels=levels).SerializeToString()
            self._append(stream.keys, [*stream.limits, "closes", packed])

    def _admit(self, series: Sequence[str], request: SubscribeRequest) -> None:
        if not series:
            raise InputError("name at least one symbol or family")
        if len(series) > MAX_SERIES:
            raise LimitError(
                f"a subscription has at most {MAX_SERIES:,} series, not {len(series):,}"
            )
        if strays := sorted(request.resume_after.keys() - set(series)):
            raise InputError(f"resume_after names {strays[0]!r}, which is not subscribed to")
        # A little above the clock, which no sequence passes, for a replica whose clock is slow.
        ceiling = self._resources.clock.time() + 60
        for symbol, after in request.resume_after.items():
            if after > max(ceiling, self._board.sequence(symbol)):
                raise InputError(f"{symbol} has never had the sequence {after}")
        if self._subscribers >= self._settings.max_subscribers:
            raise LimitError(f"this replica already serves {self._subscribers:,} subscribers")

    async def _wait_for_start(self) -> None:
        try:
            async with asyncio.timeout(_START_SECONDS):
                await self._started.wait()
        except TimeoutError:
            raise UnavailableError("the latest levels have not been read from Redis yet") from None

    async def _read(self) -> None:
        started = self._started.is_set()
        reply = await self._resources.async_redis.xread(
            {self._keys.levels.key: self._position}, _ENTRIES_A_READ, _BLOCK_MS if started else None
        )
        if entries := entries_of(reply):
            # In a thread, since a frame may need its layout fetched.
            for delivery in await asyncio.to_thread(self._unpack, entries):
                self._deliver(delivery)
            self._position = entries[-1][0]
        if not started and len(entries) < _ENTRIES_A_READ:
            await asyncio.to_thread(self._post_quiet_shards)
            self._started.set()

    def _unpack(self, entries: Entries) -> list[Delivery]:
        deliveries: list[Delivery] = []
        for _, fields in entries:
            if b"closes" in fields:
                closes = SubscribeResponse.FromString(fields[b"closes"]).levels
                deliveries.append(Delivery(closes=closes))
            elif frame := self._frames.unpack(fields[b"frame"]):
                if not deliveries or deliveries[-1].closes or frame.shard in deliveries[-1].frames:
                    deliveries.append(Delivery())
                deliveries[-1].frames[frame.shard] = frame
        return deliveries

    def _deliver(self, delivery: Delivery) -> None:
        for frame in delivery.frames.values():
            self._board.post(frame)
        self._board.post_closes(delivery.closes)
        self._backlog.append(delivery)
        self._delivered.set()
        self._delivered.clear()

    def _post_quiet_shards(self) -> None:
        """Shards with no frame left in the stream still have their last one."""
        quiet = [str(shard) for shard in range(SHARDS) if shard not in self._board.frames]
        heads = self._resources.redis.hmget(self._keys.heads, quiet) if quiet else []
        for packed in filter(None, cast(list[bytes | None], heads)):
            if frame := self._frames.unpack(packed):
                self._board.post(frame)
