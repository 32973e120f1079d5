"""Starts and ends of day: which are new versions, with what status, and which call for a notice."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import groupby

from sqlmodel import col

from indexloom.errors import InputError, PreconditionError
from indexloom.v1 import common_pb2 as common
from indexloom.v1 import dissemination_pb2 as pb
from indexloom.v1.levels_pb2 import (
    LEVEL_STATUS_OFFICIAL,
    LEVEL_STATUS_PRELIMINARY_CLOSE,
    LEVEL_STATUS_RESTATED,
)
from indexloom_services.dissemination.models import IndexRow, LevelRow, WeightsRow
from indexloom_services.dissemination.publishing.events import confirm_events
from indexloom_services.dissemination.publishing.issue import Issue
from indexloom_services.dissemination.publishing.restatements import Change, announce_changes
from indexloom_services.dissemination.publishing.steps import Step
from indexloom_services.dissemination.record import in_force, latest_levels

# The open, high and low of the live levels, by series and session.
LiveRanges = Mapping[tuple[str, date], tuple[float, float, float]]


@dataclass
class _Standing:
    """What is in force for some indexes on one day and phase."""

    levels: dict[str, LevelRow]
    weights: dict[str, WeightsRow]
    previous_closes: dict[str, float]

    def has_numbers_of(self, step: Step) -> bool:
        rows = (self.levels.get(symbol) for symbol in step.symbols)
        return all(
            row and (row.level, row.divisor) == (version.level, version.divisor)
            for row, version in zip(rows, step.record.state.versions, strict=True)
        ) and step.holdings == common.Holdings.FromString(self.weights[step.index.symbol].holdings)

    def follows_previous_close(self, step: Step) -> bool:
        return all(
            self.levels[symbol].previous_close == self.previous_closes.get(symbol)
            for symbol in step.symbols
        )


@dataclass
class SessionPublisher:
    issue: Issue
    live_ranges: LiveRanges
    preliminary: bool = False
    restatement_reason: str = ""
    _changes: list[Change] = field(default_factory=list)

    def publish(self, steps: Sequence[Step]) -> list[LevelRow]:
        """Add the steps that are news. Gives the closes now in force on their days, in order."""
        self._list_indexes(steps)
        closes = []
        # Day by day, since a net change is from the previous close as this call leaves it.
        for (day, phase), group in groupby(sorted(steps, key=_moment), key=_moment):
            rows = self._publish_moment(list(group), day, phase)
            closes += rows if phase == common.PHASE_CLOSED else []
        announce_changes(self.issue, self._changes)
        return closes

    def _list_indexes(self, steps: Sequence[Step]) -> None:
        listing = self.issue.listing
        by_age = sorted(steps, key=lambda step: step.input_version)
        for symbol, step in {step.index.symbol: step for step in by_age}.items():
            is_current = step.input_version >= listing.input_versions.get(symbol, 0)
            if is_current and step.index != listing.indexes.get(symbol):
                description = step.index.SerializeToString()
                self.issue.add(IndexRow, step.index, step.input_version, description=description)

    def _publish_moment(self, steps: list[Step], day: date, phase: int) -> list[LevelRow]:
        if len({step.index.symbol for step in steps}) < len(steps):
            raise InputError(f"the call has two records of one index's open or close on {day}")
        standing = self._standing(steps, day, phase)
        opened = []
        for step in steps:
            before = standing.levels.get(step.index.symbol)
            if (status := self._status(step, before, standing)) is None:
                continue
            replaced = dict(self._replaced(step, standing))
            self._add_version(step, status, before.version + 1 if before else 1, standing)
            if status == LEVEL_STATUS_RESTATED:
                self._note_change(pb.ANNOUNCEMENT_KIND_RESTATEMENT, step, replaced, standing)
            elif phase == common.PHASE_OPEN:
                opened.append(step)
            elif before and before.status != LEVEL_STATUS_PRELIMINARY_CLOSE:
                self._note_change(pb.ANNOUNCEMENT_KIND_CORRECTION, step, replaced, standing)
        confirm_events(self.issue, opened, day)
        return list(standing.levels.values())

    def _standing(self, steps: list[Step], day: date, phase: int) -> _Standing:
        session = self.issue.session
        symbols = [symbol for step in steps for symbol in step.symbols]
        query = in_force(LevelRow).where(
            col(LevelRow.symbol).in_(symbols), LevelRow.day == day, LevelRow.phase == phase
        )
        standing = _Standing({row.symbol: row for row in session.exec(query)}, {}, {})
        if indexes := {row.index for row in standing.levels.values()}:
            weights = in_force(WeightsRow).where(
                col(WeightsRow.index).in_(indexes), WeightsRow.day == day, WeightsRow.phase == phase
            )
            standing.weights = {row.index: row for row in session.exec(weights)}
        if phase == common.PHASE_CLOSED:
            previous = latest_levels(session, symbols, closes_before=day)
            standing.previous_closes = {symbol: row.level for symbol, row in previous.items()}
        return standing

    def _status(self, step: Step, before: LevelRow | None, standing: _Standing) -> int | None:
        """The status of the step's new version, or None if it needs none."""
        preliminary = self.preliminary and step.phase == common.PHASE_CLOSED
        offered = LEVEL_STATUS_PRELIMINARY_CLOSE if preliminary else LEVEL_STATUS_OFFICIAL
        if before is None:
            return offered
        if before.status == LEVEL_STATUS_PRELIMINARY_CLOSE and not preliminary:
            return LEVEL_STATUS_OFFICIAL
        if step.input_version < before.input_version:
            return None
        is_same, cause = standing.has_numbers_of(step), step.record.provenance.cause
        if preliminary:
            return offered if before.status == offered and not is_same else None
        if self.restatement_reason or cause == common.RECORD_CAUSE_RESTATEMENT:
            is_same = is_same and standing.follows_previous_close(step)
            return None if is_same else LEVEL_STATUS_RESTATED
        if not is_same and cause != common.RECORD_CAUSE_CORRECTION:
            raise PreconditionError(
                f"{step.index.symbol} is already official on {step.day} with other numbers, "
                "which only a correction or a restatement can change"
            )
        return None if is_same else LEVEL_STATUS_OFFICIAL

    def _add_version(self, step: Step, status: int, version: int, standing: _Standing) -> None:
        moment = {"day": step.day, "phase": step.phase, "version": version}
        holdings = step.holdings.SerializeToString()
        self.issue.add(WeightsRow, step.index, step.input_version, holdings=holdings, **moment)
        for series in step.record.state.versions:
            live_open, live_high, live_low = self._live_range(series.symbol, step, standing)
            standing.levels[series.symbol] = self.issue.add(
                LevelRow,
                step.index,
                step.input_version,
                symbol=series.symbol,
                status=status,
                level=series.level,
                divisor=series.divisor,
                market_value=step.market_value,
                members=len(step.holdings.securities),
                previous_close=standing.previous_closes.get(series.symbol),
                live_open=live_open,
                live_high=live_high,
                live_low=live_low,
                **moment,
            )
        self.issue.receipt.versions += 1

    def _live_range(
        self, symbol: str, step: Step, standing: _Standing
    ) -> tuple[float | None, float | None, float | None]:
        """Redis keeps a session's range for a short time. Later versions inherit it."""
        if step.phase == common.PHASE_CLOSED and (symbol, step.day) in self.live_ranges:
            return self.live_ranges[symbol, step.day]
        row = standing.levels.get(symbol)
        return (row.live_open, row.live_high, row.live_low) if row else (None, None, None)

    @staticmethod
    def _replaced(step: Step, standing: _Standing) -> list[tuple[str, float]]:
        rows = (standing.levels.get(symbol) for symbol in step.symbols)
        return [(row.symbol, row.level) for row in rows if row]

    def _note_change(
        self,
        kind: pb.AnnouncementKind.ValueType,
        step: Step,
        replaced: dict[str, float],
        standing: _Standing,
    ) -> None:
        closes = [
            pb.RestatedClose(
                symbol=symbol,
                day=step.day.isoformat(),
                level_before=level,
                level_after=standing.levels[symbol].level,
                version=standing.levels[symbol].version,
            )
            for symbol, level in replaced.items()
            if step.phase == common.PHASE_CLOSED and level != standing.levels[symbol].level
        ]
        reason = self.restatement_reason or step.record.provenance.reason
        self._changes.append(Change(kind, step, reason, closes))


def _moment(step: Step) -> tuple[date, int]:
    return step.day, step.phase
