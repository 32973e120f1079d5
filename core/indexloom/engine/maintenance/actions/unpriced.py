"""A spun-off child that is held at zero, because it has had no price yet.

Its value is inside the parent's price until one of them trades. So until then the index holds the
child exactly as it holds the parent, whatever else happens to that holding.
"""

import math
from collections import defaultdict

import numpy as np

from indexloom.calendars.days import NEVER, day_number
from indexloom.engine.decisions import in_words
from indexloom.engine.maintenance.actions.corporate_actions import add_child
from indexloom.engine.maintenance.actions.treatments import treatment_of
from indexloom.engine.maintenance.ledger import Ledger
from indexloom.engine.maintenance.rule import Evening, Morning, Outlook, Rule, only_after_others
from indexloom.engine.results import Notice
from indexloom.engine.selection.universe import barred
from indexloom.market.adjustments import Claim


def follow_parents(ledger: Ledger) -> None:
    market, today = ledger.market, day_number(ledger.day)
    by_child: dict[int, list[Claim]] = defaultdict(list)
    for claim in market.claims_on(ledger.day):
        if treatment_of(ledger.index, market, claim.action)[0] != "ignore":
            by_child[claim.action.child].append(claim)
    for child, claims in by_child.items():
        # Once any parent has had a price without it, the child is a holding in its own right.
        is_parted = any(c.action.child == child and c.last_day < today for c in market.claims)
        if not is_parted and not any(_has_operators_price(ledger, claim) for claim in claims):
            _follow(ledger, child, claims)


def _has_operators_price(ledger: Ledger, claim: Claim) -> bool:
    return any(
        override.price is not None
        and claim.action.day < day_number(override.date) <= day_number(ledger.day)
        and ledger.market.find(override.symbol or "", override.date) == claim.action.column
        for override in ledger.market.overrides.of(ledger.index, "remove")
    )


def _follow(ledger: Ledger, child: int, claims: list[Claim]) -> None:
    market, at = ledger.market, ledger.position(child)
    if at is not None and ledger.prices[at]:
        return
    held = [(c, row) for c in claims if (row := ledger.position(c.action.column)) is not None]
    if not held:
        ledger.remove(child, "removal", "has no price yet, and leaves inside its parent's")
        return
    shares = sum(ledger.shares[row] * claim.per_share(ledger.day) for claim, row in held)
    count = sum(ledger.counts[row] * claim.per_share(ledger.day) for claim, row in held)
    if at is None:
        is_out = barred(ledger.index, market, ledger.day, np.array([child]))[0]
        if not is_out and market.removed[child] > day_number(ledger.day):
            add_child(ledger, held[0][0].action, shares, count)
    elif not math.isclose(shares, ledger.shares[at], rel_tol=1e-12):
        change = f"index shares {in_words(ledger.shares[at])} to {in_words(shares)}"
        ledger.shares[at], ledger.counts[at] = shares, count
        reason = f"has no price yet, and follows its parent: {change}"
        ledger.post(ledger.symbol(child), "share_change", reason)


def carry_unpriced(standing: Ledger, pending: Ledger) -> None:
    """A review can neither sell a child that is at zero, nor buy one."""
    market = standing.market
    pending.keep(np.flatnonzero((pending.prices > 0) | standing.view.is_member(pending.columns)))
    waiting = (standing.prices == 0) & ~pending.view.is_member(standing.columns)
    waiting &= market.grid.first_trades[standing.columns] > day_number(standing.previous)
    for at in np.flatnonzero(waiting).tolist():
        shares = standing.shares[at] * pending.value_in_full() / standing.value_in_full()
        pending.add(int(standing.columns[at]), shares, standing.counts[at], 0.0, "addition", "")


def _warn_of_missing_value(evening: Evening) -> None:
    market, day, holdings = evening.market, evening.state.day, evening.state.holdings
    for claim in market.claims_on(day):
        child, parent = claim.action.child, claim.action.column
        at_zero = holdings.securities[holdings.prices == 0]
        if market.grid.traded[market.row(day), parent] and market.ids[child] in at_zero:
            message = (
                f"{market.symbol(day, parent)} has traded without {market.symbol(day, child)}, "
                "which has no price yet: the level lacks its value until it trades. "
                "Give the spin-off a price to avoid that"
            )
            evening.notices.append(Notice(day, evening.index.symbol, "unpriced_child", message))


def _next_parting(outlook: Outlook) -> int:
    if not outlook.market.claims or outlook.state.holdings.prices.all():
        return NEVER
    return outlook.close_of(np.sort([claim.last_day for claim in outlook.market.claims]))


MISSING_VALUE = Rule(_warn_of_missing_value, _next_parting)
UNPRICED_CHILDREN: Rule[Morning] = Rule(
    lambda morning: follow_parents(morning.ledger), only_after_others
)
