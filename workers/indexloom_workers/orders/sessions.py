"""Orders on sessions: an open, a close, notice of coming ones, and a restatement of past ones."""

from datetime import date

from indexloom.errors import PreconditionError
from indexloom.v1.runs_pb2 import RunOrder
from indexloom_workers.orders.families import Family, Position
from indexloom_workers.orders.preconditions import (
    require_prices,
    require_session,
)
from indexloom_workers.orders.work import launched_targets, work_on
from indexloom_workers.records.models import Kind
from indexloom_workers.records.store import Work
from indexloom_workers.records.views import KINDS


def resolve_session(family: Family, order: RunOrder, day: date | None) -> Work:
    is_close = order.kind != KINDS[Kind.OPEN]
    reached, _ = family.rearmost()
    if day is None:
        opens_next = not is_close and reached.is_closed and not order.correction
        day = family.after(reached).day if opens_next else reached.day
    require_session(family, day)
    goal = Position(day, is_close)
    positions = {symbol: family.position(symbol) for symbol in family.standings}
    if order.correction:
        symbols = [symbol for symbol, position in positions.items() if position == goal]
        if not symbols:
            raise PreconditionError(
                f"{family.name} stands at {reached}, so {goal} cannot be corrected; "
                "`indexloom restate` recomputes history"
            )
        return work_on(
            family, order, day, launched_targets(family, symbols), family.snapshot.version
        )
    pending = [symbol for symbol, position in positions.items() if family.after(position) == goal]
    if not pending and reached < goal:
        raise PreconditionError(
            f"{family.name} stands at {reached}, so {family.after(reached)} comes before {goal}; "
            f"`indexloom advance {family.name}` runs sessions in order"
        )
    if is_close:
        require_prices(family, day)
    if order.kind == KINDS[Kind.PRELIMINARY_CLOSE]:
        if not pending:
            raise PreconditionError(f"{family.name} has its official close of {day}")
        return work_on(
            family, order, day, launched_targets(family, pending), family.snapshot.version
        )
    # Those that have passed it are included, so that a retry publishes what an attempt only stored.
    passed = [
        symbol
        for symbol, position in positions.items()
        if position >= goal and family.standings[symbol].started < day.isoformat()
    ]
    if not pending and not passed:
        raise PreconditionError(
            f"{family.name} stands at {reached}, and began no earlier than {day}"
        )
    return work_on(
        family, order, day, launched_targets(family, pending + passed), None if pending else 0
    )


def resolve_notice(family: Family, order: RunOrder, day: date | None) -> Work:
    reached, symbols = family.rearmost()
    if day not in (None, reached.day):
        raise PreconditionError(f"{family.name} stands at {reached}, and gives notice from there")
    targets = launched_targets(family, symbols)
    return work_on(family, order, reached.day, targets, family.snapshot.version)


def resolve_restatement(family: Family, order: RunOrder, day: date | None) -> Work:
    targets = launched_targets(family, family.standings)
    return work_on(family, order, day, targets, family.snapshot.version)
