"""Recomputing stored records from what was known when each was written."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date

from indexloom.errors import InputError, NotFoundError
from indexloom.rpc.paging import Page
from indexloom.v1 import common_pb2 as pb
from indexloom.v1.explanation_pb2 import VerifiedRecord, VerifyRecordsResponse
from indexloom_runtime.reference.subjects import Subject
from indexloom_services.calculation.record import steps
from indexloom_services.calculation.record.desk import Desk
from indexloom_services.calculation.record.draft import not_launched
from indexloom_services.calculation.record.entries import Entry, Kind, M, Record, same


def verify_records(
    desk: Desk, symbols: Sequence[str], first: date | None, last: date | None, page: Page
) -> VerifyRecordsResponse:
    editions = {found.index: found.edition for found in desk.ledger.standings(symbols=symbols)}
    if missing := [symbol for symbol in symbols if symbol not in editions]:
        raise NotFoundError(not_launched(missing[0]))
    history = desk.ledger.entries(symbols, last=last)
    verifier = _Verifier(desk, history, editions)
    # In the order of writing, each input version's market is built once and then not needed again.
    chosen, token = page.slice(sorted(e for e in history if e.day >= (first or date.min)))
    records = [verifier.check(entry, stored) for entry, stored in desk.ledger.records(chosen)]
    return VerifyRecordsResponse(records=records, next_page_token=token)


class _Verifier:
    def __init__(self, desk: Desk, history: list[Entry], editions: dict[str, str]) -> None:
        self._desk, self._editions = desk, editions
        self._versions: dict[tuple[str, date, int], list[Entry]] = defaultdict(list)
        for entry in history:
            self._versions[entry.symbol, entry.day, entry.kind].append(entry)

    def check(self, entry: Entry, stored: Record) -> VerifiedRecord:
        result = VerifiedRecord(
            index=entry.symbol,
            day=entry.day.isoformat(),
            step=Kind(entry.kind).name.lower(),
            version=entry.version,
            input_version=entry.input_version,
        )
        try:
            edition = self._editions[entry.symbol]
            subject = Subject.load(self._desk.cache, entry.symbol, edition, entry.input_version)
            if isinstance(stored, pb.ReviewRecord):
                result.difference = self._review_difference(subject, entry, stored)
            else:
                state = self._session(subject, entry, stored).state
                result.versions.extend(state.versions)
                result.difference = _state_difference(stored.state, state)
        except InputError as error:
            result.difference = f"it cannot be recomputed: {error}"
        return result

    def _session(
        self, subject: Subject, entry: Entry, stored: pb.SessionRecord
    ) -> pb.SessionRecord:
        day = entry.day
        if stored.step == pb.SESSION_STEP_LAUNCH:
            return steps.launch(
                subject, self._basis(pb.ReviewRecord, entry, day, Kind.LAUNCH_REVIEW)
            )
        if stored.step == pb.SESSION_STEP_CLOSE:
            return steps.close_session(
                subject, self._basis(pb.SessionRecord, entry, day, Kind.OPEN)
            )
        previous, review = subject.market().calendar.previous(day), None
        if stored.HasField("review"):
            announced = date.fromisoformat(stored.review.announcement)
            review = self._basis(pb.ReviewRecord, entry, announced, Kind.REVIEW)
        closed = self._basis(pb.SessionRecord, entry, previous, Kind.CLOSE)
        return steps.open_session(subject, closed, day, review)

    def _review_difference(self, subject: Subject, entry: Entry, stored: pb.ReviewRecord) -> str:
        closed = None
        if entry.kind == Kind.REVIEW:
            closed = self._basis(pb.SessionRecord, entry, entry.day, Kind.CLOSE)
        if stored.withdrawn or same(
            steps.rework(subject, stored, closed).pro_forma, stored.pro_forma
        ):
            return ""
        return "the stored pro-forma is not the one that the rules give"

    def _basis(self, record_type: type[M], entry: Entry, day: date, kind: Kind) -> M:
        """The version of an earlier step that was in force when `entry` was written."""
        versions = self._versions[entry.symbol, day, kind]
        if not (known := [other for other in versions if other.sequence < entry.sequence]):
            raise NotFoundError(f"the {kind.name.lower()} of {day} is missing")
        return self._desk.ledger.body(record_type, known[-1])


def _state_difference(stored: pb.IndexState, recomputed: pb.IndexState) -> str:
    for was, now in zip(stored.versions, recomputed.versions, strict=False):
        for name in ("level", "divisor"):
            if (old := getattr(was, name)) != (new := getattr(now, name)):
                return f"the {name} of {was.symbol} is stored as {old!r} but comes to {new!r}"
    if not same(stored.holdings, recomputed.holdings):
        return "the stored holdings are not those that the rules give"
    return "" if same(stored, recomputed) else "the stored state is not the one that the rules give"
