"""Price histories, with or without their dividends and splits."""

from dataclasses import replace

import polars as pl

from indexloom.inputs.cells import words
from indexloom.inputs.checks.repeats import without_repeats
from indexloom.inputs.checks.rows import checked, require_not_negative
from indexloom.inputs.parsing.columns import Layout
from indexloom.inputs.parsing.rows import Rows
from indexloom.inputs.problems import LINE, ORIGIN, Problem
from indexloom.inputs.tables import KEYS, SCHEMAS
from indexloom.inputs.vendors import adjustments, conventions
from indexloom.inputs.vendors.events import coded_actions, coded_removals
from indexloom.inputs.vendors.inference import infer_actions
from indexloom.inputs.vendors.vendor import Adjusted, Extract, Source

LAYOUT = Layout(
    "price history",
    {**SCHEMAS["prices"], **dict.fromkeys(("adjusted_close", "dividend", "split"), pl.Float64())},
    required=("date", "symbol", "close"),
    synonyms={
        "adjusted_close": "adj close, close adj, close adjusted, adjustment close, adj price, "
        "adjusted price, price adjusted, adjusted close price, adj close price",
        "dividend": "dividend amount, dividends, div cash, ex dividend",
        "split": "split coefficient, split factor, stock splits, split ratio",
    },
    readers={"id": words.symbol},
    sessions=True,
)
# Read only where a vendor's `columns` name them: in a file of anyone else's, `id` numbers the rows.
FURTHER: dict[str, pl.DataType] = {
    **dict.fromkeys(("id", "name", "share_class", "event", "removal"), pl.String()),
    "removal_return": pl.String(),  # or a letter, for one that is not known
    "shares": pl.Float64(),
    "new_shares": pl.Float64(),  # a split's ratio less one
    "split_product": pl.Float64(),  # of all later splits
}
_DIVIDEND, _SPLIT = pl.col("dividend"), pl.col("split")
_CANNOT_UNDO = "Share counts and price screens need unadjusted closes; add no {} to these prices."
_NOT_SAID = (
    "The file does not say whether its closes are adjusted. They were taken as unadjusted: "
    "`indexloom check` shows any split that disagrees."
)


def history(source: Source) -> Extract:
    vendor, layout = source.vendor, source.layout
    if "id" in vendor.columns and not source.symbol:  # the last resort for a symbol
        synonyms = {**layout.synonyms, "symbol": f"ticker, {vendor.columns['id']}"}
        source = replace(source, layout=replace(layout, synonyms=synonyms))
    rows, found = source.rows(), Extract({})
    if rows.frame.is_empty():
        return found
    found.notes += conventions.translate(rows, vendor)
    coded = _take_coded_actions(rows, source, found)
    if rows.has("removal"):
        coded.append(coded_removals(rows.frame, source))
    trades = _trades(rows)
    adjusted = vendor.adjusted_for
    lists_splits = any(map(rows.has, ("split", "new_shares", "split_product")))
    if rows.has("adjusted_close") and adjusted != "nothing":
        # Others use Yahoo's headings for closes that are as traded.
        if (steps := adjustments.steps_at_splits(trades)) is not None:
            adjusted = "nothing" if steps else "splits"
        elif adjusted == "splits and dividends":
            adjusted = "splits"
    if lists_splits and rows.has("adjusted_close"):
        found.notes.append("The file lists its splits, so no action was read from Adj Close.")
    if lists_splits and not rows.has("dividend"):
        found.warnings.append("The file lists no dividends. Add them to actions.csv.")
    if lists_splits and adjusted in ("nothing", "unknown"):
        trades = _as_listed(trades, found)
        found.warnings += [_NOT_SAID] * (adjusted == "unknown")
    elif lists_splits:
        trades = _undone(trades, adjusted, found)
    elif rows.has("adjusted_close"):
        trades = _inferred(trades, adjusted, source, found)
    elif adjusted == "nothing":
        found.warnings.append(
            "The closes are unadjusted, and the file lists no splits"
            f"{'' if rows.has('dividend') else ' or dividends'}. Add them to actions.csv."
        )
    else:
        found.warnings.append(_cannot_undo(adjusted))

    event = (*ORIGIN, "symbol", pl.col("date").alias("ex_date"))
    amount = _DIVIDEND if vendor.per_old_share else _DIVIDEND * _SPLIT
    dividends = trades.filter(_DIVIDEND > 0).select(*event, type=pl.lit("dividend"), amount=amount)
    splits = trades.filter(_SPLIT != 1).select(*event, type=pl.lit("split"), ratio=_SPLIT)
    actions = pl.concat([dividends, splits, *coded], how="diagonal")
    split_days = actions.filter(type="split").select("symbol", date="ex_date", restated=True)
    marked = trades.join(split_days, ("symbol", "date"), "left", maintain_order="left")
    found.tables = {
        "prices": trades.select(*ORIGIN, *SCHEMAS["prices"]),
        "actions": actions,
        **conventions.facts_and_counts(marked),
    }
    return found


