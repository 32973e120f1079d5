"""Ending an index with the close of a date. Its history stays, and can still be restated."""

from datetime import date

from indexloom.errors import PreconditionError
from indexloom.v1.life_event_pb2 import LIFE_EVENT_KIND_RETIREMENT
from indexloom.v1.life_pb2 import LifeResult
from indexloom_services.calculation.life.events import Order, done_before, new_event
from indexloom_services.calculation.record.desk import Desk
from indexloom_services.calculation.record.draft import Draft
from indexloom_services.calculation.reviews.staging import withdraw_review


def retire_index(desk: Desk, order: Order, last_day: date, draft: Draft) -> LifeResult:
    if done := done_before(desk, order, draft):
        return done
    event = new_event(desk, order, draft, LIFE_EVENT_KIND_RETIREMENT, last_day)
    if event.day < event.reached:
        raise PreconditionError(
            f"{draft.symbol} has reached {event.reached}, so it cannot end on {last_day}; "
            "retire it later, or first void what came after that day"
        )
    moved = f", not of {draft.standing.last_day}" if draft.standing.last_day else ""
    event.summary = f"{draft.symbol} is retired with the close of {last_day}{moved}"
    for dates in draft.staged:
        if dates.effective > last_day:
            withdraw_review(desk, dates.announcement, event.summary, draft)
            event.reviews.append(dates.announcement.isoformat())
    draft.retire(event)
    return LifeResult(index=draft.symbol, event=event)
