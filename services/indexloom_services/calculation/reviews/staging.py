"""Checking, staging, revising and withdrawing an index's reviews."""

from datetime import date

from indexloom.engine.results import ProForma, ReviewDates
from indexloom.errors import PreconditionError
from indexloom.v1 import common_pb2 as pb
from indexloom.v1.calculation_pb2 import CheckResult, ReviewResult
from indexloom_runtime import codecs
from indexloom_services.calculation.record import steps
from indexloom_services.calculation.record.desk import Desk
from indexloom_services.calculation.record.draft import Draft
from indexloom_services.calculation.record.entries import Kind, same
from indexloom_services.calculation.record.previews import preview_review, same_composition
from indexloom_services.calculation.record.revisions import is_outdated
from indexloom_services.calculation.reviews.proposals import (
    ReviewOrder,
    proposed_proforma,
    proposed_record,
)
from indexloom_services.calculation.sessions import bell


def check_review(desk: Desk, order: ReviewOrder, draft: Draft) -> CheckResult:
    proposal, closed = order.proposals[draft.symbol], None
    if draft.position is None:
        draft.standing.edition = proposal.edition
    else:
        closed = desk.last_close(draft)
    subject = desk.subject(draft, order.input_version)
    preview = preview_review(subject, closed, proposed_proforma(subject, proposal))
    if closed is None:
        # A launch publishes its day's close, and fixes the index shares at that day's prices.
        calendar, day = subject.market().calendar, date.fromisoformat(preview.day)
        if bell.still_to_ring(desk.clock, calendar, day):
            preview.checks.append(codecs.encode(bell.too_early(desk.clock, calendar, day)))
            preview.needs_approval = True
    return CheckResult(index=draft.symbol, preview=preview)


def stage_review(desk: Desk, order: ReviewOrder, draft: Draft) -> ReviewResult:
    proposal, closed = order.proposals[draft.symbol], desk.last_close(draft)
    subject = desk.subject(draft, order.input_version)
    proforma = proposed_proforma(subject, proposal)
    dates = proforma.dates
    versions = desk.versions(draft.symbol, Kind.REVIEW, dates.announcement)
    for stored in desk.ledger.bodies(pb.ReviewRecord, versions[::-1]):
        # A late second delivery must not undo the revision or withdrawal that followed the first.
        is_repeat = stored.provenance.input_version == order.input_version or (
            stored.provenance.version == versions[-1].version
        )
        if is_repeat and not stored.withdrawn and same(stored.pro_forma, proposal.pro_forma):
            return _result(desk.ledger.body(pb.ReviewRecord, versions[-1]))
    if versions and order.input_version < versions[-1].input_version:
        raise PreconditionError(
            f"the review of {draft.symbol} announced on {dates.announcement} already rests on "
            f"input version {versions[-1].input_version}, which is newer than {order.input_version}"
        )
    if not draft.standing.started <= dates.announcement.isoformat() <= closed.state.day:
        raise PreconditionError(
            f"{draft.symbol} has no close on {dates.announcement}, the review's announcement date: "
            f"its closes run from {draft.standing.started} to {closed.state.day}"
        )
    if dates.effective.isoformat() <= draft.standing.day:
        raise PreconditionError(
            f"the review takes effect on {dates.effective}, but {draft.symbol} has already "
            f"opened on {draft.standing.day}"
        )
    for other in draft.staged:
        if other.effective == dates.effective and other.announcement != dates.announcement:
            reason = f"replaced by the review announced on {dates.announcement}"
            withdraw_review(desk, other.announcement, reason, draft)
    record = proposed_record(subject, proposal, proforma, closed)
    desk.stamp(record, versions[-1].version + 1 if versions else 1)
    draft.add_review(record)
    return _result(record, recorded=draft.to_be_stored)


def withdraw_review(desk: Desk, announcement: date, reason: str, draft: Draft) -> ReviewResult:
    record = desk.read(pb.ReviewRecord, draft.symbol, Kind.REVIEW, announcement)
    if record.withdrawn:
        return _result(record)
    if announcement not in [dates.announcement for dates in draft.staged]:
        raise PreconditionError(
            f"the review of {draft.symbol} announced on {announcement} has already fallen due"
        )
    record.withdrawn = True
    record.selection.ClearField("decisions")  # they are no longer in force
    desk.stamp(record, record.provenance.version + 1, reason)
    draft.add_review(record)
    return _result(record, recorded=draft.to_be_stored)


def revise_reviews(
    desk: Desk, input_version: int, approved: bool, only_if_moved: bool, draft: Draft
) -> list[ReviewResult]:
    """Work each staged review out again, and add a version where subscribers must be told."""
    closed = desk.last_close(draft)
    return [
        _revise(desk, input_version, approved, draft, closed, dates.announcement)
        for dates in draft.staged
        if not only_if_moved or _has_moved(desk, input_version, draft, dates)
    ]


def _has_moved(desk: Desk, input_version: int, draft: Draft, dates: ReviewDates) -> bool:
    """Also if these inputs have revised it already: that call's answer may have been lost."""
    if steps.present_dates(desk.subject(draft, input_version), dates) != dates:
        return True
    versions = desk.versions(draft.symbol, Kind.REVIEW, dates.announcement)
    return len(versions) > 1 and versions[-1].input_version >= input_version


def _revise(
    desk: Desk,
    input_version: int,
    approved: bool,
    draft: Draft,
    closed: pb.SessionRecord,
    announcement: date,
) -> ReviewResult:
    stored = desk.read(pb.ReviewRecord, draft.symbol, Kind.REVIEW, announcement)
    # A call that arrives late must not take the review back to older data.
    subject = desk.subject(draft, max(input_version, stored.provenance.input_version))
    basis = desk.read(pb.SessionRecord, draft.symbol, Kind.CLOSE, announcement)
    record = steps.rework(subject, stored, basis)
    proforma = codecs.decode(ProForma, record.pro_forma)
    record.preview.CopyFrom(preview_review(subject, closed, proforma))
    recomputed = not _same_but_for_dates(record.pro_forma, stored.pro_forma)
    if recomputed:
        reason = "data of the reference dates was corrected"
        if is_outdated(stored):
            reason = f"a rule or {reason}"
        if record.pro_forma.dates != stored.pro_forma.dates:
            reason += f", and the review now takes effect on {proforma.dates.effective}"
    elif record.pro_forma.dates != stored.pro_forma.dates:
        reason = f"the review now takes effect on {proforma.dates.effective}"
    elif not same_composition(record.preview, stored.preview):
        reason = "corporate actions or changes of membership since the announcement"
    else:
        return _result(stored, current=record.preview)
    desk.stamp(record, stored.provenance.version + 1, reason)
    if recomputed and record.preview.needs_approval and not approved:
        return _result(record, current=record.preview, held=True)
    if proforma.dates.effective.isoformat() <= draft.standing.day:
        raise PreconditionError(f"{reason}, which has passed; restate {draft.symbol}")
    draft.add_review(record)
    return _result(record, current=record.preview, recorded=draft.to_be_stored)


def _result(
    record: pb.ReviewRecord,
    current: pb.ReviewPreview | None = None,
    recorded: bool = False,
    held: bool = False,
) -> ReviewResult:
    result = ReviewResult(
        index=record.pro_forma.index, review=record, current=current, recorded=recorded, held=held
    )
    result.review.selection.ClearField("decisions")
    return result


def _same_but_for_dates(first: pb.ProForma, second: pb.ProForma) -> bool:
    moved = pb.ProForma()
    moved.CopyFrom(first)
    moved.dates.CopyFrom(second.dates)
    return same(moved, second)
