"""The recent deliveries, shared by all subscribers: one that is slow holds a number, no more."""

import time
from bisect import bisect_left
from collections import defaultdict, deque
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

from indexloom.v1.levels_pb2 import Level, Strike
from indexloom_runtime.frames.format import Frame

# What the objects around a column or a close take, in bytes.
_OVERHEAD = 160


@dataclass(eq=False)
class Delivery:
    """What goes out in one response: at most one frame of each shard, or closes or strikes."""

    frames: dict[int, Frame] = field(default_factory=dict)
    closes: Sequence[Level] = ()
    strikes: Sequence[Strike] = ()
    arrived: float = field(default_factory=time.monotonic)

    @property
    def size(self) -> int:
        columns = (column for frame in self.frames.values() for column in frame.columns.values())
        messages = len(self.closes) + len(self.strikes)
        return sum(column.nbytes + _OVERHEAD for column in columns) + _OVERHEAD * messages


class Backlog:
    """Deliveries are numbered from `first` up to `end`, and bounded in age and size."""

    def __init__(self, seconds: float, budget: float) -> None:
        self.first = self.end = 0
        self.responses: dict[Hashable, tuple[bytes, dict[str, int]]] = {}
        """What subscribers have worked out since the last delivery, for others like them."""
        self._seconds, self._budget, self._size = seconds, budget, 0
        self._deliveries: dict[int, Delivery] = {}
        self._numbers: dict[int, deque[int]] = defaultdict(deque)

    def __getitem__(self, number: int) -> Delivery:
        return self._deliveries[number]

    def append(self, delivery: Delivery) -> None:
        self.responses.clear()
        self._deliveries[self.end] = delivery
        for shard in delivery.frames:
            self._numbers[shard].append(self.end)
        self.end += 1
        self._size += delivery.size
        while (oldest := self[self.first]) is not delivery and (
            self._size > self._budget or delivery.arrived - oldest.arrived > self._seconds
        ):
            del self._deliveries[self.first]
            for shard in oldest.frames:
                self._numbers[shard].popleft()
            self.first += 1
            self._size -= oldest.size

    def frames(self, shard: int) -> list[Frame]:
        """Any thread may ask."""
        deliveries = self._deliveries.copy().values()
        return [each.frames[shard] for each in deliveries if shard in each.frames]

    def strikes(self, since: int, end: int) -> list[Strike]:
        numbers = range(max(since, self.first), end)
        return [strike for number in numbers for strike in self[number].strikes]

    def find(self, symbol: str, shard: int, after: int) -> tuple[int, int] | None:
        """The series' first kept level after a sequence, as (delivery to go back to, sequence)."""

        def state(number: int) -> tuple[int, int]:
            frame = self[number].frames[shard]
            row = frame.layout.positions.get(symbol)
            if row is None or not frame.columns["time"][row]:
                return 0, 0
            return int(frame.columns["sequence"][row]), frame.time - int(frame.columns["time"][row])

        numbers = self._numbers[shard]
        at = bisect_left(numbers, after + 1, key=lambda number: state(number)[0])
        if at == len(numbers):
            return None
        sequence, age = state(numbers[at])
        # Closes that went out since the subscriber's last level come before this one.
        last_seen = bisect_left(numbers, after, key=lambda number: state(number)[0])
        start = numbers[last_seen] if last_seen < at else self.first
        # A frame also carries levels that were published before it.
        return start, sequence + (age > 0)
