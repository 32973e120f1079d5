"""One second's calculation: last sales in, each series' level, status and sequence out."""

from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from indexloom.arrays import Floats, Ints, Mask
from indexloom.v1 import feed_pb2, levels_pb2
from indexloom_runtime.frames.format import (
    LEVEL_FIELDS,
    Columns,
    Frame,
    Layout,
    blank_columns,
    reason_bit,
    shard_of,
)
from indexloom_services.calculation.live.feed.tape import Tape
from indexloom_services.calculation.live.feed.ticks import MICROS
from indexloom_services.calculation.live.models import PublicationControl
from indexloom_services.calculation.live.pricing.baskets import TERMS, Block
from indexloom_services.calculation.live.pricing.catalogue import Catalogue
from indexloom_services.calculation.live.shards.tenure import sequence_floor

Reasons = NDArray[np.uint16]

_ROUNDING = 1e-12


class _Weighed:
    """A product with the matrices that is worked out again only when its vector changes."""

    def __init__(self, weigh: Callable[[Floats], Floats], series: int) -> None:
        self._weigh, self._nothing = weigh, np.zeros(series)
        self._vector: Floats | Mask = np.zeros(0)
        self._product = self._nothing

    def __call__(self, vector: Floats | Mask) -> Floats:
        if not np.array_equal(vector, self._vector):
            self._vector = vector
            self._product = self._weigh(vector.astype(float)) if vector.any() else self._nothing
        return self._product


