"""Building blocks that installed packages add through entry points.

A rule book can only name a block. Code gets here by being installed, never from a file.
"""

from collections.abc import Mapping
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from indexloom.errors import RuleBookError

MEASURES = "indexloom.measures"
DAYS = "indexloom.days"


@cache
def installed(group: str) -> Mapping[str, EntryPoint]:
    return {point.name: point for point in entry_points(group=group)}


def load(group: str, name: str) -> Any:
    try:
        return installed(group)[name].load()
    except (KeyError, ImportError, AttributeError) as error:
        raise RuleBookError(f"the {group} plug-in {name!r} cannot be loaded: {error}") from None
