"""Lists of securities on one day: screeners, symbol directories and a fund's holdings."""

import polars as pl

from indexloom.inputs.cells import places
from indexloom.inputs.checks.rows import checked
from indexloom.inputs.loading import constituents
from indexloom.inputs.parsing.columns import Layout
from indexloom.inputs.parsing.rows import Rows
from indexloom.inputs.problems import ORIGIN
from indexloom.inputs.tables import SCHEMAS
from indexloom.inputs.vendors.vendor import Extract, Given, Vendor

_DESCRIPTIONS = ("name", "exchange", "country", "sector", "industry")
_SCREENER = Layout(
    "screener",
    {**SCHEMAS["prices"], **dict.fromkeys(_DESCRIPTIONS, pl.String())},
    required=("symbol", "close"),
    readers={"exchange": places.exchange, "country": places.country},
    sessions=True,
)
_DIRECTORY = Layout(
    "symbol directory",
    {
        **dict.fromkeys(("symbol", "name", "exchange", "financial_status"), pl.String()),
        **dict.fromkeys(("etf", "test_issue"), pl.Boolean()),
    },
    required=("symbol",),
    synonyms={"symbol": "act symbol"},
    readers={"exchange": places.exchange},
)
_BANKRUPT_STATUSES = ("Q", "G", "J", "K")

# The first pattern found in a name decides, since a warrant's name also mentions common stock.
_TYPES_IN_NAMES = {
    "etn": r"\bETNs?\b|exchange.traded notes?",
    "lp": r"\bcommon units?\b|\blimited partner(ship)? (interests?|units?)",
    "preferred": r"\b(preferred|preference|pfd)\b.*\b(stock|shares?|series|ser|units?)\b|\bpfd\b",
    "unit": r"\bunits?(,| each| consisting|$)",
    "warrant": r"\bwarrants?\b",
    "adr": r"\bamerican deposit[ao]ry\b|\bAD[RS]s?\b",
    "right": r"\brights?(,| each|$)",
    "closed_end_fund": r"\bclosed.end fund\b|\bfund\b",
    "beneficial_interest": r"\bbeneficial interest\b",
    "ordinary": r"\bordinary shares?\b",
    "common": r"\bcommon (stock|shares?)\b",
}
_TYPE_IN_NAME = pl.coalesce(
    pl.when(pl.col("name").str.contains(f"(?i){pattern}")).then(pl.lit(kind))
    for kind, pattern in _TYPES_IN_NAMES.items()
)


def _types_note(securities: pl.DataFrame) -> str:
    return (
        f"The type of {securities['type'].count():,} of {securities.height:,} securities was told "
        "from the name or the ETF flag. The file has no ICB codes."
    )


def _screener(rows: Rows, given: Given) -> Extract:
    rows.frame = rows.frame.with_columns(
        date=pl.coalesce("date", pl.lit(given.day, pl.Date)),
        exchange=pl.coalesce("exchange", pl.lit(given.exchange, pl.String)),
    )
    prices = checked(rows, "prices").select(*ORIGIN, *SCHEMAS["prices"])
    securities = rows.frame.select(*ORIGIN, "date", "symbol", *_DESCRIPTIONS, type=_TYPE_IN_NAME)
    notes = ["Market caps may count the whole issuer on each class.", _types_note(securities)]
    return Extract({"prices": prices, "securities": securities}, notes)


def _directory(rows: Rows, given: Given) -> Extract:
    tests = rows.skip(pl.col("test_issue"))
    securities = checked(rows).select(
        *(*ORIGIN, "symbol", "name"),
        date=pl.lit(given.day, pl.Date),
        # Nasdaq's list of its own securities has no such column.
        exchange="exchange" if rows.has("exchange") else pl.lit("XNAS"),
        type=pl.when(pl.col("etf") & _TYPE_IN_NAME.ne_missing("etn"))
        .then(pl.lit("etf"))
        .otherwise(_TYPE_IN_NAME),
        bankrupt=pl.col("financial_status").is_in(_BANKRUPT_STATUSES),
    )
    notes = [f"Left out {tests} test issues.", _types_note(securities)]
    if given.day is None:
        notes.append("Without --date, these facts hold from the beginning.")
    return Extract({"securities": securities}, notes)


def _holdings(rows: Rows, _: Given) -> Extract:
    note = "The fund's shares became index shares. Pass constituents.csv to --constituents."
    return Extract({"constituents": constituents.members(rows)}, [note])


_SNAPSHOT = ("date", "exchange")
LISTINGS = (
    Vendor(
        "Nasdaq screener",
        ("last sale", "net change", "market cap"),
        _SCREENER,
        _screener,
        _SNAPSHOT,
    ),
    Vendor(
        "Nasdaq company list",
        ("symbol", "last sale", "market cap"),
        _SCREENER,
        _screener,
        _SNAPSHOT,
    ),
    Vendor(
        "Nasdaq Trader directory of other listings",
        ("act symbol", "exchange", "test issue"),
        _DIRECTORY,
        _directory,
    ),
    Vendor(
        "Nasdaq Trader directory",
        ("symbol", "market category", "test issue"),
        _DIRECTORY,
        _directory,
    ),
    Vendor(
        "Invesco fund holdings",
        ("holding ticker", "shares/par value"),
        constituents.LAYOUT,
        _holdings,
    ),
    Vendor("fund holdings", ("ticker", "weight"), constituents.LAYOUT, _holdings),
)
