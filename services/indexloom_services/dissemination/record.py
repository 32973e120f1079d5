"""Finding the versions in force, and turning rows into the messages that subscribers read."""

from collections.abc import Callable, Collection, Mapping, Sequence
from datetime import date, datetime
from functools import cache
from typing import Any, TypeVar

import numpy as np
import sqlalchemy as sa
from sqlalchemy.orm import aliased
from sqlmodel import Session, col, func, select
from sqlmodel.sql.expression import SelectOfScalar

from indexloom.arrays import Floats
from indexloom.v1 import common_pb2, levels_pb2
from indexloom.v1 import dissemination_pb2 as pb
from indexloom_services.dissemination.models import (
    AnnouncementRow,
    LevelRow,
    ProFormaRow,
    Publication,
    Published,
    WeightsRow,
)

Row = TypeVar("Row", bound=Published)
Strikes = Mapping[str, Sequence[levels_pb2.Strike]]

# How the subject of a correction starts if it strikes live levels. The notice is their record.
STRIKE_SUBJECT = "strike "

# The columns that a row shares with its other versions.
_VERSIONS_SHARE: dict[type[Published], tuple[str, ...]] = {
    LevelRow: ("symbol", "day", "phase"),
    WeightsRow: ("index", "day", "phase"),
    ProFormaRow: ("index", "announced"),
    AnnouncementRow: ("index", "kind", "subject"),
}


def in_force(
    model: type[Row], visible: Callable[[Any], Sequence[Any]] | None = None
) -> SelectOfScalar[Row]:
    """Select the last version of each thing, unless that voids it."""
    return last_versions(model, visible).where(*_not_void(model))


def last_versions(
    model: type[Row], visible: Callable[[Any], Sequence[Any]] | None = None
) -> SelectOfScalar[Row]:
    """Select the last version of each thing, among the rows that meet `visible`'s conditions."""
    later, replaced = _later_versions(model)
    if visible is None:
        return select(model).where(~replaced)
    return select(model).where(*visible(model), ~replaced.where(*visible(later)))


@cache
def _not_void(model: type[Published]) -> tuple[Any, ...]:
    if model is LevelRow:
        return (LevelRow.status != levels_pb2.LEVEL_STATUS_VOID,)
    if model is WeightsRow:
        return (~_voided_later(WeightsRow, WeightsRow.index),)
    return ()


def _voided_later(row: Any, symbol: Any) -> sa.Exists:
    """Whether a void covers this version of a start or end of day."""
    void: Any = aliased(LevelRow)
    return sa.exists().where(
        *(void.symbol == symbol, void.day == row.day, void.phase == row.phase),
        *(void.version >= row.version, void.status == levels_pb2.LEVEL_STATUS_VOID),
    )


@cache
def _later_versions(model: type[Published]) -> tuple[Any, sa.Exists]:
    later: Any = aliased(model)
    same = (getattr(later, name) == getattr(model, name) for name in _VERSIONS_SHARE[model])
    return later, sa.exists().where(later.id > model.id, *same)


def latest_levels(
    session: Session, symbols: Collection[str], *, closes_before: date | None = None
) -> dict[str, LevelRow]:
    """Each series' last start or end of day, or else its last close before a day."""
    query = _latest_levels(session.get_bind().dialect.name, only_closes=closes_before is not None)
    rows = session.exec(query, params={"symbols": list(symbols), "before": closes_before})
    return {row.symbol: row for row in rows}


def open_voided_at(session: Session, symbol: str, day: date) -> datetime | None:
    query = select(LevelRow.published_at).where(
        *(LevelRow.symbol == symbol, LevelRow.day == day, LevelRow.phase == common_pb2.PHASE_OPEN),
        LevelRow.status == levels_pb2.LEVEL_STATUS_VOID,
    )
    return max(session.exec(query), default=None)


def pending_voids(session: Session, symbols: Collection[str]) -> list[LevelRow]:
    """For each series whose furthest start or end of day is void, the version that says so."""
    query = _latest_levels(session.get_bind().dialect.name, only_closes=False, with_voids=True)
    query = query.where(LevelRow.status == levels_pb2.LEVEL_STATUS_VOID)
    return list(session.exec(query, params={"symbols": list(symbols)}))


