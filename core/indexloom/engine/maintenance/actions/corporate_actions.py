"""What special dividends, spin-offs, rights, splits and new tickers do to an index's holdings."""

import numpy as np

from indexloom.calendars.days import day_number
from indexloom.engine.decisions import in_words
from indexloom.engine.maintenance.actions.treatments import treated, treatment_of, withholding
from indexloom.engine.maintenance.ledger import Ledger
from indexloom.engine.maintenance.rule import Morning, Rule
from indexloom.errors import InputError
from indexloom.inputs.price_actions import PRICE_ACTIONS
from indexloom.market.actions import Action
from indexloom.market.fx import missing_rate
from indexloom.rulebook import Rules


def apply_actions(ledger: Ledger) -> None:
    actions = [a for a in ledger.market.actions_on(ledger.day) if a.type in PRICE_ACTIONS]
    # The children that are members in their own right, as no spin-off of today's makes one.
    members = {
        action.child
        for action in actions
        if action.type == "spin_off" and _is_priced_member(ledger, action.child)
    }
    for action in actions:
        if (at := ledger.position(action.column)) is None:
            continue
        treatment, note = treatment_of(ledger.index, ledger.market, action, ledger.edition_day)
        _apply(ledger, action, at, treatment, note)
        joins = treatment.startswith("add_child") or (action.is_unpriced and treatment != "ignore")
        is_member = action.child in members
        if joins and not (is_member and _holds_in_full(ledger.rules)):
            count = 0.0 if is_member else ledger.counts[at] * action.ratio
            add_child(ledger, action, ledger.shares[at] * action.ratio, count)


def _apply(ledger: Ledger, action: Action, at: int, treatment: str, note: str) -> None:
    symbol, shares, before = ledger.symbol(action.column), ledger.shares[at], ledger.prices[at]
    _require_bearable(ledger, action, symbol, treatment)
    ledger.counts[at] *= action.factor
    what = _describe(action) + note
    if action.lapses:
        why = f"not below the price of {in_words(action.cum_price)}"
        ledger.post(symbol, action.type, f"{what}: {why}")
        return
    if treatment == "ignore":
        ledger.post(symbol, action.type, f"{what}: not adjusted for")
        return

    tax = 0.0
    if treatment == "adjust_price_net":
        payer = np.array([action.column])
        tax = withholding(ledger.rules.returns, ledger.market, ledger.day, payer)[0]
    elif not before and not action.payout:
        treatment = "adjust_shares"  # No divisor can make up for a change to a price of zero.
    held, after, change = treated(action, treatment, shares, before, tax)
    ledger.shares[at], ledger.prices[at] = held, after
    what += f": price {in_words(before)} to {in_words(after)}" if after != before else ", unpriced"
    if held != shares:
        what += f", index shares {in_words(shares)} to {in_words(held)}"
    ledger.post(symbol, action.type, what, change)


def _require_bearable(ledger: Ledger, action: Action, symbol: str, treatment: str) -> None:
    before, payout = action.cum_price, action.payout
    if np.isnan(payout):
        raise InputError(missing_rate(f"the {action.type} of {symbol}", ledger.previous))
    if action.is_unpriced and treatment != "ignore":
        # A member cannot join at zero, whatever its last sale would do to its parent.
        held = ledger.position(action.child)
        payout = payout or (0.0 if held is None else action.ratio * ledger.prices[held])
    if 0 < before <= payout:
        raise InputError(
            f"the {action.type} of {symbol} on {ledger.day} pays out {in_words(payout)}, "
            f"which is not less than its price of {in_words(before)}"
        )


def _is_priced_member(ledger: Ledger, column: int) -> bool:
    at = ledger.position(column)
    return at is not None and bool(ledger.prices[at])


def _holds_in_full(rules: Rules) -> bool:
    """Whether the index has a member's whole count, or its one share, whoever hands it out."""
    return (
        rules.share_changes.apply == "always"
        or rules.selection.additions == "daily"
        or rules.weighting.by.name == "price"
    )


def add_child(ledger: Ledger, action: Action, shares: float, count: float) -> None:
    """It is on probation, unless a parent's treatment keeps it or it is a member already."""
    at = ledger.position(action.child)
    if at is not None:
        ledger.counts[at] += count
    if treatment_of(ledger.index, ledger.market, action)[0] == "add_child":
        ledger.probation = [child for child in ledger.probation if child != action.child]
    elif at is None:
        ledger.probation.append(action.child)
    reason = f"spun off from {ledger.symbol(action.column)}, joins at {in_words(action.price)}"
    ledger.add(action.child, shares, count, action.price, "addition", reason)


def _describe(action: Action) -> str:
    terms = {name: in_words(getattr(action, name)) for name in ("amount", "ratio", "price")}
    words = PRICE_ACTIONS[action.type].words
    return (words if action.price else words.removesuffix(" at {price}")).format(**terms)


def _note_new_tickers(morning: Morning) -> None:
    ledger, market = morning.ledger, morning.ledger.market
    days = market.identities.rename_days
    if ((days > day_number(ledger.previous)) & (days <= day_number(ledger.day))).any():
        old, new = (market.symbols(day, ledger.columns) for day in (ledger.previous, ledger.day))
        for was, now in zip(old[old != new].tolist(), new[old != new].tolist(), strict=True):
            ledger.post(now, "symbol_change", f"was {was}")


SYMBOL_CHANGES = Rule(
    _note_new_tickers, lambda outlook: outlook.next_of(outlook.market.identities.rename_days)
)
PRICE_ADJUSTMENTS: Rule[Morning] = Rule(
    lambda morning: apply_actions(morning.ledger),
    lambda outlook: outlook.next_of(outlook.market.action_days),
)
