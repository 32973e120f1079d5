"""One spelling for each ticker."""

import re
import unicodedata

_CLASS_SEPARATOR = re.compile(r"[-\u2010-\u2014/.\s]+")
_PREFERRED_MARK = re.compile(r"(?<=[A-Z])\$(?=[A-Z]?$)")


def normalise_symbol(symbol: str) -> str:
    """Spell a share class with a dot and a preferred series with a caret.

    `BRK-B`, `BRK/B` and `brk b` are all `BRK.B`, and `ABR$D` is `ABR^D`.
    """
    plain = unicodedata.normalize("NFKC", symbol).strip().upper()
    return _PREFERRED_MARK.sub("^", _CLASS_SEPARATOR.sub(".", plain).rstrip("."))
