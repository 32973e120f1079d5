"""Each table's columns: what else they are called, which are required, how their text is read."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import polars as pl

from indexloom.inputs.cells import places, words
from indexloom.inputs.cells.numbers import CURRENCY, SCALES
from indexloom.inputs.cells.text import squeeze
from indexloom.inputs.tables import SCHEMAS

_BRACKETED = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]\s*")
_UNIT_FILLER = re.compile(
    rf"{CURRENCY}|y{{2,4}}\W?mm\W?dd|(mm\W?dd|dd\W?mm)\W?y{{2,4}}|[^\w%]"
    r"|\b(in|of|per|shares?|units?|local|dollars|date|text|ticker|count|number|ratio)\b"
)


@lru_cache(maxsize=4096)
def split_unit(heading: str) -> tuple[str, int]:
    """A heading without its unit, and the unit's power of ten: `Shares (m)` is `Shares`, 6."""
    if match := _BRACKETED.fullmatch(heading):
        unit = _UNIT_FILLER.sub("", match[2].lower())
        if not unit or unit in SCALES:
            return match[1], SCALES.get(unit, 0)
    return heading, 0


@lru_cache(maxsize=4096)
def heading_key(heading: str) -> str:
    return squeeze(split_unit(heading)[0])


@dataclass(frozen=True)
class Layout:
    """A column is under its `preferred` headings, its name, its `synonyms` or the general ones."""

    name: str
    types: Mapping[str, pl.DataType]
    required: tuple[str, ...]
    synonyms: Mapping[str, str] = field(default_factory=dict)
    readers: Mapping[str, words.WordReader] = field(default_factory=dict)
    others: pl.DataType | None = None  # the type of further columns, if they are kept
    wide: str | None = None  # the column that may instead be spread as one column per symbol
    sessions: bool = False  # whether its dates are expected to be trading days
    preferred: Mapping[str, str] = field(default_factory=dict)  # a vendor's own headings
    narrow: tuple[str, ...] = ()  # columns for which the general headings would be too loose

    @cached_property
    def _headings(self) -> dict[str, list[str]]:
        def keys(name: str) -> list[str]:
            general = "" if name in self.narrow else _SYNONYMS.get(name, "")
            lists = (self.preferred.get(name, ""), name, self.synonyms.get(name, ""), general)
            return list(dict.fromkeys(filter(None, map(squeeze, ",".join(lists).split(",")))))

        return {name: keys(name) for name in self.types}

    @property
    def date_column(self) -> str | None:
        return next((name for name in self.required if self.types[name] == pl.Date), None)

    def reader(self, column: str) -> words.WordReader:
        return self.readers.get(column) or _READERS.get(column, words.free_text)

    def match(self, header: Sequence[str]) -> dict[str, int]:
        """The position in `header` of each column that it has."""
        # Rows of data are tried as headers too, and a wide one has thousands of numbers.
        worded = [(n, text) for n, text in enumerate(header) if text and not text[0].isdigit()]
        positions = {heading_key(text): n for n, text in reversed(worded)}
        found = {}
        for name, headings in self._headings.items():
            if heading := next((each for each in headings if each in positions), None):
                found[name] = positions[heading]
        return found

    def count_known(self, header: Sequence[str]) -> int:
        return len(self.match(header))


_SYNONYMS = {
    "date": "trade date, trading date, price date, as of date, as of, effective date, session, "
    "day, timestamp, datetime, time, dt, datadate, datum",
    "symbol": "ticker, ticker symbol, stock symbol, trading symbol, sym, tic, code, stock, "
    "security, instrument",
    "close": "unadjusted close, close price, closing price, close last, last sale, last price, "
    "px last, last, closing, price, px",
    "volume": "vol, shares traded, total volume, px volume",
    "market_cap": "mkt cap, mcap, market capitalization, market capitalisation, market value",
    "shares": "shares outstanding, outstanding shares, shares out, share count, total shares, "
    "total shares outstanding, number of shares, tso",
    "ex_date": "ex dividend date, ex div date, ex dt, effective date, date",
    "amount": "cash amount, dividend amount, amount per share, dividend, cash",
    "ratio": "split ratio, split factor",
    "other_symbol": "other ticker, new symbol, new ticker, child symbol, child",
    "currency": "ccy, currency code",
    "id": "security id, permanent id",
    "name": "security name, company name, company",
    "issuer": "issuer name, issuer id",
    "exchange": "mic, listing exchange, primary exchange, exch",
    "icb": "icb code, icb subsector",
    "country": "country of incorporation, country code, domicile",
    "listed": "listing date, list date, ipo date",
    "total_debt": "debt",
    "preferred_equity": "preferred stock, preferred",
    "minority_interest": "noncontrolling interest, minority interests",
    "cash": "cash and equivalents, cash and cash equivalents",
    "free_float": "free float factor, float factor, iwf",
    "aum": "assets under management, net assets",
    "usd_per_unit": "usd rate, rate, fx rate",
}

_READERS: Mapping[str, words.WordReader] = {
    "symbol": words.symbol,
    "other_symbol": words.symbol,
    "currency": words.currency,
}


LAYOUTS: Mapping[str, Layout] = {
    layout.name: layout
    for layout in (
        Layout(
            "prices", SCHEMAS["prices"], ("date", "symbol", "close"), wide="close", sessions=True
        ),
        Layout(
            "securities",
            SCHEMAS["securities"],
            ("symbol",),
            synonyms={
                "date": "as of date, as of, effective date",
                "type": "security type, share type, issue type",
            },
            readers={
                "exchange": places.exchange,
                "country": places.country,
                "type": words.security_type,
                "icb": words.icb,
                "category": words.category,
                "reit_sector": words.reit_sector,
                "dividend_frequency": words.dividend_frequency,
            },
            others=pl.String(),
            narrow=("date",),
        ),
        Layout("shares", SCHEMAS["shares"], ("date", "symbol", "shares"), wide="shares"),
        Layout(
            "actions",
            SCHEMAS["actions"],
            ("ex_date", "symbol", "type"),
            synonyms={"type": "action type, action, event type, event"},
            readers={"type": words.action_type},
            sessions=True,
        ),
        Layout("fundamentals", SCHEMAS["fundamentals"], ("date", "symbol"), others=pl.Float64()),
        Layout("fx", SCHEMAS["fx"], ("date", "currency", "usd_per_unit"), sessions=True),
        Layout(
            "closures", SCHEMAS["closures"], ("date",), readers={"calendar": places.calendar_name}
        ),
        Layout(
            "overrides",
            SCHEMAS["overrides"],
            ("date", "index", "type", "author", "reason"),
            readers={
                "type": words.override_type,
                "action": words.treated_action,
                "treatment": words.treatment,
            },
        ),
    )
}
