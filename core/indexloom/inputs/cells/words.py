"""Symbols, names and keywords: one function for each kind of text cell."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping

from indexloom.inputs.cells import currencies
from indexloom.inputs.cells.text import NOT_GIVEN, CellError, snake_case, squeeze
from indexloom.inputs.tables import ACTION_TYPES, OVERRIDE_TYPES, TREATMENTS
from indexloom.symbols import normalise_symbol

WordReader = Callable[[str], str | None]

_MAX_SYMBOL_LENGTH = 100
_NO_SYMBOL = re.compile(r"#|\*\*\w+\*\*$|<(\w+)>\w+</\1>")  # an error, or a ticker in markup
# `NA`, `NAN` and `NULL` can be tickers and names, so only these are blanks in any column.
_BLANKS = ("", "n/a", "#n/a", "<na>", "-", "--")


def spellings(names: Mapping[str, str]) -> dict[str, str]:
    """From {word: "other spellings, comma separated"} to {squeezed spelling: word}."""
    return {
        squeeze(spelling): word
        for word, others in names.items()
        for spelling in (word, *others.split(","))
        if spelling
    }


def _keyword(what: str, words: Iterable[str], others: Mapping[str, str]) -> WordReader:
    names = {word: others.get(word, "") for word in words}
    known = spellings(names)

    def read(text: str) -> str | None:
        if word := known.get(squeeze(text)):
            return word
        if text.lower() in NOT_GIVEN:
            return None
        raise CellError(f"is not {what}", f"Use one of {', '.join(names)}")

    return read


def free_text(text: str) -> str | None:
    return None if text.lower() in _BLANKS else text


def symbol(text: str) -> str | None:
    if free_text(text) is None:
        return None
    if not text.isprintable() or len(text) > _MAX_SYMBOL_LENGTH or _NO_SYMBOL.match(text):
        raise CellError("is not a symbol", "Write the ticker alone, such as BRK.B")
    # A column of numeric tickers comes back from a spreadsheet or pandas as floats.
    return normalise_symbol(re.sub(r"^(\d+)\.0$", r"\1", text)) or None


def flag(text: str) -> bool | None:
    word = _flag_word(re.sub(r"^([01])[.,]0+$", r"\1", text))
    return None if word is None else word == "true"


def icb(text: str) -> str | None:
    if text.lower() in NOT_GIVEN:
        return None
    digits = re.sub(r"[.,]0$", "", unicodedata.normalize("NFKC", text))
    if re.fullmatch(r"\d\.\d+e\+?0?\d", digits, re.IGNORECASE):
        digits = f"{float(digits):.10g}"
    elif re.fullmatch(r"\d{1,2}([., ]\d{3})+", digits):
        digits = re.sub(r"\D", "", digits)
    if not re.fullmatch(r"[0-9]{2,8}", digits):
        raise CellError("is not an ICB code", "Write its 4 or 8 digits, such as 40202010")
    # A spreadsheet drops the leading zero of 0533.
    return digits.zfill(4) if len(digits) == 3 else digits


def currency(text: str) -> str | None:
    if text.lower() in NOT_GIVEN:
        return None
    code = "USD" if text == "$" else currencies.stated(text) or squeeze(text).upper()
    if not re.fullmatch(r"[A-Z]{3}", code):
        raise CellError("is not a currency code", "Write its three letters, such as USD")
    return code


def currency_or_pair(text: str) -> str | None:
    """`EUR/USD`, `EURUSD=X` and `EURUSD Curncy` are all `EURUSD`."""
    pair = re.fullmatch(r"([A-Z]{3})[-/._ ]?([A-Z]{3})(=X?| CURNCY)?", text.upper())
    return pair[1] + pair[2] if pair and not currencies.stated(text) else currency(text)


def reit_sector(text: str) -> str | None:
    if text.lower() in NOT_GIVEN:
        return None
    return "healthcare" if squeeze(text) == "healthcare" else snake_case(text) or None


_flag_word = _keyword(
    "true or false", ("true", "false"), {"true": "t, yes, y, 1", "false": "f, no, n, 0"}
)

_SECURITY_TYPES = {
    "common": "common stock, common share, common shares, cs",
    "ordinary": "ordinary share, ordinary shares",
    "adr": "ads, adrc, american depositary receipt, american depository receipt, "
    "american depositary shares, depositary receipt",
    "beneficial_interest": "shares of beneficial interest, sbi",
    "lp": "limited partnership, mlp",
    "tracking": "tracking stock",
    "etf": "exchange traded fund",
    "etn": "exchange traded note",
    "closed_end_fund": "cef",
    "preferred": "preferred stock, preferred shares, pfd",
    "convertible": "convertible debenture",
    "warrant": "warrants",
    "right": "rights",
    "unit": "units",
    "royalty_trust": "",
    "unit_investment_trust": "uit",
}
security_type = _keyword("a security type", _SECURITY_TYPES, _SECURITY_TYPES)

category = _keyword(
    "a category (other groupings go in a column of your own)",
    ("reit", "mortgage_reit", "bdc", "energy_mlp", "none"),
    {"reit": "equity reit", "mortgage_reit": "mreit", "bdc": "business development company"},
)

dividend_frequency = _keyword(
    "a dividend frequency",
    ("monthly", "quarterly", "semiannual", "annual", "irregular", "none"),
    {"semiannual": "semiannually, half yearly", "annual": "annually, yearly"},
)

# "Stock dividend" and "reverse split" are left out: files give their ratios both ways up.
action_type = _keyword(
    "an action type (a reverse split or a stock dividend is a split with the ratio 0.1 or 1.05)",
    ACTION_TYPES,
    {
        "dividend": "cash dividend, ordinary dividend, regular dividend, div",
        "special_dividend": "special, special cash dividend, extraordinary dividend",
        "split": "stock split, forward split",
        "rights": "rights issue, rights offering",
        "spin_off": "demerger",
        "merger": "acquisition, takeover, acquired",
        "delisting": "delisted, delist",
        "symbol_change": "ticker change",
        "halt": "trading halt, suspension",
        "resume": "resumption",
    },
)

override_type = _keyword("an override type", OVERRIDE_TYPES, {})
treated_action = _keyword("an action that can be treated", TREATMENTS, {})
treatment = _keyword("a treatment", (t for each in TREATMENTS.values() for t in each), {})

_SPELT: dict[str, WordReader] = {
    "symbol": symbol,
    "type": security_type,
    "icb": icb,
    "category": category,
    "reit_sector": reit_sector,
    "dividend_frequency": dividend_frequency,
    "currency": currency,
}


def as_stored(column: str, text: str) -> str:
    """A value of a `securities` column as the tables hold it, however a rule book spells it."""
    try:
        return _SPELT.get(column, str)(text) or text
    except CellError:
        return text
