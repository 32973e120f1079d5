"""A voided start or end of day gets one more version, marked void. The earlier ones stay."""

from datetime import date

from sqlmodel import col, or_, select

from indexloom.v1.common_pb2 import PHASE_CLOSED
from indexloom.v1.dissemination_pb2 import PublishedIndex
from indexloom.v1.levels_pb2 import LEVEL_STATUS_VOID, Level
from indexloom_services.dissemination.catalogue import series_of
from indexloom_services.dissemination.models import LevelRow, Published, WeightsRow
from indexloom_services.dissemination.publishing.issue import Issue
from indexloom_services.dissemination.record import in_force, level_of

_LIVE_RANGE = ("live_open", "live_high", "live_low")


def void_levels(issue: Issue, index: PublishedIndex, day: date, keeps_open: bool) -> None:
    """All from the open of `day`, or from its close."""
    query = in_force(LevelRow).where(
        col(LevelRow.symbol).in_(series_of([index])), LevelRow.day >= day
    )
    if keeps_open:
        query = query.where(or_(col(LevelRow.day) > day, col(LevelRow.phase) == PHASE_CLOSED))
    for row in issue.session.exec(query.order_by(col(LevelRow.day), col(LevelRow.phase))).all():
        cells = row.model_dump(exclude=set(Published.model_fields))
        cells |= {"version": row.version + 1, "status": LEVEL_STATUS_VOID}
        # The live levels of a session whose open stands are still its range when it closes again.
        if not (keeps_open and row.day == day):
            cells |= dict.fromkeys(_LIVE_RANGE)
        issue.add(LevelRow, index, row.input_version, **cells)
        if row.symbol == index.symbol:
            moment = {name: cells[name] for name in ("day", "phase", "version")}
            issue.add(WeightsRow, index, row.input_version, holdings=b"", **moment)
            issue.receipt.versions += 1


def void_marks(issue: Issue, index: PublishedIndex, publication: int) -> list[Level]:
    """The first step of each series that a publication voided, as it appears among live levels."""
    issue.write()
    query = select(LevelRow).where(
        LevelRow.publication == publication, LevelRow.index == index.symbol
    )
    rows = issue.session.exec(query.order_by(col(LevelRow.day).desc(), col(LevelRow.phase).desc()))
    return [level_of(row) for row in {row.symbol: row for row in rows}.values()]
