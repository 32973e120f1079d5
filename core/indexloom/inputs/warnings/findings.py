"""The form in which each kind of warning is found, before it is weighed."""

from datetime import date

import polars as pl


def findings(
    rows: pl.DataFrame, kind: str, size: pl.Expr, message: pl.Expr, until: str = "date"
) -> pl.DataFrame:
    """`size` is the error as a fraction of the security's value, from `date` through `until`.

    A row without a symbol concerns the whole market.
    """
    return rows.with_columns(kind=pl.lit(kind), size=size, message=message, until=until).select(
        "date", "until", "symbol", "kind", pl.col("size").cast(pl.Float64), "message"
    )


def touching(first: date, last: date | None) -> pl.Expr:
    """Whether a finding holds on any day from `first` through `last`."""
    return (pl.col("until") >= first) & (pl.col("date") <= (last or date.max))


def figure(value: str | pl.Expr, digits: int = 6) -> pl.Expr:
    """A number for a message: 1208.88, or 10 and not 10.0."""
    number = pl.col(value) if isinstance(value, str) else value
    return number.round_sig_figs(digits).cast(pl.String).str.strip_suffix(".0")
