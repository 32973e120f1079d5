"""When a dated list calls for a review."""

from datetime import date

import numpy as np

from indexloom.arrays import Ints, Texts
from indexloom.calendars.days import NEVER, day_number
from indexloom.engine.maintenance.ledger import Ledger
from indexloom.engine.maintenance.rule import Outlook
from indexloom.engine.selection.universe import dated_tickers, listings_on, resolve
from indexloom.market import Market
from indexloom.rulebook import Rules


def awaited(rules: Rules, market: Market, day: date, started: date, held: Texts) -> Ints:
    """The dated members of a day that are not among `held`."""
    if not rules.universe.members:
        return np.empty(0, np.int64)
    columns = resolve(market, dated_tickers(rules, day, started))
    return market.without(columns[columns >= 0], market.columns(held))


def list_changes(ledger: Ledger) -> bool:
    """Whether the list changes today, or one on it that could not enter before now can."""
    market, rules, day, previous = ledger.market, ledger.rules, ledger.day, ledger.previous
    if listings_on(ledger.index.rules_on(previous), previous) != listings_on(rules, day):
        return True
    if not rules.universe.members:
        return False
    absent = awaited(rules, market, day, ledger.started, market.ids[ledger.columns])
    is_new = (market.grid.first_trades[absent] == day_number(previous)) & (
        previous > ledger.started
    )
    return bool((is_new | (market.halted(previous, absent) & ~market.halted(day, absent))).any())


def next_list_change(outlook: Outlook) -> int:
    listings, state, market = outlook.rules.universe.members, outlook.state, outlook.market
    if not listings:
        return NEVER
    absent = awaited(outlook.rules, market, state.day, state.started, state.holdings.securities)
    return min(
        outlook.open_of(entry.first_day for entry in listings),
        outlook.open_after(entry.last_day for entry in listings),
        outlook.next_of(np.sort(market.grid.first_trades[absent]) + 1),
        outlook.next_of(market.action_days) if len(absent) else NEVER,
    )
