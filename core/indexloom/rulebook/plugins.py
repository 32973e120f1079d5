"""Building blocks that installed packages add through entry points.

A rule book can only name a block. Code gets here by being installed, never from a file.
"""

from collections.abc import Mapping
from functools import cache
from importlib.metadata import EntryPoint, entry_points

MEASURES = "indexloom.measures"
DAYS = "indexloom.days"


@cache
def installed(group: str) -> Mapping[str, EntryPoint]:
    return {point.name: point for point in entry_points(group=group)}
