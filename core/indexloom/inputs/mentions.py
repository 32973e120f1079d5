"""Notices of what a reader skipped or assumed: each said once, however many files it fits."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from indexloom.inputs.problems import notices, quoted

_MAX_LISTED = 40

_waiting: ContextVar[dict[str, dict[str, None]] | None] = ContextVar("waiting", default=None)
_record: ContextVar[list[str] | None] = ContextVar("record", default=None)


def mention(source: str, text: str) -> None:
    """Tell the user of something in `source` that was not used, or that had to be assumed."""
    if (waiting := _waiting.get()) is None:
        notices.warning("%s: %s", source, text)
    else:
        waiting.setdefault(text, {})[source] = None


def listed(values: Iterable[object]) -> str:
    distinct = list(dict.fromkeys(values))
    more = f" and {len(distinct) - _MAX_LISTED:,} more" if len(distinct) > _MAX_LISTED else ""
    return ", ".join(map(quoted, distinct[:_MAX_LISTED])) + more


def several(first: str, count: int) -> str:
    return first if count == 1 else f"{first} and {count - 1:,} more file{'s' * (count > 2)}"


@contextmanager
def gathered() -> Iterator[None]:
    """Hold mentions back to the end, so that equal ones can be joined."""
    if _waiting.get() is not None:
        yield
        return
    waiting: dict[str, dict[str, None]] = {}
    token = _waiting.set(waiting)
    try:
        yield
    finally:
        _waiting.reset(token)
        for text, sources in waiting.items():
            mention(several(next(iter(sources)), len(sources)), text)


@contextmanager
def recorded() -> Iterator[list[str]]:
    """Every notice given meanwhile. The list is complete once the block has ended."""
    record: list[str] = []
    token = _record.set(record)
    try:
        with gathered():
            yield record
    finally:
        _record.reset(token)


def _keep(notice: logging.LogRecord) -> bool:
    if (record := _record.get()) is not None:
        record.append(notice.getMessage())
    return True


notices.addFilter(_keep)
