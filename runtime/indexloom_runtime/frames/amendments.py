"""After a strike, the open, high and low that a series' next levels go on from."""

import json
from typing import NamedTuple

import numpy as np

from indexloom.arrays import Floats
from indexloom.v1 import levels_pb2
from indexloom_runtime.frames.format import Frame

_FIRM = np.zeros(256, np.bool_)
_FIRM[[levels_pb2.LEVEL_STATUS_LIVE, levels_pb2.LEVEL_STATUS_PRELIMINARY_CLOSE]] = True


class Amendment(NamedTuple):
    """It waits in Redis until the holder of its shard has written a frame that has it."""

    number: int
    """Of the series' strikes in the session. The highest amendment allows for all of them."""
    symbol: str
    shard: int
    session: int
    through: int
    """The last second that the range covers. It is NaN if no level counts so far."""
    open: float
    high: float
    low: float

    def pack(self) -> bytes:
        return json.dumps(self).encode()

    @classmethod
    def unpack(cls, packed: bytes) -> "Amendment":
        return cls(*json.loads(packed))


def firm_values(frame: Frame) -> Floats:
    """The levels that this frame publishes and that count for the range; NaN for the rest."""
    columns = frame.columns
    counts = (columns["time"] == frame.time) & _FIRM[columns["status"]]
    return np.where(counts, columns["value"], np.nan)
