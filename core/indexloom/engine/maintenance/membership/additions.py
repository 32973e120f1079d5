"""Daily additions."""

import numpy as np

from indexloom.arrays import Ints
from indexloom.calendars.days import day_number
from indexloom.engine import measures
from indexloom.engine.maintenance.ledger import Ledger
from indexloom.engine.maintenance.rule import Morning, Rule
from indexloom.engine.measures.viewpoint import Viewpoint
from indexloom.engine.selection.entry import assess_entrants, keep_within_quota
from indexloom.engine.selection.reconstitution import in_universe
from indexloom.engine.weighting.weights import natural_shares


def _add_eligible(morning: Morning) -> None:
    """For a book with daily additions: each security that has a last sale and passes."""
    ledger = morning.ledger
    if ledger.rules.selection.additions != "daily":
        return
    market, view = ledger.market, ledger.view
    listed = in_universe(ledger.rules, market, ledger.previous, ledger.day, ledger.started)
    outside = listed[~view.is_member(listed) & (market.removed[listed] > day_number(ledger.day))]
    field = assess_entrants(ledger.index, ledger.rules, view, ledger.day, outside, ledger.started)
    keep_within_quota(field, ledger.started)
    # Verdicts are kept only where they are news: the rest were recorded on an earlier day.
    news = field.still_in | (market.grid.first_trades[field.columns] == day_number(ledger.previous))
    changed = market.facts.changed_for(ledger.previous, ledger.day)
    news |= field.undecided & market.among(field.columns, changed)
    if news.any():
        field.narrow(news)
        ledger.verdicts += [*field.verdicts, *field.conclusions("")[1:]]
        ledger.notices += field.notices()
        _join(ledger, view, field.columns[field.still_in])


def _join(ledger: Ledger, view: Viewpoint, columns: Ints) -> None:
    counts, prices = measures.shares(view, columns), measures.price(view, columns)
    held = natural_shares(ledger.rules.weighting, view, columns, counts) * _scale(ledger)
    for column, shares, count, price in zip(columns.tolist(), held, counts, prices, strict=True):
        if shares * price > 0:
            ledger.add(column, shares, count, price, "addition", "is eligible and has a last sale")
        else:
            message = f"{ledger.symbol(column)} cannot join without shares and a price in dollars"
            ledger.warn("unknown_input", message)


def _scale(ledger: Ledger) -> float:
    """Members that a fund's file or an earlier edition set are not held in natural shares."""
    natural = natural_shares(ledger.rules.weighting, ledger.view, ledger.columns, ledger.counts)
    ratios = ledger.shares[natural > 0] / natural[natural > 0]
    scale = float(np.median(ratios)) if len(ratios) else 1.0
    # Free floats drift, and are no reason to depart from the book.
    return 1.0 if 0.5 < scale < 2 else scale


DAILY_ADDITIONS = Rule(
    _add_eligible, lambda outlook: outlook.daily_if(outlook.rules.selection.additions == "daily")
)
