"""The last sale in each cell of the tape, and the few before it for when it is cancelled."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from indexloom.arrays import Floats, Ints

SALES_KEPT = 8

# `stamp` is the feed's time, which names a trade. `time` is the one that puts it in order.
SALE = np.dtype([("price", "f8"), ("time", "i8"), ("stamp", "i8")])
Sale = tuple[float, int, int]

_NONE: Sale = (math.nan, 0, 0)


class Sales:
    """A cell is one sort of trade in one security. A time of 0 means no sale."""

    def __init__(self, cells: int) -> None:
        self.prices = np.full(cells, np.nan)
        self.times = np.zeros(cells, np.int64)
        self.recent = np.zeros((cells, SALES_KEPT), SALE)
        """A ring for each cell, in order of arrival."""
        self.counts = np.zeros(cells, np.int64)
        self.forgotten = np.zeros(cells, np.int64)
        """The time of the latest sale that has left the ring."""

    def columns(self) -> dict[str, NDArray[Any]]:
        return dict(vars(self))

    def record(self, cells: Ints, prices: Floats, times: Ints, stamps: Ints) -> Ints:
        """Returns the cells that have a new last sale."""
        slots = cells * SALES_KEPT + (self.counts[cells] + _repeats(cells)) % SALES_KEPT
        np.add.at(self.counts, cells, 1)
        ring = self.recent.ravel()
        np.maximum.at(self.forgotten, cells, ring["time"][slots])
        for name, values in (("price", prices), ("time", times), ("stamp", stamps)):
            ring[name][slots] = values
        # One batch can go right round a ring.
        if (passed := ring["time"][slots] != times).any():
            np.maximum.at(self.forgotten, cells[passed], times[passed])
        return keep_latest(self.prices, self.times, cells, prices, times)

    def record_one(self, cell: int, sale: Sale) -> bool:
        """`record` at a tenth of its cost for a single sale."""
        slot, (price, time, _) = self.counts[cell] % SALES_KEPT, sale
        self.forgotten[cell] = max(self.forgotten[cell], self.recent["time"][cell, slot])
        self.recent[cell, slot] = sale
        self.counts[cell] += 1
        if is_last := bool(time >= self.times[cell]):
            self.prices[cell], self.times[cell] = price, time
        return is_last

    def remove(self, cell: int, stamp: int, price: float) -> list[Sale]:
        """Take out the sales with that stamp and that price, or any price if it is NaN."""
        ring = self.recent[cell]
        named = (ring["stamp"] == stamp) & (math.isnan(price) | (ring["price"] == price))
        removed: list[Sale] = ring[named].tolist()
        ring[named] = _NONE
        is_last = self.times[cell] == stamp and (math.isnan(price) or self.prices[cell] == price)
        if is_last and not removed:
            removed = [(float(self.prices[cell]), stamp, stamp)]
        if any(time == self.times[cell] for _, time, _ in removed):
            newest_first = np.roll(ring, -self.counts[cell])[::-1]
            last_price, last_time, _ = newest_first[newest_first["time"].argmax()].item()
            self.prices[cell], self.times[cell] = last_price if last_time else math.nan, last_time
        return removed

    def is_known(self, cell: int) -> bool:
        """False if cancellations have gone further back than the ring."""
        return bool(self.times[cell] >= self.forgotten[cell])


def keep_latest(prices: Floats, times: Ints, cells: Ints, new: Floats, new_times: Ints) -> Ints:
    """Give each cell its latest price, and return the cells. At equal times the last one wins."""
    np.maximum.at(times, cells, new_times)
    latest = new_times == times[cells]
    taken: Ints = cells[latest]
    prices.put(taken, new[latest])
    return taken


def _repeats(cells: Ints) -> Ints:
    """For each item, how many before it are the same."""
    # NumPy sorts 16-bit numbers by radix, several times faster.
    keys = cells.astype(np.uint16) if cells.max(initial=0) < 2**16 else cells
    order, places = np.argsort(keys, kind="stable"), np.arange(len(cells))
    starts = np.where(np.diff(cells[order], prepend=-1) != 0, places, 0)
    repeats = np.empty_like(places)
    repeats[order] = places - np.maximum.accumulate(starts)
    return repeats
