"""What a heading says besides its name: a scale, and a currency."""

import re
from functools import lru_cache
from typing import NamedTuple

from indexloom.inputs.cells import currencies
from indexloom.inputs.cells.numbers import SCALES
from indexloom.inputs.cells.text import squeeze

_BRACKETED = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]\s*")
_UNIT_FILLER = re.compile(
    r"y{2,4}\W?mm\W?dd|(mm\W?dd|dd\W?mm)\W?y{2,4}|[^\w%]"
    r"|\b(in|of|per|shares?|units?|local|date|text|ticker|count|number|ratio|currency|ccy)\b"
)
_NUMBERING = re.compile(r"^\d{1,2}[a-z]?\. ")
_WORD_BREAK = re.compile(r"[\s_,]+|[-/](?=[A-Z]{3}$)|(?<=[a-z])(?=[A-Z]{2}|[$€£¥])")


class Heading(NamedTuple):
    name: str
    scale: int = 0  # a power of ten
    currency: str | None = None


def _with_unit(name: str, unit: str) -> Heading | None:
    if unit == "P" and name.isupper() and squeeze(name) not in ("close", "price"):
        return Heading(name)  # Datastream's code for a price, and no pence
    marks = currencies.IN_HEADING.findall(unit)
    rest = _UNIT_FILLER.sub("", currencies.IN_HEADING.sub(" ", unit).lower())
    if rest and rest not in SCALES:
        return None
    cents = currencies.CENTS if rest == currencies.CENTS else None
    return Heading(name, SCALES.get(rest, 0), currencies.stated(marks[0]) if marks else cents)


@lru_cache(maxsize=2**15)
def split_unit(heading: str) -> Heading:
    """`Cash (EUR m)` is `Cash`, 6, EUR."""
    match = _BRACKETED.fullmatch(heading)
    return (match and _with_unit(match[1], match[2])) or Heading(heading)


@lru_cache(maxsize=2**15)
def split_bare_unit(heading: str) -> Heading:
    """As `split_unit`, where the unit may lack its brackets: `close_jpy`, `Shares in millions`."""
    if (found := split_unit(heading)).name != heading:
        return found
    parts = _WORD_BREAK.split(heading)
    for n in range(1, len(parts)):
        for name, unit in ((parts[:n], parts[n:]), (parts[n:], parts[:n])):
            bare = _with_unit(" ".join(name), " ".join(unit))
            # One letter is too little to go by: `close_t` is no count of trillions.
            if bare and (bare.scale > 0 or bare.currency) and not re.fullmatch(r"\w", unit[0]):
                return bare
    return found


@lru_cache(maxsize=2**15)
def heading_key(heading: str) -> str:
    """`4. Close (USD)` is `close`."""
    return squeeze(_NUMBERING.sub("", split_unit(heading).name))
