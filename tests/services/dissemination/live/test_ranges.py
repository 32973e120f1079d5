"""A range worked out from bars is that of the single levels, or is known to be in doubt."""

import math

from hypothesis import given
from hypothesis import strategies as st

from indexloom_services.dissemination.live.ranges import Bar, Range, Span, rework

SECONDS, WIDTH = 24, 6
levels = st.lists(st.none() | st.integers(97, 103).map(float), min_size=SECONDS, max_size=SECONDS)
spans = st.tuples(*[st.integers(1, SECONDS)] * 2).map(lambda ends: Span(*sorted(ends)))


def plainly(values, struck=(), seconds=range(1, SECONDS + 1)):
    left = [values[s - 1] for s in seconds if not any(a <= s <= b for a, b in struck)]
    firm = [value for value in left if value]
    return (firm[0], max(firm), min(firm)) if firm else None


def bar(values, first, last):
    marks = plainly(values, seconds=range(first, last + 1)) or [math.nan] * 3
    return Bar(first, last, first - 1, last, *marks, is_earliest=not any(values[: first - 1]))


@given(levels, st.lists(spans, max_size=2), spans, st.integers(1, SECONDS + 1), st.integers(0, 3))
def test_a_range_is_exact_unless_it_is_flagged(values, earlier, span, seconds_from, lost_bar):
    """`lost_bar` 0 loses none. The last bar is always there: the latest frame is."""
    starts = [s for n, s in enumerate(range(1, SECONDS, WIDTH), 1) if n != lost_bar]
    bars = [bar(values, start, start + WIDTH - 1) for start in starts]
    bars += [bar(values, second, second) for second in range(seconds_from, SECONDS + 1)]
    before = plainly(values, earlier)
    found = rework(bars, before and Range(*before), earlier, span)

    if seconds_from == 1:
        assert [*found.lost, *found.cut] == []
    if not (found.lost or found.cut):
        assert found.range == plainly(values, [*earlier, span])
