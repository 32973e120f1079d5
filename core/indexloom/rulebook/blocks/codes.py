"""Exchanges and countries, which the data holds as codes however its files spelt them."""

import re
from collections.abc import Iterable

# The pattern of each column's codes, and what to say of anything else.
_CODES = {
    "exchange": (r"(?!NYSE|AMEX|ARCA|CBOE)[A-Z][A-Z0-9]{3}", "a MIC, such as XNAS, XNYS or XASE"),
    "country": (r"(?!UK)[A-Z]{2}", "a two-letter ISO code, such as US or GB"),
}


def require_codes(column: str, values: Iterable[str]) -> None:
    """A name in place of a code would match nothing, and nobody would notice."""
    if column in _CODES:
        pattern, allowed = _CODES[column]
        for value in values:
            if value and not re.fullmatch(pattern, value.upper()):
                raise ValueError(f"unknown {column} {value!r}; allowed: {allowed}")
