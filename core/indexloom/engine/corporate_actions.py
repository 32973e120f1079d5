"""What special dividends, spin-offs, rights and splits do to an index's holdings."""

import numpy as np

from indexloom.engine.decisions import in_words
from indexloom.engine.dividends import withholding
from indexloom.engine.ledger import Ledger, Payout
from indexloom.engine.limits import reaches
from indexloom.errors import InputError
from indexloom.market.actions import PRICE_ACTIONS, Action
from indexloom.market.fx import missing_rate
from indexloom.rulebook.policies import ActionPolicy


def apply_actions(ledger: Ledger) -> None:
    for action in ledger.market.actions_on(ledger.day):
        if action.type in PRICE_ACTIONS and (at := ledger.position(action.column)) is not None:
            _apply(ledger, action, at)


def _apply(ledger: Ledger, action: Action, at: int) -> None:
    symbol = ledger.symbol(action.column)
    treatment, note = _treatment(ledger, action)
    shares, before = ledger.shares[at], float(ledger.prices[at])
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

    joins = action.type == "spin_off" and (
        treatment.startswith("add_child") or not action.has_price
    )
    if action.type == "special_dividend":
        after = _withhold(ledger, action, at, treatment == "adjust_price_net", after)
    ledger.prices[at] = after
    what += f": price {in_words(before)} to {in_words(after)}"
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
    if joins:
        _add_child(ledger, action, at, stays=treatment == "add_child")


def _treatment(ledger: Ledger, action: Action) -> tuple[str, str]:
    """The book's treatment unless an operator chose another, and a note that says so."""
    market = ledger.market
    for override in reversed(market.overrides.of(ledger.index, "treat")):
        if (
            override.treatment
            and override.action == action.type
            and ledger.previous < override.date <= ledger.day
            and market.find(override.symbol or "", override.date) == action.column
        ):
            return override.treatment, f" ({override.note})"
    policy = ledger.rules.actions
    treatment: str = getattr(policy, action.type)
    if treatment == "subscribe" and not _may_subscribe(policy, action):
        return "adjust_price", ""
    return treatment, ""


def _may_subscribe(policy: ActionPolicy, action: Action) -> bool:
    if policy.subscribe_below_ratio and reaches(action.ratio, policy.subscribe_below_ratio):
        return False
    return action.fungible or not policy.subscribe_only_fungible


def _withhold(ledger: Ledger, action: Action, at: int, is_net: bool, after: float) -> float:
    """The gross version reinvests all of a special dividend, and the net one what tax leaves."""
    rate = withholding(ledger.rules.returns, ledger.market, ledger.day, np.array([action.column]))
    tax = action.amount * float(rate[0])
    cash = float(ledger.shares[at]) * tax
    gross, net = (cash, 0.0) if is_net else (0.0, -cash)
    reason = f"tax of {in_words(tax)} a share on the special dividend"
    ledger.payouts.append(Payout(ledger.symbol(action.column), "withholding", reason, gross, net))
    return after + tax if is_net else after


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
