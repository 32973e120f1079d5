"""Sector weights and caps as linear constraints on the members that a stage may move."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from indexloom.arrays import Floats, Mask
from indexloom.engine.weighting.stages import Grouping, Stage, ceilings_of, groupings_of


@dataclass(frozen=True, eq=False)
class Constraints:
    """A row for each sector, then for each group of each stage. A column for each free member."""

    matrix: csr_array
    limits: Floats
    room: Floats
    """What the spared members leave of each limit."""
    is_sector: Mask
    ceilings: Floats


def constraints(sectors: Grouping, stages: list[Stage]) -> Constraints:
    groupings, spared = [sectors, *groupings_of(stages)], stages[-1].spared
    limits = np.concatenate([each.limits for each in groupings])
    firsts = np.cumsum([0, *(len(each.names) for each in groupings[:-1])])
    rows = np.concatenate(
        [each.numbers[~spared] + first for each, first in zip(groupings, firsts, strict=True)]
    )
    free = int((~spared).sum())
    columns = np.tile(np.arange(free), len(groupings))
    kept = np.where(spared, stages[-1].ceilings, 0.0)
    return Constraints(
        csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(limits), free)),
        limits,
        np.maximum(limits - np.concatenate([each.totals(kept) for each in groupings]), 0.0),
        np.arange(len(limits)) < len(sectors.names),
        ceilings_of(stages)[~spared],
    )
