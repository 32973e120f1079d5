"""Checks an order against where its indexes stand, and fixes its inputs: a chain's first step."""

import hashlib
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from datetime import date, timedelta

from indexloom import codecs, engine
from indexloom.backtesting import require_one_index
from indexloom.engine.results import ReviewDates
from indexloom.errors import InputError, PreconditionError
from indexloom.v1.eligibility_pb2 import SelectionOrder, SelectMembersRequest
from indexloom.v1.runs_pb2 import RunOrder
from indexloom_workers.families import Families, Family, Position
from indexloom_workers.records.models import Kind
from indexloom_workers.records.store import Work
from indexloom_workers.records.views import KINDS
from indexloom_workers.steps.backtests import check_backtests
from indexloom_workers.steps.plans import PLANS

# The fields of an order that each kind reads, beside `kind` and `reason`.
_LAUNCH_FIELDS = {"index", "day", "base_value", "levels", "constituents", "edition"}
_FIELDS: Mapping[Kind, set[str]] = {
    Kind.LAUNCH: _LAUNCH_FIELDS,
    Kind.ONBOARDING: _LAUNCH_FIELDS | {"last_day"},
    Kind.REBALANCE: {"index", "day", "unscheduled", "constituents"},
    Kind.OPEN: {"index", "day", "correction"},
    Kind.PRELIMINARY_CLOSE: {"index", "day"},
    Kind.CLOSE: {"index", "day", "correction"},
    Kind.RESTATEMENT: {"index", "day"},
    Kind.WITHDRAWAL: {"index", "day"},
    Kind.NOTICE: {"index", "day"},
    Kind.BACKTEST: {"backtests"},
}
_ONLY_ONCE = "an index is launched once, so another start needs another symbol or stack"


def resolve(families: Families, order: RunOrder) -> Work:
    kind = _checked_kind(order)
    if kind is Kind.BACKTEST:
        version = families.snapshot().version
        batches = check_backtests(order.backtests, families.snapshot().book)
        return Work(_key(order), kind, "", order, version, len(batches), batches, version)
    family = families.get(order.index)
    day = codecs.optional_date(order.day, "day")
    require_one_index(family.book, codecs.decode_constituents(order.constituents))
    if kind not in (Kind.LAUNCH, Kind.ONBOARDING):
        require_launched(family)
    return _RESOLVERS[kind](family, order, day)


def require_launched(family: Family) -> None:
    if not family.standings:
        raise PreconditionError(
            f"{family.name} is not launched; start it with `indexloom rebalance {family.name}`"
        )


def work_on(
    family: Family,
    order: RunOrder,
    day: date | None,
    targets: Sequence[SelectionOrder],
    done_from: int | None,
) -> Work:
    order = copy(order)
    order.index, order.day = family.name, day.isoformat() if day else ""
    kind = _checked_kind(order)
    size = PLANS[kind].batch_size
    batches = [
        SelectMembersRequest(orders=targets[first : first + size]).SerializeToString()
        for first in range(0, len(targets), size)
    ]
    version = family.snapshot.version
    return Work(
        _key(order), kind, family.book.family, order, version, len(targets), batches, done_from
    )


def launched_targets(family: Family, symbols: Iterable[str]) -> list[SelectionOrder]:
    standings = (family.standings[symbol] for symbol in symbols)
    return [
        SelectionOrder(index=each.index, dates=each.staged[0].dates if each.staged else None)
        for each in standings
    ]


def review_work(family: Family, order: RunOrder, reviews: Mapping[str, ReviewDates]) -> Work:
    """The rebalance of those indexes whose review is the first to be announced."""
    day = min(dates.announcement for dates in reviews.values())
    targets = [
        SelectionOrder(
            index=symbol, edition=family.standings[symbol].edition, dates=codecs.encode(dates)
        )
        for symbol, dates in reviews.items()
        if dates.announcement == day
    ]
    return work_on(family, order, day, targets, family.snapshot.version)


