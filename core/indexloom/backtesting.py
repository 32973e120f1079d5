"""Running a rule book over past data in one process."""

from datetime import date

import numpy as np
import polars as pl

from indexloom import engine
from indexloom.arrays import Ints
from indexloom.engine.closing import close_stretch
from indexloom.engine.results import Notice, ProForma, ReviewDates
from indexloom.engine.state import IndexState
from indexloom.errors import InputError
from indexloom.market import Market
from indexloom.market.days import day_number, to_date
from indexloom.recording import BacktestResult, Recorder
from indexloom.rulebook import Index, RuleBook

__all__ = ["BacktestResult", "Recorder", "require_one_index", "run_backtest", "session_range"]


def session_range(market: Market, start: date, end: date) -> tuple[date, date, list[Notice]]:
    """The first and last sessions of a run. It stops where the prices do, with a warning."""
    first_price, last_price = market.first_price_day, market.last_price_day
    if end < start:
        raise InputError(f"the run would end on {end}, before it starts on {start}")
    first = market.calendar.on_or_after(start) if start <= last_price else start
    if not first_price <= first <= last_price:
        raise InputError(
            f"there are no prices to start from on {first}: "
            f"they run from {first_price} to {last_price}"
        )
    last = market.calendar.on_or_before(min(end, last_price))
    if last < first:
        raise InputError(f"there is no session from {start} to {end}")
    if end < market.calendar.next(last):
        return first, last, []
    return (
        first,
        last,
        [Notice(last, "", "prices_end", f"the run stops here, not on {end}, as the prices do")],
    )


def require_one_index(book: RuleBook, constituents: pl.DataFrame | None) -> None:
    if constituents is not None and len(book.indexes) > 1:
        raise InputError(
            f"a constituents file starts one index, and {book.family} has {len(book.indexes)}: "
            f"name one, such as {book.indexes[0].symbol}"
        )


def run_backtest(
    book: RuleBook,
    market: Market,
    start: date,
    end: date,
    base_value: float | None = None,
    constituents: pl.DataFrame | None = None,
) -> BacktestResult:
    require_one_index(book, constituents)
    first, last, notices = session_range(market, start, end)
    recorder = Recorder(market)
    recorder.warn(notices)
    for index in book.indexes:
        dates = engine.launch_dates(market.calendar, first)
        selection = engine.select(index, market, dates, None, constituents)
        proforma = engine.weigh(index, market, selection, constituents)
        level = book.base_value if base_value is None else base_value
        opening = engine.launch(index, market, proforma, level)
        recorder.selected(selection)
        recorder.opened(opening)
        _run(index, market, opening.state, last, recorder)
    return recorder.result()


def _run(index: Index, market: Market, state: IndexState, last: date, recorder: Recorder) -> None:
    calendar = market.calendar
    reviews = engine.reviews(index, calendar, market.overrides, state.day, last)
    announced = {d.announcement: d for d in reviews if not engine.is_skipped(d, state.started)}
    eventful = _eventful_opens(index, market, list(announced.values()))
    pending: dict[date, ProForma] = {}
    while True:
        if dates := announced.get(state.day):
            selection = engine.select(index, market, dates, state)
            pending[dates.effective] = engine.weigh(index, market, selection)
            recorder.selected(selection)
        if state.day == last:
            break
        day = calendar.next(state.day)
        opening = engine.open_session(index, market, state, day, pending.pop(day, None))
        recorder.opened(opening)
        state = opening.state
        if state.due or state.probation or _works_daily(index, day) or not market.has_prices(day):
            closing = engine.close_session(index, market, state)
            recorder.closed(closing)
            state = closing.state
        else:
            coming = eventful[eventful.searchsorted(day_number(day), side="right")]
            stretch = close_stretch(
                index, market, state, min(calendar.previous(to_date(coming)), last)
            )
            recorder.stretched(stretch)
            state = stretch.state


def _works_daily(index: Index, day: date) -> bool:
    rules = index.rules_on(day)
    return (
        rules.is_monitored
        or rules.selection.additions == "daily"
        or rules.share_changes.apply == "always"
        or rules.actions.remove_halted_after_months is not None
        or (rules.review is not None and rules.review.quiet_period)
        or (rules.returns.method == "divisor" and len(index.versions) > 1)
    )


def _eventful_opens(index: Index, market: Market, reviews: list[ReviewDates]) -> Ints:
    """The sessions that must be opened by themselves. The others are closed many at a time."""
    opens = [dates.effective for dates in reviews] + [o.date for o in market.overrides.of(index)]
    closes = [dates.announcement for dates in reviews]
    dated = [market.action_days, market.facts.change_days, market.identities.rename_days]
    for edition in index.editions:
        rules = edition.rules
        opens += [edition.first_day, *(entry.first_day for entry in rules.universe.members)]
        closes += [entry.last_day for entry in rules.universe.members]
        closes += [rules.returns.synchronised] if rules.returns.synchronised else []
        if rules.share_changes.apply == "if_large":
            dated.append(market.counts.days)
    sessions = market.grid.sessions
    dated.append(sessions[~market.grid.traded.any(axis=1)])
    dated.append(np.array([day_number(day) for day in opens], dtype=np.int64))
    dated.append(np.array([day_number(day) + 1 for day in closes], dtype=np.int64))
    rows = sessions.searchsorted(np.concatenate(dated))
    return np.append(sessions[np.unique(rows[rows < len(sessions)])], sessions[-1])
