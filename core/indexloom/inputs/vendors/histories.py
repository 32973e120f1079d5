"""Price histories, with or without their dividends and splits."""

from collections.abc import Callable

import polars as pl

from indexloom.inputs.checks.repeats import without_repeats
from indexloom.inputs.checks.rows import checked, require_not_negative
from indexloom.inputs.parsing.columns import Layout
from indexloom.inputs.parsing.rows import Rows
from indexloom.inputs.problems import LINE, ORIGIN
from indexloom.inputs.tables import KEYS, SCHEMAS
from indexloom.inputs.vendors import adjustments
from indexloom.inputs.vendors.vendor import Extract, Given, Vendor

_LAYOUT = Layout(
    "price history",
    {**SCHEMAS["prices"], **dict.fromkeys(("adjusted_close", "dividend", "split"), pl.Float64())},
    required=("date", "symbol", "close"),
    synonyms={
        "adjusted_close": "adj close",
        "dividend": "dividend amount, dividends, div cash, ex dividend",
        "split": "split coefficient, split factor, stock splits, split ratio",
    },
    sessions=True,
)
_DIVIDEND, _SPLIT = pl.col("dividend"), pl.col("split")
_CANNOT_UNDO = "Share counts and price screens need unadjusted closes; add no {} to these prices."


def _trades(rows: Rows) -> pl.DataFrame:
    require_not_negative(rows, "dividend", "split")
    trades = checked(rows, "prices")
    for event, nothing in (("dividend", [0.0]), ("split", [0.0, 1.0])):
        stranded = pl.col("close").is_null() & ~pl.col(event).is_in(nothing)
        rows.refuse(stranded, event, "falls on a day without a close", "Fill in that day's close")
    trades = trades.drop_nulls(KEYS["prices"])
    return (
        without_repeats(trades, KEYS["prices"], rows.problems)
        .sort("symbol", "date")
        .with_columns(_DIVIDEND.fill_null(0), _SPLIT.replace(0.0, None).fill_null(1))
    )


def _extract(trades: pl.DataFrame, note: str | None = None, warning: str | None = None) -> Extract:
    """`trades` has each dividend per new share on a split's day. Ours are per old share."""
    event = (*ORIGIN, "symbol", pl.col("date").alias("ex_date"))
    dividends = trades.filter(_DIVIDEND > 0).select(
        *event, type=pl.lit("dividend"), amount=_DIVIDEND * _SPLIT
    )
    splits = trades.filter(_SPLIT != 1).select(*event, type=pl.lit("split"), ratio=_SPLIT)
    tables = {
        "prices": trades.select(*ORIGIN, *SCHEMAS["prices"]),
        "actions": pl.concat([dividends, splits], how="diagonal"),
    }
    return Extract(tables, [note] if note else [], [warning] if warning else [])


def _unadjusted(rows: Rows, _: Given) -> Extract:
    trades = _trades(rows)
    as_cash = adjustments.is_split_as_cash()
    doubled = adjustments.doubled_splits(trades)
    warnings = [
        f"{symbol} {day}: left out a dividend of {amount:g}, which is the day's split listed again."
        for symbol, day, amount in trades.filter(as_cash)["symbol", "date", "dividend"].iter_rows()
    ] + [
        f"{symbol} {day}: left out a split that is listed again on {real}, when the price jumps."
        for symbol, day, real in doubled["symbol", "date", "real_date"].iter_rows()
    ]
    trades = trades.with_columns(
        dividend=pl.when(as_cash).then(0.0).otherwise(_DIVIDEND),
        split=pl.when(pl.col(LINE).is_in(doubled[LINE].implode())).then(1.0).otherwise(_SPLIT),
    )
    extract = _extract(trades, "The closes are unadjusted. Dividends and splits became actions.")
    extract.warnings += warnings
    return extract


def _yahoo_with_actions(rows: Rows, _: Given) -> Extract:
    trades, undone = _trades(rows), "splits"
    if not rows.has("adjusted_close"):
        trades, undone = adjustments.undo_dividends(trades), "splits and dividends"
    trades = adjustments.undo_splits(trades)
    extract = _extract(
        trades, f"The closes were adjusted for {undone}. That was undone, and they became actions."
    )
    if symbols := adjustments.still_adjusted(trades):
        extract.warnings.append(
            f"The closes of {', '.join(symbols)} seem to be adjusted for events after the file's "
            "last day too, which cannot be undone. Download the history up to today."
        )
    return extract


def _yahoo_with_adjusted_close(rows: Rows, _: Given) -> Extract:
    trades = adjustments.with_implied_actions(_trades(rows))
    if (trades["split"] != 1).any():  # another vendor's file, under Yahoo's headings
        note = (
            "The closes jump at splits, so are unadjusted. The steps in Adj Close became actions."
        )
        return _extract(trades, note)
    paid = (trades["dividend"] > 0).any()
    return _extract(
        trades,
        "Dividends were worked out from the steps in Adj Close, in the same shares as the closes."
        if paid
        else "No dividends could be read from Adj Close.",
        "The closes are already adjusted for splits, which the file does not list, so that cannot "
        f"be undone. {_CANNOT_UNDO.format('splits')}",
    )


def _adjusted_for(events: str) -> Callable[[Rows, Given], Extract]:
    warning = (
        f"The closes are already adjusted for {events}, which the file does not list, so that "
        f"cannot be undone. {_CANNOT_UNDO.format(events.replace(' and ', ' or '))}"
    )
    return lambda rows, _: _extract(_trades(rows), warning=warning)


def _unknown(rows: Rows, _: Given) -> Extract:
    return _extract(
        _trades(rows),
        warning="The file does not say whether its closes are adjusted. They were taken as "
        "unadjusted: `indexloom check` shows any split that disagrees.",
    )


def _history(name: str, headings: str, extract: Callable[[Rows, Given], Extract]) -> Vendor:
    return Vendor(name, tuple(headings.split(", ")), _LAYOUT, extract, lacks=("symbol",))


# The first that fits a file is used.
HISTORIES = (
    _history("Alpha Vantage daily adjusted", "dividend amount, split coefficient", _unadjusted),
    _history("Tiingo daily", "div cash, split factor", _unadjusted),
    _history("Quandl end of day", "ex-dividend, split ratio", _unadjusted),
    _history("yfinance history with actions", "dividends, stock splits", _yahoo_with_actions),
    _history("Yahoo Finance download", "close, adj close", _yahoo_with_adjusted_close),
    _history("Nasdaq.com historical quotes", "date, close/last", _adjusted_for("splits")),
)
YFINANCE_DOWNLOAD = _history("yfinance download", "close", _adjusted_for("splits and dividends"))
PLAIN_HISTORY = _history("price history", "close", _unknown)