def _checked_kind(order: RunOrder) -> Kind:
    kind = next((kind for kind, number in KINDS.items() if number == order.kind), None)
    if kind is None:
        raise InputError(f"the order needs a kind: one of {', '.join(Kind)}")
    given = {field.name for field, _ in order.ListFields()} - {"kind", "reason"}
    if unused := sorted(given - _FIELDS[kind]):
        raise InputError(f"{', '.join(unused)}: not for a run of the kind {kind}")
    if kind is not Kind.BACKTEST and not order.index:
        raise InputError("the order needs an index: a family, or one index's symbol")
    needs_reason = order.correction or kind in (Kind.RESTATEMENT, Kind.WITHDRAWAL)
    if needs_reason and not order.reason.strip():
        raise InputError("a change to what is published needs a reason, which subscribers will see")
    return kind


def _key(order: RunOrder) -> str:
    essence = copy(order)
    essence.ClearField("reason")
    return hashlib.sha256(essence.SerializeToString(deterministic=True)).hexdigest()


def _require_session(family: Family, day: date) -> None:
    calendar = family.calendar
    if not calendar.is_session(day):
        raise InputError(
            f"{day} is not a session of {calendar.name}; "
            f"the nearest are {calendar.previous(day)} and {calendar.next(day)}"
        )


def _require_prices(family: Family, day: date) -> None:
    if not family.has_prices(day):
        last = family.snapshot.last_price_day
        have = f"the last are of {last}" if last else "no prices are loaded"
        raise PreconditionError(
            f"there are no closing prices for {day}: {have}; `indexloom load DIR` adds them"
        )


def _launch(family: Family, order: RunOrder, day: date | None) -> Work:
    day = day or family.snapshot.last_price_day
    if day is None:
        raise PreconditionError("no prices are loaded; `indexloom load DIR` adds them")
    _require_session(family, day)
    _require_prices(family, day)
    for level in (*order.levels.values(), order.base_value if order.HasField("base_value") else 1):
        if not 0 < level < math.inf:
            raise InputError(f"a base value or first level must be a positive number, not {level}")
    for symbol in order.levels:
        family.book.index(symbol)
    family.book.with_edition(order.edition)
    # An index launched on that day is included, so that a launch that was cut short is completed.
    symbols = [
        index.symbol
        for index in family.book.indexes
        if (standing := family.standings.get(index.symbol)) is None
        or standing.started == day.isoformat()
    ]
    if not symbols:
        started = min(standing.started for standing in family.standings.values())
        raise PreconditionError(f"{family.name} was launched on {started}; {_ONLY_ONCE}")
    dates = codecs.encode(engine.launch_dates(family.calendar, day))
    targets = [SelectionOrder(index=each, edition=order.edition, dates=dates) for each in symbols]
    work = work_on(family, order, day, targets, family.snapshot.version)
    if all(symbol in family.standings for symbol in symbols):
        refusal = f"{family.name} was launched on {day}; {_ONLY_ONCE}"
        return replace(work, done_from=0, refusal=refusal)
    return work


def _onboarding(family: Family, order: RunOrder, day: date | None) -> Work:
    day = day or family.book.base_date
    if day is None:
        raise InputError(f"{family.name} has no base date, so its history needs a first date")
    last = codecs.optional_date(order.last_day, "last_day") or family.snapshot.last_price_day or day
    _require_prices(family, last := family.calendar.on_or_before(last))
    if last < day:
        raise InputError(f"the history would end on {last}, before it begins on {day}")
    order = copy(order)
    order.last_day = last.isoformat()
    return _launch(family, order, day)


