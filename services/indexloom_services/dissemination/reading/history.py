"""Summaries, weights and pro-formas of one index, at any version."""

from collections.abc import Sequence
from datetime import UTC, date, datetime
from typing import Any

from sqlmodel import Session, col, select
from sqlmodel.sql.expression import SelectOfScalar

from indexloom.errors import InputError, NotFoundError
from indexloom.rpc.paging import Page
from indexloom.rpc.times import optional_time
from indexloom.v1 import dissemination_pb2 as pb
from indexloom.v1.common_pb2 import PHASE_CLOSED, PHASE_OPEN, PHASE_UNSPECIFIED
from indexloom_runtime.codecs import date_range, optional_date
from indexloom_services.dissemination.models import LevelRow, ProFormaRow, WeightsRow
from indexloom_services.dissemination.record import in_force, latest_levels, members_of, summary_of

_MOMENTS = {
    PHASE_UNSPECIFIED: "weights",
    PHASE_OPEN: "opening weights",
    PHASE_CLOSED: "closing weights",
}
END_OF_TIME = datetime(9999, 1, 1, tzinfo=UTC)


def day_range(first_day: str, last_day: str) -> tuple[date, date]:
    first, last = date_range(first_day, last_day)
    return first or date.min, last or date.max


def cut_off(request: pb.ListHistoryRequest | pb.GetDailyFileRequest) -> datetime:
    """The last moment of publication that a request lets through."""
    return optional_time(request, "as_of") or END_OF_TIME


def list_history(
    session: Session, symbol: str, request: pb.ListHistoryRequest
) -> pb.ListHistoryResponse:
    _check_selector(request)
    page, as_of = Page.of(request), cut_off(request)

    def visible(row: type[LevelRow]) -> Sequence[Any]:
        versions = [row.version <= request.version] if request.version else []
        return [row.published_at <= as_of, *versions]

    every = select(LevelRow).where(*visible(LevelRow))
    query = (every if request.all_versions else in_force(LevelRow, visible)).where(
        LevelRow.symbol == symbol,
        LevelRow.phase == (request.phase or PHASE_CLOSED),
        col(LevelRow.day).between(*day_range(request.first_day, request.last_day)),
    )
    query = query.order_by(col(LevelRow.day), col(LevelRow.version))
    rows, token = page.cut(session.exec(query.offset(page.offset).limit(page.limit)).all())
    return pb.ListHistoryResponse(summaries=map(summary_of, rows), next_page_token=token)


def get_weights(
    session: Session, index: str, request: pb.GetWeightsRequest
) -> pb.GetWeightsResponse:
    _check_selector(request)
    # A voided version can still be asked for by its number.
    query = select(LevelRow) if request.version else in_force(LevelRow)
    query = query.where(LevelRow.symbol == index)
    if day := optional_date(request.day, "day"):
        query = query.where(LevelRow.day == day)
    if request.phase:
        query = query.where(LevelRow.phase == request.phase)
    newest = col(LevelRow.day).desc(), col(LevelRow.phase).desc(), col(LevelRow.version).desc()
    level = session.exec(query.order_by(*newest).limit(1)).first()
    if level is None:
        raise NotFoundError(
            f"{index} has no {_MOMENTS[request.phase]}{f' on {day}' if day else ''}"
        )
    if request.version > level.version:
        raise NotFoundError(f"{index} has versions 1 to {level.version} on {level.day}")
    moment = {"day": level.day, "phase": level.phase, "version": request.version or level.version}
    level = session.exec(select(LevelRow).filter_by(symbol=index, **moment)).one()
    weights = session.exec(select(WeightsRow).filter_by(index=index, **moment)).one()
    members = (
        pb.Member(security=security, symbol=symbol, index_shares=shares, price=price, weight=weight)
        for security, symbol, shares, price, weight in members_of(weights)
    )
    return pb.GetWeightsResponse(summary=summary_of(level), members=members)


def pending_reviews(day: date, as_of: datetime = END_OF_TIME) -> SelectOfScalar[ProFormaRow]:
    """Select the pro-formas that stood on a day, of reviews that were yet to take effect."""
    query = in_force(ProFormaRow, lambda row: [row.day <= day, row.published_at <= as_of])
    query = query.where(ProFormaRow.effective > day, ~col(ProFormaRow.withdrawn))
    return query.order_by(col(ProFormaRow.index), col(ProFormaRow.effective))


def get_pro_forma(session: Session, index: str, day: date | None) -> pb.PublishedProForma:
    if day is None:
        if not (latest := latest_levels(session, [index])):
            raise NotFoundError(f"the launch of {index} is void")
        day = latest[index].day
    row = session.exec(pending_reviews(day).where(ProFormaRow.index == index).limit(1)).first()
    if row is None:
        raise NotFoundError(f"{index} has no announced review pending on {day}")
    return pb.PublishedProForma.FromString(row.pro_forma)


def _check_selector(request: pb.ListHistoryRequest | pb.GetWeightsRequest) -> None:
    if request.version < 0:
        raise InputError(f"version is {request.version}: versions count from 1")
    if request.phase not in _MOMENTS:
        raise InputError("phase must be PHASE_OPEN or PHASE_CLOSED")
