"""Checks before publication. They change nothing: a failed one holds a run for approval."""

from datetime import date

import numpy as np

from indexloom.arrays import Floats, Ints, Mask
from indexloom.engine.limits import exceeds
from indexloom.engine.maintenance.review import preview
from indexloom.engine.measures import fact
from indexloom.engine.measures.liquidity import sessions_since_trade
from indexloom.engine.measures.viewpoint import Viewpoint
from indexloom.engine.results import Closing, Finding, Opening, ProForma
from indexloom.engine.schedule import rules_of
from indexloom.engine.selection.assessment import some_of
from indexloom.engine.state import Holdings, IndexState
from indexloom.market import Market
from indexloom.rulebook import Index
from indexloom.rulebook.blocks.policies import Checks
from indexloom.rulebook.blocks.weighting import Cap

_TOLERANCE = 1e-9


def turnover(before: Holdings, after: Holdings) -> float:
    """One-way: the share of the index that a fund must sell, and buy."""
    _, rows = np.unique(np.append(before.securities, after.securities), return_inverse=True)
    return float(abs(np.bincount(rows, np.append(-before.weights, after.weights))).sum() / 2)


def check_review(
    index: Index, market: Market, state: IndexState | None, proforma: ProForma
) -> tuple[Finding, ...]:
    day, columns = proforma.dates.pricing, market.columns(proforma.securities)
    rules = rules_of(index, proforma.dates)
    if not len(columns):
        return (Finding("members", 0.0, 1.0, "fail", "the review leaves the index no members"),)
    values = proforma.index_shares * proforma.prices
    weights, target = values / values.sum(), proforma.stages[-1].weights
    gap = max(abs(target.sum() - 1), abs(weights - target).max())
    findings = [_at_most("weights", gap, _TOLERANCE, "gap between index shares and target weights")]
    if proforma.stages[-1].name != "given":
        view = Viewpoint(market, proforma.dates.weighting, columns)
        findings += [_cap(n, cap, view, weights) for n, cap in enumerate(rules.weighting.caps, 1)]
    if state:
        moved = turnover(state.holdings, preview(index, market, state, proforma))
        findings.append(_at_most("turnover", moved, rules.checks.max_turnover, "one-way turnover"))
    findings.append(_stale(market, day, columns, rules.checks, newly=False))
    if day > market.first_price_day:
        findings.append(_jumps(market, day, columns, rules.checks))
    return tuple(findings)


def check_open(
    index: Index, market: Market, closed: IndexState, opening: Opening
) -> tuple[Finding, ...]:
    """The level must open where it closed. It does not if yesterday's prices have changed since."""
    opened, price = opening.state, closed.versions[0]
    if not len(opened.holdings.securities):
        return ()
    level = opened.holdings.market_value / opened.versions[0].divisor
    what = f"gap between the opening level {level:.6f} and the last close {price.level:.6f}"
    return (_at_most("continuity", abs(level / price.level - 1), _TOLERANCE, what),)


def check_close(
    index: Index, market: Market, opened: IndexState, closing: Closing
) -> tuple[Finding, ...]:
    day, limits = opened.day, index.rules_on(opened.day).checks
    columns = market.columns(closing.state.holdings.securities)
    return (
        _missing(market, day, columns, closing.state.holdings.weights, limits),
        _stale(market, day, columns, limits, newly=True),
        _jumps(market, day, columns, limits),
    )


def _at_most(rule: str, value: float, limit: float, what: str, who: str = "") -> Finding:
    breached = bool(exceeds(value, limit)) or np.isnan(value)
    reason = f"{what}: {value:.4g}, maximum {limit:.4g}" + (f" ({who})" if breached and who else "")
    return Finding(rule, float(value), float(limit), "fail" if breached else "pass", reason)


def _worst(
    rule: str, values: Floats, limit: float, what: str, market: Market, day: date, columns: Ints
) -> Finding:
    who = some_of(market.symbols(day, columns[exceeds(values, limit)]))
    return _at_most(rule, values.max(initial=0.0), limit, what, who)


def _cap(number: int, cap: Cap, view: Viewpoint, weights: Floats) -> Finding:
    if cap.group:
        _, groups = np.unique(fact(view, view.members, cap.group), return_inverse=True)
        weights = np.bincount(groups, weights).astype(np.float64)
    bound = np.sort(weights)[::-1][cap.except_largest or 0 :]
    what = f"largest weight{f' by {cap.group}' if cap.group else ''} that the cap binds"
    return _at_most(f"cap_{number}", bound.max(initial=0.0), cap.max + _TOLERANCE, what)


def _missing(market: Market, day: date, columns: Ints, weights: Floats, limits: Checks) -> Finding:
    """Most of an index without a trade is a late file, though other indexes' prices have come."""
    absent = ~market.grid.traded[market.row(day), columns] & ~market.halted(day, columns)
    what = "weight of the members with neither a close nor a halt"
    who = some_of(market.symbols(day, columns[absent]))
    return _at_most("missing_prices", weights[absent].sum(), limits.max_missing, what, who)


def _stale(market: Market, day: date, columns: Ints, limits: Checks, newly: bool) -> Finding:
    """A halt explains a stale price. With `newly`, one that was stale yesterday is not counted."""
    idle = np.nan_to_num(sessions_since_trade(Viewpoint(market, day, columns), columns))
    excused: Mask = market.halted(day, columns) | (newly & (idle > limits.max_stale_sessions + 1))
    what = "sessions since a member's last trade"
    return _worst(
        "stale_prices",
        np.where(excused, 0, idle),
        limits.max_stale_sessions,
        what,
        market,
        day,
        columns,
    )


def _jumps(market: Market, day: date, columns: Ints, limits: Checks) -> Finding:
    """The move from the adjusted previous close, as a fall: halving and doubling are both 0.5."""
    everything = np.arange(len(market.ids))
    expected, closes = market.opening_prices(day, everything), market.prices(day, everything)
    for claim in market.claims_on(day):
        expected[claim.action.column] -= claim.per_share(day) * closes[claim.action.child]
    before, after = expected[columns], closes[columns]
    comparable = (before > 0) & (after > 0)
    ratios = np.divide(after, before, out=np.ones(len(columns)), where=comparable)
    what = "price move that no action explains"
    return _worst(
        "price_jump",
        1 - np.minimum(ratios, 1 / ratios),
        limits.max_price_jump,
        what,
        market,
        day,
        columns,
    )
