"""Removals between reviews: by a corporate action, a changed fact or a long halt."""

from dataclasses import replace
from datetime import date

import numpy as np

from indexloom.calendars.days import NEVER, day_number, to_date
from indexloom.engine.decisions import FAIL, in_words
from indexloom.engine.maintenance.ledger import Ledger
from indexloom.engine.maintenance.rule import Morning, Outlook, Rule
from indexloom.engine.selection.reconstitution import long_halted
from indexloom.engine.selection.screens import Heading, judge
from indexloom.inputs.tables import REMOVALS
from indexloom.rulebook.blocks.selection import Screen


def _remove_by_action(morning: Morning) -> None:
    """Mergers, delistings and bankruptcies."""
    ledger = morning.ledger
    for action in ledger.market.actions_on(ledger.day):
        if (at := ledger.position(action.column)) is None:
            continue
        symbol = ledger.symbol(action.column)
        if action.type == "halt":
            ledger.warn("halted", f"{symbol} is halted, and is held at its last sale")
        elif action.type in REMOVALS:
            reason = f"{action.type}, removed at {in_words(ledger.prices[at])}"
            ledger.remove(action.column, action.type, reason)
            morning.vacancies.append(action.column)
            if action.price > 0 and ledger.rules.actions.removal_price == "zero":
                message = f"{symbol}: {reason}; the rule book foresees its last sale, or zero"
                ledger.warn("removal_price", message)


def _remove_by_fact(morning: Morning) -> None:
    """What a quiet period has put off is done as it ends."""
    quiet, waits = morning.quiet, morning.wait_for is not None
    since = quiet.counts if quiet and not waits else morning.closed.day
    morning.vacancies += remove_ineligible(morning.ledger, since, urgent_only=waits)


def _next_fact(outlook: Outlook) -> int:
    rules = outlook.rules
    if any(e.rules.review and e.rules.review.quiet_period for e in outlook.index.editions):
        return outlook.tomorrow
    return outlook.next_of(outlook.market.facts.change_days) if rules.member_facts else NEVER


def remove_ineligible(
    ledger: Ledger,
    since: date,
    urgent_only: bool = False,
    known_by: date | None = None,
    announced: date | None = None,
) -> list[int]:
    """Members that a fact or an edition dated after `since` has made ineligible leave.

    With `known_by`, facts dated later are left for another call. For a review's choices,
    `announced` is the day on which it read some of its screens.
    """
    market, screens = ledger.market, ledger.rules.member_facts
    earlier = screens if announced else ledger.index.rules_on(since).member_facts
    if not screens or (earlier is screens and not market.facts.changed(since, ledger.day)):
        return []
    leavers = []
    for name, screen in screens.items():
        if urgent_only and not screen.urgent:
            continue
        columns, heading = ledger.columns, Heading(ledger.day, ledger.index.symbol, name)
        if screen.sectors:
            columns = columns[np.isin(ledger.assess(columns).sectors, screen.sectors)]
        failing = columns[judge(heading, screen, ledger.view, columns).outcomes == FAIL]
        if known_by and len(failing):
            then = replace(ledger.view, facts_day=known_by)
            failing = failing[judge(heading, screen, then, failing).outcomes == FAIL]
        if name in earlier:
            read = announced if announced and screen.read_on == "announcement" else since
            failed = [_failed_before(ledger, heading, earlier[name], c, read) for c in failing]
            failing = failing[~np.array(failed, dtype=bool)]
        if len(failing):
            verdicts = judge(heading, screen, ledger.view, failing)
            ledger.verdicts.append(verdicts)
            for column, value in zip(failing.tolist(), verdicts.values.tolist(), strict=True):
                reason = f"{screen.column} is now {value}, must be {verdicts.limit}"
                ledger.remove(column, "removal", reason)
                leavers.append(column)
    return leavers


def _failed_before(
    ledger: Ledger, heading: Heading, screen: Screen, column: int, since: date
) -> bool:
    """A spun-off security that has joined since is compared with what it was on that day."""
    born = ledger.market.spun_off[column]
    day = to_date(born) if day_number(since) < born < day_number(ledger.day) else since
    before = replace(ledger.view, facts_day=day)
    return bool(judge(heading, screen, before, np.array([column])).outcomes[0] == FAIL)


def _remove_long_halted(morning: Morning) -> None:
    ledger = morning.ledger
    halted = long_halted(ledger.rules, ledger.market, ledger.day, ledger.columns)
    for column, since in halted.items():
        ledger.remove(column, "removal", f"halted since {since}")
    morning.vacancies += halted


BY_ACTION = Rule(_remove_by_action, lambda outlook: outlook.next_of(outlook.market.action_days))
BY_FACT = Rule(_remove_by_fact, _next_fact)
AFTER_LONG_HALT = Rule(
    _remove_long_halted,
    lambda outlook: outlook.daily_if(outlook.rules.actions.remove_halted_after_months is not None),
)
