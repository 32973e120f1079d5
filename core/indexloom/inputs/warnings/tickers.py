"""Symbols that may not mean the security that the user has in mind."""

from collections import defaultdict

import polars as pl

from indexloom.inputs.padding import after_removals
from indexloom.inputs.tables import Tables
from indexloom.inputs.warnings.findings import findings
from indexloom.symbols import issue_key

# A root with at most a series and two short suffixes, as in BAJAJ.AUTO, T^C or VOLV.B.ST.
_TICKER = (
    r"(?-u)^[\^.]?[\w&:]{1,20}(\^[A-Z]?)?(\.\w{1,4}){0,2}"
    r"(\.EQUITY|\.INDEX)?(=[A-Z]|[+=~#*])?[A-Z]?$"
)
_WORDS = (
    r"^(TOTALS?|SUBTOTAL|AVERAGE|UNKNOWN|NULL|NONE|TICKER|SYMBOL|CASH_\w+|\d+\.\d+|\d{4}\.\d+\.\d+)$"
    r"|\.(INC|CORP|LTD|PLC|LLC)$|^TOTAL\.[A-Z]{3}"
)
# A security that should not be there is taken to move this much against the rest.
_DRIFT = 0.1


def _spans(prices: pl.DataFrame) -> pl.DataFrame:
    return prices.group_by("symbol").agg(pl.min("date"), until=pl.max("date"))


def unlike_tickers(symbols: pl.Series) -> pl.Series:
    distinct = symbols.drop_nulls().unique().sort()
    return distinct.filter(~distinct.str.contains(_TICKER) | distinct.str.contains(_WORDS))


def odd_symbols(prices: pl.DataFrame) -> pl.DataFrame:
    odd = unlike_tickers(prices["symbol"]).to_frame()
    spans = _spans(prices.join(odd, on="symbol", how="semi") if odd.height else prices.clear())
    message = pl.lit("this does not look like a ticker, but has prices and counts as a security")
    return findings(spans, "odd_symbol", pl.lit(_DRIFT), message, "until")


def other_spellings(tables: Tables) -> pl.DataFrame:
    """One issue under two vendors' spellings counts twice, or misses its own rows."""
    named = (tables.prices, tables.securities, tables.shares, tables.actions, tables.fundamentals)
    spellings = defaultdict(list)
    for symbol in pl.concat(table["symbol"].unique() for table in named).unique().sort():
        spellings[issue_key(symbol)].append(symbol)
    pairs = pl.DataFrame(
        [
            (one, other)
            for alike in spellings.values()
            for one in alike
            for other in alike
            if one != other
        ],
        schema={"symbol": pl.String, "other": pl.String},
        orient="row",
    )
    prices = tables.prices if pairs.height else tables.prices.clear()
    spans = _spans(prices.join(pairs, on="symbol", how="semi")).join(pairs, on="symbol")
    message = pl.format(
        "{} looks like another spelling of it, but counts as another security", "other"
    )
    return findings(spans, "other_spelling", pl.lit(_DRIFT), message, "until")


def prices_after_removals(tables: Tables) -> pl.DataFrame:
    runs = (
        after_removals(tables)
        .group_by("symbol", "ended", "padded")
        .agg(pl.first("date", "event", "last_date"), until=pl.last("date"), rows=pl.len())
        .with_columns(pl.col("event").str.replace("_", " "))
    )
    ignored = pl.format(
        "{} price(s) through {} are ignored: they only pad the ticker after its {} of {}",
        *("rows", "until", "event", "ended"),
    )
    relisted = pl.format(
        "prices go on after its {} of {}, and count as a new security's", "event", "ended"
    )
    # A ticker that comes back after a pause is ordinary.
    unbroken = (pl.col("date") - pl.col("last_date")).dt.total_days() <= 7
    return pl.concat(
        [
            findings(runs.filter("padded"), "padded_price", pl.lit(0.0), ignored),
            findings(
                runs.filter(~pl.col("padded") & unbroken), "listed_again", pl.lit(_DRIFT), relisted
            ),
        ]
    )
