"""Columns that change a number under a heading that no list has: found by their words and cells."""

import re
from collections.abc import Iterator, Mapping, Sequence

import polars as pl

from indexloom.inputs.cells import currencies
from indexloom.inputs.cells.dates import looks_like_date
from indexloom.inputs.cells.text import NOT_GIVEN, tidy
from indexloom.inputs.formats.sheet import Sheet
from indexloom.inputs.mentions import listed, mention
from indexloom.inputs.parsing.columns import KNOWN_ON, LAYOUTS, PERIOD_END, Layout
from indexloom.inputs.parsing.headings import heading_key
from indexloom.inputs.problems import quoted

_SAMPLE_ROWS = 20
_DAY_KNOWN = re.compile(
    r"(?!.*(next|expect|estim|period|fiscal))"
    r"(?=.*(fil(ed|ing)|pub|announc|disclos|avail|releas|know|accept|report|earnings)|f?ann)"
    r"(date\w+|\w+(date|dt|dats|day|time|timestamp|(ed|able|known)(at|on)))"
)
_QUOTE_CURRENCY = re.compile(
    r"(trad(e|ed|ing)|quot(e|ed|ation)|pric(e|ing)|list(ed|ing)|local|iso|p)?"
    r"(cur|curr|currency|ccy|crncy|curcdd?|währung|devise|divisa|moneda|valuta)(code|iso|id|name)?"
)
# The currency of something other than the row's own sums, or of nothing.
_OTHER_CURRENCY = r"orig|home|base|countr|nation|domic|settle|index|fund|name|symbol|ticker"
_FOREIGN_TO = {"close": r"|report|financ|div|pay", "amount": r"|report|financ|trad|quot|list"}
# What stands in for a symbol where there is nothing better.
_IDENTIFIERS = ("ric", "bloombergticker", "bbgticker", "identifier", "isin", "sedol", "cusip")


def find_columns(
    sheet: Sheet, layout: Layout, header: Sequence[str], *, is_named: bool
) -> dict[str, int]:
    """The position of each column. A sheet that `is_named` has its symbol from elsewhere."""
    columns = layout.match(header)
    for n in (columns[name] for name in (PERIOD_END, KNOWN_ON) if name in columns):
        # A column such as `published` is a report's day only if it holds dates.
        if _holds_dates(sheet, n) is False:
            blanked = [*header[:n], "", *header[n + 1 :]]
            return find_columns(sheet, layout, blanked, is_named=is_named)
    spare = {n: heading_key(text) for n, text in enumerate(header) if n not in columns.values()}

    def take(name: str, found: Sequence[int], meaning: str) -> None:
        if found and name not in columns:
            columns[name] = found[0]
            mention(sheet.source, f"{quoted(header[found[0]])} was taken for {meaning}.")

    if KNOWN_ON in layout.helpers and columns.keys() & {"date", PERIOD_END}:
        days = [n for n, key in spare.items() if _DAY_KNOWN.fullmatch(key)]
        take(KNOWN_ON, [n for n in days if _holds_dates(sheet, n)], "the day it became known")
        if KNOWN_ON in columns:
            columns.setdefault("date", columns[KNOWN_ON])
    if not sheet.symbols and "currency" not in columns:
        take("currency", list(_currency_columns(sheet, layout, spare)), "the currency")
    if "symbol" in layout.required and not is_named and layout.wide in (None, *columns):
        ids = [n for key in _IDENTIFIERS for n in spare if spare[n] == key]
        take("symbol", ids, "the symbol")
    return columns


def mention_misplaced(sheet: Sheet, layout: Layout, kept: Mapping[str, int]) -> None:
    """A further column is there for custom rule books, even if it looks like more than that."""
    header = sheet.header or ()

    def looks_built_in(n: int) -> bool:
        key = heading_key(header[n])
        if re.fullmatch(r"(pct|percent)?(free)?float(pct|percent|ratio)?|investab\w+", key):
            return True
        if layout.name != "securities":
            return False
        return bool(
            LAYOUTS["fundamentals"].match([key]).keys() & {"free_float", "aum"}
            or "shares" in LAYOUTS["shares"].match([key])
            or (_DAY_KNOWN.fullmatch(key) and _holds_dates(sheet, n))
        )

    if odd := [header[n] for n in kept.values() if looks_built_in(n)]:
        mention(
            sheet.source,
            f"kept only for rule books that name them: {listed(odd)}. Counts are read from the "
            "shares table, `free_float` and `aum` from fundamentals, and a fact counts from its "
            "`date`.",
        )


def _holds_dates(sheet: Sheet, position: int) -> bool | None:
    cells = sheet.body[str(position)].drop_nulls().head(_SAMPLE_ROWS)
    return any(looks_like_date(str(cell)) for cell in cells) if len(cells) else None


def _currency_columns(sheet: Sheet, layout: Layout, spare: Mapping[int, str]) -> Iterator[int]:
    if layout.money:
        other = re.compile(_OTHER_CURRENCY + _FOREIGN_TO.get(layout.money[0], r"|trad|quot|div"))
        named = [n for n, key in spare.items() if key and not other.search(key)]
    elif "listed" in layout.types:
        named = [n for n, key in spare.items() if _QUOTE_CURRENCY.fullmatch(key)]
    else:
        return
    for n in sorted(named, key=lambda n: not _QUOTE_CURRENCY.fullmatch(spare[n])):
        cells = sheet.body[str(n)]
        # Under such a heading, a code that is new to us is a currency too.
        enough = any if _QUOTE_CURRENCY.fullmatch(spare[n]) else all
        if cells.dtype == pl.String and (enough is any or all(map(_is_currency, cells.head(3)))):
            given = {tidy(text) for text in cells.drop_nulls().unique()}
            codes = [text for text in given if text.lower() not in NOT_GIVEN]
            if codes and enough(map(_is_currency, codes)):
                yield n


def _is_currency(cell: str | None) -> bool:
    text = tidy(cell or "")
    is_mark = len(text) > 2 or not text.isalpha()  # `P` is any kind of flag
    return text.lower() in NOT_GIVEN or (is_mark and currencies.stated(text) is not None)
