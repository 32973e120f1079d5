"""Tests on members and on the index as a whole: measured at each close, cured from month-ends."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from indexloom.arrays import Floats, Ints, Mask
from indexloom.engine import measures
from indexloom.engine.assessment import some_of
from indexloom.engine.conditions import Heading, judge
from indexloom.engine.decisions import FAIL, UNKNOWN, in_words
from indexloom.engine.limits import exceeds, reaches, top_weight
from indexloom.engine.results import Finding, Notice
from indexloom.engine.schedule import session_of
from indexloom.engine.selection import assess
from indexloom.engine.state import Due, IndexState
from indexloom.engine.viewpoint import Viewpoint
from indexloom.market import Market
from indexloom.market.days import add_months
from indexloom.rulebook import Index
from indexloom.rulebook.eligibility import Screen
from indexloom.rulebook.index_tests import Concentration, Coverage, Floor, Leaders, MemberCount

# Given the members' weights, negative for one that is to be removed: those whose removal would help.
Offenders = Callable[[Floats], Mask]


def monitor(
    index: Index, market: Market, state: IndexState
) -> tuple[IndexState, tuple[Finding, ...], tuple[Notice, ...]]:
    """Measure a closed index. The state comes back with any cures that are now due."""
    rules = index.rules_on(state.day)
    if not rules.is_monitored:
        return state, (), ()
    columns = market.columns(state.holdings.securities)
    survey = _Survey(index, state, Viewpoint(market, state.day, columns), columns)
    tests = rules.index_tests
    for name, screen in rules.member_measures.items():
        survey.members(name, screen)
    for name, coverage in tests.coverage.items():
        survey.coverage(name, coverage)
    if tests.floor:
        survey.floor(tests.floor)
    if tests.leaders:
        survey.leaders(tests.leaders)
    if tests.count:
        survey.count(tests.count)
    if tests.concentration:
        survey.concentration(tests.concentration)
    notices = tuple(
        Notice(
            state.day, index.symbol, "breach" if f.outcome == "fail" else "unknown_input", f.reason
        )
        for f in survey.findings
        if f.outcome == "fail" or (f.outcome == "unknown" and survey.ends_month)
    )
    return replace(state, due=(*state.due, *survey.cures)), tuple(survey.findings), notices


@dataclass(eq=False)
class _Survey:
    index: Index
    state: IndexState
    view: Viewpoint
    columns: Ints
    findings: list[Finding] = field(default_factory=list)
    cures: list[Due] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.day, market = self.state.day, self.view.market
        self.weights = self.state.holdings.weights
        self.symbols = market.symbols(self.day, self.columns)
        self.ends_month = self.day == market.calendar.last_of_month(self.day)
        self.leaving = np.zeros(len(self.columns), dtype=bool)

    def members(self, name: str, screen: Screen) -> None:
        verdicts = judge(
            Heading(self.day, self.index.symbol, name), screen, self.view, self.columns
        )
        bound = np.ones(len(self.columns), dtype=bool)
        if screen.sectors:
            placed = assess(self.index, self.view, self.day, self.columns, self.state.started)
            bound = np.isin(placed.sectors, screen.sectors)
        failing, unknown = (bound & (verdicts.outcomes == o) for o in (FAIL, UNKNOWN))
        text = f"{failing.sum()} members are beyond the {verdicts.subject} limit of {in_words(float(verdicts.limit))}"
        self._judge(
            name, failing.sum(), 0, text, lambda w: failing & (w >= 0), unknown, verdicts.subject
        )

    def coverage(self, name: str, test: Coverage) -> None:
        verdicts = judge(Heading(self.day, self.index.symbol, name), test, self.view, self.columns)
        failing, unknown = verdicts.outcomes == FAIL, verdicts.outcomes == UNKNOWN

        def shares(weights: Floats, out: Mask) -> tuple[float, float]:
            held = weights >= 0
            return float(weights[held & ~out].sum()), float((held & ~out).sum() / held.sum())

        def offenders(weights: Floats, out: Mask = failing) -> Mask:
            by_weight, by_count = shares(weights, out)
            holds = reaches(by_weight, test.min_weight) and reaches(by_count, test.min_members)
            return out & (weights >= 0) & (not holds)

        by_weight, by_count = shares(self.weights, failing)
        text = f"{by_weight:.2%} of the weight passes, minimum {test.min_weight:.0%}"
        if test.min_members:
            text += f"; {by_count:.2%} of the members, minimum {test.min_members:.0%}"
        doubtful = unknown & offenders(self.weights, failing | unknown)
        self._judge(
            f"{name}_coverage",
            by_weight,
            test.min_weight,
            text,
            offenders,
            doubtful,
            verdicts.subject,
        )

    def floor(self, test: Floor) -> None:
        values = measures.measured(self.view, self.columns, test.measure)
        known = ~np.isnan(values)

        def offenders(weights: Floats) -> Mask:
            order = np.argsort(weights, kind="stable")
            in_tail = np.empty(len(weights), dtype=bool)
            in_tail[order] = ~exceeds(np.maximum(weights[order], 0).cumsum(), test.tail_weight)
            limits = np.where(in_tail, test.tail_at_least, test.at_least)
            return known & (weights >= 0) & ~reaches(values, limits)

        lowest = values[known].min() if known.any() else np.nan
        text = f"the lowest {test.measure.label} is {in_words(lowest)}, minimum {in_words(test.at_least)}"
        if test.tail_weight:
            text += f", or {in_words(test.tail_at_least)} in the smallest {test.tail_weight:.0%}"
        self._judge("floor", lowest, test.at_least, text, offenders, ~known, test.measure.label)

    def leaders(self, test: Leaders) -> None:
        values = measures.measured(self.view, self.columns, test.measure)
        known = ~np.isnan(values)

        def leading(weights: Floats) -> Mask:
            count = min(test.top, math.ceil(round(test.top_share * (weights >= 0).sum(), 9)))
            leads = np.zeros(len(weights), dtype=bool)
            leads[np.argsort(-weights, kind="stable")[:count]] = True
            return leads

        def offenders(weights: Floats) -> Mask:
            return leading(weights) & known & ~reaches(values, test.at_least)

        leads = leading(self.weights)
        lowest = values[leads & known].min() if (leads & known).any() else np.nan
        text = (
            f"the lowest {test.measure.label} of the {leads.sum()} largest members is "
            f"{in_words(lowest)}, minimum {in_words(test.at_least)}"
        )
        self._judge(
            "leaders", lowest, test.at_least, text, offenders, leads & ~known, test.measure.label
        )

    def count(self, test: MemberCount) -> None:
        count, fewest, most = len(self.columns), test.minimum, math.inf
        if test.max_change:
            baseline = test.baseline or self.state.starting_count
            allowed = math.ceil(round(baseline * test.max_change, 9)) - 1
            fewest, most = max(fewest, baseline - allowed), baseline + allowed
        text = f"count: {count} members, minimum {fewest}"
        text += f", maximum {most}" if test.max_change else ""
        passed = fewest <= count <= most
        limit = most if count > most else fewest
        self.findings.append(
            Finding("count", float(count), float(limit), "pass" if passed else "fail", text)
        )
        if self.ends_month and count < fewest:
            self._cure("add", text, amount=fewest)
        elif self.ends_month and count > most:
            for at in np.argsort(self.weights, kind="stable")[: count - int(most)].tolist():
                self._cure("remove", text, at)

    def concentration(self, test: Concentration) -> None:
        calendar, breaches = self.view.market.calendar, []
        for rule, value, limit in (
            ("largest_weight", float(self.weights.max()), test.max_weight),
            ("top_weight", top_weight(self.weights, test.top), test.max_top_weight),
        ):
            text, over = f"{rule}: {value:.2%}, maximum {limit:.0%}", exceeds(value, limit)
            self.findings.append(Finding(rule, value, limit, "fail" if over else "pass", text))
            breaches += [text] if over else []
        if (
            breaches
            and self.day.month in test.months
            and self.day == calendar.first_of_month(self.day)
        ):
            self._cure("reweight", breaches[0], months_later=0)

    def _judge(
        self,
        rule: str,
        value: float,
        limit: float,
        text: str,
        offenders: Offenders,
        unknown: Mask,
        subject: str,
    ) -> None:
        outcome: Literal["pass", "fail", "unknown"] = "pass"
        text = f"{rule}: {text}"
        if (failing := offenders(self.weights)).any():
            outcome, text = "fail", f"{text} ({some_of(self.symbols[failing])})"
        elif unknown.any():
            lacking = f"{measures.inputs_of(subject)} for {some_of(self.symbols[unknown])}"
            outcome, text = "unknown", f"{rule}: the test lacks {lacking}, and removes none of them"
        self.findings.append(Finding(rule, float(value), float(limit), outcome, text))
        if outcome == "fail" and self.ends_month:
            self._remove_offenders(offenders, text)

    def _remove_offenders(self, offenders: Offenders, reason: str) -> None:
        """Smallest first, and only as many as it takes. Earlier tests' removals count."""
        while self.weights[~self.leaving].sum() > 0:
            weights = np.where(self.leaving, -1.0, self.weights / self.weights[~self.leaving].sum())
            if not (failing := offenders(weights)).any():
                break
            at = int(np.where(failing, weights, np.inf).argmin())
            self.leaving[at] = True
            self._cure("replace", reason, at)

    def _cure(
        self,
        kind: Literal["remove", "replace", "add", "reweight"],
        reason: str,
        at: int | None = None,
        amount: float = 0.0,
        months_later: int = 1,
    ) -> None:
        calendar, rule = (
            self.view.market.calendar,
            self.index.rules_on(self.day).index_tests.after_close,
        )
        day = calendar.next(session_of(rule, calendar, add_months(self.day, months_later)))
        security = "" if at is None else str(self.state.holdings.securities[at])
        self.cures.append(
            Due(day, kind, self.day, f"on {self.day}, {reason}", security, float(amount))
        )
