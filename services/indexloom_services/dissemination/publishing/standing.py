"""What is in force on the days of a call, read once and kept up to date as the call adds to it."""

from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Sequence
from datetime import date

from sqlmodel import Session, col

from indexloom.v1.common_pb2 import PHASE_CLOSED, Holdings
from indexloom.v1.levels_pb2 import LEVEL_STATUS_VOID
from indexloom_services.dissemination.models import LevelRow, WeightsRow
from indexloom_services.dissemination.publishing.steps import Step
from indexloom_services.dissemination.record import in_force, last_versions, latest_levels


class Standing:
    def __init__(self, session: Session, steps: Sequence[Step]) -> None:
        self._levels: dict[tuple[str, date, int], LevelRow] = {}
        self._voids: dict[tuple[str, date, int], LevelRow] = {}
        self._close_days: dict[str, list[date]] = defaultdict(list)
        self._holdings: dict[tuple[str, date, int], bytes] = {}
        symbols = {symbol for step in steps for symbol in step.symbols}
        first, last = min(step.day for step in steps), max(step.day for step in steps)
        levels = last_versions(LevelRow).where(
            col(LevelRow.symbol).in_(symbols), col(LevelRow.day).between(first, last)
        )
        for row in session.exec(levels):
            self.put(row)
        if any(step.phase == PHASE_CLOSED for step in steps):
            for row in latest_levels(session, symbols, closes_before=first).values():
                self.put(row)
        if again := [step for step in steps if self.level(step.index.symbol, step)]:
            weights = in_force(WeightsRow).where(
                col(WeightsRow.index).in_({step.index.symbol for step in again}),
                col(WeightsRow.day).in_({step.day for step in again}),
                col(WeightsRow.phase).in_({step.phase for step in again}),
            )
            rows = session.exec(weights)
            self._holdings = {(row.index, row.day, row.phase): row.holdings for row in rows}

    def put(self, row: LevelRow) -> None:
        key = row.symbol, row.day, row.phase
        if row.status == LEVEL_STATUS_VOID:
            self._voids[key] = row
            return
        if row.phase == PHASE_CLOSED and key not in self._levels:
            insort(self._close_days[row.symbol], row.day)
        self._levels[key] = row

    def level(self, symbol: str, step: Step) -> LevelRow | None:
        return self._levels.get((symbol, step.day, step.phase))

    def last_version(self, symbol: str, step: Step) -> LevelRow | None:
        """The one in force, or else the void that a step taken again follows."""
        return self.level(symbol, step) or self._voids.get((symbol, step.day, step.phase))

    def levels(self, step: Step) -> list[LevelRow]:
        return [row for symbol in step.symbols if (row := self.level(symbol, step))]

    def previous_close(self, symbol: str, step: Step) -> float | None:
        days = self._close_days[symbol]
        earlier = bisect_left(days, step.day) if step.phase == PHASE_CLOSED else 0
        return self._levels[symbol, days[earlier - 1], PHASE_CLOSED].level if earlier else None

    def has_numbers_of(self, step: Step) -> bool:
        published = [(row.level, row.divisor) for row in self.levels(step)]
        holdings = self._holdings[step.index.symbol, step.day, step.phase]
        offered = [(series.level, series.divisor) for series in step.record.state.versions]
        return published == offered and Holdings.FromString(holdings) == step.holdings

    def follows_previous_close(self, step: Step) -> bool:
        rows = self.levels(step)
        return all(row.previous_close == self.previous_close(row.symbol, step) for row in rows)
