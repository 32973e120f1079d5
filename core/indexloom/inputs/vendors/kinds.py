"""The kinds of vendor file: the columns that each can have, and how it is read."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import polars as pl

from indexloom.inputs.checks.rows import checked
from indexloom.inputs.loading import constituents
from indexloom.inputs.mentions import listed
from indexloom.inputs.parsing.columns import LAYOUTS, Layout
from indexloom.inputs.vendors import events, histories, listings
from indexloom.inputs.vendors.vendor import Extract, Kind, Source, Vendor
from indexloom.inputs.warnings.tickers import unlike_tickers

_KINDS: Mapping[Kind, tuple[Layout, Callable[[Source], Extract]]] = {
    "history": (histories.LAYOUT, histories.history),
    "events": (events.LAYOUT, events.events),
    "screener": (listings.SCREENER, listings.screener),
    "directory": (listings.DIRECTORY, listings.directory),
    "names": (listings.NAMES, listings.names),
    "holdings": (constituents.LAYOUT, listings.holdings),
}
# What is asked of the user, unless it is in a column.
LACKS: Mapping[Kind, tuple[str, ...]] = {"history": ("symbol",), "screener": ("date", "exchange")}


def layout_of(vendor: Vendor) -> Layout:
    if vendor.kind == "table":
        return LAYOUTS[vendor.headings]
    layout = _KINDS[vendor.kind][0]
    further = {name: histories.FURTHER[name] for name in vendor.columns if name not in layout.types}
    return replace(
        layout,
        types={**layout.types, **further},
        preferred={**layout.preferred, **vendor.columns},
        wide="close" if vendor.wide else None,
    )


def extract(source: Source) -> Extract:
    vendor = source.vendor
    if vendor.kind == "table":
        return Extract({source.layout.name: checked(source.rows())})
    found = _KINDS[vendor.kind][1](source)
    found.warnings += filter(None, [vendor.caveat])
    named = [frame["symbol"] for frame in found.tables.values()]
    if named and len(odd := unlike_tickers(pl.concat(named))):
        found.warnings.append(f"Taken for tickers, though they do not look it: {listed(odd)}.")
    return found
