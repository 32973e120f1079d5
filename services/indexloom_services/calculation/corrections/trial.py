"""Trying an override on the indexes that it names, so that a mistaken one is never stored."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from datetime import date

import polars as pl

from indexloom.engine.results import ReviewDates
from indexloom.engine.schedule import postponed_by, reviews, reviews_of
from indexloom.engine.selection.universe import sector_lists
from indexloom.errors import InputError, NotFoundError, PreconditionError
from indexloom.market import Market, Overrides
from indexloom.market.overrides import Override
from indexloom.v1 import common_pb2 as pb
from indexloom_runtime.reference.subjects import Subject
from indexloom_services.calculation.record.desk import Desk
from indexloom_services.calculation.record.draft import Draft
from indexloom_services.calculation.record.entries import Kind
from indexloom_services.calculation.sessions.opens_and_closes import restage
from indexloom_services.calculation.sessions.outlook import run_ahead

# Membership further ahead than this many sessions is too uncertain to refuse an override on.
_HORIZON = 60


def check_effect(desk: Desk, version: int, override: Override, overrides: pl.DataFrame) -> None:
    """Refuse an override that does nothing in any index. `overrides` is the table with it."""
    objections = []
    for draft, subject in _concerned(desk, version, override):
        market = subject.market()
        for symbol in filter(None, (override.symbol, override.other_symbol)):
            if market.find(symbol, override.date) is None and (
                override.type != "nominate" or symbol == override.other_symbol
            ):
                raise NotFoundError(f"the data has no security {symbol!r}")
        if override.type == "postpone":
            objection = _to_postponement(_with(subject, overrides), override)
        elif override.type == "nominate":
            objection = _to_nomination(subject, override)
        elif override.type == "treat":
            objection = _to_treatment(market, override)
        else:
            objection = _to_change_of_members(desk, _with(subject, overrides), draft, override)
        if not objection:
            return
        objections.append(objection)
    raise InputError(f"{override.index}: {objections[0]}")


def check_timing(desk: Desk, version: int, override: Override, others: pl.DataFrame) -> None:
    """Refuse an override that bears on a step which an index has already taken."""
    for draft, subject in _concerned(desk, version, override):
        if draft.position is None:
            continue
        calendar = subject.market().calendar
        day, phase = calendar.on_or_after(override.date), pb.PHASE_OPEN
        if override.type == "postpone" and (dates := _review(subject, others, override)):
            day = dates.effective
        elif override.price is not None:
            day, phase = calendar.previous(day), pb.PHASE_CLOSED  # it replaces that close
        if (day.isoformat(), phase) <= (draft.standing.day, draft.standing.phase):
            step = "open" if phase == pb.PHASE_OPEN else "close"
            raise PreconditionError(
                f"the override bears on the {step} of {day}, which {draft.symbol} has already "
                "taken; add --backdated, then correct that step or restate the index"
            )


def _concerned(desk: Desk, version: int, override: Override) -> Iterator[tuple[Draft, Subject]]:
    """The launched indexes that the override names, or all that it names if none is launched."""
    symbols = [index.symbol for index in desk.cache.rulebook(override.index, version).indexes]
    family = desk.cache.rulebook(override.index, version).family
    launched = {standing.index for standing in desk.ledger.standings(family)}
    for symbol in [symbol for symbol in symbols if symbol in launched] or symbols:
        draft = Draft(symbol, desk.ledger.positions([symbol]).get(symbol), to_be_stored=False)
        yield draft, desk.subject(draft, version)


def _with(subject: Subject, overrides: pl.DataFrame) -> Subject:
    def markets(through: date | None) -> Market:
        market = copy(subject.market(through))
        market.overrides = Overrides(overrides)
        return market

    return replace(subject, markets=markets)


def _review(subject: Subject, others: pl.DataFrame, override: Override) -> ReviewDates | None:
    """The review that the override moves, as it stands without it."""
    index, calendar = subject.index, subject.market().calendar
    with_it = Overrides(pl.concat([others, pl.DataFrame([vars(override)], others.schema)]))
    moved = postponed_by(index, calendar, with_it, override)
    if moved is None:
        return None
    return reviews(index, calendar, Overrides(others), moved.announcement, moved.announcement)[0]


def _to_postponement(subject: Subject, override: Override) -> str:
    index, market = subject.index, subject.market()
    if postponed_by(index, market.calendar, market.overrides, override):
        return ""
    due = reviews_of(index, market.calendar, market.overrides, override.date.replace(day=1))
    if not due:
        return f"no review is due in {override.date:%B %Y}"
    if due[-1].effective < override.date:
        return f"the review takes effect on {due[-1].effective}, before the postponement's date"
    return f"the review takes effect after the close of {due[-1].last_close}; give a later day"


def _to_nomination(subject: Subject, override: Override) -> str:
    index, day = subject.index, override.date
    lists = sector_lists(index, index.rules_on(day), subject.market(), day, day)
    if any(symbol == override.symbol for listed in lists.values() for symbol, _ in listed):
        return ""
    return f"no sector of the rule book lists {override.symbol}"


def _to_treatment(market: Market, override: Override) -> str:
    column = market.find(override.symbol or "", override.date)
    actions = market.actions_on(market.calendar.on_or_after(override.date))
    if any((action.column, action.type) == (column, override.action) for action in actions):
        return ""
    return f"{override.symbol} has no {override.action} going ex on {override.date}; load it first"


def _to_change_of_members(desk: Desk, subject: Subject, draft: Draft, override: Override) -> str:
    """Run the index up to the override's open, and see whether its journal shows the override."""
    if draft.position is None or (override.type == "remove" and override.until):
        return ""  # nothing to try it on, or a ban that need not concern a member
    calendar, record = subject.market().calendar, draft.latest
    day, today = calendar.on_or_after(override.date), date.fromisoformat(record.state.day)
    if day.isoformat() <= draft.standing.started:
        return f"the index was launched on {draft.standing.started}; give a later day"
    if day > calendar.shift(today, _HORIZON):
        return ""
    if day <= today:
        restage(desk, draft, desk.read(pb.SessionRecord, draft.symbol, Kind.OPEN, day))
        record = desk.close_before(draft.symbol, day)
    *_, opened = run_ahead(desk, subject, draft, record, day)
    ticker = _ticker(subject.market(), override, day)
    if any(e.symbol == ticker and e.reason.endswith(override.note) for e in opened.journal):
        return ""
    if override.type == "remove" and _is_coming(desk, draft, ticker):
        return ""
    about = f"{override.type} {override.symbol} "
    refusals = [notice.message for notice in opened.notices if about in notice.message]
    return next(iter(refusals), f"{override.symbol} is not a member at the open of {day}")


def _ticker(market: Market, override: Override, day: date) -> str:
    column = market.find(override.symbol or "", override.date)
    assert column is not None
    return market.symbol(day, column)


def _is_coming(desk: Desk, draft: Draft, ticker: str) -> bool:
    """Whether a staged review adds the security, which a removal would prevent."""
    reviews = (
        desk.read(pb.ReviewRecord, draft.symbol, Kind.REVIEW, dates.announcement)
        for dates in draft.staged
    )
    return any(ticker in review.preview.adds for review in reviews)
