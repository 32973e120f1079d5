"""A bad row that is too old to matter to a run is left out of it, and does not stop it."""

from dataclasses import dataclass
from datetime import date

import polars as pl

from indexloom.inputs.problems import Describe, Problems, notices
from indexloom.inputs.tables import KEYS, REMOVALS

# A column that only this table's rows have.
_MARKS = {
    "actions": "ex_date",
    "prices": "close",
    "shares": "shares",
    "fx": "usd_per_unit",
    "fundamentals": "free_float",
}


@dataclass(frozen=True)
class Needed:
    """A run begins on `start`, and its measures look back to `since`."""

    since: date
    start: date


def excuse_old_rows(frames: dict[str, pl.DataFrame], problems: Problems, needed: Needed) -> None:
    """Take such rows out of `frames` and out of `problems`."""
    kinds, problems.kinds = problems.kinds, []
    for rows, describe in kinds:
        table = next((name for name, mark in _MARKS.items() if mark in rows.columns), None)
        if table is None or not set(KEYS[table]) <= set(rows.columns):
            problems.add(rows, describe)
            continue
        is_old = pl.col(KEYS[table][0]) < needed.since
        is_excused = (is_old & _is_spent(table, frames, needed.start)).fill_null(False)
        problems.add(rows.filter(~is_excused), describe)
        if (old := rows.filter(is_excused)).height:
            keys = old.select(KEYS[table])
            frames[table] = frames[table].join(
                keys, keys.columns, "anti", nulls_equal=True, maintain_order="left"
            )
            _mention(old, describe)


def _is_spent(table: str, frames: dict[str, pl.DataFrame], start: date) -> pl.Expr:
    """Whether a later row has taken a row's place by `start`."""
    actions = frames["actions"]
    if table == "actions":
        # A split scales the share count before it, for as long as that count holds.
        last_count = _last_day(frames["shares"], "symbol", "date", start)
        is_counted = (last_count >= pl.col("ex_date")).fill_null(True)
        kind = pl.col("type")
        return kind.is_in(("dividend", "special_dividend")) | (
            kind.is_in(("split", "rights")) & is_counted
        )
    owner = KEYS[table][1]
    is_replaced = _last_day(frames[table], owner, "date", start) > pl.col("date")
    if table == "fx":
        return is_replaced
    removals = actions.filter(pl.col("type").is_in(REMOVALS))
    return is_replaced | (_last_day(removals, owner, "ex_date", start) > pl.col("date"))


def _last_day(frame: pl.DataFrame, owner: str, day: str, start: date) -> pl.Expr:
    last = frame.filter(pl.col(day) <= start).group_by(owner).agg(pl.max(day))
    return pl.col(owner).replace_strict(last[owner], last[day], default=None, return_dtype=pl.Date)


def _mention(rows: pl.DataFrame, describe: Describe) -> None:
    more = f" and {rows.height - 1:,} like it" if rows.height > 1 else ""
    notices.warning(
        "%s This run does not reach back so far, and left out that row%s.",
        *(describe(rows.row(0, named=True)), more),
    )
