"""The numbers that a proposal would publish, and how those of two proposals differ."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from indexloom.v1.common_pb2 import PHASE_CLOSED
from indexloom.v1.runs_pb2 import ChangedFigure, Proposal

# Far below anything published, and far above the rounding of a sum.
_TOLERANCE = 1e-10


class Figure(NamedTuple):
    index_symbol: str
    what: str
    is_level: bool = False


Figures = dict[Figure, float | None]
"""An event is a figure without a number."""


def figures_of(proposal: Proposal) -> Figures:
    found: Figures = {}
    for session in proposal.sessions:
        is_close = session.phase == PHASE_CLOSED
        name = f"{'close' if is_close else 'opening level'} of {session.day}"
        for each in session.levels:
            found[Figure(each.symbol, name, is_level=True)] = each.level
            if not is_close:
                found[Figure(each.symbol, "divisor")] = each.divisor
        # A split moves neither the opening level nor the divisor, but every live level after them.
        for entry in () if is_close else session.journal:
            event = " ".join(filter(None, (entry.event.replace("_", " "), entry.symbol)))
            found[Figure(entry.index, f"{event} ({entry.reason})")] = None
    for close in proposal.differences:
        name = f"restated close of {close.day}"
        found[Figure(close.symbol, name, is_level=True)] = close.level_after
    for review in proposal.reviews:
        for line in review.lines:
            if line.index_shares:
                name = f"index shares of {line.symbol} from {review.dates.effective}"
                found[Figure(review.index, name)] = line.index_shares
    return found


def changes(proposed: Figures, latest: Figures) -> Iterator[tuple[Figure, ChangedFigure]]:
    for figure in proposed | latest:
        old, new = proposed.get(figure), latest.get(figure)
        if figure not in latest:
            words = "is in this run" if old is None else f"is {old:,.4f} in this run"
            words += ", and would not be now"
        elif figure not in proposed:
            words = "is not in this run, and would be "
            words += "now" if new is None else f"{new:,.4f} now"
        elif old is None or new is None or math.isclose(old, new, rel_tol=_TOLERANCE):
            continue
        else:
            words = f"is {old:,.4f} in this run, and would be {new:,.4f} now"
            if figure.is_level and old:
                words += f" ({(new / old - 1) * 1e4:+,.2f} bp)"
        index, what = figure.index_symbol, figure.what
        said = f"{index} {what} {words}"
        yield (
            figure,
            ChangedFigure(index=index, what=what, proposed=old, latest=new, description=said),
        )
