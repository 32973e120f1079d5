"""Where the data begins for each security, which one stray old row must not move."""

import numpy as np

from indexloom.arrays import Ints
from indexloom.market.prices import PriceGrid

# Quarterly data has shorter gaps than this, and no market lists so many newcomers at once.
_LONGEST_GAP_SESSIONS = 130
_FEWEST_NEWCOMERS, _NEWCOMERS_FOR_EACH = 5, 4


class Openings:
    """The first session with prices, and each later one on which the data plainly begins anew.

    It does for all securities after a long gap without any price, and for the newcomers when
    they are several times as many as all before them.
    """

    def __init__(self, grid: PriceGrid) -> None:
        self._first_trades = grid.first_trades
        rows = np.flatnonzero(grid.traded.any(axis=1))
        follows_gap = np.diff(rows, prepend=-np.inf) > _LONGEST_GAP_SESSIONS
        self._for_all: Ints = grid.sessions[rows[follows_gap]]
        days, counts = np.unique(grid.first_trades, return_counts=True)
        before = counts.cumsum() - counts
        is_crowd = counts >= np.maximum(_FEWEST_NEWCOMERS, _NEWCOMERS_FOR_EACH * before)
        self._for_newcomers: Ints = days[is_crowd | (before == 0)]

    def on(self, day: int, columns: Ints) -> Ints:
        """The session from which each security's prices are complete, as seen from `day`."""
        if len(self._for_all) == 1 and len(self._for_newcomers) == 1:
            return np.full(len(columns), self._for_all[0])
        arrived = np.minimum(self._first_trades[columns], day)
        own = self._for_newcomers[
            np.maximum(self._for_newcomers.searchsorted(arrived, "right") - 1, 0)
        ]
        common = self._for_all[max(int(self._for_all.searchsorted(day, "right")) - 1, 0)]
        starts: Ints = np.maximum(own, common)
        return starts
