"""Sheets that have their symbols in their headings, as one row for each symbol and day."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import polars as pl

from indexloom.errors import InputError
from indexloom.inputs.cells import currencies
from indexloom.inputs.cells.dates import looks_like_date
from indexloom.inputs.formats.sheet import Sheet
from indexloom.inputs.parsing import wide
from indexloom.inputs.parsing.columns import Layout
from indexloom.inputs.parsing.headings import heading_key, split_bare_unit, split_unit
from indexloom.inputs.problems import LINE, quoted
from indexloom.symbols import normalise_symbol

# The currency that each cell's own heading states, where a column has many headings.
HEADING_CURRENCY = "#heading currency"

_NO_NAME = re.compile(r"(unnamed\d+)?")
_FIELD_AND_SYMBOL = re.compile(r"(.+)[._ ](.+)")
_SYMBOL_AND_CODE = re.compile(r"([A-Z0-9.]+)(?: |_(?!USD))([A-Z]{2}[A-Zpc])")


@dataclass
class Shape:
    """Cells under canonical names, and the positions in the sheet that they come from."""

    frame: pl.DataFrame
    headings: dict[str, str]
    used: set[int] = field(default_factory=set)


def starts_with_date(sheet: Sheet, position: int) -> bool:
    cells = sheet.body[str(position)].head(1)
    return len(cells) > 0 and looks_like_date(str(cells[0]))


def spread(
    sheet: Sheet,
    layout: Layout,
    header: Sequence[str],
    columns: Mapping[str, int],
    name: str | None,
    known: wide.KnownSymbols,
) -> Shape | None:
    """The shape of a sheet whose headings have the symbols in them."""
    if not layout.wide or "date" not in columns:
        return None
    first = columns["date"]
    header = [_with_bracketed_currency(heading, known) for heading in header]
    repeat = re.compile(rf"(dates?|{heading_key(header[first])})(duplicated)?\d*")
    dates = [first] + [
        n
        for n, heading in enumerate(header)
        if n > first and repeat.fullmatch(heading_key(heading)) and starts_with_date(sheet, n)
    ]
    others = {
        n: heading
        for n, heading in enumerate(header)
        if n not in dates and not _NO_NAME.fullmatch(heading_key(heading) or heading)
    }
    if symbols := wide.symbol_columns(sheet, layout, others, name, known):
        shape = _unpivot(sheet, header, dates, symbols, layout.wide)
        if (n := columns.get("currency")) is not None and n not in symbols:
            by_line = sheet.body.select(LINE, currency=str(n))
            shape.frame = shape.frame.join(by_line, LINE, "left", maintain_order="left")
            shape.headings["currency"] = header[n]
            shape.used.add(n)
        return shape
    if layout.wide in columns or "symbol" in columns:
        return None
    # `AAA.Close` and `Close_AAA` are two levels of headings on one line.
    pairs = [_FIELD_AND_SYMBOL.fullmatch(others.get(n, "")) for n in range(len(header))]
    for at, other in ((1, 2), (2, 1)):
        fields = [pair[at] if pair else text for pair, text in zip(pairs, header, strict=True)]
        above = [p[other] if p and _is_symbol(p[other]) else "" for p in pairs]
        if layout.wide in layout.match([f for f, s in zip(fields, above, strict=True) if s]):
            return unstack(sheet, layout, fields, above, first)
    return None


def _with_bracketed_currency(heading: str, known: wide.KnownSymbols) -> str:
    """`AAA EUR` is `AAA (EUR)`, unless another table has it as a symbol."""
    match = _SYMBOL_AND_CODE.fullmatch(heading)
    if match and currencies.stated(match[2]) and normalise_symbol(heading) not in known():
        return f"{match[1]} ({match[2]})"
    return heading


def _is_symbol(text: str) -> bool:
    return wide.is_ticker(text) and not wide.is_field(text)


def _unpivot(
    sheet: Sheet, header: Sequence[str], dates: list[int], symbols: list[int], value: str
) -> Shape:
    """Each symbol goes with the nearest column of dates to its left."""
    split = {str(n): split_unit(header[n]) for n in symbols}
    body = sheet.body
    if len(set(body.select(list(split)).dtypes)) > 1 or any(h.scale for h in split.values()):
        body = body.with_columns(pl.col(list(split)).cast(pl.String))
        body = body.with_columns(
            pl.col(n).str.replace(r"(\d)\s*$", f"${{1}}e{heading.scale}")
            for n, heading in split.items()
            if heading.scale
        )
    groups: dict[int, list[str]] = {}
    for n in symbols:
        groups.setdefault(max((d for d in dates if d < n), default=dates[0]), []).append(str(n))
    parts = (
        body.unpivot(own, index=[LINE, str(date)], variable_name="symbol", value_name=value)
        .rename({str(date): "date"})
        .drop_nulls(value)
        for date, own in groups.items()
    )
    frame = pl.concat(parts, how="vertical_relaxed")
    if stated := {n: heading.currency for n, heading in split.items() if heading.currency}:
        in_heading = pl.col("symbol").replace_strict(stated, default=None)
        frame = frame.with_columns(in_heading.alias(HEADING_CURRENCY))
    names = {n: heading.name for n, heading in split.items()}
    frame = frame.with_columns(pl.col("symbol").replace_strict(names))
    headings = {"date": header[dates[0]] or "date", "symbol": "symbol"}
    return Shape(frame, headings, {*groups, *symbols})


def unstack(
    sheet: Sheet, layout: Layout, fields: list[str], symbols: list[str], date: int
) -> Shape:
    """Columns named by field and symbol, in either order, beside one or more columns of dates."""
    dates = [date] + [
        n
        for n, heading in enumerate(fields)
        if n > date and heading_key(heading) in ("date", "dates")
    ]
    rest = [n for n in range(len(symbols)) if n not in dates]

    def share_of_fields(level: list[str]) -> float:
        names = {level[n] for n in rest if level[n]}
        return sum(wide.is_field(x) or bool(layout.match([x])) for x in names) / (len(names) or 1)

    if share_of_fields(symbols) > share_of_fields(fields):
        fields, symbols = symbols, fields
    by_symbol: dict[str, list[int]] = {}
    for n in rest:
        if symbols[n]:
            by_symbol.setdefault(symbols[n], []).append(n)
    parts, shape = [], Shape(sheet.body.select(LINE), {"date": "date", "symbol": "symbol"})
    for symbol, own in by_symbol.items():
        found = {name: own[n] for name, n in layout.match([fields[n] for n in own]).items()}
        found["date"] = max((d for d in dates if d < own[0]), default=date)
        values = {name: pl.col(str(n)) for name, n in found.items()} | {"symbol": pl.lit(symbol)}
        units = {name: split_bare_unit(fields[n]) for name, n in found.items() if name != "date"}
        if "close" in units and units["close"].currency:
            values[HEADING_CURRENCY] = pl.lit(units["close"].currency)
            units["close"] = units["close"]._replace(currency=None)
        for name, unit in units.items():
            plain = unit.name if unit[1:] == (0, None) else fields[found[name]]
            if (
                split_bare_unit(shape.headings.setdefault(name, plain))[1:]
                != split_bare_unit(plain)[1:]
            ):
                raise InputError(
                    f"{sheet.source}: {quoted(plain)} of {symbol} is not in the unit of "
                    f"{quoted(shape.headings[name])}. Give every symbol the same."
                )
        given = pl.any_horizontal(pl.col(str(n)).is_not_null() for n in found.values())
        parts.append(sheet.body.filter(given).select(LINE, **values))
        shape.used |= set(found.values())
    if parts:
        shape.frame = pl.concat(parts, how="diagonal_relaxed")
    return shape
