"""A review from start to finish: who is in, and its pro-forma taking effect."""

from dataclasses import replace

import numpy as np
import polars as pl

from indexloom.engine import membership
from indexloom.engine.constituents import given_members
from indexloom.engine.decisions import IN, OUT
from indexloom.engine.ledger import Ledger
from indexloom.engine.pending import roll_forward, weighable
from indexloom.engine.results import ProForma, ReviewDates, Selection
from indexloom.engine.selection import as_given, reconstitute
from indexloom.engine.state import Holdings, IndexState
from indexloom.engine.valuation import ledger_of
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
        members = np.sort(given_members(market, dates.selection, constituents))
        return as_given(index, market, dates, members, started, "named in the constituents file")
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
    membership.carry_out(ledger, [due for due in ledger.due if due.day <= dates.effective])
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
