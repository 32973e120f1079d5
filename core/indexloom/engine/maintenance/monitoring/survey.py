"""An index is measured at each close, and breaches found at a month-end are cured a month on."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from indexloom.calendars.days import NEVER, add_months
from indexloom.engine.decisions import in_words
from indexloom.engine.limits import exceeds, top_weight
from indexloom.engine.maintenance.monitoring import index_tests
from indexloom.engine.maintenance.monitoring.index_tests import Reading
from indexloom.engine.maintenance.monitoring.offenders import offenders_to_remove
from indexloom.engine.maintenance.rule import Evening, Rule
from indexloom.engine.measures import inputs_of
from indexloom.engine.measures.viewpoint import Viewpoint
from indexloom.engine.results import Finding, Notice
from indexloom.engine.schedule import session_of
from indexloom.engine.selection.assessment import some_of
from indexloom.engine.selection.reconstitution import assess
from indexloom.engine.selection.screens import Heading
from indexloom.engine.state import Due, IndexState
from indexloom.market import Market
from indexloom.rulebook import Index
from indexloom.rulebook.blocks.index_tests import Concentration, MemberCount


def monitor(
    index: Index, market: Market, state: IndexState
) -> tuple[IndexState, tuple[Finding, ...], tuple[Notice, ...]]:
    """Measure a closed index. The state comes back with any cures that are now due."""
    rules = index.rules_on(state.day)
    if not rules.is_monitored:
        return state, (), ()
    survey = _Survey(index, market, state)
    has_members = state.holdings.market_value > 0
    if has_members:
        survey.members()
    if rules.index_tests.count:
        survey.count(rules.index_tests.count)
    if rules.index_tests.concentration and has_members:
        survey.concentration(rules.index_tests.concentration)
    names_unknowns = survey.ends_month or state.day == state.started
    notices = tuple(
        Notice(
            state.day, index.symbol, "breach" if f.outcome == "fail" else "unknown_input", f.reason
        )
        for f in survey.findings
        if f.outcome == "fail" or (f.outcome == "unknown" and names_unknowns)
    )
    return replace(state, due=(*state.due, *survey.cures)), tuple(survey.findings), notices


class _Survey:
    def __init__(self, index: Index, market: Market, state: IndexState) -> None:
        self.index, self.state, self.day = index, state, state.day
        self.rules, self.calendar = index.rules_on(state.day), market.calendar
        self.view = Viewpoint(market, state.day, market.columns(state.holdings.securities))
        self.weights = state.holdings.weights
        self.symbols = market.symbols(state.day, self.view.members)
        self.ends_month = state.day == market.calendar.last_of_month(state.day)
        self.leaving = np.zeros(len(self.weights), dtype=bool)
        self.findings: list[Finding] = []
        self.cures: list[Due] = []

    def members(self) -> None:
        """The tests that removals can cure."""
        index, view, tests = self.index, self.view, self.rules.index_tests
        singly, heading = list(self._each_member()), Heading(self.day, index.symbol, "")
        together = list(index_tests.of_the_whole(heading, tests, view, self.weights))
        for reading in (*singly, *together):
            self._report(reading)
        if not self.ends_month:
            return
        for reading in singly:
            for at in np.flatnonzero(reading.offenders & ~self.leaving).tolist():
                self._replace(at, reading)
        if breached := {r.rule: r for r in together if r.offenders.any()}:
            leaving = view.members[self.leaving].tolist()
            found = offenders_to_remove(index, view.market, self.state, list(breached), leaving)
            for column, rule in found.items():
                self._replace(int(np.flatnonzero(view.members == column)[0]), breached[rule])

    def _each_member(self) -> Iterator[Reading]:
        index, view, day = self.index, self.view, self.day
        for name, screen in self.rules.member_measures.items():
            bound = np.ones(len(view.members), dtype=bool)
            if screen.sectors:
                placed = assess(index, self.rules, view, day, view.members, self.state.started)
                bound = np.isin(placed.sectors, screen.sectors)
            yield index_tests.each_member(Heading(day, index.symbol, name), screen, view, bound)

    def _report(self, reading: Reading) -> None:
        outcome: Literal["pass", "fail", "unknown"] = "pass"
        text = reading.text
        if (failing := reading.offenders).any():
            outcome, text = "fail", f"{text} ({some_of(self.symbols[failing])})"
        elif reading.unknown.any():
            lacking = f"{inputs_of(reading.subject)} for {some_of(self.symbols[reading.unknown])}"
            outcome, text = "unknown", f"the test lacks {lacking}, and removes none of them"
        rule = reading.rule
        self.findings.append(
            Finding(rule, reading.value, reading.limit, outcome, f"{rule}: {text}")
        )

    def count(self, test: MemberCount) -> None:
        count, fewest, most = len(self.weights), test.minimum, math.inf
        if test.max_change:
            baseline = test.baseline or self.state.starting_count
            allowed = max(math.ceil(round(baseline * test.max_change, 9)) - 1, 0)
            fewest = max(fewest, baseline - allowed)
            most = max(fewest, baseline + allowed)
        text = f"count: {count} members, minimum {fewest}"
        text += f", maximum {most}" if test.max_change else ""
        limit, passed = most if count > most else fewest, fewest <= count <= most
        self.findings.append(
            Finding("count", float(count), float(limit), "pass" if passed else "fail", text)
        )
        if self.ends_month and count < fewest:
            self._cure("add", text, amount=fewest)
        elif self.ends_month and count > most:
            # Those that leave for another breach are replaced, so they make no room.
            order = index_tests.smallest_first(self.view, self.weights)
            for at in order[~self.leaving[order]][: count - int(most)].tolist():
                self._cure("remove", text, at)

    def concentration(self, test: Concentration) -> None:
        breaches = []
        for rule, value, limit in (
            ("largest_weight", float(self.weights.max()), test.max_weight),
            ("top_weight", top_weight(self.weights, test.top), test.max_top_weight),
        ):
            text, over = f"{rule}: {value:.2%}, maximum {limit * 100:g}%", exceeds(value, limit)
            self.findings.append(Finding(rule, value, limit, "fail" if over else "pass", text))
            breaches += [text] if over else []
        opens_month = self.day == self.calendar.first_of_month(self.day)
        if breaches and opens_month and self.day.month in test.months:
            self._cure("reweight", breaches[0], months_later=0)

    def _replace(self, at: int, reading: Reading) -> None:
        self.leaving[at], value = True, reading.values[at]
        own = f"its {reading.subject} is {value if isinstance(value, str) else in_words(value)}"
        self._cure("replace", f"{reading.rule}: {reading.text}; {own}", at)

    def _cure(
        self,
        kind: Literal["remove", "replace", "add", "reweight"],
        reason: str,
        at: int | None = None,
        amount: float = 0.0,
        months_later: int = 1,
    ) -> None:
        month = add_months(self.day, months_later)
        last_close = session_of(self.rules.index_tests.after_close, self.calendar, month)
        security = "" if at is None else str(self.state.holdings.securities[at])
        day, reason = self.calendar.next(last_close), f"on {self.day}, {reason}"
        self.cures.append(Due(day, kind, self.day, reason, security, float(amount)))


def _measure(evening: Evening) -> None:
    evening.state, findings, notices = monitor(evening.index, evening.market, evening.state)
    evening.findings += findings
    evening.notices += notices


MONITORING = Rule(_measure, lambda outlook: outlook.today if outlook.rules.is_monitored else NEVER)
