"""How an index treats one corporate action: as its book says, unless an operator says otherwise."""

from datetime import date

import numpy as np

from indexloom.arrays import Floats, Ints
from indexloom.calendars.days import to_date
from indexloom.engine.limits import reaches
from indexloom.market import Market
from indexloom.market.actions import Action
from indexloom.rulebook import Index
from indexloom.rulebook.blocks.policies import ActionPolicy, Returns


def treatment_of(
    index: Index, market: Market, action: Action, edition_day: date | None = None
) -> tuple[str, str]:
    """The treatment, and a note for the journal if an operator chose it.

    A pending review takes up new shares as its own edition does, that of `edition_day`: whether a
    split multiplies index shares goes with the weighting.
    """
    day = to_date(action.day)
    for override in reversed(market.overrides.of(index, "treat")):
        if (
            override.treatment
            and override.action == action.type
            and market.calendar.previous(day) < override.date <= day
            and market.find(override.symbol or "", override.date) == action.column
        ):
            return override.treatment, f" ({override.note})"
    policy = index.rules_on(edition_day if edition_day and action.factor != 1 else day).actions
    treatment: str = getattr(policy, action.type)
    if treatment == "subscribe" and not _may_subscribe(policy, action):
        return "adjust_price", ""
    return treatment, ""


def treated(
    action: Action, treatment: str, shares: float, price: float, tax: float = 0.0
) -> tuple[float, float, float]:
    """A holding's index shares and price afterwards, and the change in its value.

    `tax` is the part of the payout that is withheld.
    """
    if action.lapses or treatment == "ignore":
        return shares, price, 0.0
    after = action.adjust(price)
    match treatment:
        case "adjust_price_net":
            after += action.payout * tax
        case "adjust_shares":
            return shares * action.factor, after, 0.0
        case "subscribe":
            return shares * action.factor, after, shares * action.ratio * action.price
        case "keep_weight" if after != price and not action.is_unpriced:
            return shares * price / after, after, 0.0
    return shares, after, shares * (after - price)


def _may_subscribe(policy: ActionPolicy, action: Action) -> bool:
    if policy.subscribe_below_ratio and reaches(action.ratio, policy.subscribe_below_ratio):
        return False
    return action.fungible or not policy.subscribe_only_fungible


def withholding(returns: Returns, market: Market, day: date, columns: Ints) -> Floats:
    rates = np.full(len(columns), returns.withholding)
    if returns.withholding_by_country:
        countries = market.facts.text("country", day, columns)
        for country, rate in returns.withholding_by_country.items():
            rates[countries == country] = rate
    return rates
