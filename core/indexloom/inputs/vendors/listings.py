"""Lists of securities on one day: screeners, symbol directories and a fund's holdings."""

from dataclasses import replace

import polars as pl

from indexloom.inputs.cells import places
from indexloom.inputs.checks.rows import checked
from indexloom.inputs.loading import constituents
from indexloom.inputs.parsing.columns import LAYOUTS, Layout
from indexloom.inputs.problems import ORIGIN
from indexloom.inputs.tables import SCHEMAS
from indexloom.inputs.vendors.vendor import Extract, Source

_DESCRIPTIONS = ("name", "exchange", "country", "sector", "industry")
SCREENER = Layout(
    "screener",
    {**SCHEMAS["prices"], **dict.fromkeys(_DESCRIPTIONS, pl.String())},
    required=("symbol", "close"),
    readers={"exchange": places.exchange, "country": places.country},
    sessions=True,
)
DIRECTORY = Layout(
    "symbol directory",
    {
        **dict.fromkeys(("symbol", "name", "exchange", "financial_status"), pl.String()),
        **dict.fromkeys(("etf", "test_issue"), pl.Boolean()),
    },
    required=("symbol",),
    synonyms={"symbol": "act symbol"},
    readers={"exchange": places.exchange},
)
NAMES = replace(
    LAYOUTS["securities"],
    preferred={"symbol": "symbol, act symbol"},
    synonyms={**LAYOUTS["securities"].synonyms, "name": "description, security, title"},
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


def screener(source: Source) -> Extract:
    rows = source.rows()
    rows.frame = rows.frame.with_columns(
        date=pl.coalesce("date", pl.lit(source.day, pl.Date)),
        exchange=pl.coalesce("exchange", pl.lit(source.exchange, pl.String)),
    )
    prices = checked(rows, "prices").select(*ORIGIN, *SCHEMAS["prices"])
    securities = rows.frame.select(*ORIGIN, "date", "symbol", *_DESCRIPTIONS, type=_TYPE_IN_NAME)
    notes = ["Market caps may count the whole issuer on each class.", _types_note(securities)]
    return Extract({"prices": prices, "securities": securities}, notes)


def directory(source: Source) -> Extract:
    rows = source.rows()
    tests = rows.skip(pl.col("test_issue"))
    securities = checked(rows).select(
        *(*ORIGIN, "symbol", "name"),
        date=pl.lit(source.day, pl.Date),
        exchange=pl.coalesce("exchange", pl.lit(source.vendor.exchange, pl.String)),
        type=pl.when(pl.col("etf") & _TYPE_IN_NAME.ne_missing("etn"))
        .then(pl.lit("etf"))
        .otherwise(_TYPE_IN_NAME),
        bankrupt=pl.col("financial_status").is_in(_BANKRUPT_STATUSES),
    )
    notes = [f"Left out {tests} test issues.", _types_note(securities)]
    if source.day is None:
        notes.append("Without --date, these facts hold from the beginning.")
    return Extract({"securities": securities}, notes)


def names(source: Source) -> Extract:
    securities = checked(source.rows()).with_columns(
        date=pl.coalesce("date", pl.lit(source.day, pl.Date)),
        exchange=pl.coalesce("exchange", pl.lit(source.exchange, pl.String)),
        type=pl.coalesce("type", _TYPE_IN_NAME),
    )
    return Extract({"securities": securities}, [_types_note(securities)])


def holdings(source: Source) -> Extract:
    members = constituents.members(source.sheet, source.layout, source.options, source.problems)
    if "index_shares" in members.columns:
        note = "The fund's shares became index shares."
    elif "weight" in members.columns:
        note = "An index will start at the fund's weights."
    else:
        note = "The file has neither shares nor weights, so the rule book will weight them."
    return Extract({"constituents": members}, [f"{note} Pass constituents.csv to --constituents."])
