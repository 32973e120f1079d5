"""The last sale of every security. Replicas that read the same ticks hold the same tape."""

import io
import json
from collections import deque
from typing import NamedTuple, Self

import numpy as np

from indexloom.arrays import Floats, Ints, Mask
from indexloom.v1 import feed_pb2
from indexloom_runtime.frames.format import check_format
from indexloom_services.calculation.live.feed.securities import Securities
from indexloom_services.calculation.live.feed.ticks import Kind, Ticks

# A move is real once this many trades in a row, at different times, agree on it.
CONFIRMING_TRADES = 3
SETTLED_KEPT = 1000

# A trade is of one of four sorts, and a rule book reads one of four lanes. Both are numbered
# 2 x (away from the primary market) + (not regular-way): a sort is so, and a lane admits it.
LANES = 4

_FORMAT = 1


def lane_of(any_venue: bool, regular_way_only: bool) -> int:
    return 2 * any_venue + (not regular_way_only)


class HeldTick(NamedTuple):
    security: str
    symbol: str
    sort: int
    price: float
    time: int
    venue: int
    reference_price: float
    outcome: feed_pb2.HeldTickOutcome.ValueType = feed_pb2.HELD_TICK_OUTCOME_HELD


class Tape:
    """One thread applies ticks. Any thread may read `held` and `settled`."""

    def __init__(self, securities: Securities, max_move: float) -> None:
        self.securities = securities
        self.latest = 0
        """The time of the latest tick or heartbeat in trading hours, in microseconds."""
        self.held: dict[int, tuple[HeldTick, ...]] = {}
        self.settled: deque[HeldTick] = deque(maxlen=SETTLED_KEPT)
        self._band = 1 + max_move
        shape = (LANES, len(securities))
        self._prices = np.full(shape, np.nan)
        self._times = np.zeros(shape, np.int64)
        self._sure = np.ones(shape, np.bool_)
        self._reference = securities.previous_closes.copy()
        self._reference_times = np.zeros(len(securities), np.int64)

    def apply(self, ticks: Ticks) -> list[HeldTick]:
        """Take in a batch, and return the ticks that were held back."""
        if ticks.kind is Kind.ACCEPT_LAST_SALES:
            self._sure[:] = True
            return []
        securities = self.securities
        rows, known = securities.locate(ticks.keys)
        if ticks.kind is Kind.RELEASE:
            self._release(int(rows[0]), int(ticks.times[0]))
            return []
        counts = known & securities.in_hours(ticks.times)
        heard = ticks.times[counts] if len(rows) else np.array([ticks.received])
        self.latest = int(heard.max(initial=self.latest, where=securities.in_hours(heard)))
        counts &= ~securities.halted[rows]

        primary = securities.venues[rows]
        away = (ticks.venues != primary) & (ticks.venues != 0) & (primary != 0)
        sorts = 2 * away + ~ticks.regular_way
        suspect = counts & self._far(ticks.prices, self._reference[rows])
        doubtful = np.zeros(len(securities), np.bool_)
        doubtful[rows[suspect]] = doubtful[list(self.held)] = True
        singly = counts & doubtful[rows]
        plain = counts & ~singly
        self._record(rows[plain], sorts[plain], ticks.prices[plain], ticks.times[plain])

        columns = (rows, sorts, ticks.prices, ticks.times, ticks.venues)
        judged = map(self._judge, *(column[singly].tolist() for column in columns))
        return [tick for tick in judged if tick]

    def lose(self) -> None:
        """Ticks were lost: no last sale is sure until its security trades again."""
        self._sure[:] = False

    def last_sales(self) -> tuple[Floats, Mask]:
        """By lane and security: the USD price (NaN if untraded), and whether it may be outdated."""
        prices, times, sure = self._prices.copy(), self._times.copy(), self._sure.copy()
        for lane, narrower in ((1, 0), (3, 2), (2, 0), (3, 1)):
            later = times[narrower] >= times[lane]
            for values in (prices, times, sure):
                np.copyto(values[lane], values[narrower], where=later)
        prices *= self.securities.fx
        self._take_children_off_parents(prices)
        return prices, ~(sure | self.securities.halted)

    def _take_children_off_parents(self, prices: Floats) -> None:
        """As the close will: a child that has traded is no longer in a parent that has not."""
        children = self.securities.unpriced
        untraded = {each.parent: np.isnan(prices[:, each.parent]) for each in children}
        for parent, child, ratio, price in children:
            before = np.nan_to_num(prices[:, parent], nan=price)
            after = before - ratio * prices[:, child]
            np.copyto(prices[:, parent], after, where=untraded[parent] & (after > 0))

    def pack(self) -> bytes:
        held = [*self.settled, *(tick for run in self.held.values() for tick in run)]
        notes = {"format": _FORMAT, "latest": self.latest, "held": held}
        packed = io.BytesIO()
        np.savez(
            packed,
            notes=np.frombuffer(json.dumps(notes).encode(), np.uint8),
            ids=self.securities.ids,
            prices=self._prices,
            times=self._times,
            sure=self._sure,
        )
        return packed.getvalue()

    @classmethod
    def unpack(cls, packed: bytes, securities: Securities, max_move: float) -> Self:
        """The securities may have changed since: sales follow their permanent ids."""
        tape, saved = cls(securities, max_move), np.load(io.BytesIO(packed))
        notes = json.loads(saved["notes"].tobytes())
        check_format(notes["format"], _FORMAT, "last sales")
        tape.latest = notes["latest"]
        rows = securities.rows_of(saved["ids"].tolist())
        kept = rows >= 0
        rows, prices, times = rows[kept], saved["prices"][:, kept], saved["times"][:, kept]
        sorts, at = np.nonzero(times)
        tape._record(rows[at], sorts, prices[sorts, at], times[sorts, at])
        tape._sure[:, rows] = saved["sure"][:, kept]
        for tick in map(HeldTick._make, notes["held"]):
            if tick.outcome != feed_pb2.HELD_TICK_OUTCOME_HELD:
                tape.settled.append(tick)
            elif (row := int(securities.rows_of([tick.security])[0])) >= 0:
                tape.held[row] = (*tape.held.get(row, ()), tick)
        return tape

    def _far(self, prices: Floats | float, reference: Floats | float) -> Mask:
        """False where there is no reference."""
        return np.logical_or(prices > reference * self._band, prices * self._band < reference)

    def _record(self, rows: Ints, sorts: Ints, prices: Floats, times: Ints) -> None:
        cells = sorts * len(self.securities) + rows
        taken = _keep_latest(self._prices.ravel(), self._times.ravel(), cells, prices, times)
        self._sure.ravel()[taken] = True
        _keep_latest(self._reference, self._reference_times, rows, prices, times)

    def _record_one(self, row: int, sort: int, price: float, time: int) -> None:
        """`_record` at a tenth of its cost for a single tick."""
        if time >= self._times[sort, row]:
            self._prices[sort, row], self._times[sort, row] = price, time
            self._sure[sort, row] = True
        if time >= self._reference_times[row]:
            self._reference[row], self._reference_times[row] = price, time

    def _judge(self, row: int, sort: int, price: float, time: int, venue: int) -> HeldTick | None:
        """Take one tick of a security whose price is in doubt."""
        if time < self._times[sort, row]:
            return None
        run, reference = self.held.get(row, ()), float(self._reference[row])
        if not self._far(price, reference):
            self._record_one(row, sort, price, time)
            if run and time >= run[-1].time:
                self._settle(row, feed_pb2.HELD_TICK_OUTCOME_DISCARDED)
            return None
        if run and time <= run[-1].time:
            return None  # Sent again, or out of order: it confirms nothing.
        if run and self._far(price, run[0].price):
            self._settle(row, feed_pb2.HELD_TICK_OUTCOME_DISCARDED)
            run = ()
        security, symbol = str(self.securities.ids[row]), str(self.securities.symbols[row])
        tick = HeldTick(security, symbol, sort, price, time, venue, reference)
        self.held[row] = (*run, tick)
        if len(run) + 1 < CONFIRMING_TRADES:
            return tick
        self._settle(row, feed_pb2.HELD_TICK_OUTCOME_CONFIRMED)
        return None

    def _release(self, row: int, time: int) -> None:
        # Trades that came after the operator looked may have settled the matter already.
        if any(tick.time == time for tick in self.held.get(row, ())):
            self._settle(row, feed_pb2.HELD_TICK_OUTCOME_RELEASED)

    def _settle(self, row: int, outcome: feed_pb2.HeldTickOutcome.ValueType) -> None:
        for tick in self.held.pop(row):
            self.settled.append(tick._replace(outcome=outcome))
            if outcome != feed_pb2.HELD_TICK_OUTCOME_DISCARDED:
                self._record_one(row, tick.sort, tick.price, tick.time)


def _keep_latest(prices: Floats, times: Ints, cells: Ints, new: Floats, new_times: Ints) -> Ints:
    """Give each cell its latest price, and return the cells. At equal times the last one wins."""
    np.maximum.at(times, cells, new_times)
    latest = new_times == times[cells]
    taken: Ints = cells[latest]
    prices.put(taken, new[latest])
    return taken
