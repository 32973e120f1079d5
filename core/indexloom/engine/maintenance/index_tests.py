"""Tests that members can fail, alone or together. Each says whose removal would cure it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from indexloom.arrays import Floats, Mask, Texts
from indexloom.engine.decisions import FAIL, UNKNOWN, in_words
from indexloom.engine.limits import exceeds, reaches
from indexloom.engine.measures import measured
from indexloom.engine.measures.viewpoint import Viewpoint
from indexloom.engine.selection.screens import Heading, judge
from indexloom.rulebook.blocks.index_tests import Coverage, Floor, Leaders
from indexloom.rulebook.blocks.selection import Screen

LEAVING = -1.0
"""The weight of a member whose removal has been decided."""


@dataclass(frozen=True, eq=False)
class Reading:
    """One test of the members of a viewpoint."""

    rule: str
    value: float
    limit: float
    text: str
    offenders: Callable[[Floats], Mask]
    """Given the members' weights: those whose removal would help. None if the test holds."""
    unknown: Mask
    """The members whose missing input leaves the outcome open."""
    subject: str
    values: Floats | Texts


def each_member(heading: Heading, screen: Screen, view: Viewpoint, bound: Mask) -> Reading:
    verdicts = judge(heading, screen, view, view.members)
    failing: Mask = bound & (verdicts.outcomes == FAIL)
    unknown = bound & (verdicts.outcomes == UNKNOWN)
    text = (
        f"{failing.sum()} of {bound.sum()} members beyond the {verdicts.subject} limit "
        f"of {in_words(float(verdicts.limit))}"
    )

    def offenders(weights: Floats) -> Mask:
        return failing & _staying(weights)

    count, subject = float(failing.sum()), verdicts.subject
    return Reading(heading.rule, count, 0.0, text, offenders, unknown, subject, verdicts.values)


def coverage(heading: Heading, test: Coverage, view: Viewpoint, weights: Floats) -> Reading:
    verdicts = judge(heading, test, view, view.members)
    failing: Mask = verdicts.outcomes == FAIL
    unknown = verdicts.outcomes == UNKNOWN

    def covered(weights: Floats, out: Mask) -> tuple[float, float]:
        held = _staying(weights)
        return float(weights[held & ~out].sum()), float((held & ~out).sum() / held.sum())

    def offenders(weights: Floats, out: Mask = failing) -> Mask:
        by_weight, by_count = covered(weights, out)
        holds = reaches(by_weight, test.min_weight) and reaches(by_count, test.min_members)
        return out & _staying(weights) & (not holds)

    by_weight, by_count = covered(weights, failing)
    text = f"{by_weight:.2%} of the weight passes, minimum {test.min_weight * 100:g}%"
    if test.min_members:
        text += f"; {by_count:.2%} of the members, minimum {test.min_members * 100:g}%"
    doubtful = unknown & offenders(weights, failing | unknown)
    rule, limit, subject = f"{heading.rule}_coverage", test.min_weight, verdicts.subject
    return Reading(rule, by_weight, limit, text, offenders, doubtful, subject, verdicts.values)


def floor(test: Floor, view: Viewpoint, weights: Floats) -> Reading:
    values, subject = measured(view, view.members, test.measure), test.measure.label
    known = ~np.isnan(values)

    def short(weights: Floats) -> Mask:
        order = np.argsort(weights, kind="stable")
        in_tail = np.empty(len(weights), dtype=bool)
        in_tail[order] = ~exceeds(np.maximum(weights[order], 0).cumsum(), test.tail_weight)
        limits = np.where(in_tail, test.tail_at_least, test.at_least)
        return known & _staying(weights) & ~reaches(values, limits)

    short_now = short(weights)

    def offenders(weights: Floats) -> Mask:
        """One that a removal lifts out of the tail is spared: the replacement puts it back."""
        return short_now & short(weights)

    lowest = _lowest(values[known])
    text = f"{subject} is as low as {in_words(lowest)}, minimum {in_words(test.at_least)}"
    if test.tail_weight:
        text += f", or {in_words(test.tail_at_least)} in the smallest {test.tail_weight * 100:g}%"
    return Reading("floor", lowest, test.at_least, text, offenders, ~known, subject, values)


def leaders(test: Leaders, view: Viewpoint, weights: Floats) -> Reading:
    values, subject = measured(view, view.members, test.measure), test.measure.label
    known = ~np.isnan(values)

    def leading(weights: Floats) -> Mask:
        count = min(test.top, math.ceil(round(test.top_share * _staying(weights).sum(), 9)))
        leads = np.zeros(len(weights), dtype=bool)
        leads[np.argsort(-weights, kind="stable")[:count]] = True
        return leads

    def offenders(weights: Floats) -> Mask:
        return leading(weights) & known & ~reaches(values, test.at_least)

    leads = leading(weights)
    lowest, limit = _lowest(values[leads & known]), test.at_least
    text = (
        f"{subject} of the {leads.sum()} largest members is as low as {in_words(lowest)}, "
        f"minimum {in_words(limit)}"
    )
    return Reading("leaders", lowest, limit, text, offenders, leads & ~known, subject, values)


def _staying(weights: Floats) -> Mask:
    return weights > LEAVING


def _lowest(values: Floats) -> float:
    return float(values.min()) if len(values) else math.nan
