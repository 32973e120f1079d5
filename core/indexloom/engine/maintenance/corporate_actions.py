"""What special dividends, spin-offs, rights, splits and new tickers do to an index's holdings."""

import numpy as np

from indexloom.calendars.days import day_number
from indexloom.engine.decisions import in_words
from indexloom.engine.maintenance.ledger import Ledger
from indexloom.engine.maintenance.rule import Morning, Rule
from indexloom.engine.maintenance.treatments import treatment_of, withholding
from indexloom.errors import InputError
from indexloom.market.actions import PRICE_ACTIONS, Action
from indexloom.market.fx import missing_rate
from indexloom.rulebook import Rules


def apply_actions(ledger: Ledger) -> None:
    for action in ledger.market.actions_on(ledger.day):
        if action.type in PRICE_ACTIONS and (at := ledger.position(action.column)) is not None:
            _apply(ledger, action, at)


def _apply(ledger: Ledger, action: Action, at: int) -> None:
    symbol = ledger.symbol(action.column)
    treatment, note = treatment_of(ledger.index, ledger.market, action)
    shares, before = ledger.shares[at], float(ledger.prices[at])
    joins = action.type == "spin_off" and (
        treatment.startswith("add_child") or not action.has_price
    )
    if joins and not action.has_price and (held := ledger.position(action.child)) is not None:
        # A child that is a member already cannot join at zero: it has its last sale.
        action = action._replace(price=float(ledger.prices[held]), has_price=True)
        treatment = "ignore" if treatment == "ignore" else "add_child"
    after = action.adjust(before)
    if np.isnan(after):
        raise InputError(missing_rate(f"the {action.type} of {symbol}", ledger.previous))
    if after <= 0 < before:
        raise InputError(
            f"the {action.type} of {symbol} on {ledger.day} pays out {in_words(before - after)}, "
            f"which is not less than its price of {in_words(before)}"
        )
    what = _describe(action) + note
    if action.type == "rights" and not action.is_in_the_money(before):
        ledger.post(symbol, action.type, f"{what}: not below the price of {in_words(before)}")
        return
    if action.type in ("split", "rights"):
        ledger.counts[at] *= action.ratio if action.type == "split" else 1 + action.ratio
    if treatment == "ignore":
        ledger.post(symbol, action.type, f"{what}: not adjusted for")
        return

    if treatment == "adjust_price_net":
        payer = np.array([action.column])
        rate = withholding(ledger.rules.returns, ledger.market, ledger.day, payer)
        after += action.amount * float(rate[0])
    ledger.prices[at] = after
    what += f": price {in_words(before)} to {in_words(after)}" if after != before else ", unpriced"
    change = shares * (after - before)
    match treatment:
        case "adjust_shares":
            ledger.shares[at], change = shares * action.ratio, 0.0
        case "keep_weight" if after != before:
            ledger.shares[at], change = shares * before / after, 0.0
        case "subscribe":
            ledger.shares[at] = shares * (1 + action.ratio)
            change = shares * action.ratio * action.price
    if ledger.shares[at] != shares:
        what += f", index shares {in_words(shares)} to {in_words(ledger.shares[at])}"
    ledger.post(symbol, action.type, what, change)
    if joins and (ledger.position(action.child) is None or not _holds_in_full(ledger.rules)):
        _add_child(ledger, action, at, stays=treatment == "add_child")


def _holds_in_full(rules: Rules) -> bool:
    """Whether a member's index shares are its count, or one share, whoever owns the company."""
    return (
        rules.share_changes.apply == "always"
        or rules.selection.additions == "daily"
        or rules.weighting.by.name == "price"
    )


def _add_child(ledger: Ledger, action: Action, at: int, stays: bool) -> None:
    price = action.price if action.has_price else 0.0
    reason = f"spun off from {ledger.symbol(action.column)}, joins at {in_words(price)}"
    if not stays and ledger.position(action.child) is None:
        ledger.probation.append(action.child)
    shares, count = ledger.shares[at] * action.ratio, ledger.counts[at] * action.ratio
    ledger.add(action.child, shares, count, price, "addition", reason)


def _describe(action: Action) -> str:
    ratio, price = in_words(action.ratio), in_words(action.price)
    match action.type:
        case "special_dividend":
            return f"special dividend of {in_words(action.amount)}"
        case "spin_off":
            return f"spin-off of {ratio} a share" + (f" at {price}" if action.has_price else "")
        case "rights":
            return f"rights to {ratio} a share at {price}"
    return f"split of {ratio} for 1"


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
