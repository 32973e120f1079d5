"""Finding the table in a sheet: below any titles, above any footer, without blank rows."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate

import polars as pl

from indexloom.errors import InputError
from indexloom.inputs.cells import currencies
from indexloom.inputs.cells.dates import looks_like_date
from indexloom.inputs.cells.text import squeeze, tidy
from indexloom.inputs.formats.sheet import Sheet
from indexloom.inputs.mentions import listed, mention
from indexloom.inputs.parsing.columns import Layout
from indexloom.inputs.parsing.headings import split_bare_unit, split_unit
from indexloom.inputs.parsing.wide import is_field, is_ticker
from indexloom.inputs.problems import LINE, quoted

_TITLE_ROWS = 50
_FOOTER_ROWS = 50
_TOTAL = re.compile(r"(?i:(grand |sub)?totals?:?( .*)?)|Sum|Average|Count")
_REMARK = re.compile(r"^[#*©`]|^[-=_]{3}|:( |$)|\S+ \S+ \S+|^\(?\d+ rows?\b|^(?i:end of )")
_PLAIN_TICKER = re.compile(r"[A-Z][A-Z0-9&]{0,9}([-./^][A-Z]{1,3})?|\d+\.[A-Z]{1,2}")
_CURRENCY_TITLE = re.compile(r"(?i:\b(?:currency(?: in|:)?|(?:prices?|quoted) in)) (\w{3,5})\b")
_NUMERIC = re.compile(r"[-+$(]*\d[\d.,]*\)?")


def top_rows(sheet: Sheet, count: int = _TITLE_ROWS) -> list[list[str]]:
    return _texts(sheet.body.head(count))


def _texts(body: pl.DataFrame) -> list[list[str]]:
    rows = body.drop(LINE).iter_rows()
    return [["" if cell is None else tidy(str(cell)) for cell in row] for row in rows]


def find_header(sheet: Sheet, layout: Layout) -> Sheet:
    """Split a sheet into its header and the rows of data below."""
    if sheet.header is None:
        sheet = _take_header(replace(sheet, body=_without_blank_rows(sheet.body)), layout)
        sheet = _without_footer(sheet, layout)
        # People leave the last cells off an action, but prices come from programs.
        if "close" in layout.types and sheet.short_line in sheet.body[LINE].tail(1).to_list():
            raise InputError(
                f"{sheet.source}, line {sheet.short_line}: the file ends in the middle of a row. "
                "Fetch it again, or complete the row."
            )
        return sheet
    return replace(sheet, body=_without_blank_rows(sheet.body))


def _without_blank_rows(body: pl.DataFrame) -> pl.DataFrame:
    """Narrows the candidates column by column, so that a full table costs one column's scan."""
    blank = body
    for name in body.drop(LINE).columns:
        cells = blank[name]
        empty = cells.str.strip_chars() == "" if cells.dtype == pl.String else cells.is_null()
        if (blank := blank.filter(empty.fill_null(True))).is_empty():
            return body
    return body.filter(~pl.col(LINE).is_in(blank[LINE].implode()))


def has_two_levels(rows: Sequence[Sequence[str]], layout: Layout) -> bool:
    """pandas writes a row of fields and one of tickers: as Price and Ticker, or without labels."""
    labels = [squeeze(row[0]) for row in rows[:2]]
    if labels != ["", ""]:
        return set(labels) == {"price", "ticker"}
    return all(row[0] in ("Date", "date") or looks_like_date(row[0]) for row in rows[2:3]) and any(
        "close" in layout.match(fields[1:]) and all(map(is_ticker, tickers[1:]))
        for fields, tickers in (rows[:2], rows[1::-1])
    )


def is_bare_list(rows: Sequence[Sequence[str]], layout: Layout) -> bool:
    """Tickers without headings, perhaps each with a name."""
    return all(
        len(row) <= 2
        and _PLAIN_TICKER.fullmatch(row[0])
        and not any(map(_NUMERIC.fullmatch, row[1:]))
        for row in rows
    ) and not (layout.count_known(rows[0]) or is_field(rows[0][0]))


