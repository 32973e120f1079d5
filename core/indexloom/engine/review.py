"""A review from start to finish: who is in, and how its pro-forma reaches the effective open."""

from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl

from indexloom.arrays import Ints
from indexloom.engine import decisions, membership
from indexloom.engine.constituents import given_members
from indexloom.engine.corporate_actions import apply_actions
from indexloom.engine.ledger import Ledger
from indexloom.engine.results import ProForma, ReviewDates, Selection
from indexloom.engine.selection import as_given, reconstitute
from indexloom.engine.share_changes import apply_share_changes
from indexloom.engine.state import Holdings, IndexState
from indexloom.engine.universe import barred
from indexloom.engine.valuation import ledger_of
from indexloom.engine.weighting import weigh
from indexloom.errors import ReviewError
from indexloom.market import Market
from indexloom.market.days import day_number, to_date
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
    members = _weighable(ledger, dates)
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


def _weighable(standing: Ledger, dates: ReviewDates) -> Ints:
    """The members with a price on the pricing date. A child spun off since follows its parent."""
    market, columns = standing.market, standing.columns
    born = market.spun_off[columns]
    newborn = (born > day_number(dates.pricing)) & (born <= day_number(standing.previous))
    weighable: Ints = columns[~newborn & (market.prices(dates.pricing, columns) > 0)]
    return weighable


def reweigh(standing: Ledger, dates: ReviewDates) -> ProForma:
    index, market = standing.index, standing.market
    members = _weighable(standing, dates)
    return weigh(index, market, as_given(index, market, dates, members, standing.started, ""))


def roll_forward(standing: Ledger, proforma: ProForma) -> Ledger:
    """The pro-forma as it stands at the close at which `standing` is priced."""
    index, market, dates = standing.index, standing.market, proforma.dates
    keeps_members = not index.rules_on(dates.announcement).selection.reconstitute
    columns = market.columns(proforma.securities)
    if keeps_members and not np.array_equal(np.sort(columns), _weighable(standing, dates)):
        proforma = reweigh(standing, dates)
        columns = market.columns(proforma.securities)
    order, close = np.argsort(columns, kind="stable"), standing.previous
    shares, counts, prices = (
        numbers[order] for numbers in (proforma.index_shares, proforma.counts, proforma.prices)
    )
    pending = Ledger(
        index, market, close, close, standing.started, columns[order], shares, counts, prices
    )
    _apply_events(pending, dates, close)
    pending.day = pending.previous = close
    pending.prices = market.prices(close, pending.columns)

    if keeps_members:
        stays = standing.view.is_member(pending.columns)
    else:
        left = market.columns(d.security for d in standing.departures if d.day > dates.selection)
        membership.remove_ineligible(pending, since=dates.selection)
        stays = market.removed[pending.columns] > day_number(close)
        stays &= ~barred(index, market, close, pending.columns)
        stays &= ~replace(pending.view, members=left).is_member(pending.columns)
    if not stays.any():
        raise ReviewError(f"{index.symbol}: every member of the review has been removed since")
    pending.keep(np.flatnonzero(stays))
    if keeps_members:
        _carry_unweighted(standing, pending)
    return pending


def _carry_unweighted(standing: Ledger, pending: Ledger) -> None:
    """A member that the reference data does not reach keeps the weight that it has."""
    weighted = pending.view.is_member(standing.columns)
    if weighted.all():
        return
    scale = pending.value_in_full() / (standing.shares * standing.prices)[weighted].sum()
    for at in np.flatnonzero(~weighted).tolist():
        column, count, price = standing.columns[at], standing.counts[at], standing.prices[at]
        pending.add(int(column), standing.shares[at] * scale, count, price, "addition", "")


def _apply_events(pending: Ledger, dates: ReviewDates, through: date) -> None:
    """Actions since the pricing date, and large share changes since the counts, as if live."""
    market = pending.market
    if through <= dates.counts:
        return
    follows_counts = pending.rules.share_changes.apply != "at_review"
    first = dates.counts if follows_counts else dates.pricing
    sessions = market.grid.sessions[market.row(first) : market.row(through) + 1]
    for previous, day in zip(map(to_date, sessions), map(to_date, sessions[1:]), strict=False):
        pending.day, pending.previous = day, previous
        if day > dates.pricing and (pending.probation or market.actions_on(day)):
            pending.prices = market.prices(previous, pending.columns)
            membership.settle_probation(pending)
            apply_actions(pending)
        if pending.rules.share_changes.apply == "if_large" or day > dates.pricing:
            apply_share_changes(pending)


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

    lapsed = np.setdiff1d(market.columns(proforma.securities), ledger.columns)
    symbols, gone = market.symbols(ledger.day, lapsed), f"removed since it was chosen by the {why}"
    if len(lapsed):
        ledger.verdicts.append(
            decisions.membership(ledger.day, ledger.index.symbol, symbols, decisions.OUT, gone)
        )

    ledger.market_value = ledger.value_in_full()
    size = f"{len(ledger.columns)} members, {len(joined)} added and {len(left)} dropped"
    ledger.post("", "review", f"{why}, priced on {proforma.dates.pricing}: {size}")
    for columns, event in ((joined, "addition"), (left, "removal")):
        for symbol in market.symbols(ledger.day, columns).tolist() if len(columns) else ():
            ledger.post(symbol, event, f"by the {why}")
