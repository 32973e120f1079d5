"""Takes struck levels out of the running open, high and low of the shards that are held."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import cast

import numpy as np
from redis import Redis

from indexloom_runtime.frames.amendments import Amendment, firm_values
from indexloom_runtime.frames.format import SHARDS, Frame
from indexloom_runtime.frames.store import Entries, FrameReader, LiveKeys


class Amender:
    """Applying an amendment twice does no harm, so a takeover in between loses none."""

    def __init__(self, redis: Redis, keys: LiveKeys) -> None:
        self._redis, self._keys, self._frames = redis, keys, FrameReader(redis, keys)
        self._applied: dict[int, list[bytes]] = {}

    def amended(self, heads: Mapping[int, Frame]) -> list[Frame]:
        """Those of the heads that change."""
        due: dict[int, dict[Amendment, bytes]] = defaultdict(dict)
        for packed in cast(set[bytes], self._redis.smembers(self._keys.amendments)):
            if (amendment := Amendment.unpack(packed)).shard in heads:
                due[amendment.shard][amendment] = packed
        self._applied = {shard: list(found.values()) for shard, found in due.items()}
        return [self._amend(heads[shard], sorted(found)) for shard, found in due.items()]

    def settle(self, written: Iterable[Frame]) -> None:
        if done := [each for frame in written for each in self._applied.pop(frame.shard, ())]:
            self._redis.srem(self._keys.amendments, *done)

    def _amend(self, head: Frame, amendments: Sequence[Amendment]) -> Frame:
        marks = {name: head.columns[name].copy() for name in ("open", "high", "low")}
        frames = self._since(head, min(each.through for each in amendments))
        later = [(frame, firm_values(frame)) for frame in frames]
        for each in amendments:
            row = head.layout.positions.get(each.symbol)
            if row is None or head.columns["session"][row] != each.session:
                continue
            levels = [each.open, each.high, each.low] + [
                values[frame.layout.positions[each.symbol]]
                for frame, values in later
                if frame.time > each.through and each.symbol in frame.layout.positions
            ]
            firm = [level for level in levels if not math.isnan(level)] or [np.nan]
            marks["open"][row] = firm[0]
            marks["high"][row], marks["low"][row] = max(firm), min(firm)
        return replace(head, columns=head.columns | marks)

    def _since(self, head: Frame, second: int) -> list[Frame]:
        """The shard's frames after that second, oldest first: those of the last moment, or none."""
        found: list[Frame] = []
        key, newest = self._keys.levels.key, b"+"
        while head.time > second and (
            entries := cast(Entries, self._redis.xrevrange(key, newest, "-", SHARDS))
        ):
            for _, fields in entries:
                frame = self._frames.unpack(fields[b"frame"]) if b"frame" in fields else None
                if frame and frame.shard == head.shard:
                    if frame.time <= second:
                        return found[::-1]
                    found.append(frame)
            newest = b"(" + entries[-1][0]
        return found[::-1]
