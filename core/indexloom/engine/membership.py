"""Removals and additions between reviews."""

from dataclasses import replace
from datetime import date

import numpy as np

from indexloom.arrays import Ints
from indexloom.engine import measures
from indexloom.engine.conditions import Heading, judge
from indexloom.engine.decisions import FAIL, in_words
from indexloom.engine.ledger import Ledger
from indexloom.engine.replacement import fill_place
from indexloom.engine.selection import assess, in_universe, long_halted
from indexloom.engine.state import Due
from indexloom.engine.treatments import treatment_of
from indexloom.engine.viewpoint import Viewpoint
from indexloom.engine.weighting import natural_shares
from indexloom.market.days import day_number, to_date
from indexloom.rulebook.eligibility import Screen
from indexloom.tables import REMOVALS


def remove_by_action(ledger: Ledger) -> list[int]:
    """Mergers, delistings and bankruptcies. Like each kind of removal, it returns the leavers."""
    leavers = []
    for action in ledger.market.actions_on(ledger.day):
        if (at := ledger.position(action.column)) is None:
            continue
        symbol = ledger.symbol(action.column)
        if action.type == "halt":
            ledger.warn("halted", f"{symbol} is halted, and is held at its last sale")
        elif action.type in REMOVALS:
            reason = f"{action.type}, removed at {in_words(ledger.prices[at])}"
            ledger.remove(action.column, action.type, reason)
            leavers.append(action.column)
            if action.price > 0 and ledger.rules.actions.removal_price == "zero":
                message = f"{symbol}: {reason}; the rule book foresees its last sale, or zero"
                ledger.warn("removal_price", message)
    return leavers


def remove_ineligible(ledger: Ledger, since: date, urgent_only: bool = False) -> list[int]:
    """Members that a fact or an edition dated after `since` has made ineligible."""
    market, screens = ledger.market, ledger.rules.member_facts
    earlier = ledger.index.rules_on(since).member_facts
    if not screens or (earlier is screens and not market.facts.changed(since, ledger.day)):
        return []
    leavers = []
    for name, screen in screens.items():
        if urgent_only and not screen.urgent:
            continue
        columns, heading = ledger.columns, Heading(ledger.day, ledger.index.symbol, name)
        if screen.sectors:
            sectors = assess(ledger.index, ledger.view, ledger.day, columns, ledger.started).sectors
            columns = columns[np.isin(sectors, screen.sectors)]
        failing = columns[judge(heading, screen, ledger.view, columns).outcomes == FAIL]
        if name in earlier:
            failed = [_failed_before(ledger, heading, earlier[name], c, since) for c in failing]
            failing = failing[~np.array(failed, dtype=bool)]
        if len(failing):
            verdicts = judge(heading, screen, ledger.view, failing)
            ledger.verdicts.append(verdicts)
            for column, value in zip(failing.tolist(), verdicts.values.tolist(), strict=True):
                reason = f"{screen.column} is now {value}, must be {verdicts.limit}"
                ledger.remove(column, "removal", reason)
                leavers.append(column)
    return leavers


def _failed_before(
    ledger: Ledger, heading: Heading, screen: Screen, column: int, since: date
) -> bool:
    """A spun-off security that has joined since is compared with what it was on that day."""
    born = ledger.market.spun_off[column]
    day = to_date(born) if day_number(since) < born < day_number(ledger.day) else since
    before = replace(ledger.view, facts_day=day)
    return bool(judge(heading, screen, before, np.array([column])).outcomes[0] == FAIL)


def remove_long_halted(ledger: Ledger) -> list[int]:
    halted = long_halted(ledger.rules, ledger.market, ledger.day, ledger.columns)
    for column, since in halted.items():
        ledger.remove(column, "removal", f"halted since {since}")
    return list(halted)


def settle_probation(ledger: Ledger) -> None:
    """A spun-off security that has had its first close leaves, unless its book keeps it."""
    market = ledger.market
    for child in list(ledger.probation):
        if not market.grid.traded[market.row(ledger.previous), child]:
            continue
        ledger.probation.remove(child)
        stays = False
        if _may_stay(ledger, child):
            as_entrant = replace(ledger.view, members=ledger.columns[ledger.columns != child])
            field = assess(ledger.index, as_entrant, ledger.day, np.array([child]), ledger.started)
            field.admit(filters=False)
            ledger.verdicts += field.verdicts
            ledger.notices += field.notices()
            stays = bool(field.still_in[0])
        if not stays:
            ledger.remove(child, "removal", "spun off, and leaves after its first close")


def _may_stay(ledger: Ledger, child: int) -> bool:
    market = ledger.market
    actions = market.actions_on(to_date(market.spun_off[child]))
    birth = next(a for a in actions if a.type == "spin_off" and a.child == child)
    treatment, _ = treatment_of(ledger.index, market, birth)
    return treatment == "add_child_if_eligible" or ledger.rules.selection.additions == "daily"


def carry_out(ledger: Ledger, cures: list[Due]) -> None:
    """The removals, replacements and additions that a month-end's measurements called for."""
    vacated = []
    for cure in cures:
        if cure.kind in ("remove", "replace"):
            column = int(ledger.market.columns([cure.security])[0])
            if ledger.remove(column, "removal", cure.reason) and cure.kind == "replace":
                vacated.append(column)
    replace_leavers(ledger, vacated)
    wanted = max((cure.amount for cure in cures if cure.kind == "add"), default=0)
    while len(ledger.columns) < wanted and fill_place(ledger):
        pass


def replace_leavers(ledger: Ledger, leavers: list[int]) -> None:
    for leaver in sorted(leavers):
        fill_place(ledger, leaver)


def add_eligible(ledger: Ledger) -> None:
    """For a book with daily additions: each security that has a last sale and passes."""
    if ledger.rules.selection.additions != "daily":
        return
    market, view = ledger.market, ledger.view
    listed = in_universe(ledger.index, market, ledger.previous, ledger.day, ledger.started)
    outside = listed[~view.is_member(listed) & (market.removed[listed] > day_number(ledger.day))]
    field = assess(ledger.index, view, ledger.day, outside, ledger.started)
    field.admit()
    # Verdicts are kept for entrants and new listings: the rest were recorded on an earlier day.
    news = field.still_in | (market.grid.first_trades[outside] == day_number(ledger.previous))
    if news.any():
        noted = assess(ledger.index, view, ledger.day, outside[news], ledger.started)
        noted.admit()
        ledger.verdicts += [*noted.verdicts, *noted.conclusions("")[1:]]
        ledger.notices += noted.notices()
        _join(ledger, view, outside[field.still_in])


def _join(ledger: Ledger, view: Viewpoint, columns: Ints) -> None:
    counts, prices = measures.shares(view, columns), measures.price(view, columns)
    held = natural_shares(ledger.rules.weighting, view, columns, counts)
    for column, shares, count, price in zip(columns.tolist(), held, counts, prices, strict=True):
        if shares * price > 0:
            ledger.add(column, shares, count, price, "addition", "is eligible and has a last sale")
        else:
            message = f"{ledger.symbol(column)} cannot join without shares and a price in dollars"
            ledger.warn("unknown_input", message)
