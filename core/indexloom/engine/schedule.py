"""From a rule book's day rules to the sessions of each review."""

from dataclasses import replace
from datetime import date, timedelta

from indexloom.calendars import Calendar
from indexloom.calendars.days import add_months, month_end
from indexloom.engine.results import ReviewDates
from indexloom.errors import InputError, RuleBookError
from indexloom.market import Overrides
from indexloom.rulebook import Index, plugins
from indexloom.rulebook.blocks.schedule import ORDINALS, WEEKDAYS, DayRule, Schedule

# A review's dates lie at most this many months from its own month.
_REACH = 13


def session_of(rule: DayRule, calendar: Calendar, month: date) -> date:
    """A scheduled weekday on which the market is closed means the session before it."""
    first = add_months(month.replace(day=1), -rule.months_before)
    ordinal, _, unit = rule.day.partition(" ")
    if ordinal not in ORDINALS:
        day: date = plugins.load(plugins.DAYS, rule.day)(calendar, first)
    elif unit == "session":
        nth = ORDINALS[ordinal]
        day = month_end(first) if nth < 0 else calendar.shift(calendar.on_or_after(first), nth)
    else:
        skip = (WEEKDAYS.index(unit) - first.weekday()) % 7
        day = first + timedelta(range(skip, month_end(first).day, 7)[ORDINALS[ordinal]])
    return calendar.shift(calendar.on_or_before(day), rule.offset)


def launch_dates(calendar: Calendar, day: date) -> ReviewDates:
    """A review of one session's data that takes effect at the next open."""
    if not calendar.is_session(day):
        raise InputError(f"{day} is not a session; the next one is {calendar.next(day)}")
    return ReviewDates(day, day, day, day, day, day, calendar.next(day))


def _scheduled(schedule: Schedule, calendar: Calendar, month: date, index: str) -> ReviewDates:
    last_close = session_of(schedule.after_close, calendar, month)

    def find(rule: DayRule) -> date:
        if rule.day:
            return session_of(rule, calendar, month)
        return calendar.shift(last_close, rule.offset)

    reference = find(schedule.reference)
    selection = find(schedule.selection) if schedule.selection else reference
    weighting = find(schedule.weighting) if schedule.weighting else reference
    counts = find(schedule.counts) if schedule.counts else weighting
    pricing = find(schedule.pricing) if schedule.pricing else reference
    announcement = find(schedule.announcement) if schedule.announcement else pricing
    if not max(selection, weighting, counts) <= pricing <= announcement <= last_close:
        raise RuleBookError(
            f"{index}: review: the dates of {month:%B %Y} are out of order. Selection "
            f"({selection}), weighting ({weighting}) and counts ({counts}) come first, then "
            f"pricing ({pricing}), announcement ({announcement}) and after_close ({last_close})"
        )
    effective = calendar.next(last_close)
    return ReviewDates(selection, weighting, counts, pricing, announcement, last_close, effective)


def review_of(
    index: Index, calendar: Calendar, overrides: Overrides, month: date
) -> ReviewDates | None:
    schedule = index.rules_on(month).review
    if schedule is None or month.month not in schedule.months:
        return None
    dates = _scheduled(schedule, calendar, month, index.symbol)
    for override in overrides.of(index, "postpone"):
        if override.until and override.date.replace(day=1) == month:
            last_close = max(calendar.on_or_before(override.until), dates.last_close)
            dates = replace(dates, last_close=last_close, effective=calendar.next(last_close))
    return dates


def reviews(
    index: Index, calendar: Calendar, overrides: Overrides, first: date, last: date
) -> list[ReviewDates]:
    """The reviews announced from `first` through `last`."""
    found = []
    month = first.replace(day=1)
    if any(e.rules.review and e.rules.review.after_close.offset > 0 for e in index.editions):
        month = add_months(month, -_REACH)
    end = add_months(last, _REACH)
    while month <= end:
        if dates := review_of(index, calendar, overrides, month):
            if dates.announcement > last:
                break
            if dates.announcement >= first:
                found.append(dates)
        month = add_months(month, 1)
    return found


def is_skipped(dates: ReviewDates, started: date) -> bool:
    """A review with a reference date before the index's first close does not take place."""
    return min(dates.selection, dates.weighting, dates.counts) < started


def quiet_review(
    index: Index, calendar: Calendar, overrides: Overrides, day: date
) -> ReviewDates | None:
    """The review whose quiet period holds this open, or ends with it."""
    schedule = index.rules_on(day).review
    if schedule is None or not schedule.quiet_period:
        return None
    month = day.replace(day=1)
    postponed = [o.date.replace(day=1) for o in overrides.of(index, "postpone") if o.date <= day]
    coming = (add_months(month, n) for n in range(-1, _REACH))
    for candidate in (*postponed, *coming):
        dates = review_of(index, calendar, overrides, candidate)
        if dates and day <= dates.effective:
            return dates if dates.counts < day else None
    return None
