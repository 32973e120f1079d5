"""Comparisons in which a value exactly on its limit stays on it, whatever the rounding."""

import numpy as np

from indexloom.arrays import Floats, Mask

# 110 / 100 - 1 is 0.10000000000000009. Nothing that a rule book measures is this precise.
_ROUNDING = 1e-12


def exceeds(value: Floats | float, limit: Floats | float) -> Mask:
    return np.greater(value, limit + _ROUNDING * np.abs(limit))


def reaches(value: Floats | float, limit: Floats | float) -> Mask:
    return np.greater_equal(value, limit - _ROUNDING * np.abs(limit))


def top_weight(weights: Floats, count: int) -> float:
    return float(np.sort(weights)[-count:].sum())
