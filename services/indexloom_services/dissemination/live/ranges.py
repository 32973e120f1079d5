"""A session's open, high and low without its struck levels, from what is kept of the session."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from indexloom.v1.levels_pb2 import LiveRange, Strike


class Range(NamedTuple):
    open: float
    high: float
    low: float

    def message(self) -> LiveRange:
        return LiveRange(open=self.open, high=self.high, low=self.low)


class Bar(NamedTuple):
    """One series from the second `first` through `last`. Bars may overlap, and each is true."""

    first: int
    last: int
    since: int
    """It has the levels after this sequence, through `sequence`."""
    sequence: int
    open: float
    """NaN, like the high and low, if no level counts."""
    high: float
    low: float
    is_earliest: bool
    """No level of the session that counts came before it."""


class Span(NamedTuple):
    """Seconds since the epoch, both included."""

    first: int
    last: int

    @classmethod
    def of(cls, strike: Strike) -> "Span":
        return cls(strike.first_time.seconds, strike.last_time.seconds)

    def touches(self, other: "Span | Bar") -> bool:
        return other.first <= self.last and self.first <= other.last

    def holds(self, other: "Span | Bar") -> bool:
        return self.first <= other.first and other.last <= self.last


class Reworked(NamedTuple):
    range: Range | None
    lost: Sequence[Span] = ()
    """Where levels that the range may need are not kept at all."""
    cut: Sequence[Span] = ()
    """Bars that it needs a part of, and whose single levels are not kept."""


ALL_TIME = Span(0, 2**32)


def range_in(strike: Strike, field: str) -> Range | None:
    marks = getattr(strike, field)
    return Range(marks.open, marks.high, marks.low) if strike.HasField(field) else None  # type: ignore[arg-type]


def range_of(bars: Iterable[Bar], struck: Sequence[Span]) -> Range | None:
    """Of the bars that no span touches."""
    firm = [b for b in bars if not (math.isnan(b.high) or any(s.touches(b) for s in struck))]
    # An index that is calculated between its levels can have a high in a bar with no level.
    if not (opened := [bar for bar in firm if not math.isnan(bar.open)]):
        return None
    return Range(min(opened).open, max(bar.high for bar in firm), min(bar.low for bar in firm))


def rework(
    bars: Sequence[Bar], before: Range | None, earlier: Sequence[Span], span: Span
) -> Reworked:
    """The range once `span` is struck. `before` is the one in force, without the earlier spans."""
    struck = _merged([*earlier, span])
    kept, gaps = range_of(bars, struck), _gaps(bars, before, earlier)
    lost = [gap for gap in gaps if not any(each.holds(gap) for each in struck)]
    cut = _cut(bars, struck, kept)
    if before is None or not (lost or cut):
        return Reworked(before and kept)
    # A mark that is known to lie outside the span stands, whatever else is missing.
    inside = [bar for bar in bars if span.touches(bar)]
    is_known = not any(map(span.touches, gaps))
    stands = (
        range_of((bar for bar in bars if bar.last < span.first), struck) is not None,
        is_known and not any(bar.high >= before.high for bar in inside),
        is_known and not any(bar.low <= before.low for bar in inside),
    )
    if all(stands):
        return Reworked(before)
    levels = [mark for mark, stays in zip(before, stands, strict=True) if stays]
    if not (stands[0] or kept):
        return Reworked(None, lost, cut)
    levels += kept or ()
    first = before.open if stands[0] or not kept else kept.open
    return Reworked(Range(first, max(levels), min(levels)), lost, cut)


def in_force(
    running: Range, strikes: Sequence[Strike], bars: Callable[[], Sequence[Bar]]
) -> Range | None:
    """The calculation's running range, unless it still has a mark that was struck."""
    if not any(_has_struck_mark(running, strike) for strike in strikes):
        return running
    later = (bar for bar in bars() if bar.first > strikes[-1].last_time.seconds)
    left, kept = range_in(strikes[-1], "after"), range_of(later, [*map(Span.of, strikes)])
    if left and kept:
        return Range(left.open, max(left.high, kept.high), min(left.low, kept.low))
    return left or kept


def _has_struck_mark(running: Range, strike: Strike) -> bool:
    before, after = range_in(strike, "before"), range_in(strike, "after") or (None,) * 3
    marks = zip(running, before, after, strict=True) if before else ()
    return any(now == old != new for now, old, new in marks)


def _merged(spans: Iterable[Span]) -> list[Span]:
    merged: list[Span] = []
    for span in sorted(spans):
        if merged and span.first <= merged[-1].last + 1:
            merged[-1] = Span(merged[-1].first, max(merged[-1].last, span.last))
        else:
            merged.append(span)
    return merged


def _gaps(bars: Sequence[Bar], before: Range | None, earlier: Sequence[Span]) -> list[Span]:
    """Where sequences jump, and what lies before or after the bars if they lack a mark."""
    if not bars:
        return [ALL_TIME]
    ordered = sorted(bars)
    gaps, (_, second, _, sequence, *_) = [], ordered[0]
    for bar in ordered:
        if bar.since > sequence:
            gaps.append(Span(second + 1, max(bar.first - 1, second + 1)))
        second, sequence = max(second, bar.last), max(sequence, bar.sequence)
    if before is None:
        return gaps
    kept = range_of(bars, earlier)
    has_marks = any(bar.high >= before.high for bar in bars) and any(
        bar.low <= before.low for bar in bars
    )
    has_start = any(bar.is_earliest for bar in bars) and kept and kept.open == before.open
    if not (has_start and (has_marks or gaps)):
        gaps.insert(0, Span(ALL_TIME.first, ordered[0].first - 1))
    return gaps


def _cut(bars: Sequence[Bar], struck: Sequence[Span], kept: Range | None) -> list[Span]:
    """The bars that are struck in part, could hold a mark, and have no finer bars instead."""
    parted = {
        bar
        for bar in bars
        if not math.isnan(bar.high) and any(s.touches(bar) and not s.holds(bar) for s in struck)
    }
    cut = []
    for bar in parted:
        finer = (b for b in bars if b not in parted and b.first <= bar.last and bar.first <= b.last)
        known = {number for each in finer for number in range(each.since, each.sequence)}
        opened_before = range_of((each for each in bars if each.last < bar.first), struck)
        matters = not (kept and opened_before and kept.low <= bar.low <= bar.high <= kept.high)
        if matters and not known.issuperset(range(bar.since, bar.sequence)):
            cut.append(Span(bar.first, bar.last))
    return _merged(cut)