@cache
def _latest_levels(
    dialect: str, only_closes: bool, with_voids: bool = False
) -> SelectOfScalar[LevelRow]:
    """One seek in the index for each series, however long its history is."""
    elements = func.json_each if dialect == "sqlite" else func.json_array_elements_text
    wanted = elements(sa.bindparam("symbols", type_=sa.JSON)).table_valued("value")
    each = aliased(LevelRow)
    last = select(each.id).where(each.symbol == wanted.c.value)
    if not with_voids:
        last = last.where(~_voided_later(each, each.symbol))
    if only_closes:
        last = last.where(each.day < sa.bindparam("before"), each.phase == common_pb2.PHASE_CLOSED)
    last = last.order_by(col(each.day).desc(), col(each.phase).desc(), col(each.version).desc())
    ids = sa.select(last.limit(1).scalar_subquery()).select_from(wanted)
    return select(LevelRow).where(col(LevelRow.id).in_(ids))


def last_id(session: Session, model: type[Publication | Published]) -> int:
    return session.exec(select(func.max(model.id))).one() or 0


def market_values(holdings: common_pb2.Holdings) -> Floats:
    return np.array(holdings.index_shares[:], np.float64) * np.array(holdings.prices[:], np.float64)


def members_of(row: WeightsRow) -> list[tuple[str, str, float, float, float]]:
    """Each member's id, ticker, index shares, price and weight, largest weight first."""
    holdings = common_pb2.Holdings.FromString(row.holdings)
    values = market_values(holdings)
    weights = values / (values.sum() or 1.0)
    columns = holdings.securities, holdings.symbols, holdings.index_shares, holdings.prices
    members = list(zip(*columns, weights.tolist(), strict=True))
    return sorted(members, key=lambda member: -member[-1])


def summary_of(row: LevelRow) -> pb.DaySummary:
    summary = pb.DaySummary(
        symbol=row.symbol,
        day=row.day.isoformat(),
        phase=common_pb2.Phase.ValueType(row.phase),
        version=row.version,
        status=levels_pb2.LevelStatus.ValueType(row.status),
        level=row.level,
        open=row.live_open,
        high=None if row.live_high is None else max(row.live_high, row.level),
        low=None if row.live_low is None else min(row.live_low, row.level),
        previous_close=row.previous_close,
        net_change=None if row.previous_close is None else row.level - row.previous_close,
        divisor=row.divisor,
        market_value=row.market_value,
        members=row.members,
        input_version=row.input_version,
    )
    summary.publish_time.FromDatetime(row.published_at)
    return summary


def level_of(row: LevelRow) -> levels_pb2.Level:
    """A close as it appears among live levels."""
    summary = summary_of(row)
    optional = ("open", "high", "low", "previous_close")
    return levels_pb2.Level(
        symbol=row.symbol,
        value=row.level,
        status=summary.status,
        time=summary.publish_time,
        session=summary.day,
        **{name: getattr(summary, name) for name in optional if summary.HasField(name)},  # type: ignore[arg-type]
    )


def announcement_of(row: AnnouncementRow) -> pb.Announcement:
    announcement = pb.Announcement.FromString(row.announcement)
    announcement.sequence = row.id
    return announcement


def strikes_on(session: Session, families: Collection[str], day: date) -> Strikes:
    """Each series' strikes in one session, oldest first."""
    notice = AnnouncementRow
    query = select(notice).where(
        col(notice.family).in_(families),
        notice.effective == day,
        notice.kind == pb.ANNOUNCEMENT_KIND_CORRECTION,
        col(notice.subject).startswith(STRIKE_SUBJECT),
    )
    strikes: dict[str, list[levels_pb2.Strike]] = {}
    for row in session.exec(query.order_by(col(notice.id))):
        for strike in announcement_of(row).strikes:
            strikes.setdefault(strike.symbol, []).append(strike)
    return strikes
