"""A run in full: how far each step of its plan has come, and who did what to it."""

from collections import Counter
from collections.abc import Sequence

from sqlmodel import Session

from indexloom.rpc.times import timestamp
from indexloom.v1 import runs_pb2 as pb
from indexloom.v1.common_pb2 import Notice
from indexloom_workers.records import store
from indexloom_workers.records.models import Kind, RunRecord, State
from indexloom_workers.records.store import INPUTS, EndedStep
from indexloom_workers.records.views import summary
from indexloom_workers.steps.plans import PLANS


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
