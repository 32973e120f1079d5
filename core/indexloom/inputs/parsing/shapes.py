"""From a sheet in any shape to cells under the table's own column names, one row a record."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from indexloom.errors import InputError
from indexloom.inputs.cells.dates import looks_like_date
from indexloom.inputs.cells.text import snake_case
from indexloom.inputs.formats.sheet import Sheet
from indexloom.inputs.parsing.columns import Layout, heading_key, split_unit
from indexloom.inputs.problems import LINE, Problem, Problems, notices, quoted, with_origin

_ADJUSTED_HEADINGS = {"adjclose", "adjustedclose", "closeadj", "closeadjusted", "adjprice"}
_ACTION_HEADINGS = {"dividends", "stocksplits", "dividendamount", "splitcoefficient", "divcash"}
# Headings of a price file that are not symbols, though the table has no use for them.
_PRICE_HEADINGS = {"open", "high", "low", "bid", "ask", "vwap", "change", "name", "currency"}


@dataclass(frozen=True)
class Cells:
    """Unparsed columns under canonical names, with each row's origin."""

    frame: pl.DataFrame
    headings: Mapping[str, str]  # as the file has them; a wide file's value column has none
    separator: str


def arrange(sheet: Sheet, layout: Layout, problems: Problems, symbol: str | None) -> Cells:
    """`symbol` serves a sheet that has no column of symbols."""
    header = list(sheet.header or ())
    _refuse_overflow(sheet, header, problems)
    columns = layout.match(header)
    dated = layout.date_column
    if dated and dated not in columns and (unnamed := _unnamed_dates(sheet, header)) is not None:
        columns[dated] = unnamed

    if sheet.symbols:
        frame, headings = _unstack(sheet, layout, header, list(sheet.symbols))
    elif layout.wide and "date" in columns and _is_wide(header, columns, layout):
        frame, headings = _unpivot(sheet, header, columns["date"], layout.wide)
    else:
        columns |= _other_columns(header, columns, layout)
        _refuse_doubles(sheet, header, columns)
        frame = sheet.body.select(
            LINE, *(pl.col(str(n)).alias(name) for name, n in columns.items())
        )
        headings = {name: header[n] or name for name, n in columns.items()}

    if symbol and "symbol" in layout.types and "symbol" not in frame.columns:
        frame, headings["symbol"] = frame.with_columns(symbol=pl.lit(symbol)), "symbol"
    _require_columns(sheet, layout, frame.columns)
    if layout.name == "prices" and _ACTION_HEADINGS & set(map(heading_key, header)):
        notices.warning(
            "%s lists dividends or splits, which a price table does not take, and its closes may "
            "be adjusted. `indexloom import` deals with both.",
            sheet.source,
        )
    return Cells(with_origin(frame, sheet.source, sheet.unit), headings, sheet.separator)


def _refuse_overflow(sheet: Sheet, header: Sequence[str], problems: Problems) -> None:
    """A value beyond the last heading means that a separator has shifted the row's cells."""
    width = max((n + 1 for n, heading in enumerate(header) if heading), default=0)
    if not sheet.separator or not (beyond := sheet.positions[width:]):
        return
    spilled = pl.coalesce(pl.col(beyond).str.strip_chars().replace("", None)).alias("spilled")
    rows = with_origin(sheet.body.select(LINE, spilled).drop_nulls(), sheet.source, sheet.unit)
    problems.add(
        rows,
        lambda row: Problem.at(
            row,
            str(width + 1),
            row["spilled"],
            f"{quoted(row['spilled'])} lies beyond the header's {width} columns",
            f"Put values that contain {sheet.separator!r} in quotes, or name the column",
        ),
    )


def _unnamed_dates(sheet: Sheet, header: Sequence[str]) -> int | None:
    """The position of a pandas index of dates, which is written without a heading."""
    for n, heading in enumerate(header):
        if heading_key(heading) in ("", "unnamed0", "index") and sheet.body.height:
            return n if looks_like_date(str(sheet.body[str(n)][0])) else None
    return None


