"""Prices and splits that do not agree: a jump without a split, or a split without a jump."""

import math

import polars as pl

from indexloom.inputs.price_actions import FACTOR, PAYOUT
from indexloom.inputs.series import as_of
from indexloom.inputs.tables import REMOVALS
from indexloom.inputs.warnings.findings import figure, findings

# A smaller split is lost in an ordinary day's move.
SMALLEST_VISIBLE_SPLIT = math.log(1.19)
# How near a jump must be to a whole ratio, or to 3 for 2. From 4 up, any jump is reported.
NEAR_WHOLE, NEAR_THREE_FOR_TWO, ALWAYS_FROM = 0.10, 0.035, 4
_TYPE = pl.col("type")


def price_moves(trades: pl.DataFrame, actions: pl.DataFrame) -> pl.DataFrame:
    """Each large move between two trades, and each move across an action.

    `fall` is the earlier close, less payouts, over the later one. `split` is the listed ratio.
    """
    close, before = pl.col("close"), pl.col("before")
    pairs = trades.lazy().with_columns(before=close.shift()).filter("follows")
    events = _events_by_trade(trades, actions)
    pairs = pairs.join(events.lazy(), on=("symbol", "date"), how="left").with_columns(
        pl.col("paid", "offered", "subscribed").fill_null(0), pl.col("split").fill_null(1)
    )
    ex_price = (before - pl.col("paid") + pl.col("subscribed")) / (1 + pl.col("offered"))
    return (
        pairs.filter(pl.col("unknowable").ne_missing(True))
        .select("date", "symbol", "before", "close", "split", fall=ex_price / close)
        .filter((pl.col("fall").log().abs() > SMALLEST_VISIBLE_SPLIT) | (pl.col("split") != 1))
        .filter(pl.col("fall") > 0)
        .collect()
    )


def _events_by_trade(trades: pl.DataFrame, actions: pl.DataFrame) -> pl.DataFrame:
    """What the actions do to the price, gathered on the first trade on or after their ex-date."""
    affected = trades.filter(pl.col("symbol").is_in(actions["symbol"].unique().implode()))
    traded = affected.select("date", "symbol", traded="date", before=pl.col("close").shift())
    price = pl.col("price")
    taken_up = (PAYOUT < 0) & (price < pl.col("before"))
    spun_off = _TYPE == "spin_off"
    return (
        as_of(actions, "ex_date", traded, strategy="forward")
        .group_by("symbol", date="traded")
        .agg(
            paid=PAYOUT.filter(PAYOUT > 0).sum(),
            offered=(FACTOR - 1).filter(taken_up).sum(),
            subscribed=-PAYOUT.filter(taken_up).sum(),
            split=FACTOR.filter(PAYOUT == 0).product(),
            unknowable=(
                _TYPE.is_in((*REMOVALS, "symbol_change")) | spun_off & price.is_null()
            ).any(),
        )
    )


def _lacks_its_jump() -> pl.Expr:
    split, fall = pl.col("split").log(), pl.col("fall").log()
    return (split.abs() > SMALLEST_VISIBLE_SPLIT) & (fall.abs() < (fall - split).abs())


def unlisted_splits(moves: pl.DataFrame) -> pl.DataFrame:
    """The moves that a further split of `ratio` would explain."""
    left = pl.col("fall") / pl.col("split")
    factor = pl.max_horizontal(left, 1 / left)
    whole = factor.round()
    usual = (
        pl.when((left / 1.5).log().abs() < NEAR_THREE_FOR_TWO)
        .then(1.5)
        .when((whole >= 2) & ((factor / whole).log().abs() < NEAR_WHOLE) | (factor >= ALWAYS_FROM))
        .then(whole)
    )
    ratio = pl.when(left > 1).then(usual).otherwise(1 / usual)
    return moves.filter(~_lacks_its_jump()).with_columns(ratio=ratio).drop_nulls("ratio")


def _level_error() -> pl.Expr:
    return (pl.col("split") / pl.col("fall") - 1).abs()


def _in_words(ratio: pl.Expr) -> pl.Expr:
    return (
        pl.when(ratio == 1.5)
        .then(pl.lit("3-for-2"))
        .when(ratio >= 1)
        .then(pl.format("{}-for-1", figure(ratio, 4)))
        .otherwise(pl.format("1-for-{}", figure(1 / ratio, 4)))
    )


def describe_unlisted(unlisted: pl.DataFrame) -> pl.DataFrame:
    message = pl.format(
        "the close jumps from {} to {}, like a split of about {}, but none is listed",
        *(figure("before"), figure("close"), _in_words(pl.col("ratio"))),
    )
    return findings(unlisted, "jump_without_split", _level_error(), message)


def splits_without_jump(moves: pl.DataFrame) -> pl.DataFrame:
    inverted = (pl.col("fall") * pl.col("split")).log().abs() < pl.col("fall").log().abs()
    message = pl.format(
        "a {} split is listed, but the close goes from {} to {}: {}",
        *(_in_words(pl.col("split")), figure("before"), figure("close")),
        pl.when(inverted)
        .then(pl.lit("the ratio may be upside down"))
        .otherwise(pl.lit("the prices may be adjusted already, or the date wrong")),
    )
    return findings(moves.filter(_lacks_its_jump()), "split_without_jump", _level_error(), message)
