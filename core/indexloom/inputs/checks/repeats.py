"""Rows that share a key: the same row twice counts once, and rows that disagree are refused."""

from collections.abc import Sequence

import polars as pl

from indexloom.inputs.mentions import listed, mention
from indexloom.inputs.problems import LINE, ORIGIN, SOURCE, UNIT, Problem, Problems, Row, place


def without_repeats(frame: pl.DataFrame, key: Sequence[str], problems: Problems) -> pl.DataFrame:
    """Sort by `key` and leave one row for each. A row may fill the cells that its twin lacks."""
    frame = frame.sort(key, maintain_order=True)
    follows_twin = pl.all_horizontal(pl.col(name).eq_missing(pl.col(name).shift()) for name in key)
    repeated = frame.select(follows_twin & (pl.int_range(pl.len()) > 0)).to_series()
    if not repeated.any():
        return frame
    values = [name for name in frame.columns if name not in (*key, *ORIGIN)]
    twins = frame.filter(repeated | repeated.shift(-1, fill_value=False))
    for column in values:
        refuse_conflicts(twins, key, column, problems)
    if "amount" in values:
        _mention_equal_payouts(twins, key)
    merged = frame.group_by(key, maintain_order=True).agg(pl.all().first(ignore_nulls=True))
    return merged.select(frame.columns)


def _mention_equal_payouts(twins: pl.DataFrame, key: Sequence[str]) -> None:
    """Unlike a second price or split, a second equal dividend may be a payment of its own."""
    paid = twins.filter(pl.col("type").is_in(("dividend", "special_dividend")))
    again = paid.filter(~pl.struct(*key, "amount").is_first_distinct())
    if again.height:
        payouts = (
            f"{s} {day} {amount}" for s, day, amount in again["symbol", "ex_date", "amount"].rows()
        )
        mention(
            place(again.row(0, named=True)),
            f"a dividend that is listed twice was counted once: {listed(payouts)}. "
            "If both were paid, add them up in one row.",
        )


def refuse_conflicts(
    frame: pl.DataFrame, key: Sequence[str], column: str, problems: Problems
) -> None:
    """Refuse each row whose `column` differs from that of the first row with its key."""
    first = pl.struct(column, SOURCE, UNIT, LINE).first().over(key).alias("#first")
    paired = frame.drop_nulls(column).with_columns(first)

    def describe(row: Row) -> Problem:
        subject = " ".join(str(row[name]) for name in key if row[name] is not None)
        twin = row["#first"]
        return Problem.at(
            row,
            column,
            row[column],
            f"conflicting rows for {subject}: {row[column]!s} here, "
            f"but {twin[column]!s} at {place(twin)}",
            "Keep the row that is right"
            + (", or add up two payouts of one type" if column == "amount" else ""),
        )

    problems.add(paired.filter(pl.col(column) != pl.col("#first").struct.field(column)), describe)
