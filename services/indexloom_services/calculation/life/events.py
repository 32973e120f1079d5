"""What retirements and voids have in common."""

from dataclasses import dataclass
from datetime import date

from indexloom.v1.life_event_pb2 import LifeEvent, LifeEventKind
from indexloom.v1.life_pb2 import LifeResult
from indexloom_services.calculation.record.desk import Desk
from indexloom_services.calculation.record.draft import Draft


@dataclass(frozen=True)
class Order:
    reason: str
    run_id: str


def done_before(desk: Desk, order: Order, draft: Draft) -> LifeResult | None:
    """A repeat answers as the first call did, so that its caller can go on to announce it."""
    for _, event in desk.ledger.life_events([draft.symbol]):
        if event.run_id == order.run_id:
            return LifeResult(index=draft.symbol, event=event)
    return None


def new_event(
    desk: Desk, order: Order, draft: Draft, kind: LifeEventKind.ValueType, day: date
) -> LifeEvent:
    event = LifeEvent(
        index=draft.symbol,
        kind=kind,
        day=day.isoformat(),
        reached=draft.latest.state.day,
        reason=order.reason,
        run_id=order.run_id,
        input_version=desk.cache.version(),
        edition=draft.standing.edition,
    )
    if draft.to_be_stored:
        event.time.FromDatetime(desk.clock.now())
    return event
