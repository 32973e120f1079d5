"""From a sheet in any shape to cells under the table's own column names, one row a record.

Every shape says which positions it has used, and `arrange` names all the others in a notice.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from indexloom.errors import InputError
from indexloom.inputs.cells.text import snake_case
from indexloom.inputs.formats.sheet import Sheet
from indexloom.inputs.mentions import listed, mention
from indexloom.inputs.parsing import wide
from indexloom.inputs.parsing.clues import find_columns, mention_misplaced
from indexloom.inputs.parsing.columns import PERIOD_END, Layout
from indexloom.inputs.parsing.headings import heading_key, split_unit
from indexloom.inputs.parsing.spreads import Shape, spread, starts_with_date, unstack
from indexloom.inputs.problems import LINE, Problem, Problems, quoted
from indexloom.symbols import normalise_symbol

_ADJUSTED = re.compile(r"(?<!un)adj")
_ACTION = re.compile(r"^(ex)?div|dividend|split|^cfac|^ajex")
# Custom rule books know `Sales (EUR)` as `sales`, and `Sales (SEK)` as `sales_sek`.
_NOT_IN_NAMES = (None, "cents", "$", "¥", "USD", "EUR", "GBP", "CAD", "CHF", "JPY")


@dataclass(frozen=True)
class Cells:
    """Unparsed columns under canonical names, with each row's origin."""

    source: str
    frame: pl.DataFrame
    headings: Mapping[str, str]  # as the file has them; a wide file's value column has none
    separator: str
    header: Sequence[str] = ()  # those that are not used as well


def arrange(
    sheet: Sheet,
    layout: Layout,
    problems: Problems,
    symbol: str | None,
    known: wide.KnownSymbols = frozenset,
) -> Cells:
    """`symbol` serves a sheet that has no column of symbols. `known` are other tables' symbols."""
    header = list(sheet.header or ())
    overflow = _refuse_overflow(sheet, header, problems)
    columns = find_columns(sheet, layout, header, is_named=bool(symbol))
    dated = layout.date_column
    if dated and (unnamed := _unnamed_dates(sheet, header, columns.get(dated))) is not None:
        columns[dated] = unnamed

    if sheet.symbols:
        shape = unstack(sheet, layout, header, list(sheet.symbols), columns.get("date", 0))
    else:
        spread_out = spread(sheet, layout, header, columns, symbol, known)
        shape = spread_out or _as_listed(sheet, layout, header, columns, symbol)

    frame = shape.frame
    if symbol and "symbol" in layout.types and "symbol" not in frame.columns:
        frame, shape.headings["symbol"] = sheet.with_names(frame, symbol), "symbol"
    _require_columns(sheet, layout, frame.columns)
    _mention_unused(sheet, layout, shape, shape.used | overflow)
    return Cells(sheet.source, sheet.with_origin(frame), shape.headings, sheet.separator, header)


def _mention_unused(sheet: Sheet, layout: Layout, shape: Shape, used: set[int]) -> None:
    header, above = sheet.header or (), sheet.symbols or ()
    unused = []
    for n in sorted(set(map(int, sheet.positions)) - used):
        if sheet.symbols and header[n] and not wide.is_field(header[n]) and above[n]:
            unused.append(above[n])
        elif n < len(header) and header[n]:
            unused.append(header[n])
        elif (sheet.body[str(n)].cast(pl.String).str.strip_chars() != "").any():
            unused.append(f"column {n + 1}")
    if not unused:
        return
    text, keys = f"not used: {listed(unused)}.", list(map(heading_key, unused))
    if "close" in keys and "close" in shape.headings:
        text += (
            f" The closes are those of {quoted(shape.headings['close'])}. "
            "Check that any volumes are as traded too."
        )
    elif layout.name == "prices" and any(map(_ADJUSTED.search, keys)):
        text += " The closes were taken as unadjusted, which beside adjusted ones they may not be."
    if layout.name == "prices" and any(_ACTION.search(k) or _ADJUSTED.search(k) for k in keys):
        text += " Prices take no dividends or splits: `indexloom import` makes them actions."
    mention(sheet.source, text)


def _refuse_overflow(sheet: Sheet, header: Sequence[str], problems: Problems) -> set[int]:
    """A value beyond the last heading means that a separator has shifted the row's cells."""
    width = max((n + 1 for n, heading in enumerate(header) if heading), default=0)
    if not sheet.separator or not (beyond := sheet.positions[width:]):
        return set()
    spilled = pl.coalesce(pl.col(beyond).str.strip_chars().replace("", None)).alias("spilled")
    problems.add(
        sheet.with_origin(sheet.body.select(LINE, spilled).drop_nulls()),
        lambda row: Problem.at(
            row,
            str(width + 1),
            row["spilled"],
            f"{quoted(row['spilled'])} lies beyond the header's {width} columns",
            f"Put values that contain {sheet.separator!r} in quotes, or name the column",
        ),
    )
    return set(map(int, beyond))