def _take_coded_actions(rows: Rows, source: Source, found: Extract) -> list[pl.DataFrame]:
    """Where each distribution has a row of its own, which repeats the day's price."""
    if not rows.has("event") and not rows.has("new_shares"):
        return []
    listed = rows.frame.select(
        *(*ORIGIN, "symbol", "event"),
        ex_date="date",
        amount=_DIVIDEND,
        ratio=pl.col("new_shares") + 1,
    )
    listed = listed.drop_nulls(("symbol", "ex_date"))
    actions, warnings = coded_actions(listed, source.vendor.codes)
    found.warnings += warnings
    spent = ["dividend", "event", "new_shares"] + ["split_product"] * rows.has("new_shares")
    rows.frame = rows.frame.with_columns(pl.when(False).then(pl.col(spent)))
    return [actions]


def _trades(rows: Rows) -> pl.DataFrame:
    require_not_negative(rows, "dividend", "split")
    trades = checked(rows, "prices")
    for event, nothing in (("dividend", [0.0]), ("split", [0.0, 1.0])):
        stranded = pl.col("close").is_null() & ~pl.col(event).is_in(nothing)
        rows.refuse(stranded, event, "falls on a day without a close", "Fill in that day's close")
    trades = trades.drop_nulls(KEYS["prices"])
    trades = without_repeats(trades, KEYS["prices"], rows.problems).sort("symbol", "date")
    if rows.has("split_product"):
        holder = "id" if rows.has("id") else "symbol"
        product = pl.col("split_product").replace(0.0, None).forward_fill()
        ratio = (product.shift() / product).over(holder, order_by="date").round_sig_figs(6)
        trades = trades.with_columns(split=ratio)
    return trades.with_columns(_DIVIDEND.fill_null(0), _SPLIT.replace(0.0, None).fill_null(1))


def _as_listed(trades: pl.DataFrame, found: Extract) -> pl.DataFrame:
    as_cash = adjustments.is_split_as_cash()
    doubled = adjustments.doubled_splits(trades)
    found.notes.append("The closes are unadjusted. Dividends and splits became actions.")
    found.warnings += [
        f"{symbol} {day}: left out a dividend of {amount:g}, which is the day's split listed again."
        for symbol, day, amount in trades.filter(as_cash)["symbol", "date", "dividend"].iter_rows()
    ] + [
        f"{symbol} {day}: left out a split that is listed again on {real}, when the price jumps."
        for symbol, day, real in doubled["symbol", "date", "real_date"].iter_rows()
    ]
    is_doubled = pl.struct("symbol", LINE).is_in(
        doubled.select(pl.struct("symbol", LINE)).to_series().implode()
    )
    return trades.with_columns(
        dividend=pl.when(as_cash).then(0.0).otherwise(_DIVIDEND),
        split=pl.when(is_doubled).then(1.0).otherwise(_SPLIT),
    )


def _undone(trades: pl.DataFrame, adjusted: Adjusted, found: Extract) -> pl.DataFrame:
    if adjusted == "splits and dividends":
        trades = adjustments.undo_dividends(trades)
    trades = adjustments.undo_splits(trades)
    found.notes.append(
        f"The closes were adjusted for {adjusted}. That was undone, and they became actions."
    )
    if symbols := adjustments.still_adjusted(trades):
        found.warnings.append(
            f"The closes of {', '.join(symbols)} seem to be adjusted for events after the file's "
            "last day too, which cannot be undone. Download the history up to today."
        )
    return trades


def _inferred(
    trades: pl.DataFrame, adjusted: Adjusted, source: Source, found: Extract
) -> pl.DataFrame:
    inferred = infer_actions(trades, source.actions)
    source.problems.add(
        inferred.unsettled,
        lambda row: Problem.at(
            row,
            "adjusted close",
            None,
            f"on {row['date']} that of {row['symbol']} {row['fault']}",
            "List that day's actions in the folder's actions.csv, and import again",
        ),
    )
    # A dividend in a column of its own is exact.
    listed = pl.lit(trades["dividend"])
    trades = inferred.trades.with_columns(
        dividend=pl.when(listed > 0).then(listed).otherwise(_DIVIDEND)
    )
    if (
        inferred.jumps or adjusted == "nothing"
    ):  # perhaps another vendor's file, under Yahoo's headings
        found.notes.append("The closes are unadjusted. The steps in Adj Close became actions.")
    else:
        found.notes.append(
            "Dividends were worked out from the steps in Adj Close, in the closes' own shares."
            if (trades["dividend"] > 0).any()
            else "No new dividends could be read from Adj Close."
        )
        found.warnings.append(_cannot_undo(adjusted))
    found.warnings += inferred.warnings
    return trades


def _cannot_undo(adjusted: Adjusted) -> str:
    if adjusted == "unknown":
        return _NOT_SAID
    return (
        f"The closes are already adjusted for {adjusted}, which the file does not list, so that "
        f"cannot be undone. {_CANNOT_UNDO.format(adjusted.replace(' and ', ' or '))}"
    )
