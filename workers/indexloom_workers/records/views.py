"""Run records as the messages of the API."""

from collections import Counter
from collections.abc import Sequence

from sqlmodel import Session

from indexloom.rpc.times import timestamp
from indexloom.v1 import runs_pb2 as pb
from indexloom.v1.common_pb2 import Failure, Notice
from indexloom_workers.records import store
from indexloom_workers.records.models import Kind, RunRecord, State
from indexloom_workers.records.store import INPUTS, EndedStep
from indexloom_workers.steps.plans import PLANS

KINDS = {kind: pb.RunKind.Value(f"RUN_KIND_{kind.name}") for kind in Kind}
STATES = {state: pb.RunState.Value(f"RUN_STATE_{state.name}") for state in State}


def summary(run: RunRecord) -> pb.Run:
    return pb.Run(
        id=run.id,
        kind=KINDS[Kind(run.kind)],
        family=run.family,
        day=run.day,
        state=STATES[State(run.state)],
        input_version=run.input_version,
        attempt=run.attempt,
        started_by=run.started_by,
        approved_by=run.approved_by,
        start_time=timestamp(run.started_at),
        end_time=timestamp(run.ended_at),
        failure=Failure.FromString(run.failure) if run.failure else None,
        outage=run.outage,
        size=run.size,
        batches=run.batches,
    )


def detail(session: Session, run: RunRecord) -> pb.Run:
    message = summary(run)
    message.order.ParseFromString(run.order)
    plan = PLANS[Kind(run.kind)]
    steps = plan.steps(approved=bool(run.approved_by) or run.state == State.HELD)
    add_steps(message, [step.name for step in steps], store.ended_steps(session, run))
    for event in store.events(session, run):
        message.events.add(
            time=timestamp(event.time), action=event.action, actor=event.actor, reason=event.reason
        )
    return message


def add_steps(run: pb.Run, names: Sequence[str], ended: Sequence[EndedStep]) -> None:
    """Sum each step up over its batches."""
    run.steps.add(
        name=INPUTS,
        state=pb.STEP_STATE_SUCCEEDED,
        batches_done=run.batches,
        summary=f"version {run.input_version}",
    )
    # Each batch repeats the warnings that concern no one index.
    notices: dict[bytes, Notice] = {}
    for name in names:
        parts = [part for part in ended if part.name == name]
        counts: Counter[str] = Counter()
        for part in parts:
            counts.update({amount.name: amount.count for amount in part.report.counts})
            run.breaches.extend(part.report.breaches)
            notices |= {each.SerializeToString(): each for each in part.report.notices}
        step = run.steps.add(
            name=name,
            state=pb.STEP_STATE_SUCCEEDED if len(parts) == run.batches else pb.STEP_STATE_PENDING,
            batches_done=len(parts),
            seconds=sum(part.seconds for part in parts),
            summary=", ".join(f"{counted}: {count:,}" for counted, count in counts.items()),
        )
        if failed := [part for part in parts if part.report.HasField("failure")]:
            step.state, step.summary = pb.STEP_STATE_FAILED, failed[0].report.failure.message
    run.notices.extend(notices.values())
