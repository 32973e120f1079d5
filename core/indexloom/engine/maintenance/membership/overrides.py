"""Operators' additions, removals and substitutions."""

import numpy as np

from indexloom.engine.maintenance.ledger import Ledger
from indexloom.engine.maintenance.membership.replacement import entry_shares
from indexloom.engine.maintenance.rule import Morning, Outlook, Rule
from indexloom.engine.schedule import postponed_by
from indexloom.market.overrides import Override

_TYPES = ("remove", "substitute", "add", "treat", "postpone")


def _apply_overrides(morning: Morning) -> None:
    """One that cannot be applied warns."""
    ledger = morning.ledger
    for override in ledger.market.overrides.of(ledger.index, *_TYPES):
        if not ledger.previous < override.date <= ledger.day:
            continue
        market = ledger.market
        column = market.find(override.symbol or "", override.date)
        at = ledger.position(column)
        if override.type == "postpone":
            if not postponed_by(ledger.index, market.calendar, market.overrides, override):
                why = (
                    f"no review is yet to take effect between {override.date} and {override.until}"
                )
                _refuse(ledger, override, why)
        elif override.type == "treat":
            actions = ledger.market.actions_on(ledger.day)
            if all((a.column, a.type) != (column, override.action) for a in actions):
                _refuse(ledger, override, f"it has no {override.action} on {override.date}")
        elif override.type == "add":
            if at is None:
                _add(ledger, override, column)
            else:
                _refuse(ledger, override, "it is a member already")
        elif column is None or at is None:
            # A family's override is meant for those of its indexes that hold the security.
            if override.index.upper() in (v.symbol.upper() for v in ledger.index.versions):
                _refuse(ledger, override, "it is not a member")
        elif override.type == "substitute":
            _substitute(ledger, override, column, at)
        else:
            ledger.remove(column, "removal", override.note)
            morning.vacancies.append(column)


def _entry_price(ledger: Ledger, column: int | None) -> float:
    if column is None or column not in ledger.market.listed(ledger.previous):
        return np.nan
    if ledger.market.halted(ledger.day, np.array([column]))[0]:
        ledger.warn("halted", f"{ledger.symbol(column)} is halted, and is added at its last sale")
    return float(ledger.market.prices(ledger.previous, np.array([column]))[0])


def _add(ledger: Ledger, override: Override, column: int | None) -> None:
    price = _entry_price(ledger, column)
    if column is None or np.isnan(price):
        return _refuse(ledger, override, f"it has no last sale on {ledger.previous}")
    (shares,), (count,) = entry_shares(ledger, np.array([column]))
    shares = override.index_shares or shares
    if np.isnan(shares):
        return _refuse(ledger, override, "it has neither a share count nor index_shares")
    return ledger.add(column, shares, count, price, "addition", override.note)


def _substitute(ledger: Ledger, override: Override, leaver: int, at: int) -> None:
    entrant = ledger.market.find(override.other_symbol or "", override.date)
    price = _entry_price(ledger, entrant)
    if entrant is None or np.isnan(price):
        return _refuse(ledger, override, f"{override.other_symbol} has no last sale")
    shares = override.index_shares or ledger.shares[at] * (
        override.ratio or ledger.prices[at] / price
    )
    ledger.remove(leaver, "removal", f"gives way to {override.other_symbol}; {override.note}")
    reason = f"takes the place of {override.symbol}; {override.note}"
    count = entry_shares(ledger, np.array([entrant]))[1][0]
    return ledger.add(entrant, shares, count, price, "addition", reason)


def _refuse(ledger: Ledger, override: Override, why: str) -> None:
    what = f"{override.type} {override.symbol or 'the review'}"
    message = f"the override to {what} changes nothing: {why}"
    ledger.warn("override_not_applied", message)


def _next_override(outlook: Outlook) -> int:
    return outlook.open_of(o.date for o in outlook.market.overrides.of(outlook.index, *_TYPES))


OVERRIDES = Rule(_apply_overrides, _next_override)
