"""Dividends and splits that a vendor lists by its own codes, alone or beside its prices."""

from collections.abc import Mapping

import polars as pl

from indexloom.calendars import Calendar
from indexloom.calendars.days import to_date
from indexloom.inputs.checks.rows import checked, require_not_negative, require_positive
from indexloom.inputs.parsing.columns import Layout
from indexloom.inputs.problems import ORIGIN
from indexloom.inputs.vendors.vendor import Extract, Source

LAYOUT = Layout(
    "list of actions",
    {
        "ex_date": pl.Date(),
        **dict.fromkeys(("symbol", "event", "currency"), pl.String()),
        **dict.fromkeys(("amount", "ratio", "old_shares"), pl.Float64()),
    },
    required=("ex_date", "symbol"),
    sessions=True,
)
_TYPE, _AMOUNT, _RATIO = pl.col("type"), pl.col("amount"), pl.col("ratio")


def events(source: Source) -> Extract:
    rows = source.rows()
    require_not_negative(rows, "amount")
    for column in ("ratio", "old_shares"):
        require_positive(rows, column)
    for column in filter(rows.has, ("amount", "ratio", "old_shares")):
        rows.refuse(pl.col(column).is_null(), column, "is missing", "Fill it in, or remove the row")
    listed = checked(rows).with_columns(_RATIO / pl.col("old_shares").fill_null(1))
    actions, warnings = coded_actions(listed, source.vendor.codes)
    note = "The actions are as they were announced. Add them only to unadjusted closes."
    return Extract({"actions": actions}, [note], warnings)


def coded_removals(history: pl.DataFrame, source: Source) -> pl.DataFrame:
    """A coded row with a close is the last session, and one without is the first day after it."""
    code, close = pl.col("removal"), pl.col("close")
    kinds = source.vendor.removals.items()
    kind = pl.coalesce(pl.when(code.str.contains(p)).then(pl.lit(name)) for name, p in kinds)
    earned = pl.col("removal_return").cast(pl.Float64, strict=False)
    paid = close.forward_fill().over("id", order_by="date") * (1 + earned)
    last = history.with_columns(
        type=kind, price=pl.when((earned != 0) & (earned >= -1)).then(paid.round_sig_figs(8))
    ).drop_nulls(("type", "date"))
    after = pl.col("date") + pl.duration(days=1)
    days = last.select(pl.when(close.is_null()).then("date").otherwise(after)).to_series()
    calendar = Calendar(source.options.calendar or "XNYS")
    first = to_date(calendar.days[0])
    sessions = [day if day < first else calendar.on_or_after(day) for day in days]
    return last.select(
        *ORIGIN, "symbol", "type", "price", ex_date=pl.Series(sessions, dtype=pl.Date)
    )


def coded_actions(listed: pl.DataFrame, codes: Mapping[str, str]) -> tuple[pl.DataFrame, list[str]]:
    """Rows with an `event` code, an `amount` or a `ratio`, and a warning for each that is unclear.

    A row without a code is a dividend or a split by the term that it has.
    """
    pays, splits = _AMOUNT.fill_null(0) != 0, _RATIO.fill_null(1) != 1
    event = pl.col("event")
    by_code = [pl.when(event.str.contains(code)).then(pl.lit(kind)) for kind, code in codes.items()]
    by_term = pl.when(event.is_null() & (pays != splits)).then(
        pl.when(pays).then(pl.lit("dividend")).otherwise(pl.lit("split"))
    )
    typed = listed.filter(pays | splits).with_columns(type=pl.coalesce(*by_code, by_term))
    clear = pl.when(_TYPE == "split").then(splits & ~pays & (_RATIO > 0)).otherwise(~splits)
    clear &= _TYPE.is_not_null()
    warnings = [
        f"{row['symbol']} {row['ex_date']}: left out an event that is no plain dividend or split ("
        + ", ".join(f"{term} {row[term]}" for term in ("event", "amount", "ratio") if row[term])
        + "). Add it to actions.csv."
        for row in typed.filter(~clear).iter_rows(named=True)
    ]
    currency = ["currency"] if "currency" in listed.columns else []
    actions = (
        typed.filter(clear)
        .group_by("ex_date", "symbol", "type", *currency, maintain_order=True)
        .agg(pl.first(*ORIGIN), _AMOUNT.sum(), _RATIO.product())
        .with_columns(
            pl.when(_TYPE != "split").then(_AMOUNT), pl.when(_TYPE == "split").then(_RATIO)
        )
    )
    return actions, warnings
