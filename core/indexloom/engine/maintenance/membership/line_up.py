"""One day's replacements, judged together on the index that they would finish."""

import numpy as np

from indexloom.arrays import Floats, Ints, Mask
from indexloom.calendars.days import day_number
from indexloom.engine import measures
from indexloom.engine.limits import exceeds, top_weight
from indexloom.engine.maintenance.ledger import Ledger
from indexloom.engine.selection.assessment import Assessment
from indexloom.engine.selection.entry import Places
from indexloom.engine.selection.ranking import record_quota
from indexloom.rulebook.blocks.selection import Replacement

_TESTS = ("largest_weight", "top_weight", "unsurveilled_weight")


class LineUp:
    """Candidates are named by their rows in `field`. `values` is what each would be held for."""

    def __init__(
        self,
        ledger: Ledger,
        field: Assessment,
        rule: Replacement,
        values: Floats,
        places: list[Places],
    ) -> None:
        self._field, self._values, self._places, self._top = field, values, places, rule.top
        self._limits = np.array(
            [rule.max_weight, rule.max_top_weight, rule.max_unsurveilled_weight]
        )
        # A review's replacements come before the day's mergers, which are leavers all the same.
        stays = ledger.market.removed[ledger.columns] > day_number(ledger.day)
        self._held = (ledger.shares * ledger.prices)[stays]
        held, self._unsurveilled = (
            measures.fact(ledger.view, columns, "surveilled") == "false"
            for columns in (ledger.columns[stays], field.columns)
        )
        self._held_unsurveilled = float(self._held[held].sum())

    def choose(self, queue: Ints, preferred: list[Mask]) -> list[int | None]:
        """An entrant, or None, for each vacancy, given the candidates that it prefers."""
        while True:
            seats = self._best(queue[self._field.still_in[queue]].tolist(), preferred)
            entrants = [row for row in queue.tolist() if row in seats]
            failing = [row for row in entrants if not self._passes(row, entrants).all()]
            if not failing:
                break
            # One that fails beside its betters alone gives way before one that it drags down.
            betters = {row: entrants[: entrants.index(row) + 1] for row in failing}
            alone = (row for row in failing if not self._passes(row, betters[row]).all())
            self._record(next(alone, failing[-1]), entrants)
        for row in entrants:
            self._record(row, entrants)
        self._turn_away(queue[~np.isin(queue, entrants)], entrants)
        return seats

    def _best(self, queue: list[int], preferred: list[Mask]) -> list[int | None]:
        """Each vacancy takes from its own sector before any takes from another."""
        seats: list[int | None] = [None] * len(preferred)
        taken: list[int] = []
        for any_sector in (False, True):
            for at, same in enumerate(preferred):
                if seats[at] is None:
                    free = (row for row in queue if (any_sector or same[row]) and row not in taken)
                    seat = seats[at] = next((r for r in free if self._has_room(r, taken)), None)
                    taken += [] if seat is None else [seat]
        return seats

    def _has_room(self, row: int, entrants: list[int]) -> bool:
        return all(_turn(limit, row, entrants) <= limit.most[row] for limit in self._places)

    def _weights(self, entrants: list[int]) -> Floats:
        values = np.append(self._held, self._values[entrants])
        if not (total := values.sum()) > 0:
            return np.array([1.0, 1.0, 0.0])  # any first member is all of the index
        abroad = (
            self._held_unsurveilled + self._values[entrants][self._unsurveilled[entrants]].sum()
        )
        return np.array(
            [values.max() / total, top_weight(values / total, self._top), abroad / total]
        )

    def _passes(self, row: int, entrants: list[int]) -> Mask:
        """Where the index is over a limit without it, a candidate need only not make it worse."""
        without = self._weights([other for other in entrants if other != row])
        return ~exceeds(self._weights(entrants), np.maximum(self._limits, without))

    def _record(self, row: int, entrants: list[int]) -> None:
        weights, passed = self._weights(entrants), self._passes(row, entrants)
        for at, (name, limit) in enumerate(zip(_TESTS, self._limits.tolist(), strict=True)):
            phrase = "with it the index has {subject} {value}, maximum {limit}"
            if passed[at] and exceeds(weights[at], limit):
                phrase += ", and no less without it"
            one = slice(at, at + 1)
            self._field.record(name, np.array([row]), passed[one], weights[one], phrase, limit)

    def _turn_away(self, rest: Ints, entrants: list[int]) -> None:
        field = self._field
        for limit in self._places:
            for row in rest[field.still_in[rest]].tolist():
                if (turn := _turn(limit, row, entrants)) > limit.most[row]:
                    rows, turns = np.array([row]), np.array([turn])
                    most = int(limit.most[row])
                    record_quota(field, limit.rule, rows, limit.names[rows], turns, most)
        field.exclude(rest, f"ranked behind {', '.join(field.symbols[entrants])}", is_certain=False)


def _turn(limit: Places, row: int, entrants: list[int]) -> float:
    """Which member of its group a candidate would be."""
    return float(limit.taken[row] + (limit.groups[entrants] == limit.groups[row]).sum() + 1)
