"""The live board."""

from fastapi import APIRouter, Response

from indexloom.v1 import dissemination_pb2 as pb
from indexloom_services.console.paging import PAGE_SIZE, PageNumber, Sheet, page_token
from indexloom_services.console.visit import Text, Visiting

router = APIRouter()


@router.get("/")
async def board(visit: Visiting, search: Text = "", page: PageNumber = 1) -> Response:
    listed = await visit.published.ListIndexes(
        pb.ListIndexesRequest(search=search, page_size=PAGE_SIZE, page_token=page_token(page))
    )
    levels = {}
    # Naming no symbol would ask for every series.
    if symbols := [series.symbol for index in listed.indexes for series in index.series]:
        latest = await visit.published.ListLatestLevels(pb.ListLatestLevelsRequest(symbols=symbols))
        levels = {level.symbol: level for level in latest.levels}
    sheet = Sheet(listed.indexes, page, bool(listed.next_page_token), listed.total_size)
    return visit.page("board", sheet=sheet, levels=levels, search=search)
