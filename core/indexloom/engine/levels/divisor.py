"""One divisor change before each open, so that the level opens where it closed:

new divisor = old divisor x market value after the changes / market value before them
"""

from dataclasses import replace

import numpy as np

from indexloom.calendars.days import day_number
from indexloom.engine.levels.dividends import earnings
from indexloom.engine.maintenance.ledger import Ledger, Line
from indexloom.engine.results import JournalEntry
from indexloom.engine.state import VersionState


def opening_versions(
    ledger: Ledger, closed: tuple[VersionState, ...]
) -> tuple[tuple[VersionState, ...], tuple[JournalEntry, ...]]:
    price, journal = _rescale(ledger, closed[0], ledger.lines)
    if len(closed) == 1 or not price.level > 0:
        return (price, *closed[1:]), tuple(journal)

    versions, returns, day = [price], ledger.rules.returns, ledger.day
    earned = earnings(ledger.index, ledger.market, day, day, ledger.columns, ledger.shares)
    for version, state in zip(ledger.index.versions[1:], closed[1:], strict=True):
        if returns.method == "dividend_points":
            cash = earned.by_session(version.kind, np.array([day_number(day)]))[0]
            divisor = price.divisor * price.level / state.level
            versions.append(replace(state, divisor=divisor, dividends=float(cash)))
            continue
        lines, value = list(ledger.lines), ledger.market_value
        payouts = zip(earned.describe(ledger.market), earned.cash(version.kind), strict=True)
        for (symbol, reason), cash in payouts:
            if cash:
                value -= float(cash)
                lines.append(Line(symbol, "dividend", reason, value))
        opened, entries = _rescale(ledger, state, lines)
        versions.append(opened)
        journal += entries
    return tuple(versions), tuple(journal)


def _rescale(
    ledger: Ledger, closed: VersionState, lines: list[Line]
) -> tuple[VersionState, list[JournalEntry]]:
    """Each entry shows the divisor as it would be if the day's changes stopped there."""
    divisor, journal = closed.divisor, []
    for symbol, event, reason, market_value in lines:
        if not market_value > 0:  # an index with no members keeps its last divisor
            after = divisor
        elif ledger.closing_value > 0:
            after = closed.divisor * (market_value / ledger.closing_value)
        else:
            after = market_value / closed.level
        journal.append(
            JournalEntry(ledger.day, closed.symbol, symbol, event, divisor, after, reason)
        )
        divisor = after
    return VersionState(closed.symbol, closed.level, divisor), journal