class Pricer:
    """Lays the series of some shards end to end, so that each step is one array operation.

    It serves for as long as its catalogue, controls and shards stay the same.
    """

    def __init__(
        self,
        catalogue: Catalogue,
        controls: Sequence[PublicationControl],
        heads: Mapping[int, Frame],
    ) -> None:
        self._catalogue, self._controls = catalogue, controls
        self._blocks = {shard: catalogue.blocks.get(shard) or Block.empty() for shard in heads}
        self._found = {shard: head.layout for shard, head in heads.items()}
        self._layouts: dict[int, Layout] = {}
        self._spans: dict[int, slice] = {}
        self._first_baskets: dict[int, int] = {}
        terms, start, baskets = [], 0, 1
        for shard, block in self._blocks.items():
            layout = self._found[shard].including(block.symbols)
            # Series that are not open today keep their rows, and are never due.
            part = np.zeros(len(layout.symbols), TERMS)
            part["divisor"] = 1
            positions = np.fromiter(map(layout.positions.__getitem__, block.symbols), np.int64)
            part[positions] = block.terms
            part["basket"][positions] += baskets
            self._first_baskets[shard] = baskets
            terms.append(part)
            self._layouts[shard], self._spans[shard] = layout, slice(start, start + len(part))
            start, baskets = start + len(part), baskets + len(block.indexes)
        joined = np.concatenate(terms)
        self._terms = {name: joined[name].copy() for name in TERMS.names or ()}
        self._slower = np.flatnonzero(self._terms["every"] > 1)
        self._baskets = baskets
        self._place_doubts()
        self._place_controls(start)

    def serves(
        self,
        catalogue: Catalogue,
        controls: Sequence[PublicationControl],
        heads: Mapping[int, Frame],
    ) -> bool:
        return (
            catalogue is self._catalogue
            and controls is self._controls
            and heads.keys() == self._layouts.keys()
            and all(heads[s].layout in (self._layouts[s], self._found[s]) for s in heads)
        )

    def frames(
        self,
        second: int,
        heads: Mapping[int, Frame],
        tape: Tape,
        stale: bool,
        always: Collection[int] = (),
        waiting: Mapping[int, Ints] | None = None,
    ) -> list[Frame]:
        """The next frame of each shard that has something to do, or is named in `always`.

        `waiting` has, by shard, the indexes that a held tick makes indicative.
        """
        terms = self._terms
        in_hours = (second >= terms["first"]) & (second <= terms["last"])
        # An index that was closed early in the day, as at its launch, waits for the market.
        in_hours &= ~terms["is_closed"] | (second >= terms["closes"])
        if not (always or in_hours.any()):
            return []
        rows = _joined([_extended(heads[s], layout, second) for s, layout in self._layouts.items()])
        computed = self._on_the_beat("compute_every", second, in_hours) & (rows["time"] < second)
        if computed.any():
            values, coverage, reasons = self._levels(tape)
            if stale:
                reasons |= reason_bit(levels_pb2.INDICATIVE_REASON_STALE_FEED)
            self._add_doubts(reasons, second, coverage, waiting or {})
            statuses = self._statuses(second, rows, reasons)
            due = self._on_the_beat("every", second, computed)
            published = self._advance(second, rows, values, statuses, computed, due)
            np.copyto(rows["prices_micros"], tape.latest, where=published)
            np.copyto(rows["coverage"], coverage, where=published)
            reasons *= statuses == levels_pb2.LEVEL_STATUS_INDICATIVE
            np.copyto(rows["reasons"], reasons, where=published)
        return [
            Frame(shard, second, self._layouts[shard], {name: rows[name][span] for name in rows})
            for shard, span in self._spans.items()
            if shard in always or computed[span].any()
        ]

    def _levels(self, tape: Tape) -> tuple[Floats, Floats, Reasons]:
        """Each series' level, its coverage, and the doubts that its terms and prices raise."""
        columns, (last_sales, outdated, current) = self._catalogue.columns, tape.last_sales()
        prices = columns.prices(last_sales.take(columns.cells))
        values = self._weigh(prices)
        levels = (values + self._terms["dividends"]) / self._terms["divisor"]
        uncovered = self._uncovered(prices * (~current.take(columns.cells) | columns.unlisted))
        lacking = np.divide(uncovered, values, out=self._no_coverage.copy(), where=values > 0)
        reasons = self._standing_reasons.copy()
        lost = self._lost(outdated.take(columns.cells) | columns.unlisted)
        if lost.any():
            _add(reasons, levels_pb2.INDICATIVE_REASON_LOST_SALES, lost > 0)
        return levels, 1 - lacking, reasons

    def _add_doubts(
        self, reasons: Reasons, second: int, coverage: Floats, waiting: Mapping[int, Ints]
    ) -> None:
        if (thin := coverage < self._min_coverage).any():
            thin &= second >= self._terms["coverage_from"]
            _add(reasons, levels_pb2.INDICATIVE_REASON_LOW_COVERAGE, thin)
        if waiting:
            held = np.zeros(self._baskets, np.bool_)
            for shard in waiting.keys() & self._blocks.keys():
                held[self._first_baskets[shard] + waiting[shard]] = True
            _add(reasons, levels_pb2.INDICATIVE_REASON_HELD_TICK, held.take(self._terms["basket"]))

    def _on_the_beat(self, interval: str, second: int, among: Mask) -> Mask:
        """Division is slow, and most series are due every second."""
        due, slower = among.copy(), self._slower
        due[slower] &= (second - self._terms["first"][slower]) % self._terms[interval][slower] == 0
        return due

    def _weigh(self, prices: Floats) -> Floats:
        values = [block.market_values(prices) for block in self._blocks.values()]
        # Basket 0 is for the series that are not open today.
        weighed: Floats = np.concatenate([[0.0], *values]).take(self._terms["basket"])
        return weighed

    def _statuses(self, second: int, rows: Columns, reasons: Reasons) -> NDArray[np.uint8]:
        """An operator's mark is added to the reasons."""
        reasons *= ~self._terms["is_closed"]
        statuses = np.full(len(reasons), levels_pb2.LEVEL_STATUS_LIVE, np.uint8)
        statuses[second >= self._terms["closes"]] = levels_pb2.LEVEL_STATUS_PRELIMINARY_CLOSE
        statuses[reasons != 0] = levels_pb2.LEVEL_STATUS_INDICATIVE
        if self._controls:
            actions = np.where(second < self._until, self._actions, 0)
            waiting = self._is_new(rows) | (rows["status"] == levels_pb2.LEVEL_STATUS_DELAYED)
            marked = actions == feed_pb2.CONTROL_ACTION_MARK_INDICATIVE
            delayed = (actions == feed_pb2.CONTROL_ACTION_DELAY_OPENING) & waiting
            _add(reasons, levels_pb2.INDICATIVE_REASON_OPERATOR, marked)
            statuses[marked] = levels_pb2.LEVEL_STATUS_INDICATIVE
            statuses[delayed] = levels_pb2.LEVEL_STATUS_DELAYED
            statuses[actions == feed_pb2.CONTROL_ACTION_SUSPEND] = levels_pb2.LEVEL_STATUS_SUSPENDED
        return statuses

    def _advance(
        self,
        second: int,
        rows: Columns,
        values: Floats,
        statuses: NDArray[np.uint8],
        computed: Mask,
        due: Mask,
    ) -> Mask:
        """Write the levels into the rows, and return which of them are published."""
        previous_closes, is_closed = self._terms["previous_close"], self._terms["is_closed"]
        is_new = self._is_new(rows)
        withheld = (statuses == levels_pb2.LEVEL_STATUS_DELAYED) | (
            statuses == levels_pb2.LEVEL_STATUS_SUSPENDED
        )
        # Subscribers hear of a delay or a suspension once, and then nothing.
        published: Mask = due & (~withheld | is_new | (rows["status"] != statuses))
        if (opening := published & is_new).any():
            rows["session"][opening] = self._catalogue.securities.day.toordinal()
            rows["value"][opening] = np.where(is_closed, values, previous_closes)[opening]
            for name in ("previous_close", "open", "high", "low"):
                rows[name][opening] = np.nan
        np.copyto(rows["previous_close"], previous_closes, where=published & ~is_closed)
        np.copyto(rows["value"], values, where=published & ~withheld)
        np.copyto(rows["status"], statuses, where=published)
        np.copyto(rows["time"], second, where=published)
        rows["sequence"] += published

        firm = computed & ~withheld & (statuses != levels_pb2.LEVEL_STATUS_INDICATIVE)
        unopened = np.isnan(rows["open"])
        np.copyto(rows["open"], values, where=firm & published & unopened)
        ranged = firm & (published | ~(unopened | is_new))
        extremes = values if ranged.all() else np.where(ranged, values, np.nan)
        np.fmax(rows["high"], extremes, out=rows["high"])
        np.fmin(rows["low"], extremes, out=rows["low"])
        return published

    def _is_new(self, rows: Columns) -> Mask:
        """Whether each series has yet to publish anything in this session."""
        is_new: Mask = rows["session"] != self._catalogue.securities.day.toordinal()
        is_new |= rows["time"] < self._terms["reopened_at"]
        return is_new

    def _place_doubts(self) -> None:
        """What stays the same for as long as the catalogue does."""
        terms, catalogue = self._terms, self._catalogue
        self._uncovered = _Weighed(self._weigh, len(terms["basket"]))
        self._lost = _Weighed(self._weigh, len(terms["basket"]))
        self._no_coverage = np.where(terms["is_closed"], np.nan, 1)
        self._min_coverage = np.where(terms["is_empty"], 0, terms["min_coverage"] - _ROUNDING)
        self._standing_reasons = reasons = np.zeros(len(terms["basket"]), np.uint16)
        # The tape takes trades in one exchange's hours, and would miss some of another's.
        other_hours = terms["closes"] != catalogue.securities.closes
        _add(reasons, levels_pb2.INDICATIVE_REASON_OTHER_HOURS, other_hours)
        _add(reasons, levels_pb2.INDICATIVE_REASON_NO_MEMBERS, terms["is_empty"])
        if (late := catalogue.columns.late.astype(float)).any():
            _add(reasons, levels_pb2.INDICATIVE_REASON_LATE_ACTION, self._weigh(late) > 0)

    def _place_controls(self, count: int) -> None:
        self._actions, self._until = np.zeros(count, np.uint8), np.full(count, np.inf)
        for control in self._controls:
            block = self._blocks.get(shard := shard_of(control.symbol))
            for symbol in block.series(control.symbol) if block else ():
                row = self._spans[shard].start + self._layouts[shard].positions[symbol]
                self._actions[row] = control.action
                self._until[row] = control.until.timestamp() if control.until else np.inf


def is_stale(tape: Tape, second: int, limit: float) -> bool:
    """After the close, what counts is whether the feed was alive at the close."""
    securities = tape.securities
    return min(second, securities.closes) - max(tape.latest / MICROS, securities.opens) > limit


def _add(reasons: Reasons, reason: int, among: Mask) -> None:
    reasons |= among * np.uint16(reason_bit(reason))


def _extended(head: Frame, layout: Layout, second: int) -> Columns:
    """The head's columns, with a blank row for each series that the layout adds."""
    if not (added := len(layout.symbols) - len(head.layout.symbols)):
        return head.columns
    blank = blank_columns(added)
    blank["sequence"][:] = sequence_floor(second)
    return _joined([head.columns, blank])


def _joined(parts: Sequence[Columns]) -> Columns:
    # Unlike np.concatenate, this keeps the interpreter, which would be slow to get back each time.
    return {
        name: np.frombuffer(bytearray().join(part[name].data for part in parts), dtype)
        for name, dtype in LEVEL_FIELDS.items()
    }
