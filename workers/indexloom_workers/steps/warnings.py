"""Warnings on the data that a run has used, worst effect on an index first. They hold nothing."""

from collections.abc import Iterable
from datetime import date, timedelta
from typing import NamedTuple

import polars as pl

from indexloom.calendars.days import month_end
from indexloom.errors import IndexloomError
from indexloom.inputs.warnings.findings import touching
from indexloom.v1.common_pb2 import Notice
from indexloom_runtime.memo import Memo
from indexloom_runtime.reference.client import ReferenceClient
from indexloom_runtime.reference.faults import stored_faults
from indexloom_workers.steps.job import Job

MAX_WARNINGS = 50

# By whole months, so that every family's runs, and a catch-up's days, share one search.
_FOUND: Memo[tuple[ReferenceClient, int, date, date, str], pl.DataFrame] = Memo(8)


class Member(NamedTuple):
    index_symbol: str
    symbol: str
    weight: float


def warnings_on_data(job: Job, first: date, last: date, members: Iterable[Member]) -> list[Notice]:
    """The faults from the session `first` through `last`, and on the closed days before `first`.

    `members` is read only if there are any, since a batch has up to 250 indexes.
    """
    try:
        found = _found(job, first, last)
    except IndexloomError as error:
        return [_aside(job, "data_not_examined", f"no search for faults in the data: {error}")]
    if found.is_empty():
        return []
    named, heaviest = set(found["symbol"]), dict[str, Member]()
    for member in members:
        if member.symbol in named and member.weight >= heaviest.get(member.symbol, member).weight:
            heaviest[member.symbol] = member

    weighed: list[tuple[float, Notice]] = []
    columns = found.select("date", "symbol", "kind", "size", "message")
    for day, symbol, kind, size, message in columns.iter_rows():
        notice = Notice(
            day=str(day), code=kind, message=f"{symbol}: {message}" if symbol else message
        )
        if holder := heaviest.get(symbol):
            effect, notice.index = size * holder.weight, holder.index_symbol
            notice.message += f" (about {effect * 1e4:,.1f} bp)" if effect else ""
            weighed.append((effect, notice))
        elif symbol is None or kind == "unknown_symbol":
            weighed.append((size, notice))
    weighed.sort(key=lambda each: (-each[0], each[1].day, each[1].message))
    notices = [notice for _, notice in weighed[:MAX_WARNINGS]]
    if rest := len(weighed) - len(notices):
        more = f"{rest:,} more warnings on the data; `indexloom check --stored` lists them all"
        notices.append(_aside(job, "more_warnings", more))
    return notices


def _found(job: Job, first: date, last: date) -> pl.DataFrame:
    reference, version = job.services.resources.reference, job.input_version
    calendar = reference.calendar(reference.rulebook(job.indexes[0], version).calendar, version)
    since = calendar.previous(first) + timedelta(days=1)
    search = (reference, version, since.replace(day=1), month_end(last), calendar.name)
    return _FOUND.get(search, lambda: stored_faults(*search).found).filter(touching(since, last))


def _aside(job: Job, code: str, message: str) -> Notice:
    return Notice(day=job.order.day, code=code, message=message)
