"""Caps. Excess weight goes to the uncapped names in proportion, until every cap holds."""

from dataclasses import dataclass

import numpy as np

from indexloom.arrays import Floats, Ints, Mask, Texts
from indexloom.engine.limits import exceeds, reaches
from indexloom.errors import ReviewError
from indexloom.rulebook.weights import Cap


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


@dataclass
class Capping:
    """Weights on their way through the stages. Each sector keeps its total."""

    weights: Floats
    sectors: Texts

    def __post_init__(self) -> None:
        self._largest_first: Ints = np.argsort(-self.weights, kind="stable")
        self._ceilings = np.full(len(self.weights), np.inf)

    def apply(self, cap: Cap, groups: Texts | None = None) -> Floats:
        exempt = self._exempt(cap)
        if groups is None:
            self._ceilings = np.minimum(self._ceilings, np.where(exempt, self.weights, cap.max))
        else:
            self._limit_groups(groups, cap.max)
        weights = self.weights.copy()
        for sector in np.unique(self.sectors).tolist():
            inside = self.sectors == sector
            free = inside & ~exempt
            if not (weights[free] > self._ceilings[free]).any():
                continue
            total, room = weights[free].sum(), self._ceilings[free].sum()
            if exceeds(total, room):
                raise ReviewError(
                    f"the cap of {cap.max * 100:g}%{f' by {cap.group}' if cap.group else ''} "
                    f"cannot be met: {inside.sum()} members{f' of {sector}' if sector else ''} can "
                    f"hold {room + weights[inside & exempt].sum():.2%} of the index, "
                    f"and must hold {weights[inside].sum():.2%}"
                )
            weights[free] = redistribute(weights[free], self._ceilings[free], total)
        self.weights = weights
        return weights

    def _exempt(self, cap: Cap) -> Mask:
        exempt = np.zeros(len(self.weights), dtype=bool)
        exempt[self._largest_first[: cap.except_largest or 0]] = True
        if cap.only_if_capped:
            exempt &= reaches(self.weights, np.minimum(self._ceilings, 1.0))
        return exempt

    def _limit_groups(self, groups: Texts, most: float) -> None:
        """A full group's members have these weights, so they serve as each one's own ceiling."""
        for group in np.unique(groups).tolist():
            inside = groups == group
            if self._ceilings[inside].sum() > most:
                ceilings = self._ceilings[inside]
                self._ceilings[inside] = redistribute(self.weights[inside], ceilings, most)