def _rebalance(family: Family, order: RunOrder, day: date | None) -> Work:
    reached, _ = family.rearmost()
    day = day or reached.day
    family.calendar.on_or_before(day)  # It refuses a day beyond the calendar.
    if day.isoformat() < (started := min(each.started for each in family.standings.values())):
        raise PreconditionError(
            f"{family.name} was launched on {started}, so it has no review on {day}; "
            "`indexloom backtest` calculates earlier days"
        )
    if order.unscheduled:
        _require_session(family, day)
        reviews = dict.fromkeys(family.standings, engine.launch_dates(family.calendar, day))
    elif order.constituents.symbols:
        raise InputError("constituents are for a launch or an unscheduled review")
    else:
        reviews = _scheduled(family, day)
    refusal = ""
    for symbol, dates in reviews.items():
        position = family.position(symbol)
        if position < Position(dates.announcement, True):
            raise PreconditionError(
                f"{symbol} has only reached {position}, and the review reads the close of "
                f"{dates.announcement}; `indexloom advance {family.name} --to "
                f"{dates.announcement} --before-review` brings it there"
            )
        if position.day >= dates.effective:
            refusal = (
                f"{symbol} has reached {position}, too late for a review that takes effect on "
                f"{dates.effective}; `indexloom restate` recomputes history"
            )
    return replace(review_work(family, order, reviews), refusal=refusal)


def _scheduled(family: Family, day: date) -> dict[str, ReviewDates]:
    found = {symbol: family.reviews(symbol, day, day) for symbol in family.standings}
    if reviews := {symbol: dates[-1] for symbol, dates in found.items() if dates}:
        return reviews
    coming = family.reviews(next(iter(family.standings)), day, day + timedelta(days=400))
    named = "; ".join(
        f"announced {dates.announcement}, effective {dates.effective}" for dates in coming[:2]
    )
    raise InputError(
        f"{day} falls in no scheduled review of {family.name}. "
        f"{f'The next: {named}.' if named else 'None is due within a year.'} "
        "For a review on that day's data, add --unscheduled"
    )


def _session(family: Family, order: RunOrder, day: date | None) -> Work:
    is_close = order.kind != KINDS[Kind.OPEN]
    reached, _ = family.rearmost()
    if day is None:
        opens_next = not is_close and reached.is_closed and not order.correction
        day = family.after(reached).day if opens_next else reached.day
    _require_session(family, day)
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
        _require_prices(family, day)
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


def _notice(family: Family, order: RunOrder, day: date | None) -> Work:
    reached, symbols = family.rearmost()
    if day not in (None, reached.day):
        raise PreconditionError(f"{family.name} stands at {reached}, and gives notice from there")
    targets = launched_targets(family, symbols)
    return work_on(family, order, reached.day, targets, family.snapshot.version)


def _restatement(family: Family, order: RunOrder, day: date | None) -> Work:
    targets = launched_targets(family, family.standings)
    return work_on(family, order, day, targets, family.snapshot.version)


def _withdrawal(family: Family, order: RunOrder, day: date | None) -> Work:
    pending = [
        (date.fromisoformat(staged.dates.announcement), symbol)
        for symbol, standing in family.standings.items()
        for staged in standing.staged
    ]
    day = day or min((announced for announced, _ in pending), default=None)
    if not (symbols := [symbol for announced, symbol in pending if announced == day]):
        when = f" announced on {day}" if day else ""
        raise PreconditionError(f"{family.name} has no review{when} that has yet to take effect")
    return work_on(family, order, day, launched_targets(family, symbols), None)


_RESOLVERS: Mapping[Kind, Callable[[Family, RunOrder, date | None], Work]] = {
    Kind.LAUNCH: _launch,
    Kind.ONBOARDING: _onboarding,
    Kind.REBALANCE: _rebalance,
    Kind.OPEN: _session,
    Kind.PRELIMINARY_CLOSE: _session,
    Kind.CLOSE: _session,
    Kind.RESTATEMENT: _restatement,
    Kind.WITHDRAWAL: _withdrawal,
    Kind.NOTICE: _notice,
}
