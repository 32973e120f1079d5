"""The benchmark's two ends: a feed in a process of its own, and subscribers with a stopwatch."""

import asyncio
import multiprocessing
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from indexloom.arrays import Floats, Texts
from indexloom.rpc.channels import Channels
from indexloom.v1.feed_pb2 import PublishTicksRequest, PublishTicksResponse
from indexloom.v1.levels_pb2 import Level, SubscribeRequest, SubscribeResponse
from indexloom_runtime.resources import Resources
from indexloom_runtime.settings import Settings

BATCHES_A_SECOND = 100
_BATCH_MICROS = 1_000_000 // BATCHES_A_SECOND


@dataclass(frozen=True, eq=False)
class Feed:
    """Every tick is a function of its number, so the prices at any moment can be worked out.

    Securities trade in turn, in a shuffled order. Each tick has its own time and venue.
    """

    symbols: Texts
    closes: Floats
    ticks_per_second: int
    start: int
    seconds: int

    @property
    def batch_size(self) -> int:
        return max(1, self.ticks_per_second // BATCHES_A_SECOND)

    def prices_at(self, micros: int) -> Floats:
        """The last sales once the batch that ends at this time is in."""
        sent = (micros - self.start * 1_000_000) // _BATCH_MICROS * self.batch_size
        numbers = np.arange(max(0, sent - len(self.symbols)), sent)
        prices = self.closes.copy()
        prices[self._order()[numbers % len(prices)]] = self._prices(numbers, self._order())
        return prices

    def play(self, settings: Settings) -> float:
        """Returns the ticks a second that got a receipt."""
        with Resources(settings) as resources:
            publish = resources.channels.get("calculation").stream_stream(
                "/indexloom.v1.FeedService/PublishTicks",
                response_deserializer=PublishTicksResponse.FromString,
            )
            accepted = sum(receipt.accepted for receipt in publish(self._batches(resources)))
            return accepted / (resources.clock.time() - self.start)

    def _order(self) -> np.ndarray:
        return np.random.default_rng(1).permutation(len(self.symbols))

    def _prices(self, numbers: np.ndarray, order: np.ndarray) -> Floats:
        turn, place = np.divmod(numbers, len(order))
        return self.closes[order[place]] * (1 + ((turn * 7 + place) % 101 - 50) / 1000)

    def _batches(self, resources: Resources) -> Iterator[bytes]:
        """Encoded by hand where that is plain bytes: the generator shares the two cores."""
        size, order, texts = self.batch_size, self._order(), dict[int, bytes]()
        for batch in range(self.seconds * BATCHES_A_SECOND):
            numbers = np.arange(batch * size, (batch + 1) * size)
            if (first := batch * size % len(order)) not in texts:
                texts[first] = PublishTicksRequest(
                    symbols=self.symbols[order[numbers % len(order)]].tolist(),
                    venues=["XNYS"] * size,
                    regular_way=[True] * size,
                ).SerializeToString()
            ends = self.start * 1_000_000 + (batch + 1) * _BATCH_MICROS
            times = np.arange(ends - size + 1, ends + 1)
            time.sleep(max(0, ends / 1e6 - resources.clock.time()))
            yield texts[first] + _packed(2, self._prices(numbers, order)) + _packed(3, times)


def _packed(field: int, values: np.ndarray) -> bytes:
    """A packed repeated field of 64-bit values. Its length is a varint of three bytes."""
    size = values.nbytes
    length = (size & 127 | 128, size >> 7 & 127 | 128, size >> 14)
    return bytes((field << 3 | 2, *length)) + values.tobytes()


@contextmanager
def playing(
    resources: Resources, symbols: Texts, closes: Floats, ticks_per_second: int, seconds: int
) -> Iterator[tuple[Feed, Callable[[], float]]]:
    """The feed, which starts within two seconds, and a function that waits for its rate."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        process.submit(_packed, 1, np.zeros(0)).result()  # Its imports are done.
        feed = Feed(symbols, closes, ticks_per_second, int(resources.clock.time()) + 2, seconds)
        yield feed, process.submit(feed.play, resources.settings).result


def listen(
    resources: Resources, requests: Sequence[SubscribeRequest], first: int, last: int
) -> list[list[tuple[float, Level]]]:
    """By subscriber, each level from second `first` to `last`, with its latency in seconds.

    Each subscriber has a connection of its own.
    """
    clock = resources.clock

    async def receive(request: SubscribeRequest) -> list[tuple[float, bytes]]:
        channels, received = Channels(resources.settings.as_caller), []
        subscribe = channels.aio("dissemination").unary_stream(
            "/indexloom.v1.DisseminationService/Subscribe", SubscribeRequest.SerializeToString
        )
        try:
            async with asyncio.timeout(last + 1.5 - clock.time()):
                async for response in subscribe(request):
                    received.append((clock.time(), response))
        except TimeoutError:
            pass
        finally:
            await channels.aclose()
        return received[1:]

    async def gather() -> list[list[tuple[float, bytes]]]:
        return await asyncio.gather(*map(receive, requests))

    return [
        [
            (at - level.time.seconds, level)
            for at, response in received
            for level in SubscribeResponse.FromString(response).levels
            if first <= level.time.seconds <= last
        ]
        for received in asyncio.run(gather())
    ]
