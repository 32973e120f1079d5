"""The way into an index between reviews: the rules of a review, with the members left in place."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from indexloom.arrays import Floats, Ints, Texts
from indexloom.engine import measures
from indexloom.engine.decisions import FAIL
from indexloom.engine.measures.viewpoint import Viewpoint
from indexloom.engine.selection.assessment import Assessment
from indexloom.engine.selection.ranking import rank, record_quota, turns
from indexloom.engine.selection.reconstitution import assess
from indexloom.engine.selection.screens import Heading, judge
from indexloom.rulebook import Index, Rules


@dataclass(frozen=True, eq=False)
class Places:
    """A limit on the members of each group. The arrays run along a field's candidates."""

    rule: str
    names: Texts
    groups: Texts
    taken: Floats
    most: Floats


def assess_entrants(
    index: Index,
    rules: Rules,
    view: Viewpoint,
    decided: date,
    candidates: Ints,
    started: date,
    filters: bool = True,
) -> Assessment:
    """Every rule of entry but the quota, which depends on who else enters."""
    columns = candidates
    if any(screen.is_relative for screen in (*rules.screens.values(), *rules.filters.values())):
        # An average is that of the whole field, as at a review.
        columns = np.union1d(candidates, view.members)
    field = assess(index, rules, view, decided, columns, started)
    field.admit(between_reviews=True, filters=filters)
    if columns is not candidates:
        field.narrow(~field.is_member)
    _bar_who_would_be_removed(field)
    return field


def _bar_who_would_be_removed(field: Assessment) -> None:
    """By today's facts, if the field was judged on earlier ones, or by a screen for members."""
    view, rules = field.view, field.rules
    today = Viewpoint(view.market, view.close, view.members, facts_day=field.decided)
    for name, screen in (rules.member_facts | rules.member_measures).items():
        if screen.applies == "members" or (not screen.is_measured and view.today < field.decided):
            bound = field.still_in
            rows = np.flatnonzero(
                bound & np.isin(field.sectors, screen.sectors) if screen.sectors else bound
            )
            heading = Heading(field.decided, field.index.symbol, name)
            verdicts = judge(
                heading, screen, view if screen.is_measured else today, field.columns[rows]
            )
            if len(failing := rows[verdicts.outcomes == FAIL]):
                field.verdicts.append(verdicts.only(field.symbols[failing]))
                field.exclude(failing, f"fails {name}")


def places(field: Assessment, started: date, with_counts: bool) -> list[Places]:
    """The quota, and perhaps each sector's count, as the members fill them today."""
    rules, members, quota = field.rules, field.view.members, field.rules.selection.quota
    with_counts &= any(sector.count for sector in rules.sectors.values())
    if not quota and not with_counts:
        return []
    today = Viewpoint(field.view.market, field.view.close, members, facts_day=field.decided)
    held = assess(field.index, rules, today, field.decided, members, started).sectors
    found = []
    if quota:
        names, theirs = (measures.fact(today, c, quota.column) for c in (field.columns, members))
        if len(blank := np.flatnonzero(field.still_in & (names == ""))):
            field.record_unknown("quota", blank, quota.column)
        groups, most = field.sectors + "/" + names, np.full(len(names), float(quota.count))
        found.append(Places("quota", names, groups, _count(groups, held + "/" + theirs), most))
    if with_counts:
        is_in = [field.sectors == name for name in rules.sectors]
        most = np.select(is_in, [s.count or np.inf for s in rules.sectors.values()], np.inf)
        taken = _count(field.sectors, held)
        found.append(Places("sector_count", field.sectors, field.sectors, taken, most))
    return found


def _count(groups: Texts, held: Texts) -> Floats:
    held = np.sort(held)
    return (held.searchsorted(groups, "right") - held.searchsorted(groups)).astype(np.float64)


def keep_within_quota(field: Assessment, started: date) -> None:
    """Where all that are still in would enter, the best-ranked take the places that are left."""
    for limit in places(field, started, with_counts=False):
        rows = np.flatnonzero(field.still_in)
        rows = rows[np.argsort(rank(field.view, field.columns[rows], field.rules.selection)[0])]
        turn = limit.taken[rows] + turns(limit.groups[rows])
        if len(rows):
            record_quota(field, limit.rule, rows, limit.names[rows], turn, int(limit.most[0]))
