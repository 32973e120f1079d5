"""Whether headings are symbols, and which: a sheet is read as wide only on evidence."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
import polars as pl

from indexloom.arrays import Floats
from indexloom.inputs.cells.text import NOT_GIVEN, snake_case
from indexloom.inputs.formats.sheet import Sheet
from indexloom.inputs.mentions import listed, mention
from indexloom.inputs.parsing.columns import Layout
from indexloom.inputs.parsing.headings import heading_key, split_unit
from indexloom.symbols import normalise_symbol

KnownSymbols = Callable[[], Collection[str]]

# What vendors call the figures of one security, and what people add beside a table.
_FIELD = re.compile(
    r"(un)?(adj(usted)?)?(open|high|low|close|last|price|volume|vol|prc|px)(adj|unadj)?|adj(usted)?"
    r"|bid|ask|offer|mid|vwap|twap|settle(ment)?|nav|value|level|change|chg|pct|ret|retx|returns?"
    r"|turnover|trades|transactions|qty|quantity|oi|openint|yield|div|dividends?|splits?|factor"
    r"|shares|shrout|cap|mcap|mktcap|marketcap|weight|permno|permco|gvkey|cusip|isin|sedol|figi|id"
    r"|ltp|\w+prc|\w*qty|num(trd|trades)|\w*trdval|opn|hgh|clse|bidlo|askhi|cfac\w+|prc[chlo][dm]|csho\w+|ajex\w+"
    r"|name|currency|ccy|exchange|sector|source"
    r"|notes?|comments?|remarks?|status|flag|total|sum|average|avg|mean|median|min|max|count|rank"
    r"|index|benchmark|date|dates|time|year|quarter|month|week|weekday|day|unnamed|col(umn)?|field"
    r"|\w*kurs|schluss|eröffnung|hoch|tief|volumen|umsatz|cours|clôture|ouverture|haut|bas"
    r"|cierre|apertura|precio|último|máximo|mínimo|chiusura|prezzo|fechamento"
)
_ALSO_TICKERS = re.compile(
    r"LOW|OPEN|HIGH|CLOSE|PX|SYM|DT|DAY|DIV|BID|MID|NAV|SUM|MAX|MIN|TIME|BAS|COL|OI"
    r"|PE|PB|EPS|ROE|BETA"
)
_TICKER = re.compile(r"\^?[A-Z0-9&]{1,12}([-./^$=:_ ][A-Za-z0-9]{1,6}){0,3}|[A-Z]{1,5}p[A-Z]?")
_SERIES = re.compile(r"(\D+?)[-_ ]?(\d+|(?<=[-_ ])[A-Za-z])")
_SYMBOL_HEADINGS = {"symbol", "ticker"}
_SAMPLE_ROWS = 20
# One security's file has fewer figures than this that no vendor has a name for.
_MANY = 8


class _Kind(Enum):
    KNOWN = auto()  # another table has this symbol
    TICKER = auto()  # written as one
    WORD = auto()  # could be anything
    EITHER = auto()  # LOW, OPEN
    FIELD = auto()


@dataclass(frozen=True)
class _Candidates:
    names: Mapping[int, str]
    kinds: Mapping[int, _Kind]

    def of(self, *kinds: _Kind) -> list[int]:
        return [n for n, kind in self.kinds.items() if kind in kinds]


def is_ticker(text: str) -> bool:
    return bool(_TICKER.fullmatch(text))


def is_field(heading: str) -> bool:
    words = snake_case(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", split_unit(heading).name)).split("_")
    return any(_FIELD.fullmatch(word.rstrip("0123456789")) for word in words)


def symbol_columns(
    sheet: Sheet,
    layout: Layout,
    headings: Mapping[int, str],
    named: str | None,
    known: KnownSymbols,
) -> list[int]:
    """The positions among `headings` that hold a symbol each. None do unless the sheet is wide.

    `named` is the file's name, which may say that it is all about one security.
    """
    if _SYMBOL_HEADINGS & set(map(heading_key, headings.values())):
        return []
    positions = list(headings)
    matched = {c: positions[n] for c, n in layout.match(list(headings.values())).items()}
    matched.pop("date", None)
    long_form = [matched[name] for name in (layout.wide, "symbol") if name in matched]
    if any(not headings[n].isupper() or _is_text(sheet, n) for n in long_form):
        return []

    found = _classify(sheet, headings, set(matched.values()), known())
    sure, words = found.of(_Kind.KNOWN, _Kind.TICKER), found.of(_Kind.WORD)
    either, fields = found.of(_Kind.EITHER), found.of(_Kind.FIELD)
    symbols = sure if len(sure) >= len(words) else sure + words
    is_listed = 2 * len(found.of(_Kind.KNOWN)) >= max(len(symbols), 1)
    if not symbols or (not is_listed and len(symbols) < max(2 * len(fields), len(either))):
        return []
    if not is_listed and len(symbols) < _MANY and set("OHLC") <= set(found.names.values()):
        return []
    if not is_listed and len(symbols) < _MANY and _has_volume(_sample(sheet, symbols, layout)):
        return []
    if not is_listed and long_form and len(symbols) <= len(either) + len(fields):
        return []
    if named and not is_listed and not _outweighs_name(named, found, symbols, bool(long_form)):
        return []
    if (
        symbols != sure
        and not is_listed
        and (fields or _is_one_security(_sample(sheet, symbols, layout)))
    ):
        return []

    # Where the other tables list every other symbol, a doubtful one that they lack is none.
    if symbols != found.of(_Kind.KNOWN):
        symbols = symbols + either
    long = [n for n in found.of(_Kind.TICKER) if re.match(r"[A-Z]{6}", found.names[n])]
    doubtful = {*either, *words, *(long if 2 * len(long) < len(symbols) else ())} & set(symbols)
    if known() and not found.of(_Kind.KNOWN) and len(symbols) < _MANY:
        doubtful = set(symbols)  # the other tables have none of them
    if doubtful:
        mention(
            sheet.source,
            f"read as a column for each symbol, so {listed(headings[n] for n in sorted(doubtful))} "
            "became symbols. Remove any that is none, or list them in the securities table.",
        )
    return sorted(symbols)


def _classify(
    sheet: Sheet, headings: Mapping[int, str], matched: Collection[int], known: Collection[str]
) -> _Candidates:
    names = {n: split_unit(heading).name for n, heading in headings.items()}
    stems = {n: match[1] for n, name in names.items() if (match := _SERIES.fullmatch(name))}
    series = Counter(stems.values())
    # Among tickers in small letters, one such word may be a ticker too. Two are a day's range.
    small = [name for name in names.values() if _ALSO_TICKERS.fullmatch(name.upper())]
    is_small = len(small) == 1 and len(names) > 2 and all(map(str.islower, names.values()))

    def kind(n: int, name: str) -> _Kind:
        is_known = normalise_symbol(name) in known
        if is_known and (name.isupper() or is_small):
            return _Kind.KNOWN
        if _ALSO_TICKERS.fullmatch(name.upper() if is_small else name):
            return _Kind.EITHER
        # Only the first part of `RELIANCE.NS` or `AAA ID Equity` could name a field.
        is_listing = re.fullmatch(r"[A-Z0-9]+(\.[A-Z]{1,2}| [A-Z]{2}( Equity)?)", name)
        if n in matched or (is_field(name) and not is_listing) or _is_text(sheet, n):
            return _Kind.FIELD
        if is_known:
            return _Kind.KNOWN
        return _Kind.TICKER if is_ticker(name) or series[stems.get(n, "")] > 1 else _Kind.WORD

    return _Candidates(names, {n: kind(n, name) for n, name in names.items()})


def _is_text(sheet: Sheet, position: int) -> bool:
    """Whether a column holds words. A spreadsheet's errors are not: they are bad numbers."""
    cells = sheet.body.get_column(str(position))
    if cells.dtype != pl.String:
        return not cells.dtype.is_numeric()
    texts = {text.strip().lower() for text in cells.head(_SAMPLE_ROWS).to_list() if text}
    texts -= NOT_GIVEN
    return bool(texts) and not any(re.search(r"^#|^\W*([a-z]{0,3}\W+)?\d", text) for text in texts)


