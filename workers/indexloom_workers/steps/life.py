"""The steps of a retirement and a void. Each waits for approval, is stored, and is announced."""

from collections.abc import Sequence

from indexloom.errors import PreconditionError
from indexloom.v1 import life_pb2 as pb
from indexloom.v1.life_event_pb2 import LifeEvent
from indexloom.v1.publication_pb2 import AnnounceLifeEventsRequest
from indexloom.v1.runs_pb2 import RUN_KIND_VOID, Proposal
from indexloom_workers.records import store, voids
from indexloom_workers.records.models import Kind
from indexloom_workers.steps.job import (
    Job,
    Outcome,
    Step,
    breaches_of,
    failure_among,
    require_success,
)

# Years of history may be voided in one call.
_DEADLINE_SECONDS = 900


def _ask(job: Job, approved: Sequence[LifeEvent] | None = None) -> Sequence[pb.LifeResult]:
    """Store what was approved, or else only work it out."""
    order, life, is_trial = job.order, job.services.life, approved is None
    indexes = job.indexes if approved is None else [event.index for event in approved]
    if order.kind != RUN_KIND_VOID:
        retirement = pb.RetireIndexesRequest(
            indexes=indexes,
            last_day=order.day,
            reason=order.reason,
            run_id=job.run_id,
            validate_only=is_trial,
        )
        return life.RetireIndexes(retirement).results
    void = pb.VoidStepsRequest(
        indexes=indexes,
        step=order.void_from,
        day=order.day,
        reason=order.reason,
        run_id=job.run_id,
        validate_only=is_trial,
        bases={event.index: event.basis for event in approved or ()},
    )
    return life.VoidSteps(void, timeout=_DEADLINE_SECONDS).results


def _events(results: Sequence[pb.LifeResult]) -> list[LifeEvent]:
    return [result.event for result in results if result.HasField("event")]


def for_approval(proposal: Proposal) -> Outcome:
    events = proposal.life_events
    breaches = [b for event in events for b in breaches_of(event.index, (), event.summary)]
    counts = {"indexes": len(events), "closes": sum(len(event.closes) for event in events)}
    return Outcome(proposal, {name: n for name, n in counts.items() if n}, breaches=breaches)


def _preview(job: Job) -> Outcome:
    require_success(results := _ask(job))
    return for_approval(Proposal(life_events=_events(results)))


def recheck(job: Job) -> None:
    require_success(results := _ask(job))
    if job.order.kind != RUN_KIND_VOID:
        return
    now = {event.index: event for event in _events(results)}
    for shown in job.output(PREVIEW.name, Proposal).life_events:
        event = now.get(shown.index)
        if event is None or event.basis != shown.basis:
            instead = f", and the void would read: {event.summary}" if event else ""
            raise PreconditionError(f"{shown.index} has changed since this was proposed{instead}")


def _store(job: Job) -> Outcome:
    if not (approved := job.output(PREVIEW.name, Proposal).life_events):
        return Outcome()
    if job.order.kind == RUN_KIND_VOID:
        with job.services.resources.database.read() as session:
            voids.require_turn(session, store.get(session, job.run_id).family, Kind.VOID)
    results = _ask(job, approved)
    events = _events(results)
    return Outcome(Proposal(life_events=events), {"indexes": len(events)}, failure_among(results))


def announce(job: Job, events: Sequence[LifeEvent]) -> dict[str, int]:
    request = AnnounceLifeEventsRequest(events=events, run_id=job.run_id)
    publication = job.services.publication
    receipt = publication.AnnounceLifeEvents(request, timeout=_DEADLINE_SECONDS).receipt
    return {"announcements": receipt.announcements}


def _announce(job: Job) -> Outcome:
    events, resources = job.output(STORE.name, Proposal).life_events, job.services.resources
    counts = announce(job, events)
    if events and job.order.kind == RUN_KIND_VOID:
        with resources.database.write(store.LOCK) as session:
            family, now = store.get(session, job.run_id).family, resources.clock.now()
            counts["runs voided"] = voids.supersede(session, family, events, job.run_id, now)
    return Outcome(counts=counts)


PREVIEW = Step("preview", _preview)
STORE = Step("store", _store)
ANNOUNCE = Step("announce", _announce)
