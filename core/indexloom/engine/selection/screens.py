"""One condition, tested on many securities."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from indexloom.arrays import Floats, Ints, Mask, Texts
from indexloom.engine.decisions import FAIL, PASS, UNKNOWN, Outcomes, Verdicts
from indexloom.engine.limits import exceeds, reaches
from indexloom.engine.measures import fact, measured
from indexloom.engine.measures.liquidity import quietest_months
from indexloom.engine.measures.viewpoint import Viewpoint
from indexloom.market.facts import is_yes
from indexloom.rulebook.blocks.measures import Measure
from indexloom.rulebook.blocks.selection import Condition, Screen, Sector


@dataclass(frozen=True)
class Heading:
    """Where verdicts are filed."""

    day: date
    index: str
    rule: str


def judge(
    heading: Heading,
    condition: Condition,
    view: Viewpoint,
    columns: Ints,
    sector: Sector | None = None,
) -> Verdicts:
    """A relative limit is worked out from `columns`, which are then those of one `sector`."""
    values: Floats | Texts
    limit: float | str
    notes = None
    if condition.is_measured:
        measure = condition.measure or Measure(column=condition.column)
        subject, values = measure.label, measured(view, columns, measure)
        known = ~np.isnan(values)
        passed, bound, limit = _compare(condition, values, sector)
        phrase = f"{{subject}} {{value}}, {bound} {{limit}}"
        if measure.name == "lowest_monthly_volume":
            phrase = "{value} shares traded in {note}, limit {limit}"
            notes = quietest_months(view, columns, measure)
    else:
        subject, values = condition.column, fact(view, columns, condition.column)
        known = values != ""
        passed, limit = _match(condition, values)
        phrase = "{subject} is {value}, must be {limit}"
    outcomes: Outcomes = np.where(known, np.where(passed, PASS, FAIL), UNKNOWN).astype(np.int8)
    if isinstance(condition, Screen) and condition.unless:
        flagged = view.market.facts.flag(condition.unless, view.today, columns)
        exempt = flagged & view.is_member(columns) & (outcomes != PASS)
        outcomes[exempt] = PASS
        if notes is None:
            notes = np.where(exempt, f", but it is {condition.unless}", "")
            phrase += "{note}"
    symbols = view.market.symbols(view.today, columns)
    return Verdicts(
        heading.day,
        heading.index,
        heading.rule,
        symbols,
        outcomes,
        values,
        subject,
        limit,
        phrase,
        notes,
    )


def _compare(rule: Condition, values: Floats, sector: Sector | None) -> tuple[Mask, str, float]:
    if rule.at_least is not None:
        return reaches(values, rule.at_least), "minimum", rule.at_least
    if rule.above is not None:
        return exceeds(values, rule.above), "must be above", rule.above
    if rule.at_most is not None:
        return ~exceeds(values, rule.at_most), "maximum", rule.at_most
    if rule.below is not None:
        return ~reaches(values, rule.below), "must be below", rule.below
    if rule.at_most_times_average is not None:
        known = values[~np.isnan(values)]
        limit = rule.at_most_times_average * float(known.mean()) if len(known) else np.nan
        return ~exceeds(values, limit), "maximum", limit
    assert rule.position and sector and sector.weight and sector.count  # noqa: PT018
    limit = rule.position.fund_size * sector.weight / sector.count / rule.position.share_of_trading
    return reaches(values, limit), "minimum", limit


def among(values: Texts, allowed: tuple[str, ...]) -> Mask:
    """Case is ignored, since the data and the rule book are typed by different people."""
    distinct, positions = np.unique(values, return_inverse=True)
    wanted = {text.casefold() for text in allowed}
    return np.array([text.casefold() in wanted for text in distinct.tolist()], dtype=bool)[
        positions
    ]


def _starts_with(values: Texts, prefixes: tuple[str, ...]) -> Mask:
    found = np.zeros(len(values), dtype=bool)
    for prefix in prefixes:
        found |= np.strings.startswith(values, prefix)
    return found


def _any_of(values: tuple[str, ...]) -> str:
    return " or ".join([", ".join(values[:-1]), *values[-1:]]).removeprefix(" or ")


def _match(rule: Condition, values: Texts) -> tuple[Mask, str]:
    if rule.one_of is not None:
        return among(values, rule.one_of), _any_of(rule.one_of)
    if rule.none_of is not None:
        return ~among(values, rule.none_of), f"none of {', '.join(rule.none_of)}"
    if rule.starts_with is not None:
        limit = f"under {_any_of(rule.starts_with)}"
        limit += f", but not {_any_of(rule.but_not)}" if rule.but_not else ""
        return _starts_with(values, rule.starts_with) & ~_starts_with(values, rule.but_not), limit
    return is_yes(values) == rule.flag, str(rule.flag).lower()
