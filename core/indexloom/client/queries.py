"""Each question that a client can ask, apart from how it waits for the answer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Generic, TypeVar

from indexloom.client import values
from indexloom.client.wire import Day, Names, day_text, instant, names, read
from indexloom.errors import InputError
from indexloom.rpc.enums import number_of
from indexloom.rpc.paging import MAX_PAGE_SIZE
from indexloom.v1 import common_pb2
from indexloom.v1 import dissemination_pb2 as pb

T = TypeVar("T")


@dataclass(frozen=True)
class Query(Generic[T]):
    method: str
    request: Any
    answer: Callable[[list[Any]], T]
    """From the responses: one, every page, or the whole stream."""
    streams: bool = False
    is_enough: Callable[[list[Any]], bool] = lambda _: False

    def turn_page(self, responses: list[Any]) -> bool:
        """Point the request at the next page, if one is wanted."""
        token = getattr(responses[-1], "next_page_token", "")
        if not token or self.is_enough(responses):
            return False
        self.request.page_token = token
        return True


def _items(kind: type[T], field: str) -> Callable[[list[Any]], list[T]]:
    return lambda pages: [read(kind, item) for page in pages for item in getattr(page, field)]


def indexes(
    symbols: Names = (), *, family: str = "", search: str = ""
) -> Query[list[values.Index]]:
    """The indexes that have been launched, with their series."""
    request = pb.ListIndexesRequest(
        family=family, symbols=names(symbols), search=search, page_size=MAX_PAGE_SIZE
    )
    return Query("ListIndexes", request, _items(values.Index, "indexes"))


def latest(symbols: Names = (), *, families: Names = ()) -> Query[list[values.Level]]:
    """The latest level of these series, or of all: live in a session, otherwise the close."""
    request = pb.ListLatestLevelsRequest(
        symbols=names(symbols), families=names(families), page_size=MAX_PAGE_SIZE
    )
    return Query("ListLatestLevels", request, _items(values.Level, "levels"))


def intraday(symbol: str) -> Query[list[values.Level]]:
    """A series' levels through the latest session, one a minute."""
    request = pb.GetIntradayRequest(symbol=symbol)
    return Query("GetIntraday", request, _items(values.Level, "levels"))


def history(
    symbol: str,
    first: Day = None,
    last: Day = None,
    *,
    phase: values.Phase = "closed",
    version: int = 0,
    as_of: datetime | None = None,
    all_versions: bool = False,
) -> Query[list[values.DaySummary]]:
    """A series' daily summaries, oldest first: by default the versions in force."""
    request = pb.ListHistoryRequest(
        symbol=symbol,
        first_day=day_text(first),
        last_day=day_text(last),
        phase=number_of(common_pb2.Phase, phase),
        version=version,
        as_of=instant(as_of),
        all_versions=all_versions,
        page_size=MAX_PAGE_SIZE,
    )
    return Query("ListHistory", request, _items(values.DaySummary, "summaries"))


def weights(
    index: str, day: Day = None, *, phase: values.Phase | None = None, version: int = 0
) -> Query[values.Weights]:
    """An index's members at an open or a close; by default the latest."""
    request = pb.GetWeightsRequest(
        index=index,
        day=day_text(day),
        phase=number_of(common_pb2.Phase, phase) if phase else common_pb2.PHASE_UNSPECIFIED,
        version=version,
    )
    return Query("GetWeights", request, lambda responses: read(values.Weights, responses[0]))


def pro_forma(index: str, day: Day = None) -> Query[values.ProForma]:
    """The composition that an announced review will bring. NotFoundError if none is pending."""
    request = pb.GetProFormaRequest(index=index, day=day_text(day))
    return Query("GetProForma", request, lambda got: read(values.ProForma, got[0].pro_forma))


def announcement_filter(
    indexes: Names, families: Names, kinds: Sequence[values.AnnouncementKind]
) -> pb.AnnouncementFilter:
    numbers = [number_of(pb.AnnouncementKind, kind) for kind in names(kinds)]
    return pb.AnnouncementFilter(indexes=names(indexes), families=names(families), kinds=numbers)


def announcements(
    indexes: Names = (),
    first: Day = None,
    last: Day = None,
    *,
    families: Names = (),
    kinds: Sequence[values.AnnouncementKind] = (),
    latest: int | None = None,
) -> Query[list[values.Announcement]]:
    """Announcements made from `first` to `last`, oldest first: all, or the `latest` so many."""
    if latest is not None and latest < 1:
        raise InputError(f"ask for at least the latest 1 announcement, not {latest}")
    request = pb.ListAnnouncementsRequest(
        filter=announcement_filter(indexes, families, kinds),
        first_day=day_text(first),
        last_day=day_text(last),
        newest_first=latest is not None,
        page_size=min(latest or MAX_PAGE_SIZE, MAX_PAGE_SIZE),
    )
    found = _items(values.Announcement, "announcements")
    if latest is None:
        return Query("ListAnnouncements", request, found)
    return Query(
        "ListAnnouncements",
        request,
        lambda pages: found(pages)[:latest][::-1],
        is_enough=lambda pages: sum(len(page.announcements) for page in pages) >= latest,
    )


def daily_file(
    family: str, file: values.FileKind, day: Day = None, *, as_of: datetime | None = None
) -> Query[values.DailyFile]:
    """One of a family's daily CSV files; by default the latest."""
    request = pb.GetDailyFileRequest(
        family=family,
        day=day_text(day),
        file=number_of(pb.DailyFile, file),
        as_of=instant(as_of),
    )

    def whole(pieces: list[pb.GetDailyFileResponse]) -> values.DailyFile:
        return values.DailyFile(pieces[0].name, b"".join(piece.content for piece in pieces))

    return Query("GetDailyFile", request, whole, streams=True)