def _unnamed_dates(sheet: Sheet, header: Sequence[str], named: int | None) -> int | None:
    """The position of a pandas index of dates, which is written without a heading."""
    if named is not None and starts_with_date(sheet, named):
        return None  # and otherwise DT or DAY may be a ticker
    for n, heading in enumerate(header):
        if heading_key(heading) in ("", "unnamed0", "index"):
            return n if starts_with_date(sheet, n) else None
    return None


def _as_listed(
    sheet: Sheet, layout: Layout, header: Sequence[str], columns: dict[str, int], name: str | None
) -> Shape:
    if name and "symbol" in columns and _name_prevails(sheet, header, columns, name):
        del columns["symbol"]
    by_heading = dict(columns)
    if layout.others == pl.String and "currency" not in layout.match(header):
        by_heading.pop("currency", None)  # rule books may know that column by its own name
    further = _other_columns(header, by_heading, layout)
    mention_misplaced(
        sheet, layout, {k: n for k, n in further.items() if n not in columns.values()}
    )
    columns = further | columns
    _refuse_doubles(sheet, header, columns)
    frame = sheet.body.select(LINE, *(pl.col(str(n)).alias(name) for name, n in columns.items()))
    headings = {name: header[n] or name for name, n in columns.items()}
    return Shape(frame, headings, set(columns.values()))


def _name_prevails(
    sheet: Sheet, header: Sequence[str], columns: Mapping[str, int], name: str
) -> bool:
    """In `AAA.csv`, a column such as `Code` or `Security` may hold anything but the symbol."""
    at = columns["symbol"]
    if not (wide.is_ticker(name) and re.search("[A-Z]", name) and "date" in columns):
        return False
    rows = sheet.first_file()
    given = [normalise_symbol(str(cell)) for cell in rows[str(at)].drop_nulls().unique().sort()]
    if rows[str(columns["date"])].is_duplicated().any():
        return False
    if any(cell.startswith(normalise_symbol(name)) for cell in given):
        return False
    if re.search("symbol|ticker", heading_key(header[at])) and given:
        mention(sheet.source, f"the symbol is that of {quoted(header[at])}, not the file's name.")
        return False
    if len(given) == 1 and re.fullmatch(r"[A-Z]{1,5}(\.[A-Z]{1,2})?", given[0]):
        raise InputError(
            f"{sheet.source}: its name gives the symbol {name}, but {quoted(header[at])} gives "
            f"{given[0]}. Call that column symbol, or remove it."
        )
    return True


def _other_columns(
    header: Sequence[str], columns: Mapping[str, int], layout: Layout
) -> dict[str, int]:
    if layout.others is None:
        return {}
    names = {}
    for n, heading in enumerate(header):
        split = split_unit(heading)
        name = snake_case(split.name if split.currency in _NOT_IN_NAMES else heading)
        if n not in columns.values() and name not in ("", "unnamed_0"):
            names[name] = n
    return {name: n for name, n in names.items() if name not in (*layout.types, *columns)}


def _refuse_doubles(sheet: Sheet, header: Sequence[str], columns: Mapping[str, int]) -> None:
    used = {heading_key(header[n]): n for n in columns.values() if header[n]}
    for n, heading in enumerate(header):
        first = used.get(heading_key(heading), n)
        if n not in columns.values() and not sheet.body[str(n)].equals(sheet.body[str(first)]):
            raise InputError(
                f"{sheet.source}: columns {min(first, n) + 1} and {max(first, n) + 1} are both "
                f"{quoted(heading)}, with different values. Remove or rename one."
            )


def _require_columns(sheet: Sheet, layout: Layout, present: Sequence[str]) -> None:
    if not (missing := [name for name in layout.required if name not in present]):
        return
    header = [heading for heading in sheet.header or () if heading]
    remedy = f"The {layout.name} table needs a header row with {', '.join(layout.required)}."
    if "close" in missing and any(_ADJUSTED.search(heading_key(each)) for each in header):
        remedy = "An adjusted close will not do: an index needs the prices as they traded."
    elif "date" in missing and PERIOD_END in present:
        remedy = "A period's end will not do: add the day on which each figure became known."
    elif missing == ["symbol"] and layout.wide:
        remedy = f"Add it, or put a file for each symbol in a folder: {layout.name}/SYMBOL.csv."
    elif layout.wide in missing and "date" not in missing:
        remedy += " If its headings are symbols, list them in the securities table."
    found = ", ".join(map(quoted, header[:12])) or "none"
    raise InputError(
        f"{sheet.source}: missing column {', '.join(missing)} (its columns are {found}). {remedy}"
    )
