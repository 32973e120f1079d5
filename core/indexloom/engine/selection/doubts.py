"""Warnings about a review that none of its own tests gives."""

from datetime import date

import numpy as np

from indexloom.arrays import Mask
from indexloom.engine.decisions import FAIL
from indexloom.engine.measures import fact
from indexloom.engine.measures.income import has_dividends
from indexloom.engine.measures.viewpoint import Viewpoint
from indexloom.engine.results import Notice, ProForma, Selection
from indexloom.engine.schedule import rules_of
from indexloom.engine.selection.assessment import some_of
from indexloom.engine.selection.reconstitution import assess
from indexloom.market import Market
from indexloom.rulebook import Index, Rules


def doubts_on(index: Index, market: Market, selection: Selection) -> list[Notice]:
    """What the members' levels, or the review's dates, will have to assume."""
    day, rules = selection.dates.announcement, rules_of(index, selection.dates)
    members = market.columns(selection.securities)
    lacks: list[tuple[str, Mask, str]] = []
    if rules.returns.withholding_by_country:
        blank = market.facts.text("country", day, members) == ""
        rate = f"it is {rules.returns.withholding:.0%} for them"
        lacks.append(("the withholding lacks country", blank, rate))
    if rules.share_changes.apply != "at_review":
        blank = np.isnan(market.shares(day, members))
        lacks.append(("share_changes lacks shares", blank, "their index shares follow no count"))
    for name, screen in rules.member_facts.items():
        if screen.applies == "members" and screen.if_unknown == "hold":  # entrants were not asked
            blank = fact(Viewpoint(market, day, members), members, screen.column) == ""
            if screen.sectors:
                blank &= np.isin(selection.sectors, screen.sectors)
            lacks.append((f"the {name} test lacks {screen.column}", blank, "it removes none"))
    notices = []
    if _reads_yields(rules) and not has_dividends(Viewpoint(market, day, members)):
        message = f"dividend_yield lacks dividends: the data has none by {day}, so each yield is 0"
        notices.append(Notice(day, index.symbol, "unknown_input", message))
    for lack, blank, consequence in lacks:
        if blank.any():
            message = f"{lack} for {some_of(market.symbols(day, members[blank]))}: {consequence}"
            notices.append(Notice(day, index.symbol, "unknown_input", message))
    if day < selection.dates.last_close and (
        doubt := market.calendar.doubt_on(selection.dates.effective)
    ):
        notices.append(Notice(day, index.symbol, "assumed_sessions", doubt))
    return notices


def _reads_yields(rules: Rules) -> bool:
    read = [
        *(screen.measure for screen in (*rules.screens.values(), *rules.filters.values())),
        *(rules.replacement.rank_by if rules.replacement else ()),
        rules.one_per_issuer.by if rules.one_per_issuer else None,
        rules.selection.rank_by,
    ]
    return any(measure and measure.name == "dividend_yield" for measure in read)


def doubts_on_weights(market: Market, proforma: ProForma, day: date) -> list[Notice]:
    if not len(weightless := proforma.securities[proforma.index_shares == 0]):
        return []
    names = some_of(market.symbols(day, market.columns(weightless)))
    return [Notice(day, proforma.index, "no_weight", f"the caps leave no weight for {names}")]


def doubts_on_given(index: Index, market: Market, selection: Selection) -> tuple[Notice, ...]:
    """Given members stay whatever their facts, but not in silence."""
    day, members = selection.dates.selection, market.columns(selection.securities)
    rules = rules_of(index, selection.dates)
    field = assess(index, rules, Viewpoint(market, day, members), day, members, day)
    field.screen(rules.member_facts, np.arange(len(members)))
    notices = field.notices()
    for verdicts in field.verdicts:
        if len(failing := verdicts.symbols[verdicts.outcomes == FAIL]):
            message = f"the constituents {some_of(failing)} fail {verdicts.rule}, and are held"
            notices.append(Notice(day, index.symbol, "ineligible_member", message))
    return tuple(notices)
