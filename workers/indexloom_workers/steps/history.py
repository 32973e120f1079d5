"""The steps that write many sessions at once: a restatement, and the history of an onboarding."""

from collections.abc import Iterator, Sequence

from indexloom.engine.results import RULES_REVISION
from indexloom.rpc.paging import all_pages
from indexloom.v1 import calculation_pb2 as calc
from indexloom.v1 import correction_pb2 as correction
from indexloom.v1 import publication_pb2 as publication
from indexloom.v1.common_pb2 import SessionRecord
from indexloom.v1.runs_pb2 import Proposal
from indexloom_workers.steps.job import (
    Job,
    Outcome,
    Step,
    breaches_of,
    failure_among,
    require_success,
)

# Years of history are computed in one call.
_DEADLINE_SECONDS = 3600
_SESSIONS_PER_CALL = 200


def _preview(job: Job) -> Outcome:
    request = correction.PreviewRestatementRequest(
        input_version=job.input_version, indexes=job.indexes, first_day=job.order.day
    )
    results = job.services.correction.PreviewRestatement(request, timeout=_DEADLINE_SECONDS).results
    require_success(results)
    changed = [result for result in results if result.first_day]
    proposal = Proposal(
        reviews=[review for result in changed for review in result.reviews],
        differences=[difference for result in changed for difference in result.differences],
        rule_changes=[rule for result in changed for rule in result.rule_changes],
        rules_revision=RULES_REVISION,
    )
    breaches = [
        breach for result in changed for breach in breaches_of(result.index, (), _cause(result))
    ]
    counts = {
        "indexes": len(changed),
        "closes": len(proposal.differences),
        "reviews": len(proposal.reviews),
    }
    return Outcome(proposal, counts, breaches=breaches)


def _cause(result: correction.RestatementResult) -> str:
    """A preview is given no reason, so its result has only what it says of replaced rules."""
    return f"history changes from {result.first_day} {result.reason}".rstrip()


def _recompute(job: Job) -> Outcome:
    request = correction.RestateIndexesRequest(
        input_version=job.input_version,
        indexes=job.indexes,
        first_day=job.order.day,
        reason=job.order.reason,
    )
    response = job.services.correction.RestateIndexes(request, timeout=_DEADLINE_SECONDS)
    closes = sum(len(result.differences) for result in response.results)
    return Outcome(response, {"closes": closes}, failure_among(response.results))


def _republish(job: Job) -> Outcome:
    versions = notices = 0
    for result in job.output(RECOMPUTE.name, correction.RestateIndexesResponse).results:
        for sessions in _sessions(job, result.index, result.first_day) if result.first_day else ():
            request = publication.PublishRestatementRequest(
                sessions=sessions, reason=result.reason or job.order.reason, run_id=job.run_id
            )
            receipt = job.services.publication.PublishRestatement(request).receipt
            versions += receipt.versions
            notices += receipt.announcements
    announcements = notices + _announce_pending(job)
    return Outcome(counts={"summaries": versions, "announcements": announcements})


def _backfill(job: Job) -> Outcome:
    request = calc.BackfillIndexesRequest(
        input_version=job.input_version, indexes=job.indexes, last_day=job.order.last_day
    )
    results = job.services.calculation.BackfillIndexes(request, timeout=_DEADLINE_SECONDS).results
    return Outcome(counts={"indexes": len(results)}, failure=failure_among(results))


def _publish(job: Job) -> Outcome:
    versions = 0
    for index in job.indexes:
        for sessions in _sessions(job, index, job.order.day):
            request = publication.PublishSessionsRequest(sessions=sessions, run_id=job.run_id)
            versions += job.services.publication.PublishSessions(request).receipt.versions
    return Outcome(counts={"summaries": versions, "announcements": _announce_pending(job)})


def _sessions(job: Job, index: str, first_day: str) -> Iterator[Sequence[SessionRecord]]:
    request = calc.ListSessionsRequest(
        index=index, first_day=first_day, page_size=_SESSIONS_PER_CALL
    )
    return (page.sessions for page in all_pages(job.services.calculation.ListSessions, request))


def _announce_pending(job: Job) -> int:
    """Announce the version now in force of each review that has yet to take effect."""
    calculation = job.services.calculation
    standings = calculation.ListStandings(calc.ListStandingsRequest(indexes=job.indexes)).standings
    request = publication.AnnounceReviewsRequest(run_id=job.run_id)
    for standing in standings:
        if pending := [staged.dates for staged in standing.staged]:
            first_day = min(dates.announcement for dates in pending)
            listing = calc.ListReviewsRequest(index=standing.index, first_day=first_day)
            for review in calculation.ListReviews(listing).reviews:
                if review.pro_forma.dates in pending:
                    request.reviews.add(index=standing.index, review=review)
    if not request.reviews:
        return 0
    return job.services.publication.AnnounceReviews(request).receipt.announcements


PREVIEW = Step("preview", _preview)
RECOMPUTE = Step("recompute", _recompute)
REPUBLISH = Step("publish", _republish)
BACKFILL = Step("history", _backfill)
PUBLISH = Step("publish", _publish)
