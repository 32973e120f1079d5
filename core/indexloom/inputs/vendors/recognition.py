"""Telling a file's vendor from its columns, and asking for what the file lacks."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from indexloom.errors import InputError
from indexloom.inputs.cells import places, words
from indexloom.inputs.cells.text import CellError
from indexloom.inputs.checks import checked
from indexloom.inputs.folders import TICKER
from indexloom.inputs.formats import data_stem, read_sheets
from indexloom.inputs.formats.sheet import Sheet
from indexloom.inputs.headers import find_header, top_rows
from indexloom.inputs.layouts import LAYOUTS, heading_key
from indexloom.inputs.problems import quoted
from indexloom.inputs.vendors.histories import HISTORIES, PLAIN_HISTORY, YFINANCE_DOWNLOAD
from indexloom.inputs.vendors.listings import LISTINGS
from indexloom.inputs.vendors.vendor import Extract, Given, Vendor
from indexloom.reading import ReadOptions

_VENDORS = (*HISTORIES, *LISTINGS)
_UNKNOWN_EXCHANGE = "unknown"
_ASKS = {
    "symbol": "--symbol TICKER (or name the file TICKER.csv)",
    "date": "--date YYYY-MM-DD, the session of its prices",
    "exchange": f"--exchange NAME, or --exchange {_UNKNOWN_EXCHANGE} if it mixes exchanges",
}


@dataclass(frozen=True)
class VendorFile:
    path: Path
    vendor: Vendor
    sheet: Sheet  # with its header found

    def lacks(self, fact: str) -> bool:
        present = self.vendor.layout.match(self.sheet.header or ())
        return fact in self.vendor.lacks and fact not in present and not self.sheet.symbols


def recognise(path: Path, options: ReadOptions) -> VendorFile:
    def count_known(header: Sequence[str]) -> int:
        return max(vendor.layout.count_known(header) for vendor in _VENDORS)

    sheets = read_sheets(path, options.encoding, count_known)
    found = [(sheet, vendor) for sheet in sheets if (vendor := _vendor_of(sheet, path))]
    if len(found) > 1:
        raise InputError(f"{path} has several sheets of data. Save each as a file of its own.")
    if not found:
        header = sheets[0].header or next(iter(top_rows(sheets[0], 1)), ())
        raise InputError(
            f"{path}: the layout is not recognised (its columns are "
            f"{', '.join(map(quoted, header[:12]))}). A price history needs a date and an "
            f"unadjusted close. The known layouts are {', '.join(v.name for v in _VENDORS)}."
        )
    [(sheet, vendor)] = found
    return VendorFile(path, vendor, find_header(sheet, vendor.layout))


def _vendor_of(sheet: Sheet, path: Path) -> Vendor | None:
    rows = [sheet.header] if sheet.header else top_rows(sheet)
    keys = [set(map(heading_key, row)) for row in rows]
    for vendor in _VENDORS:
        if any(set(map(heading_key, vendor.headings)) <= row for row in keys):
            return vendor
    if layout := LAYOUTS.get((data_stem(path) or "").lower()):
        name = layout.name
        return Vendor(f"{name} table", (), layout, lambda rows, _: Extract({name: checked(rows)}))
    if len(keys) > 1 and "close" in keys[0] and "ticker" in keys[1]:
        return YFINANCE_DOWNLOAD
    if any({"date", "close"} <= set(PLAIN_HISTORY.layout.match(row)) for row in rows):
        return PLAIN_HISTORY
    return None


def supply(
    files: Sequence[VendorFile],
    symbols: Sequence[str],
    dates: Sequence[date],
    exchanges: Sequence[str],
) -> list[Given]:
    """Deal out the options, in order, to the files that lack them."""
    named = {
        n: stem
        for n, file in enumerate(files)
        if not symbols
        and file.lacks("symbol")
        and TICKER.fullmatch(stem := data_stem(file.path) or "")
    }
    asks: list[str] = []
    symbol = _deal(files, "symbol", symbols, asks, skip=named) | named
    day = _deal(files, "date", [each.isoformat() for each in dates], asks)
    exchange = _deal(files, "exchange", exchanges, asks)
    if asks:
        raise InputError("\n".join(asks))
    only_date = dates[0] if len(dates) == 1 else None
    return [
        Given(
            _option("symbol", words.symbol, symbol.get(n, "").replace("_", ".")),
            date.fromisoformat(day[n]) if n in day else only_date,
            _option(
                "exchange",
                places.exchange,
                re.sub(f"(?i)^{_UNKNOWN_EXCHANGE}$", "", exchange.get(n, "")),
            ),
        )
        for n in range(len(files))
    ]


def _deal(
    files: Sequence[VendorFile],
    fact: str,
    values: Sequence[str],
    asks: list[str],
    skip: dict[int, str] | None = None,
) -> dict[int, str]:
    lacking = [n for n, file in enumerate(files) if file.lacks(fact) and n not in (skip or ())]
    if not values:
        asks += [
            f"{files[n].path} ({files[n].vendor.name}) has no {fact}: pass {_ASKS[fact]}."
            for n in lacking
        ]
        return {}
    if len(values) == 1 and (fact != "symbol" or not lacking):
        values = list(values) * len(lacking)
    if len(values) != len(lacking):
        asks.append(
            f"{len(lacking)} files have no {fact}, but --{fact} is given {len(values)} time(s): "
            "give it once for each, in the order of the files."
        )
    return dict(zip(lacking, values, strict=False))


def _option(name: str, read: words.WordReader, text: str) -> str | None:
    try:
        return read(text)
    except CellError as error:
        raise InputError(f"--{name} {quoted(text)} {error.fault}. {error.remedy}.") from None
