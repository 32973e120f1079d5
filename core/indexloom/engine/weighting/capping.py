"""Caps. Excess weight goes to the uncapped names in proportion, until every cap holds."""

from dataclasses import dataclass

import numpy as np

from indexloom.arrays import Floats, Ints, Mask, Texts
from indexloom.engine.limits import exceeds, reaches
from indexloom.errors import ReviewError
from indexloom.rulebook.blocks.weighting import Cap

# Caps on groups that overlap are applied in turn until all hold. If they can, few rounds do.
_MOST_ROUNDS = 2_000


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
        self._grouped: list[tuple[Ints, float]] = []

    def apply(self, cap: Cap, groups: Texts | None = None) -> Floats:
        exempt = self._exempt(cap)
        if groups is None:
            self._ceilings = np.minimum(self._ceilings, np.where(exempt, self.weights, cap.max))
            if not self._grouped:
                self._hold_under(self._ceilings, exempt, cap)
        else:
            self._grouped.append((np.unique(groups, return_inverse=True)[1], cap.max))
        for _ in range(_MOST_ROUNDS):
            for group, most in self._grouped:
                self._hold_under(self._shared_out(group, most), exempt, cap)
            if not any(exceeds(self._totals(g), most).any() for g, most in self._grouped):
                return self.weights
        raise ReviewError(f"{_named(cap)} cannot be met together with the caps before it")

    def _exempt(self, cap: Cap) -> Mask:
        exempt = np.zeros(len(self.weights), dtype=bool)
        exempt[self._largest_first[: cap.except_largest or 0]] = True
        if cap.only_if_capped:
            exempt &= reaches(self.weights, np.minimum(self._ceilings, 1.0))
        return exempt

    def _totals(self, group: Ints) -> Floats:
        return np.bincount(group, self.weights).astype(np.float64)

    def _shared_out(self, group: Ints, most: float) -> Floats:
        """A full group's members have these weights, so they serve as each one's own ceiling."""
        ceilings = self._ceilings.copy()
        for number in np.flatnonzero(np.bincount(group, ceilings) > most).tolist():
            inside = group == number
            ceilings[inside] = redistribute(self.weights[inside], ceilings[inside], most)
        return ceilings

    def _hold_under(self, ceilings: Floats, exempt: Mask, cap: Cap) -> None:
        weights = self.weights = self.weights.copy()
        for sector in np.unique(self.sectors).tolist():
            inside = self.sectors == sector
            free = inside & ~exempt
            if not (weights[free] > ceilings[free]).any():
                continue
            total, room = weights[free].sum(), ceilings[free].sum()
            if exceeds(total, room):
                raise ReviewError(
                    f"{_named(cap)} cannot be met: {inside.sum()} members"
                    f"{f' of {sector}' if sector else ''} can hold "
                    f"{room + weights[inside & exempt].sum():.2%} of the index, "
                    f"and must hold {weights[inside].sum():.2%}"
                )
            weights[free] = redistribute(weights[free], ceilings[free], total)


def _named(cap: Cap) -> str:
    return f"the cap of {cap.max * 100:g}%{f' by {cap.group}' if cap.group else ''}"
