"""A review from start to finish: who is in, and its pro-forma taking effect."""

from dataclasses import replace

import numpy as np
import polars as pl

from indexloom.engine.decisions import IN, OUT
from indexloom.engine.maintenance.ledger import Ledger
from indexloom.engine.maintenance.membership.cures import carry_out
from indexloom.engine.maintenance.pro_forma import reweigh, roll_forward, weighable
from indexloom.engine.maintenance.rule import Morning, Outlook, Rule
from indexloom.engine.maintenance.share_changes import change_deferred_counts
from indexloom.engine.maintenance.valuation import ledger_of
from indexloom.engine.results import ProForma, ReviewDates, Selection
from indexloom.engine.schedule import launch_dates
from indexloom.engine.selection.constituents import given_members
from indexloom.engine.selection.reconstitution import as_given, reconstitute
from indexloom.engine.selection.universe import listings_on
from indexloom.engine.state import Due, Holdings, IndexState
from indexloom.engine.weighting.weights import weigh
from indexloom.errors import ReviewError
from indexloom.market import Market
from indexloom.rulebook import Index


def select(
    index: Index,
    market: Market,
    dates: ReviewDates,
    state: IndexState | None,
    constituents: pl.DataFrame | None = None,
) -> Selection:
    """`state` is the latest close, or None for a launch."""
    started = state.started if state else dates.selection
    if constituents is not None:
        members, notices = given_members(index.symbol, market, dates.selection, constituents)
        given = as_given(index, market, dates, members, started, "named in the constituents file")
        return replace(given, notices=(*notices, *given.notices))
    if state is None:
        return reconstitute(index, market, dates, np.empty(0, np.int64), started, started)
    if index.rules_on(dates.announcement).selection.reconstitute:
        members = market.columns(state.holdings.securities)
        return reconstitute(index, market, dates, members, started, dates.effective)
    ledger = _as_expected(index, market, state, dates)
    members = weighable(ledger, dates)
    kept = as_given(
        index, market, dates, members, started, "stays a member", tuple(ledger.verdicts)
    )
    return replace(kept, notices=tuple(ledger.notices))


def preview(index: Index, market: Market, state: IndexState, proforma: ProForma) -> Holdings:
    """The holdings that the review would give, as of the close of `state`."""
    return roll_forward(_as_expected(index, market, state, proforma.dates), proforma).holdings()


def _as_expected(index: Index, market: Market, state: IndexState, dates: ReviewDates) -> Ledger:
    """The standing members, after the cures that are due by the review, at today's prices."""
    ledger = ledger_of(index, market, state, state.day)
    carry_out(ledger, [due for due in ledger.due if due.day <= dates.effective])
    return ledger


def take_effect(ledger: Ledger, proforma: ProForma, why: str = "review") -> None:
    """Put the review's holdings in place of the standing ones, at the previous close."""
    pending, market = roll_forward(ledger, proforma), ledger.market
    was_held, is_held = (
        ledger.view.is_member(pending.columns),
        pending.view.is_member(ledger.columns),
    )
    joined, left = pending.columns[~was_held], ledger.columns[~is_held]
    # A standing member's close may be an operator's price.
    pending.prices[was_held] = ledger.prices[is_held]
    ledger.probation = sorted({*ledger.probation, *pending.probation})
    ledger.columns, ledger.shares = pending.columns, pending.shares
    ledger.counts, ledger.prices = pending.counts, pending.prices
    ledger.keep(np.arange(len(ledger.columns)))
    ledger.due = [due for due in ledger.due if due.kind != "share_change"]

    chosen = market.columns(proforma.securities)
    lapsed, children = market.without(chosen, ledger.columns), market.without(joined, chosen)
    ledger.conclude(lapsed, OUT, f"removed since it was chosen by the {why}")
    ledger.conclude(children, IN, f"spun off from a security chosen by the {why}")
    newborn = market.spun_off_between(proforma.dates.selection, ledger.previous, left)
    ledger.conclude(left[newborn], OUT, f"spun off too late to be chosen by the {why}")

    ledger.market_value = ledger.value_in_full()
    size = f"{len(ledger.columns)} members, {len(joined)} added and {len(left)} dropped"
    ledger.post("", "review", f"{why}, priced on {proforma.dates.pricing}: {size}")
    for columns, event in ((joined, "addition"), (left, "removal")):
        for symbol in market.symbols(ledger.day, columns).tolist() if len(columns) else ():
            ledger.post(symbol, event, f"by the {why}")


def _review(ledger: Ledger, state: IndexState, proforma: ProForma | None, due: list[Due]) -> bool:
    """The announced review; else one that a dated list or a breached weight limit calls for."""
    index, market = ledger.index, ledger.market
    if proforma:
        take_effect(ledger, proforma)
        return True
    if listings_on(index.rules_on(state.day), state.day) != listings_on(ledger.rules, ledger.day):
        dates = replace(launch_dates(market.calendar, state.day), announcement=ledger.day)
        selection = select(index, market, dates, state)
        ledger.verdicts += selection.decisions.verdicts
        ledger.notices += selection.notices
        take_effect(ledger, weigh(index, market, selection), "change of list")
        return True
    for cure in due:
        if cure.kind == "reweight":
            try:
                cured = reweigh(ledger, launch_dates(market.calendar, cure.decided))
            except ReviewError as error:
                ledger.warn("not_cured", f"{cure.reason}, and stays so. {error}")
                return False
            take_effect(ledger, cured, f"reweighting ({cure.reason})")
            return True
    return False


def _review_or_catch_up(morning: Morning) -> None:
    if not _review(morning.ledger, morning.closed, morning.proforma, morning.due):
        change_deferred_counts(morning.ledger, morning.due)


def _next_unannounced(outlook: Outlook) -> int:
    """Whoever holds an announced review's pro-forma brings it to its open."""
    listings = outlook.rules.universe.members
    return min(
        outlook.daily_if(outlook.state.due),
        outlook.open_of(entry.first_day for entry in listings),
        outlook.open_after(entry.last_day for entry in listings),
    )


REVIEW = Rule(_review_or_catch_up, _next_unannounced)
