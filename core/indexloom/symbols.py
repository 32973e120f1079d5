"""One spelling for each ticker."""

import re
import unicodedata

_CLASS_SEPARATOR = re.compile(r"[-\u2010-\u2014/.\s]+")
_PREFERRED_MARK = re.compile(r"(?<=[A-Z])\$(?=[A-Z]?$)")
# Nasdaq's spelling of a preferred that has no series.
_LAST_DASH = re.compile(r"(?<=[A-Z])-$")
# The consolidated tape and Reuters tell an issue from the common by lower case alone.
_LOWER_CASE_SUFFIX = re.compile(
    r"(?P<root>[A-Z]+(?:[./][A-Z])?)(?:p(?P<series>[A-Z]?)|(?P<kind>rt?|ws|(?<=..)[abu]))?"
    r"(?P<when_issued>wi?)?(?P<rest>[./][A-Z./]+)?"
)

_US_LISTING = re.compile(r"(?<=[A-Z])\.(U[SNWQARPF](\.EQUITY)?|EQUITY)$")
_ISSUES = (
    (re.compile(r"\.(?:PR\.?|P\.|P(?=[A-Z]$))([A-Z]?)$|\.P$"), r"^\1"),
    (re.compile(r"\.WTS?$|\.W$|\+$"), ".WS"),
    (re.compile(r"\.UN$|=$"), ".U"),
    (re.compile(r"\.RT$"), ".R"),
)
_CLASS_DOT = re.compile(r"(?<=[A-Z])\.(?=[A-KV]$)")


def normalise_symbol(symbol: str) -> str:
    """Spell a share class with a dot and a preferred series with a caret.

    `BRK-B`, `BRK/B` and `brk b` are all `BRK.B`; `ABR$D` and `ABRpD` are `ABR^D`. Symbols are
    stored in this form, so whatever any release has returned must come back unchanged.
    """
    plain = unicodedata.normalize("NFKC", symbol).strip()
    is_word = plain.isupper() or (len(plain) > 2 and plain.istitle())  # `Awi` is AWI
    if not is_word and (parts := _LOWER_CASE_SUFFIX.fullmatch(plain)):
        series = "" if parts["series"] is None else f"^{parts['series']}"
        suffixes = (parts["kind"], parts["when_issued"] and "WI", parts["rest"])
        plain = ".".join((parts["root"] + series, *filter(None, suffixes)))
    plain = _LAST_DASH.sub("^", plain.upper())
    return _PREFERRED_MARK.sub("^", _CLASS_SEPARATOR.sub(".", plain).rstrip("."))


def without_listing(symbol: str) -> str:
    """A normalised symbol less a vendor's words for a US listing, as in `IBM US Equity`."""
    return symbol if symbol.endswith(".UN") else _US_LISTING.sub("", symbol)


def issue_key(symbol: str) -> str:
    """What vendors' spellings of one issue share: `BAC.PL`, `BAC.PR.L` and `BAC^L` have one key."""
    symbol = without_listing(symbol)
    for spelling, ours in _ISSUES:
        symbol = spelling.sub(ours, symbol)
    return symbol


def likeness(symbol: str) -> str:
    """As `issue_key`, and the same for `BRKB` and `BRK.B`, which need not be one security."""
    return _CLASS_DOT.sub("", issue_key(symbol))