def _outweighs_name(named: str, found: _Candidates, symbols: list[int], has_value: bool) -> bool:
    """Whether a file such as `AAA.csv` is wide in spite of its name."""
    if not re.search(r"[A-Za-z]", named) and not has_value:
        return True  # a year
    if normalise_symbol(named) in {normalise_symbol(found.names[n]) for n in symbols}:
        return True
    tickers = found.of(_Kind.KNOWN, _Kind.TICKER)
    if len(tickers) >= _MANY * (1 + len(found.of(_Kind.FIELD))):
        return True
    return not has_value and not is_ticker(named) and len(tickers) == len(found.kinds)


def _sample(sheet: Sheet, positions: list[int], layout: Layout) -> Floats:
    """The first rows of what would be closes."""
    if layout.wide != "close":
        return np.empty((0, 0))
    sample = sheet.body.head(_SAMPLE_ROWS).select(list(map(str, positions)))
    numbers = pl.all().cast(pl.String).str.replace(",", ".").cast(pl.Float64, strict=False)
    return sample.select(numbers).drop_nulls().to_numpy()


def _large_counts(values: Floats) -> Floats:
    """The columns of whole numbers that dwarf another column."""
    whole = (values == values.round()).all(axis=0) & (values.min(axis=0) >= 100)
    return values[:, whole & (values.max(axis=0) >= 10 * values.max(axis=0).min())]


def _has_volume(values: Floats) -> bool:
    """Whether such a column swings from row to row as no price does."""
    if len(values) < 2:
        return False
    moves = np.median(np.abs(np.diff(np.log(_large_counts(values)), axis=0)), axis=0)
    return bool((moves > (0.15 if len(values) >= 5 else 0.75)).any())


def _is_one_security(values: Floats) -> bool:
    """Whether the numbers look like a day's high and low, or like a volume beside a price."""
    if not len(values):
        return False
    if _large_counts(values).size:
        return True
    top, bottom = values.max(axis=1), values.min(axis=1)
    bounds = all((values == bound[:, None]).all(axis=0).any() for bound in (top, bottom))
    return values.shape[1] >= 3 and bounds and bool(np.all(top <= 1.15 * bottom))
