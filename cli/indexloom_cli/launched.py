"""Which launched indexes a command's argument stands for."""

from collections.abc import Iterator, Sequence

from indexloom.errors import NotFoundError
from indexloom.resources import Resources
from indexloom.rpc.paging import all_pages
from indexloom.v1.calculation_pb2 import IndexStanding, ListStandingsRequest
from indexloom.v1.calculation_pb2_grpc import CalculationServiceStub

# Calls that go through whole histories stay short with this many indexes.
_BATCH = 25


def list_standings(
    resources: Resources, request: ListStandingsRequest | None = None
) -> Iterator[IndexStanding]:
    """Fetched a page at a time, so that a search through many indexes can stop early."""
    stub = CalculationServiceStub(resources.channels.get("calculation"))
    pages = all_pages(stub.ListStandings, request or ListStandingsRequest())
    return (each for page in pages for each in page.standings)


def launched(resources: Resources, name: str = "") -> list[IndexStanding]:
    """Those of a family, the one of a series' symbol, or all if `name` is empty."""
    request = ListStandingsRequest()
    if name:
        book = resources.reference.rulebook(name)
        request.family = book.family
        if len(book.indexes) == 1:
            request.indexes.append(book.indexes[0].symbol)
    found = list(list_standings(resources, request))
    if name and not found:
        raise NotFoundError(f"{name} has not been launched; `indexloom rebalance` launches it")
    return found


def batches(standings: Sequence[IndexStanding]) -> Iterator[list[str]]:
    for start in range(0, len(standings), _BATCH):
        yield [standing.index for standing in standings[start : start + _BATCH]]
