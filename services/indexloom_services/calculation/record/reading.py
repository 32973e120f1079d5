"""Reading the record, a page at a time."""

from collections.abc import Callable, Iterator, Sequence
from datetime import date
from itertools import islice
from typing import Protocol, TypeVar

import polars as pl

from indexloom.engine.decisions import Decisions
from indexloom.errors import NotFoundError
from indexloom.rpc.paging import Page, PagedRequest
from indexloom.symbols import normalise_symbol
from indexloom.v1 import calculation_pb2 as api
from indexloom.v1 import common_pb2 as pb
from indexloom_runtime import codecs
from indexloom_services.calculation.record.desk import Desk
from indexloom_services.calculation.record.draft import Draft, not_launched
from indexloom_services.calculation.record.entries import (
    REVIEWS,
    SESSIONS,
    Entry,
    Kind,
    in_force,
)

T = TypeVar("T")
R = TypeVar("R", pb.SessionRecord, pb.ReviewRecord)

# A page of records ends early once it is this large, well within the limit of a message.
_PAGE_BYTES = 16 * 2**20
_PHASE_KINDS = {pb.PHASE_OPEN: [Kind.OPEN], pb.PHASE_CLOSED: [Kind.CLOSE]}


class RangeRequest(PagedRequest, Protocol):
    index: str
    first_day: str
    last_day: str


def get_session(
    desk: Desk, request: api.GetSessionsRequest, day: date | None, draft: Draft
) -> api.SessionResult:
    record, phase = draft.latest, request.phase
    if day is None:
        if phase == pb.PHASE_CLOSED:
            record = desk.last_close(draft)
        day = date.fromisoformat(record.state.day)
    is_it = record.state.day == day.isoformat() and phase in (0, record.state.phase)
    if not is_it or request.version not in (0, record.provenance.version):
        entries = desk.ledger.entries([draft.symbol], _PHASE_KINDS.get(phase, SESSIONS), day, day)
        wanted = [
            entry
            for entry in entries
            if entry.kind == entries[-1].kind and request.version in (0, entry.version)
        ]
        if not wanted:
            what = {pb.PHASE_OPEN: "open", pb.PHASE_CLOSED: "close"}.get(phase, "session")
            version = f"version {request.version} of the " if request.version else ""
            raise NotFoundError(f"{draft.symbol} has no {version}{what} on {day}")
        record = desk.ledger.body(pb.SessionRecord, wanted[-1])
    return api.SessionResult(index=draft.symbol, session=record)


def list_sessions(desk: Desk, request: api.ListSessionsRequest) -> api.ListSessionsResponse:
    entries = _entries(desk, request, SESSIONS, request.include_superseded)
    records, token = _records(desk, pb.SessionRecord, entries, Page.of(request))
    return api.ListSessionsResponse(sessions=records, next_page_token=token)


def list_reviews(desk: Desk, request: api.ListReviewsRequest) -> api.ListReviewsResponse:
    entries = _entries(desk, request, REVIEWS, request.include_superseded)
    records, token = _records(desk, pb.ReviewRecord, entries, Page.of(request))
    if not request.include_decisions:
        for record in records:
            record.selection.ClearField("decisions")
    return api.ListReviewsResponse(reviews=records, next_page_token=token)


def list_journal(desk: Desk, request: api.ListJournalRequest) -> api.ListJournalResponse:
    symbol = normalise_symbol(request.symbol)

    def rows(entries: Sequence[Entry]) -> Iterator[pb.JournalEntry]:
        for record in desk.ledger.bodies(pb.SessionRecord, entries):
            yield from (entry for entry in record.journal if symbol in ("", entry.symbol))

    sized = [(entry, entry.journal_rows) for entry in _entries(desk, request, SESSIONS)]
    sized.sort(key=lambda pair: pair[0].day, reverse=request.newest_first)
    found, token = _rows(sized, rows, Page.of(request), filtered=bool(symbol))
    return api.ListJournalResponse(entries=found, next_page_token=token)


def list_decisions(desk: Desk, request: api.ListDecisionsRequest) -> api.ListDecisionsResponse:
    symbol = normalise_symbol(request.symbol)

    def rows(entries: Sequence[Entry]) -> Iterator[pb.Decision]:
        for _, record in desk.ledger.records(entries):
            holder = record.selection if isinstance(record, pb.ReviewRecord) else record
            yield from decisions_in(holder.decisions, symbol)

    sized = [(entry, entry.decision_rows) for entry in _entries(desk, request, list(Kind))]
    found, token = _rows(sized, rows, Page.of(request), filtered=bool(symbol))
    return api.ListDecisionsResponse(decisions=found, next_page_token=token)


def decisions_in(table: pb.DecisionTable, symbol: str) -> Iterator[pb.Decision]:
    """The decisions on one ticker, or on all if `symbol` is empty."""
    frame = codecs.decode(Decisions, table).frame()
    if symbol:
        frame = frame.filter(pl.col("symbol") == symbol)
    frame = frame.with_columns(pl.col("date").cast(pl.String)).rename({"date": "day"})
    return (pb.Decision(**row) for row in frame.iter_rows(named=True))


def _entries(
    desk: Desk, request: RangeRequest, kinds: Sequence[Kind], superseded: bool = False
) -> list[Entry]:
    first, last = codecs.date_range(request.first_day, request.last_day)
    entries = desk.ledger.entries([request.index], kinds, first, last, voided=superseded)
    if not entries and not desk.ledger.standings(symbols=[request.index]):
        raise NotFoundError(not_launched(request.index))
    return entries if superseded else in_force(entries)


def _records(
    desk: Desk, record_type: type[R], entries: Sequence[Entry], page: Page
) -> tuple[list[R], str]:
    records, size = [], 0
    wanted = page.slice(entries)[0]
    for entry, record in zip(wanted, desk.ledger.bodies(record_type, wanted), strict=True):
        record.provenance.voided = entry.voided
        records.append(record)
        if (size := size + record.ByteSize()) > _PAGE_BYTES:
            break
    return records, Page(page.offset, len(records)).slice(entries)[1]


def _rows(
    sized: Sequence[tuple[Entry, int]],
    read: Callable[[Sequence[Entry]], Iterator[T]],
    page: Page,
    filtered: bool,
) -> tuple[Sequence[T], str]:
    """A page of the rows inside records. Unfiltered, records before the page are not even read."""
    skip, entries = page.offset, list[Entry]()
    for entry, size in sized:
        if not entries and not filtered and size <= skip:
            skip -= size
        elif size:
            entries.append(entry)
    return page.cut(list(islice(read(entries), skip, skip + page.limit)))
