"""Comparisons in which a value exactly on its limit stays on it, whatever the rounding."""

import numpy as np

from indexloom.arrays import Floats, Mask

# 110 / 100 - 1 is 0.10000000000000009. Nothing that a rule book measures is this precise.
_ROUNDING = 1e-12


def exceeds(value: Floats | float, limit: Floats | float) -> Mask:
    return np.greater(value, limit + _ROUNDING * np.abs(limit))


def reaches(value: Floats | float, limit: Floats | float) -> Mask:
    return np.greater_equal(value, limit - _ROUNDING * np.abs(limit))


def tied(values: Floats) -> Floats:
    """The values, with those that differ only by rounding made equal, for sorting."""
    order = np.argsort(values)
    rising = values[order]
    with np.errstate(invalid="ignore"):
        is_same = np.isfinite(rising[1:]) & (np.diff(rising) <= _ROUNDING * np.abs(rising[1:]))
    if not is_same.any():
        return values
    firsts = np.flatnonzero(np.append(True, ~is_same))
    equalised = np.empty_like(values)
    equalised[order] = np.repeat(rising[firsts], np.diff(firsts, append=len(values)))
    return equalised


def top_weight(weights: Floats, count: int) -> float:
    return float(np.sort(weights)[-count:].sum())
