"""A measurement against its limit, in the words that a person would use."""

import numpy as np

from indexloom.engine.limits import exceeds
from indexloom.engine.results import Finding

TOLERANCE = 1e-9


def judged(rule: str, value: float, limit: float, said: str, limit_said: str = "") -> Finding:
    breached = bool(exceeds(value, limit)) or np.isnan(value)
    reason = f"{said}; the limit is {limit_said or percent(limit)}"
    return Finding(rule, float(value), float(limit), "fail" if breached else "pass", reason)


def percent(fraction: float, signed: bool = False) -> str:
    """To three figures: 70%, 4.12%, 0.005%, 1,900%."""
    number, sign = 100 * fraction, "+" if signed else ""
    if abs(number) >= 100:
        return f"{number:{sign},.0f}%"
    return np.format_float_positional(number, 3, fractional=False, trim="-", sign=signed) + "%"


def price(value: float) -> str:
    return f"{value:,.2f}" if value >= 1 or not value else f"{value:#.3g}"