def _take_header(sheet: Sheet, layout: Layout) -> Sheet:
    rows = top_rows(sheet)
    if not rows:
        raise InputError(f"{sheet.source} is empty. Export it again, or remove it.")

    if has_two_levels(rows, layout):
        header, symbols = ("date", *rows[0][1:]), ("", *rows[1][1:])
        is_labelled = [squeeze(row[0]) for row in rows[2:3]] in (["date"], ["datetime"])
        body = sheet.body.slice(2 + is_labelled)
        return replace(sheet, header=header, symbols=symbols, body=body)
    if layout.required == ("symbol",) and is_bare_list(rows, layout):
        mention(sheet.source, f"has no headings, so {quoted(rows[0][0])} is its first symbol.")
        return replace(sheet, header=("symbol", "name")[: len(rows[0])])

    def merit(n: int) -> tuple[int, int]:
        known = layout.count_known(rows[n])
        if layout.wide and not rows[n][0] and n + 1 < len(rows) and looks_like_date(rows[n + 1][0]):
            known += 1
        is_data = any(looks_like_date(cell) for cell in rows[n][:2] if not cell.isdigit())
        return (0, 0) if is_data else (known, sum(map(bool, rows[n])))

    at = max(range(len(rows)), key=merit)
    names, body = rows[at], _below_header(sheet.body, at)
    if at + 1 < len(rows) and _is_units_row(rows[at + 1], layout.match(names).get("symbol")):
        names, body = list(map(_with_unit, names, rows[at + 1])), body.slice(1)
    # Bloomberg may put a row of the fields' long names between the two.
    above = {n: _symbols_above(rows[n], names, layout) for n in (at - 1, at - 2) if n >= 0}
    taken, tickers = next((pair for pair in above.items() if pair[1]), (None, None))
    if titles := [" ".join(filter(None, row)) for n, row in enumerate(rows[:at]) if n != taken]:
        names = _with_title_currency(sheet, names, titles, layout)
        mention(sheet.source, f"not used, above the headings: {listed(titles)}.")
    return replace(sheet, header=tuple(names), symbols=tickers, body=body)


def _with_title_currency(
    sheet: Sheet, names: list[str], titles: Sequence[str], layout: Layout
) -> list[str]:
    """A title such as `Currency in EUR` is the close's unit, if nothing below states another."""
    columns = layout.match(names)
    marks = {mark for title in titles for mark in _CURRENCY_TITLE.findall(title)}
    codes = set(filter(None, map(currencies.stated, marks)))
    if len(codes) != 1 or "close" not in columns or "currency" in columns:
        return names
    [code], close = codes, names[columns["close"]]
    if code in ("USD", "$") or split_bare_unit(close).name != close:
        return names
    mention(sheet.source, f"the closes are in {code}, as the title says.")
    return [f"{name} ({code})" if name == close else name for name in names]


def _symbols_above(
    above: Sequence[str], names: Sequence[str], layout: Layout
) -> tuple[str, ...] | None:
    """A row of tickers over repeated headings. Each ticker reaches to the next."""
    columns = layout.match(names)
    if "close" not in columns or "date" not in columns or "symbol" in columns:
        return None
    tickers = [cell for cell in above if cell]
    if len(tickers) < 2 or len(set(tickers)) != names.count(names[columns["close"]]):
        return None
    if not all(map(is_ticker, tickers)):
        return None
    return tuple(accumulate(above, lambda before, cell: cell or before))


def _is_units_row(row: Sequence[str], symbol: int | None) -> bool:
    # M, K and USD are units, but tickers too.
    if symbol is not None and row[symbol].isalpha() and row[symbol] not in ("text", "ticker"):
        return False
    return all(split_unit(f"x ({cell.strip('()[]')})")[0] == "x" for cell in row)


def _with_unit(heading: str, unit: str) -> str:
    both = f"{heading} ({unit.strip('()[]')})"
    return both if any(split_unit(both)[1:]) else heading


def _below_header(body: pl.DataFrame, at: int) -> pl.DataFrame:
    """Leaves out the copies of the header that joining files end to end puts among the rows."""
    header = body.drop(LINE).row(at, named=True)
    named = [pl.col(name) == cell for name, cell in header.items() if cell][:3]
    below = body.slice(at + 1)
    repeated = below.select(pl.all_horizontal(named).fill_null(False)).to_series()
    return below.filter(~repeated) if repeated.any() else below


def _without_footer(sheet: Sheet, layout: Layout) -> Sheet:
    columns = layout.match(sheet.header or ())
    keys = [columns[name] for name in (layout.date_column, "symbol") if name in columns] or [0]
    tail = sheet.body.tail(_FOOTER_ROWS)
    rows = _texts(tail)
    kept = len(rows)
    while kept and _is_footer(rows[kept - 1], keys):
        kept -= 1
    if kept == len(rows):
        return sheet
    if footer := [" ".join(filter(None, row)) for row in rows[kept:] if any(row)]:
        place = f"{sheet.source}, {sheet.unit} {tail[LINE][kept]}"
        mention(place, f"skipped the footer {listed(footer)}.")
    return replace(sheet, body=sheet.body.head(kept - len(rows)))


def _is_footer(row: Sequence[str], keys: Sequence[int]) -> bool:
    """A total or a remark. A row of data with a bad date or symbol is not one: it is an error."""
    filled = [cell for cell in row if cell]
    labels = [row[n] for n in keys if row[n]]
    if not filled:
        return True
    if any(looks_like_date(label) for label in labels if not label.isdigit()):
        return False
    label = (labels or filled)[0]
    words = [cell for cell in filled if not _NUMERIC.fullmatch(cell)]
    if _TOTAL.fullmatch(label):
        return len(words) == 1 and (len(filled) > 1 or not label.isupper())
    is_alone = len(filled) == 1 or (label == row[0] and not any(map(str.isupper, words[1:])))
    return bool(_REMARK.search(label)) and is_alone and len(words) == len(filled)
