"""Starting an index, and bringing it from one close to the next open."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from math import isfinite

import numpy as np

from indexloom.engine import membership, review
from indexloom.engine.corporate_actions import apply_actions
from indexloom.engine.decisions import Decisions, in_words
from indexloom.engine.discretion import apply_overrides
from indexloom.engine.divisor import opening_versions
from indexloom.engine.ledger import Ledger
from indexloom.engine.monitoring import monitor
from indexloom.engine.pending import reweigh
from indexloom.engine.results import JournalEntry, Opening, ProForma
from indexloom.engine.schedule import launch_dates, quiet_review
from indexloom.engine.share_changes import apply_share_changes, change_count
from indexloom.engine.state import Due, Holdings, IndexState, VersionState
from indexloom.engine.universe import listings_on
from indexloom.engine.valuation import closing_prices, ledger_of
from indexloom.engine.weighting import weigh
from indexloom.errors import InputError, PreconditionError, ReviewError
from indexloom.market import Market
from indexloom.market.days import day_number
from indexloom.rulebook import Index


def launch(
    index: Index,
    market: Market,
    proforma: ProForma,
    base_value: float,
    levels: Mapping[str, float] | None = None,
) -> Opening:
    """The index at its first close. `levels` gives a version a first level of its own."""
    day, columns = proforma.dates.pricing, market.columns(proforma.securities)
    prices = closing_prices(index, market, day, day, columns)[0]
    holdings = Holdings(proforma.securities, proforma.index_shares, proforma.counts, prices)
    versions, journal = [], []
    for version in index.versions:
        level = float((levels or {}).get(version.symbol, base_value))
        if not (isfinite(level) and level > 0):
            raise InputError(f"the base value must be a positive number, not {level}")
        divisor = holdings.market_value / level
        versions.append(VersionState(version.symbol, level, divisor))
        reason = f"starts at {in_words(level)} with {len(columns)} members"
        journal.append(JournalEntry(day, version.symbol, "", "start", divisor, divisor, reason))
    state = IndexState(index.symbol, day, "closed", holdings, tuple(versions), day, len(columns))
    state, _, notices = monitor(index, market, state)
    return Opening(state, tuple(journal), Decisions(), notices, holdings_changed=True)


def open_session(
    index: Index, market: Market, state: IndexState, day: date, proforma: ProForma | None = None
) -> Opening:
    """Apply all that is in force from the open of `day` to the previous close."""
    _require_turn(market, state, day, proforma)
    ledger = ledger_of(index, market, state, day)
    quiet = quiet_review(index, market.calendar, market.overrides, day)
    wait_for = quiet.effective if quiet and day < quiet.effective else None

    due = [] if wait_for else [change for change in ledger.due if change.day <= day]
    ledger.due = [change for change in ledger.due if change not in due]
    membership.carry_out(ledger, due)
    if not _review(ledger, state, proforma, due):
        _change_deferred_counts(ledger, due)

    leavers = apply_overrides(ledger) + membership.remove_by_action(ledger)
    since = quiet.counts if quiet and not wait_for else state.day
    leavers += membership.remove_ineligible(ledger, since, urgent_only=bool(wait_for))
    leavers += membership.remove_long_halted(ledger)
    membership.settle_probation(ledger)
    membership.replace_leavers(ledger, leavers)
    membership.add_eligible(ledger)
    if not ledger.value_in_full() > 0:
        raise PreconditionError(f"{index.symbol} has no member left to open with on {day}")

    _note_new_tickers(ledger)
    apply_actions(ledger)
    apply_share_changes(ledger, wait_for)

    versions, journal = opening_versions(ledger, state.versions)
    holdings = ledger.holdings()
    opened = replace(
        state,
        day=day,
        phase="open",
        holdings=holdings,
        versions=versions,
        due=tuple(ledger.due),
        probation=tuple(str(market.ids[child]) for child in ledger.probation),
        departures=tuple(ledger.departures),
    )
    changed = bool(ledger.lines) and not (
        np.array_equal(holdings.index_shares, state.holdings.index_shares)
        and np.array_equal(holdings.securities, state.holdings.securities)
        and all(line.event != "symbol_change" for line in ledger.lines)
    )
    return Opening(opened, journal, Decisions(ledger.verdicts), tuple(ledger.notices), changed)


def _require_turn(market: Market, state: IndexState, day: date, proforma: ProForma | None) -> None:
    if state.phase != "closed" or market.calendar.next(state.day) != day:
        raise PreconditionError(
            f"{state.index} cannot open on {day}: it is {state.phase} on {state.day}"
        )
    if proforma and proforma.dates.effective != day:
        raise PreconditionError(
            f"the review of {state.index} takes effect on {proforma.dates.effective}, not {day}"
        )


def _review(ledger: Ledger, state: IndexState, proforma: ProForma | None, due: list[Due]) -> bool:
    """The announced review; else one that a dated list or a breached weight limit calls for."""
    index, market = ledger.index, ledger.market
    if proforma:
        review.take_effect(ledger, proforma)
        return True
    if listings_on(index.rules_on(state.day), state.day) != listings_on(ledger.rules, ledger.day):
        dates = replace(launch_dates(market.calendar, state.day), announcement=ledger.day)
        selection = review.select(index, market, dates, state)
        ledger.verdicts += selection.decisions.verdicts
        ledger.notices += selection.notices
        review.take_effect(ledger, weigh(index, market, selection), "change of list")
        return True
    for cure in due:
        if cure.kind == "reweight":
            try:
                cured = reweigh(ledger, launch_dates(market.calendar, cure.decided))
            except ReviewError as error:
                ledger.warn("not_cured", f"{cure.reason}, and stays so. {error}")
                return False
            review.take_effect(ledger, cured, f"reweighting ({cure.reason})")
            return True
    return False


def _change_deferred_counts(ledger: Ledger, due: list[Due]) -> None:
    """Large share changes that waited for a review which has not come."""
    for change in due:
        if change.kind == "share_change":
            column = int(ledger.market.columns([change.security])[0])
            if (at := ledger.position(column)) is not None:
                count = ledger.counts[at] * change.amount
                change_count(ledger, at, ledger.symbol(column), change.amount, change.reason, count)


def _note_new_tickers(ledger: Ledger) -> None:
    market = ledger.market
    days = market.identities.rename_days
    if ((days > day_number(ledger.previous)) & (days <= day_number(ledger.day))).any():
        old, new = (market.symbols(day, ledger.columns) for day in (ledger.previous, ledger.day))
        for was, now in zip(old[old != new].tolist(), new[old != new].tolist(), strict=True):
            ledger.post(now, "symbol_change", f"was {was}")
