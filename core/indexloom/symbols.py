"""One spelling for each ticker."""

import re

_CLASS_SEPARATOR = re.compile(r"[-/.\s]+")


def normalise_symbol(symbol: str) -> str:
    """Spell a share class with a dot: `BRK-B`, `BRK/B` and `brk b` are all `BRK.B`."""
    return _CLASS_SEPARATOR.sub(".", symbol.strip().upper())
