"""Undoing a vendor's adjustments. Frames hold one row a trade, sorted by symbol and date."""

import polars as pl

from indexloom.inputs.warnings.actions import REPEAT_WITHIN_DAYS, SAME_TERMS_WITHIN

# Yahoo keeps prices as 32-bit floats, so later digits are noise.
_DIGITS = 7
_RECENT_TRADES = 20

_CLOSE, _DIVIDEND, _SPLIT = pl.col("close"), pl.col("dividend"), pl.col("split")


def _previous(value: pl.Expr) -> pl.Expr:
    return value.shift().over("symbol")


def undo_dividends(trades: pl.DataFrame) -> pl.DataFrame:
    """Yahoo scales every close before an ex-date by 1 - dividend / previous close.

    Working back from the last row, where the scale is 1, its reciprocal grows at each ex-date by
    the dividend over the previous adjusted close.
    """
    growth = (_DIVIDEND.shift(-1) / _CLOSE).fill_null(0).cum_sum(reverse=True).over("symbol")
    return trades.with_columns(_CLOSE * (1 + growth))


def undo_splits(trades: pl.DataFrame) -> pl.DataFrame:
    """Closes, volumes and dividends are restated in today's shares: put them back in their own."""
    later = _SPLIT.shift(-1, fill_value=1).cum_prod(reverse=True).over("symbol")
    return trades.with_columns(
        (_CLOSE * later).round_sig_figs(_DIGITS),
        (_DIVIDEND * later).round_sig_figs(_DIGITS),
        (pl.col("volume") / later).round(),
    )


def still_adjusted(trades: pl.DataFrame) -> list[str]:
    """Symbols whose last closes are not whole cents, so events after the file must be in them."""
    cents = _CLOSE.tail(_RECENT_TRADES) * 100
    off = ((cents - cents.round()).abs() > 0.05) & (cents >= 100)
    found = trades.group_by("symbol", maintain_order=True).agg(off=off.mean())
    return found.filter(pl.col("off") > 0.5)["symbol"].to_list()


def steps_at_splits(trades: pl.DataFrame) -> bool | None:
    """Whether the listed splits are in the adjusted close and not in the close. None: no sign."""
    scale, split = (pl.col("adjusted_close") / _CLOSE).log(), _SPLIT.log()
    step = scale - _previous(scale)
    signs = trades.select(((step - split).abs() < step.abs()).filter(_SPLIT != 1).mean())
    return None if (share := signs.item()) is None else bool(share > 0.5)


def is_split_as_cash() -> pl.Expr:
    """A split that is listed again as a dividend worth the new shares."""
    new_shares = _CLOSE * (_SPLIT - 1)
    return (_SPLIT > 1) & ((_DIVIDEND / new_shares - 1).abs() < 1e-6)


def doubled_splits(trades: pl.DataFrame) -> pl.DataFrame:
    """Splits that the price ignores, listed again within days on a date when it does jump."""
    fall, split = (_previous(_CLOSE) / _CLOSE).log(), _SPLIT.log()
    splits = trades.with_columns(jumps=(fall - split).abs() < fall.abs()).filter(_SPLIT != 1)
    real = splits.filter("jumps").select("symbol", real_date="date", real_split="split")
    return (
        splits.filter(~pl.col("jumps"))
        .join(real, on="symbol")
        .filter(
            (pl.col("date") - pl.col("real_date")).dt.total_days().abs() <= REPEAT_WITHIN_DAYS,
            (_SPLIT / pl.col("real_split") - 1).abs() < SAME_TERMS_WITHIN,
        )
    )
