"""How a void bears on its family's other runs."""

from collections.abc import Collection
from datetime import datetime

from sqlmodel import Session, col, select

from indexloom.errors import PreconditionError
from indexloom.v1.life_event_pb2 import VOIDED_STEP_CLOSE, LifeEvent
from indexloom.v1.runs_pb2 import RunOrder
from indexloom_workers.records import store
from indexloom_workers.records.models import Kind, RunRecord, State

_MARK = "voided "
_OF_THE_MORNING = (Kind.OPEN, Kind.NOTICE)
_OF_THE_EVENING = (Kind.LAUNCH, Kind.ONBOARDING, Kind.PRELIMINARY_CLOSE, Kind.CLOSE, Kind.REBALANCE)
_WRITING = (Kind.OPEN, *_OF_THE_EVENING, Kind.RESTATEMENT, Kind.WITHDRAWAL)


def require_turn(session: Session, family: str, kind: Kind) -> None:
    """A void and a step that overlap could reach the record and subscribers in different orders."""
    rivals = _WRITING if kind is Kind.VOID else (Kind.VOID,) if kind in _WRITING else ()
    query = select(RunRecord).where(
        RunRecord.state == State.RUNNING,
        RunRecord.family == family,
        col(RunRecord.kind).in_(rivals),
    )
    if run := session.exec(query).first():
        raise PreconditionError(
            f"run {run.id} ({run.kind}) of {family} is in progress; try again once it has ended"
        )


def supersede(
    session: Session, family: str, voids: Collection[LifeEvent], run_id: str, now: datetime
) -> int:
    """Let the voided steps be ordered anew: their runs no longer count as done, or as pending."""
    first = min(voids, key=lambda void: void.day)
    names = {family, *(void.index for void in voids)}
    query = select(RunRecord).where(
        RunRecord.family == family,
        RunRecord.day >= first.day,
        col(RunRecord.kind).in_((*_OF_THE_MORNING, *_OF_THE_EVENING)),
        ~col(RunRecord.key).startswith(_MARK),
    )
    act, count = store.Act("worker", f"by run {run_id}: {first.reason}"), 0
    for run in session.exec(query).all():
        stands = first.step == VOIDED_STEP_CLOSE and (run.day, run.kind) == (first.day, Kind.OPEN)
        if stands or RunOrder.FromString(run.order).index not in names:
            continue
        run.key, count = _MARK + run.key, count + 1
        if run.state in (State.HELD, State.FAILED, State.CANCELLED):
            run.state, run.ended_at = State.DISMISSED, now
        store.note(session, run, "voided", act, now)
    return count
