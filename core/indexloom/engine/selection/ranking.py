"""Choosing the top of a ranking, with buffers and quotas."""

import numpy as np

from indexloom.arrays import Floats, Ints, Mask
from indexloom.engine import measures
from indexloom.engine.decisions import in_words
from indexloom.engine.measures.viewpoint import Viewpoint
from indexloom.engine.selection.assessment import Assessment
from indexloom.rulebook.blocks.selection import SelectionRule


def rank(view: Viewpoint, columns: Ints, rule: SelectionRule) -> tuple[Ints, Floats]:
    """Places from 1, and the values ranked. Ties go to the larger market cap; unknowns are last."""
    values = measures.measured(view, columns, rule.rank_by)
    best_first = -values if rule.order == "highest" else values
    order = np.lexsort((-measures.market_cap(view, columns), best_first))
    return np.argsort(order) + 1, values


def keep_best(field: Assessment) -> None:
    rule = field.rules.selection
    for name, rows in field.by_sector(np.flatnonzero(field.still_in)):
        count = field.rules.sectors[name].count if name else rule.count
        if len(rows) and (count or rule.quota):
            _keep(field, rows, rule, count or len(rows))


def _keep(field: Assessment, rows: Ints, rule: SelectionRule, count: int) -> None:
    places, values = rank(field.view, field.columns[rows], rule)
    is_member, unknown = field.is_member[rows], np.isnan(values)
    if unknown.any():
        field.record_unknown("rank", rows[unknown], rule.rank_by.label)

    # Places are filled in turn by members that cannot be ranked, the clear entrants, the members
    # inside the buffer, and then the rest.
    turns = [
        unknown,
        places <= (rule.enter_within or 0),
        is_member & (places <= (rule.stay_within or 0)),
    ]
    queue = np.lexsort((places, np.select(turns, range(len(turns)), len(turns))))
    queue = queue[field.still_in[rows[queue]]]
    if rule.quota:
        queue = queue[_within_quota(field, rows[queue], rule.quota.column, rule.quota.count)]
    chosen = (np.arange(len(queue)) < count)[~unknown[queue]]
    queue = queue[~unknown[queue]]
    buffers = f" (entry within {rule.enter_within})" if rule.enter_within else ""
    buffers += f" (members stay within {rule.stay_within})" if rule.stay_within else ""
    phrase = f"ranked {{value}} with {{note}}, for {{limit}} places{buffers}"
    notes = np.array([f"{rule.rank_by.label} {in_words(v)}" for v in values[queue].tolist()])
    field.record("rank", rows[queue], chosen, places[queue].astype(float), phrase, count, notes)


def _within_quota(field: Assessment, queue: Ints, column: str, quota: int) -> Mask:
    groups = measures.fact(field.view, field.columns[queue], column)
    order = np.argsort(groups, kind="stable")
    turn = np.empty(len(queue))
    turn[order] = np.arange(len(queue)) - groups[order].searchsorted(groups[order]) + 1
    grouped = groups != ""
    fits: Mask = (turn <= quota) | ~grouped
    phrase = "number {value} of {note}, quota {limit}"
    field.record(
        "quota", queue[grouped], fits[grouped], turn[grouped], phrase, quota, groups[grouped]
    )
    return fits
