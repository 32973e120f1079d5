"""Choosing an index's members afresh: universe, screens, one line per issuer, filters, rank."""

from datetime import date

import numpy as np

from indexloom.arrays import Ints
from indexloom.calendars.days import NEVER, add_months, day_number, to_date
from indexloom.engine.decisions import IN, OUT, Decisions, Verdicts, membership
from indexloom.engine.measures.viewpoint import Viewpoint
from indexloom.engine.results import Notice, ReviewDates, Selection
from indexloom.engine.selection import universe
from indexloom.engine.selection.assessment import Assessment, some_of
from indexloom.engine.selection.ranking import keep_best
from indexloom.errors import ReviewError
from indexloom.market import Market
from indexloom.rulebook import Index, Rules


def assess(
    index: Index, view: Viewpoint, decided: date, columns: Ints, started: date
) -> Assessment:
    """The candidates, each in its sector, before any rule has been applied."""
    rules = index.rules_on(decided)
    lists = universe.sector_lists(index, rules, view.market, decided, started)
    sectors = universe.assign_sectors(rules, view, columns, lists)
    return Assessment(index, rules, view, decided, columns, sectors)


def in_universe(index: Index, market: Market, close: date, in_force: date, started: date) -> Ints:
    """The securities listed at a close that the book's list, if it has one, names for a day."""
    listed = market.listed(close)
    named = universe.named_universe(index.rules_on(in_force), in_force, started)
    return listed if named is None else listed[np.isin(listed, universe.resolve(market, named))]


def long_halted(rules: Rules, market: Market, day: date, columns: Ints) -> dict[int, date]:
    """Those halted for longer than the book bears, each with the day on which its halt began."""
    months = rules.actions.remove_halted_after_months
    if months is None:
        return {}
    since = market.grid.halted_since.on(day_number(day), columns)
    halted = zip(columns[since != NEVER].tolist(), map(to_date, since[since != NEVER]), strict=True)
    return {column: began for column, began in halted if add_months(began, months) <= day}


def reconstitute(
    index: Index, market: Market, dates: ReviewDates, members: Ints, started: date, in_force: date
) -> Selection:
    view = Viewpoint(market, dates.selection, members)
    candidates = in_universe(index, market, dates.selection, in_force, started)
    field = assess(index, view, dates.announcement, candidates, started)
    halted = long_halted(field.rules, market, dates.selection, candidates)
    field.exclude(candidates.searchsorted(list(halted)), "halted for too long")
    field.admit()
    keep_best(field)
    gone = market.removed[candidates] <= day_number(dates.pricing)
    gone |= market.prices(dates.pricing, candidates) == 0
    field.exclude(np.flatnonzero(gone), "removed before the pricing date")

    notices = [*_unlisted(field, in_force, started), *field.notices()]
    if not field.still_in.any():
        causes = "".join(f"; {notice.message}" for notice in notices)
        if not len(members):
            causes += ". Add what the data lacks, or name the first members with --constituents"
        raise ReviewError(
            f"{index.symbol}: none of the {len(candidates)} securities listed on "
            f"{dates.selection} is eligible{causes}"
        )
    # A child spun off since is not judged: it follows its parent.
    judged = members[~market.spun_off_between(dates.selection, dates.announcement, members)]
    outside = market.symbols(dates.selection, market.without(judged, candidates))
    why = f"not in the universe on {dates.selection}"
    dropped = membership(dates.announcement, index.symbol, outside, OUT, why)
    return Selection(
        index.symbol,
        dates,
        market.ids[candidates[field.still_in]],
        field.sectors[field.still_in],
        Decisions([*field.verdicts, *field.conclusions("selected"), dropped]),
        tuple(notices),
    )


def as_given(
    index: Index,
    market: Market,
    dates: ReviewDates,
    members: Ints,
    started: date,
    why: str,
    earlier: tuple[Verdicts, ...] = (),
) -> Selection:
    """A selection that takes `members` without testing them."""
    field = assess(
        index, Viewpoint(market, dates.selection, members), dates.announcement, members, started
    )
    verdicts = membership(dates.announcement, index.symbol, field.symbols, IN, why)
    decisions = Decisions([*earlier, verdicts])
    return Selection(index.symbol, dates, market.ids[members], field.sectors, decisions)


def _unlisted(field: Assessment, in_force: date, started: date) -> list[Notice]:
    market, day = field.view.market, field.decided
    lists = universe.sector_lists(field.index, field.rules, market, day, started)
    named = universe.named_universe(field.rules, in_force, started) or []
    named += [ticker for tickers in lists.values() for ticker in tickers]
    if not named:
        return []
    found = np.isin(universe.resolve(market, named), field.columns)
    if found.all():
        return []
    absent = some_of(
        [symbol for (symbol, _), listed in zip(named, found, strict=True) if not listed]
    )
    message = f"the rule book names {absent}, not listed on {field.view.close}"
    return [Notice(day, field.index.symbol, "not_listed", message)]
