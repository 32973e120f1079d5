"""The steps in adjusted close over close, told apart from the rounding of both."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from indexloom.arrays import Floats

# Vendors' own arithmetic wobbles by one of these. The first is that of 32-bit floats.
_NOISES = (1e-6, 1e-5, 1e-4)
_DECIMALS = range(2, 9)


@dataclass(frozen=True)
class Step:
    """At `row`, the scale is multiplied by something from `least` to `most`."""

    row: int
    least: float
    most: float
    unsure_rows: int  # the rows before it that fit the new scale as well

    @property
    def size(self) -> float:
        return (self.least + self.most) / 2

    def allows(self, factor: float) -> bool:
        return self.least <= factor <= self.most


@dataclass
class _Run:
    """Rows from `first` on that can all have one scale, from `least` to `most`."""

    first: int
    least: float
    most: float

    def take(self, least: float, most: float) -> bool:
        if least > self.most or most < self.least:
            return False
        self.least, self.most = max(self.least, least), min(self.most, most)
        return True


def find_steps(closes: Floats, adjusted: Floats) -> tuple[list[Step], float]:
    """One security's steps, and the least yield that would show on an ordinary row."""
    unit = _rounding(adjusted)
    # No vendor rounds the close more coarsely than the adjusted close.
    rounding = unit / adjusted + min(unit, _rounding(closes)) / closes
    scales = adjusted / closes
    for noise in _NOISES:
        steps = _steps(scales * (1 - rounding - noise), scales * (1 + rounding + noise), scales)
        # No action lowers the scale by a hair, so such a step shows more noise than was allowed.
        if not any(1 - 20 * noise < step.size < 1 for step in steps):
            break
    return steps, float(np.median(rounding)) + noise


def _rounding(values: Floats) -> float:
    """Half of the last decimal place that is written."""
    fits = (n for n in _DECIMALS if np.allclose(values, values.round(n), rtol=1e-13, atol=0))
    return 0.5 * 10.0 ** -next(fits, _DECIMALS.stop)


def _steps(lows: Floats, highs: Floats, scales: Floats) -> list[Step]:
    runs: list[_Run] = []
    for row, (low, high) in enumerate(zip(lows.tolist(), highs.tolist(), strict=True)):
        if runs and runs[-1].take(low, high):
            continue
        # One wild row, after which the scale is as it was, is a misprint and not two actions.
        if len(runs) > 1 and runs[-1].first == row - 1 and runs[-2].take(low, high):
            runs.pop()
        else:
            runs.append(_Run(row, low, high))
    if (scales[runs[-1].first :] == 1).all():  # nothing is adjusted after the last action
        runs[-1].least = runs[-1].most = 1.0
    steps = []
    for old, new in pairwise(runs):
        row = new.first
        while row - 1 > old.first and lows[row - 1] <= new.most and highs[row - 1] >= new.least:
            row -= 1
        steps.append(Step(new.first, new.least / old.most, new.most / old.least, new.first - row))
    return steps
