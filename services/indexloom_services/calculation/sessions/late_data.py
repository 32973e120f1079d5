"""Data that arrives after a run has fixed its inputs, or after the open that needed it."""

from dataclasses import replace
from datetime import date

import polars as pl

from indexloom.inputs.tables import KEYS
from indexloom.market.overrides import Override, Overrides
from indexloom.v1 import common_pb2 as pb
from indexloom_runtime.reference.changes import Changes
from indexloom_runtime.reference.client import ReferenceClient


def overrides_since(reference: ReferenceClient, input_version: int) -> Overrides:
    """Those entered after a run fixed its inputs, as may happen while it waits for approval."""
    if (latest := reference.version()) <= input_version:
        return Overrides()
    now, then = (reference.tables(v, ["overrides"]).overrides for v in (latest, input_version))
    return Overrides(now.join(then, on=KEYS["overrides"], how="anti", nulls_equal=True))


def warn_of_missed(
    opened: pb.SessionRecord, missed: list[Override], previous: date, day: date
) -> None:
    for override in missed:
        is_postponement = override.type == "postpone"
        if opened.HasField("review") if is_postponement else previous < override.date <= day:
            opened.notices.add(
                day=day.isoformat(),
                index=opened.state.index,
                code="override_missed",
                message=f"an override to {override.type} was entered after this run fixed its "
                f"inputs ({override.note}); correct the open, or the close will apply it",
            )


def bears_on_open(reference: ReferenceClient, day: date, since: int, until: int) -> bool:
    """Whether what changed between two input versions could change the open of `day`.

    The day's own closes cannot, which spares most evenings a second open of every index.
    """
    if until <= since:
        return False
    if reference.describe(until).rule_books_version > since:
        return True
    changes = reference.changes(since, until)
    sides = changes.added, changes.removed
    if any(tables.overrides.height for tables in sides):
        return True  # a postponement may be dated on any day of its month
    # A market cap can stand for a share count, which is in force from the open of its date.
    matters = (pl.col("date") < day) | pl.col("market_cap").is_not_null()
    rest = Changes(*(replace(tables, prices=tables.prices.filter(matters)) for tables in sides))
    return (rest.first_date or date.max) <= day
