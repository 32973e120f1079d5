"""Filling a vacant place with the best-ranked candidate that keeps the index within its limits."""

import numpy as np

from indexloom.arrays import Floats, Ints
from indexloom.calendars.days import day_number
from indexloom.engine import measures
from indexloom.engine.limits import exceeds, top_weight
from indexloom.engine.maintenance.ledger import Ledger
from indexloom.engine.maintenance.rule import Morning, Rule, only_after_others
from indexloom.engine.maintenance.valuation import usual_shares
from indexloom.engine.measures.viewpoint import Viewpoint
from indexloom.engine.selection.assessment import Assessment
from indexloom.engine.selection.reconstitution import assess, in_universe
from indexloom.rulebook.blocks.selection import Replacement


def entry_shares(ledger: Ledger, column: int) -> tuple[float, float]:
    """Index shares and count: a newcomer is held in the same proportion as the smallest member."""
    count = float(ledger.market.shares(ledger.previous, np.array([column]))[0])
    if ledger.rules.weighting.by.name == "price":
        return usual_shares(ledger), count
    ratios = ledger.shares / ledger.counts
    values = np.where(
        np.isnan(ratios) | (ledger.prices == 0), np.inf, ledger.shares * ledger.prices
    )
    return (count * float(ratios[values.argmin()]) if len(values) else np.nan), count


def fill_place(ledger: Ledger, leaver: int | None = None) -> bool:
    """Add one member, in `leaver`'s place if there is one. False if no candidate passes."""
    rule, market = ledger.rules.replacement, ledger.market
    if rule is None:
        return False
    why = "fills a vacant place" if leaver is None else f"replaces {ledger.symbol(leaver)}"
    month_end = market.calendar.last_month_end(ledger.previous)
    entrant = None
    if month_end >= market.first_price_day:
        field = _candidates(ledger, Viewpoint(market, month_end, ledger.columns))
        entrant = _first_to_fit(ledger, field, rule, _in_order(field, rule, ledger, leaver))
        ledger.verdicts += [*field.verdicts, *field.conclusions("")[1:]]
        ledger.notices += field.notices()
    if entrant is None:
        ledger.warn("no_replacement", f"no candidate {why}: none passed the tests of {month_end}")
        return False
    price = float(market.prices(ledger.previous, np.array([entrant]))[0])
    ledger.add(entrant, *entry_shares(ledger, entrant), price, "addition", why)
    return True


def _candidates(ledger: Ledger, view: Viewpoint) -> Assessment:
    market = ledger.market
    listed = in_universe(ledger.index, market, view.close, ledger.day, ledger.started)
    left = market.columns(d.security for d in ledger.departures if d.day > view.close)
    columns = market.without(listed, np.append(ledger.columns, left))
    columns = columns[market.removed[columns] > day_number(ledger.day)]
    field = assess(ledger.index, view, ledger.day, columns, ledger.started)
    field.admit()
    return field


def _in_order(field: Assessment, rule: Replacement, ledger: Ledger, leaver: int | None) -> Ints:
    """The rows of the eligible: the leaver's sector first, then by sum of ranks and market cap."""
    rows = np.flatnonzero(field.still_in)
    columns, view = field.columns[rows], field.view
    score = np.zeros(len(rows))
    for measure in rule.rank_by:
        score += _ranks(measures.measured(view, columns, measure))
    elsewhere = np.zeros(len(rows), dtype=bool)
    if rule.prefer_same and leaver is not None:
        before = Viewpoint(view.market, ledger.previous, view.members)
        sector = measures.fact(before, np.array([leaver]), rule.prefer_same)[0]
        elsewhere = measures.fact(view, columns, rule.prefer_same) != sector
    order = np.lexsort((-measures.market_cap(view, columns), -score, elsewhere))
    notes = np.where(elsewhere, f", in another {rule.prefer_same}", "")
    passed = np.ones(len(rows), dtype=bool)
    field.record("replacement_rank", rows, passed, score, "sum of ranks {value}{note}", notes=notes)
    return rows[order]


def _ranks(values: Floats) -> Floats:
    """From 1 for the smallest. Equal values share a rank, and unknown ones rank lowest."""
    known = np.where(np.isnan(values), -np.inf, values)
    return np.sort(known).searchsorted(known).astype(np.float64) + 1


def _first_to_fit(ledger: Ledger, field: Assessment, rule: Replacement, queue: Ints) -> int | None:
    for turn, row in enumerate(queue.tolist()):
        if _fits(ledger, field, rule, row):
            field.exclude(queue[turn + 1 :], f"ranked behind {field.symbols[row]}")
            return int(field.columns[row])
    return None


def _fits(ledger: Ledger, field: Assessment, rule: Replacement, row: int) -> bool:
    rows, column = np.array([row]), field.columns[row : row + 1]
    today = Assessment(ledger.index, ledger.rules, ledger.view, ledger.day, column)
    today.screen(ledger.rules.member_facts, np.array([0]))
    value = entry_shares(ledger, int(column[0]))[0] * ledger.market.prices(ledger.previous, column)
    if not (today.still_in[0] and value[0] > 0):
        field.exclude(rows, "has become ineligible since the month-end, or has no share count")
        return False
    values = np.append(ledger.shares * ledger.prices, value)
    weights = values / values.sum()
    surveilled = measures.fact(ledger.view, np.append(ledger.columns, column), "surveilled")
    for name, weight, limit in (
        ("largest_weight", weights.max(), rule.max_weight),
        ("top_weight", top_weight(weights, rule.top), rule.max_top_weight),
        ("unsurveilled_weight", weights[surveilled == "false"].sum(), rule.max_unsurveilled_weight),
    ):
        phrase = "with it the index has {subject} {value}, maximum {limit}"
        measured = np.array([weight])
        field.record(name, rows, ~exceeds(measured, limit), measured, phrase, limit)
    return bool(field.still_in[row])


def replace_leavers(ledger: Ledger, leavers: list[int]) -> None:
    for leaver in sorted(leavers):
        fill_place(ledger, leaver)


REPLACEMENT: Rule[Morning] = Rule(
    lambda morning: replace_leavers(morning.ledger, morning.vacancies), only_after_others
)