def _is_wide(header: Sequence[str], columns: Mapping[str, int], layout: Layout) -> bool:
    """Whether the headings are symbols, bearing in mind that LOW, SYM and CLOSE can be tickers."""
    others = {n: heading for n, heading in enumerate(header) if heading and n != columns["date"]}
    keys = {n: heading_key(heading) for n, heading in others.items()}
    if {"symbol", "ticker", *_ADJUSTED_HEADINGS} & set(keys.values()):
        return False
    fields = [others[n] for n in others if n in columns.values() or keys[n] in _PRICE_HEADINGS]
    if layout.wide in columns or "symbol" in columns:
        return len(fields) < len(others) / 2 and all(map(str.isupper, fields))
    return len(fields) < len(others) and not any(map(str.istitle, fields))


def _unpivot(
    sheet: Sheet, header: Sequence[str], date: int, value: str
) -> tuple[pl.DataFrame, dict[str, str]]:
    symbols = {str(n): heading for n, heading in enumerate(header) if heading and n != date}
    body = sheet.body
    if len(set(body.select(list(symbols)).dtypes)) > 1:
        body = body.with_columns(pl.col(list(symbols)).cast(pl.String))
    frame = body.unpivot(
        list(symbols), index=[LINE, str(date)], variable_name="symbol", value_name=value
    )
    frame = frame.rename({str(date): "date"}).drop_nulls(value)
    headings = {"date": header[date] or "date", "symbol": "symbol"}
    return frame.with_columns(pl.col("symbol").replace_strict(symbols)), headings


def _unstack(
    sheet: Sheet, layout: Layout, fields: list[str], symbols: list[str]
) -> tuple[pl.DataFrame, dict[str, str]]:
    """Columns named by field and symbol, in either order, after a first column of dates."""
    if layout.count_known(symbols[1:]) > layout.count_known(fields[1:]):
        fields, symbols = symbols, fields
    parts, headings = [], {"date": "date", "symbol": "symbol"}
    for symbol in dict.fromkeys(filter(None, symbols[1:])):
        own = [n for n in range(1, len(symbols)) if symbols[n] == symbol]
        found = {name: own[n] for name, n in layout.match([fields[n] for n in own]).items()}
        values = {name: pl.col(str(n)) for name, n in found.items()}
        parts.append(sheet.body.select(LINE, date="0", symbol=pl.lit(symbol), **values))
        headings |= {name: fields[n] for name, n in found.items()}
    return pl.concat(parts or [sheet.body.select(LINE)], how="diagonal_relaxed"), headings


def _other_columns(
    header: Sequence[str], columns: Mapping[str, int], layout: Layout
) -> dict[str, int]:
    if layout.others is None:
        return {}
    names = {snake_case(split_unit(heading)[0]): n for n, heading in enumerate(header)}
    return {
        name: n
        for name, n in names.items()
        if n not in columns.values() and name not in ("", "unnamed_0", *layout.types)
    }


def _refuse_doubles(sheet: Sheet, header: Sequence[str], columns: Mapping[str, int]) -> None:
    used = {heading_key(header[n]): n for n in columns.values() if header[n]}
    for n, heading in enumerate(header):
        first = used.get(heading_key(heading), n)
        if first != n and not sheet.body[str(n)].equals(sheet.body[str(first)]):
            raise InputError(
                f"{sheet.source}: columns {min(first, n) + 1} and {max(first, n) + 1} are both "
                f"{quoted(heading)}, with different values. Remove or rename one."
            )


def _require_columns(sheet: Sheet, layout: Layout, present: Sequence[str]) -> None:
    if not (missing := [name for name in layout.required if name not in present]):
        return
    header = [heading for heading in sheet.header or () if heading]
    remedy = f"The {layout.name} table needs a header row with {', '.join(layout.required)}."
    if "close" in missing and _ADJUSTED_HEADINGS & set(map(heading_key, header)):
        remedy = "An adjusted close will not do: an index needs the prices as they traded."
    elif missing == ["symbol"] and layout.wide:
        remedy = f"Add it, or put a file for each symbol in a folder: {layout.name}/SYMBOL.csv."
    found = ", ".join(map(quoted, header[:12])) or "none"
    raise InputError(
        f"{sheet.source}: missing column {', '.join(missing)} (its columns are {found}). {remedy}"
    )
