"""The launched indexes: which a command's argument stands for, and how far they have come."""

from collections.abc import Iterator, Sequence

from indexloom.errors import NotFoundError
from indexloom.rpc.paging import all_pages
from indexloom.v1.calculation_pb2 import IndexStanding, ListStandingsRequest
from indexloom.v1.calculation_pb2_grpc import CalculationServiceStub
from indexloom.v1.life_pb2 import ListLifeEventsRequest
from indexloom.v1.life_pb2_grpc import LifeServiceStub
from indexloom_runtime.resources import Resources

# Calls that go through whole histories stay short with this many indexes.
_BATCH = 25


def list_standings(
    resources: Resources, request: ListStandingsRequest | None = None
) -> Iterator[IndexStanding]:
    """Fetched a page at a time, so that a search through many indexes can stop early."""
    stub = CalculationServiceStub(resources.channels.get("calculation"))
    pages = all_pages(stub.ListStandings, request or ListStandingsRequest())
    return (each for page in pages for each in page.standings)


def launched(resources: Resources, name: str = "", voided: bool = False) -> list[IndexStanding]:
    """Those of a family, the one of a series' symbol, or all if `name` is empty.

    With `voided`, also those whose launch is void, by their symbols alone.
    """
    request, book = ListStandingsRequest(), None
    if name:
        book = resources.reference.rulebook(name)
        request.family = book.family
        if len(book.indexes) == 1:
            request.indexes.append(book.indexes[0].symbol)
    found = list(list_standings(resources, request))
    if voided:
        stub = LifeServiceStub(resources.channels.get("calculation"))
        pages = all_pages(stub.ListLifeEvents, ListLifeEventsRequest())
        once = {event.index for page in pages for event in page.events}
        if book is not None:
            once &= {index.symbol for index in book.indexes}
        found += (IndexStanding(index=s) for s in sorted(once - {each.index for each in found}))
    if name and not found:
        raise NotFoundError(f"{name} has not been launched; `indexloom rebalance` launches it")
    return found


def batches(standings: Sequence[IndexStanding]) -> Iterator[list[str]]:
    for start in range(0, len(standings), _BATCH):
        yield [standing.index for standing in standings[start : start + _BATCH]]
