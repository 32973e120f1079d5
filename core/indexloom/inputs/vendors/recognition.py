"""Telling a file's vendor from its columns, and asking for what the file lacks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import cycle
from pathlib import Path
from typing import NamedTuple

from indexloom.errors import InputError
from indexloom.inputs.cells import places, words
from indexloom.inputs.cells.text import CellError
from indexloom.inputs.formats import data_stem, read_sheets
from indexloom.inputs.formats.sheet import Sheet
from indexloom.inputs.loading.folders import TICKER
from indexloom.inputs.options import ReadOptions
from indexloom.inputs.parsing.columns import LAYOUTS, Layout, heading_key, split_unit
from indexloom.inputs.parsing.headers import find_header, has_two_levels, is_bare_list, top_rows
from indexloom.inputs.parsing.wide import is_field, is_ticker
from indexloom.inputs.problems import quoted
from indexloom.inputs.vendors.kinds import LACKS, layout_of
from indexloom.inputs.vendors.layouts import (
    BARE_LIST,
    GENERAL,
    TWO_LEVELS,
    VENDORS,
    WIDE,
    YFINANCE_DOWNLOAD,
)
from indexloom.inputs.vendors.vendor import Vendor

_LAYOUTS = [layout_of(vendor) for vendor in VENDORS]
_UNKNOWN_EXCHANGE = "unknown"
_ASKS = {
    "symbol": "--symbol TICKER (or name the file TICKER.csv)",
    "date": "--date YYYY-MM-DD, the session of its prices",
    "exchange": f"--exchange NAME, or --exchange {_UNKNOWN_EXCHANGE} if it mixes exchanges",
}


class Given(NamedTuple):
    """What the user said of one file, for what the file does not say."""

    symbol: str | None
    day: date | None
    exchange: str | None


@dataclass(frozen=True)
class VendorFile:
    path: Path
    vendor: Vendor
    layout: Layout
    sheet: Sheet  # with its header found

    @property
    def named_symbol(self) -> str:
        stem = data_stem(self.path) or ""
        return stem.replace("_", ".") if TICKER.fullmatch(stem) else ""

    def lacks(self, fact: str) -> bool:
        present = self.layout.match(self.sheet.header or ())
        may_lack = LACKS.get(self.vendor.kind, ())
        return (
            fact in may_lack
            and fact not in present
            and not (self.sheet.symbols or self.vendor.wide)
        )


def recognise(path: Path, options: ReadOptions) -> VendorFile:
    def count_known(header: Sequence[str]) -> int:
        return max(layout.count_known(header) for layout in _LAYOUTS)

    sheets = read_sheets(path, options.encoding, count_known)
    found = [(sheet, vendor) for sheet in sheets if (vendor := _vendor_of(sheet, path))]
    if len(found) > 1:
        raise InputError(f"{path} has several sheets of data. Save each as a file of its own.")
    if not found:
        header = sheets[0].header or next(iter(top_rows(sheets[0], 1)), ())
        known = dict.fromkeys(vendor.name for vendor in VENDORS)
        raise InputError(
            f"{path}: the layout is not recognised (its columns are "
            f"{', '.join(map(quoted, header[:12]))}). A price history needs a date and an "
            f"unadjusted close. The known layouts are {', '.join(known)}."
        )
    [(sheet, vendor)] = found
    layout = layout_of(vendor)
    sheet = find_header(sheet, layout)
    header = sheet.header or ()
    renamed = {old: new for old, new in vendor.cased.items() if old.swapcase() in header}
    sheet = replace(sheet, header=tuple(renamed.get(each, each) for each in header))
    return VendorFile(path, vendor, layout, sheet)


def _vendor_of(sheet: Sheet, path: Path) -> Vendor | None:
    rows = [sheet.header] if sheet.header else top_rows(sheet)
    keys = [set(map(heading_key, row)) for row in rows]
    for vendor in VENDORS:
        if any(_keys(vendor) <= row for row in keys):
            return vendor
    if (name := (data_stem(path) or "").lower()) in LAYOUTS:
        return Vendor(f"{name} table", "table", name)
    if _keys(YFINANCE_DOWNLOAD) == {heading_key(row[0]) for row in rows[:2]}:
        return YFINANCE_DOWNLOAD
    for vendor in GENERAL:
        layout = layout_of(vendor)
        if any(set(vendor.headings.split(", ")) <= set(layout.match(row)) for row in rows):
            # Dated rows are no bare list, but some history whose close has an unknown heading.
            is_dated = any("date" in _LAYOUTS[0].match(row) for row in rows[:1])
            return None if vendor.kind == "names" and is_dated else vendor
    return _by_shape(sheet, rows)


def _by_shape(sheet: Sheet, rows: Sequence[Sequence[str]]) -> Vendor | None:
    """A file whose headings name no vendor and no close, or that has none."""
    if not rows:
        return None
    if sheet.header is None and has_two_levels(rows, _LAYOUTS[0]):
        return TWO_LEVELS
    names = layout_of(BARE_LIST)
    is_one_column = len(rows[0]) == 1 and "symbol" in names.match(rows[0])
    if is_one_column or (sheet.header is None and is_bare_list(rows, names)):
        return BARE_LIST
    first, *others = rows[0]
    is_dated = not first or "date" in _LAYOUTS[0].match([first])
    if not first and "close" in _LAYOUTS[0].match(others):  # pandas gives an index no heading
        return GENERAL[0]
    tickers = [text for text in others if is_ticker(split_unit(text).name) and not is_field(text)]
    return WIDE if is_dated and 2 * len(tickers) > len(others) else None


def _keys(vendor: Vendor) -> set[str]:
    return set(map(heading_key, vendor.headings.split(", ")))


def supply(
    files: Sequence[VendorFile],
    symbols: Sequence[str],
    dates: Sequence[date],
    exchanges: Sequence[str],
) -> list[Given]:
    """Deal out the options, in order, to the files that lack them."""
    lacking = {fact: [file for file in files if file.lacks(fact)] for fact in _ASKS}
    if not symbols:
        lacking["symbol"] = [
            file
            for file in lacking["symbol"]
            if not (file.named_symbol or "id" in file.vendor.columns)
        ]
    asks = [
        ask
        for fact, values in (("symbol", symbols), ("date", dates), ("exchange", exchanges))
        for ask in _asks(fact, lacking[fact], len(values))
    ]
    if asks:
        raise InputError("\n".join(asks))

    symbol, day, exchange = iter(symbols), cycle(dates), cycle(exchanges)
    only_day = dates[0] if len(dates) == 1 else None
    return [
        Given(
            _option("symbol", words.symbol, next(symbol, file.named_symbol))
            if file.lacks("symbol")
            else None,
            next(day) if file.lacks("date") else only_day,
            _option("exchange", _exchange, next(exchange))
            if file.lacks("exchange") or (file.vendor.kind == "names" and len(exchanges) == 1)
            else None,
        )
        for file in files
    ]


def _asks(fact: str, lacking: Sequence[VendorFile], given: int) -> list[str]:
    if not given:
        return [
            f"{file.path} ({file.vendor.name}) has no {fact}: pass {_ASKS[fact]}."
            for file in lacking
        ]
    if not lacking or given == len(lacking) or (given == 1 and fact != "symbol"):
        return []
    return [
        f"{len(lacking)} files have no {fact}, but --{fact} is given {given} time(s): "
        "give it once for each, in the order of the files."
    ]


def _exchange(text: str) -> str | None:
    return None if text.lower() == _UNKNOWN_EXCHANGE else places.exchange(text)


def _option(name: str, read: words.WordReader, text: str) -> str | None:
    try:
        return read(text)
    except CellError as error:
        raise InputError(f"--{name} {quoted(text)} {error.fault}. {error.remedy}.") from None
