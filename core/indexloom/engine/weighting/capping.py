"""Caps. Each stage moves the weights as little as it can, in relative entropy.

That is: excess weight goes to the uncapped names in proportion, until every cap holds. Where groups
overlap, or cross sectors, no such pass finds the answer, and `nearest.py` solves for it.
"""

from collections.abc import Sequence

import numpy as np

from indexloom.arrays import Floats, Ints, Mask, Texts
from indexloom.engine.limits import exceeds, reaches
from indexloom.engine.weighting.stages import Grouping, Stage, ceilings_of, groupings_of
from indexloom.errors import ReviewError
from indexloom.rulebook.blocks.weighting import Cap

# What the solver leaves of a weight for which the caps have no room at all.
_DUST = 1e-13


def redistribute(weights: Floats, ceilings: Floats, total: float) -> Floats:
    """Scale `weights` to `total`, holding at its ceiling each one that would pass it."""
    capped = np.zeros(len(weights), dtype=bool)
    while not capped.all():
        scale = (total - ceilings[capped].sum()) / weights[~capped].sum()
        result = np.where(capped, ceilings, weights * scale)
        over = result > ceilings
        if not over.any():
            return result
        capped |= over
    return ceilings.copy()


class Capping:
    """Weights on their way through the stages. Each sector keeps its total.

    `sizes` decide, in turn, which of two members with one weight is the larger. `symbols` name
    members in a refusal.
    """

    def __init__(
        self,
        weights: Floats,
        sectors: Texts,
        sizes: Sequence[Floats] = (),
        symbols: Texts | None = None,
    ) -> None:
        self._uncapped = self._start = self._weights = weights
        self._sectors = Grouping.as_weighted(sectors, weights)
        self._sizes = sizes
        self._symbols = np.arange(1, len(weights) + 1).astype(str) if symbols is None else symbols
        self._stages: list[Stage] = []

    def apply(self, cap: Cap, groups: Texts | None = None) -> Floats:
        # Group caps in a row are met together, so that their order does not matter.
        if groups is None or not (self._stages and self._stages[-1].grouping):
            self._start = self._weights
        spared = self._spared(cap)
        if groups is None:
            stage = Stage(cap, np.where(spared, self._weights, cap.max), spared)
        else:
            stage = Stage(
                cap, np.full(len(spared), np.inf), spared, Grouping.capped(groups, cap.max)
            )
        self._stages.append(stage)
        weights = self._weights = self._solve()
        return np.where((weights < _DUST) & (weights < self._uncapped / 2), 0.0, weights)

    def _spared(self, cap: Cap) -> Mask:
        spared = np.zeros(len(self._weights), dtype=bool)
        if cap.except_largest:
            places = [_places(size) for size in (self._uncapped, *self._sizes)]
            spared[np.lexsort(places[::-1])[: cap.except_largest]] = True
        if cap.only_if_capped:
            earlier = ceilings_of(self._stages) if self._stages else 1.0
            spared &= reaches(self._weights, np.minimum(earlier, 1.0))
        return spared

    def _solve(self) -> Floats:
        # SciPy is slow to import, and most books never need it.
        groupings = groupings_of(self._stages)
        if len(groupings) > 1 or any(each.crosses(self._sectors) for each in groupings):
            from indexloom.engine.weighting.nearest import nearest

            weights = nearest(self._start, self._sectors, self._stages)
        else:
            weights = _in_proportion(self._start, self._sectors, self._stages)
        if weights is None:
            from indexloom.engine.weighting.conflicts import conflict

            raise ReviewError(conflict(self._sectors, self._stages, self._symbols))
        return weights


def _in_proportion(start: Floats, sectors: Grouping, stages: list[Stage]) -> Floats | None:
    """The nearest weights, if there are any, for one grouping at most, inside the sectors."""
    weights, ceilings, spared = start.copy(), ceilings_of(stages), stages[-1].spared
    for grouping in groupings_of(stages):
        # A full group's members have these weights, so they serve as each one's own ceiling.
        members = grouping.members()
        for number in np.flatnonzero(grouping.totals(ceilings) > grouping.limits).tolist():
            inside, most = members[number], grouping.limits[number]
            ceilings[inside] = redistribute(start[inside], ceilings[inside], most)
    for inside in sectors.members():
        free = inside[~spared[inside]]
        if (start[free] > ceilings[free]).any():
            total = start[free].sum()
            if exceeds(total, ceilings[free].sum()):
                return None
            weights[free] = redistribute(start[free], ceilings[free], total)
    return weights


def _places(values: Floats) -> Ints:
    """0 for the largest, and so on down to the unknown. Equal values share a place."""
    distinct, which = np.unique(-np.nan_to_num(values), return_inverse=True)
    places: Ints = np.cumsum(np.append(False, exceeds(distinct[1:], distinct[:-1])))[which]
    return places
