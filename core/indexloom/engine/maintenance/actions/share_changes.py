"""New counts of shares outstanding between reviews."""

from datetime import date

import numpy as np

from indexloom.calendars.days import day_number
from indexloom.engine.decisions import in_words
from indexloom.engine.limits import exceeds, reaches
from indexloom.engine.maintenance.ledger import Ledger
from indexloom.engine.maintenance.rule import Morning, Outlook, Rule
from indexloom.engine.state import Due

# A count implied by a market cap in whole dollars wobbles by less than this from day to day.
_NOISE = 1e-8


def apply_share_changes(ledger: Ledger, wait_for: date | None = None) -> None:
    """With `wait_for`, a large change is put off until that open."""
    policy, market, columns = ledger.rules.share_changes, ledger.market, ledger.columns
    if policy.apply == "at_review":
        return
    day = day_number(ledger.day)
    if policy.apply == "always":
        counts = market.shares(ledger.day, columns)
        ratios = counts / ledger.counts
        moved = abs(ratios - 1) > _NOISE
    else:
        ratios = market.counts.change(day_number(ledger.previous), day, columns)
        counts = ledger.counts * ratios
        moved = (reaches if policy.inclusive else exceeds)(abs(ratios - 1), policy.threshold)
    rows = np.flatnonzero(moved & (market.spun_off[columns] != day))
    # Shares of a child that is still at zero would cost nothing, and be a gain at its first close.
    rows = rows[market.prices(ledger.previous, columns[rows]) > 0]
    for at, symbol in zip(
        rows.tolist(), market.symbols(ledger.day, columns[rows]).tolist(), strict=True
    ):
        ratio = float(ratios[at])
        reason = f"shares outstanding changed by {(ratio - 1) * 100:+.4g}% on {ledger.day}"
        if wait_for and policy.apply == "if_large":
            security = str(market.ids[columns[at]])
            ledger.due.append(Due(wait_for, "share_change", ledger.day, reason, security, ratio))
        else:
            change_count(ledger, at, symbol, ratio, reason, counts[at])


def change_count(
    ledger: Ledger, at: int, symbol: str, ratio: float, reason: str, count: float
) -> None:
    before = ledger.shares[at]
    # An index that holds every share holds exactly the new count.
    after = ledger.shares[at] = count if before == ledger.counts[at] else before * ratio
    ledger.counts[at] = count
    reason += f": index shares {in_words(before)} to {in_words(after)}"
    ledger.post(symbol, "share_change", reason, (after - before) * ledger.prices[at])


def change_deferred_counts(ledger: Ledger, due: list[Due]) -> None:
    """Large share changes that waited for a review which has not come."""
    for change in due:
        if change.kind == "share_change":
            column = int(ledger.market.columns([change.security])[0])
            if (at := ledger.position(column)) is not None:
                count = ledger.counts[at] * change.amount
                change_count(ledger, at, ledger.symbol(column), change.amount, change.reason, count)


def _next_change(outlook: Outlook) -> int:
    policy = outlook.rules.share_changes
    if policy.apply == "if_large":
        return outlook.next_of(outlook.market.counts.days)
    return outlook.daily_if(policy.apply == "always")


SHARE_CHANGES: Rule[Morning] = Rule(
    lambda morning: apply_share_changes(morning.ledger, morning.wait_for), _next_change
)
