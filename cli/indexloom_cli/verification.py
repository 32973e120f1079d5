"""Has the calculation service recompute its records, then holds the published closes to them."""

from collections import defaultdict
from dataclasses import dataclass, field

from indexloom.errors import NotFoundError
from indexloom.rpc.paging import all_pages
from indexloom.v1.dissemination_pb2 import ListHistoryRequest
from indexloom.v1.dissemination_pb2_grpc import DisseminationServiceStub
from indexloom.v1.explanation_pb2 import VerifyRecordsRequest
from indexloom.v1.explanation_pb2_grpc import ExplanationServiceStub
from indexloom.v1.levels_pb2 import LEVEL_STATUS_PRELIMINARY_CLOSE
from indexloom_cli.launched import batches, launched
from indexloom_cli.output import progress
from indexloom_runtime.resources import Resources

# Each record may need the market of another input version, which takes a while to build.
_RECORDS_A_CALL = 200
_CALL_SECONDS = 900

# For each day, the recomputed level of every version of its close, oldest first.
Closes = dict[str, list[float]]


@dataclass
class Tally:
    records: int = 0
    published_closes: int = 0
    differences: list[dict[str, object]] = field(default_factory=list)

    def differs(self, index: str, day: str, step: str, version: int | None, how: str) -> None:
        row = {"index": index, "date": day, "step": step, "version": version, "difference": how}
        self.differences.append(dict(row))


def verify_indexes(resources: Resources, name: str, first: str, last: str) -> Tally:
    stub = ExplanationServiceStub(resources.channels.get("calculation"))
    standings, tally = launched(resources, name), Tally()
    series = {each.index: [version.symbol for version in each.versions] for each in standings}
    with progress("Verifying") as advance:
        for indexes in batches(standings):
            closes: dict[str, Closes] = defaultdict(lambda: defaultdict(list))
            request = VerifyRecordsRequest(
                indexes=indexes, first_day=first, last_day=last, page_size=_RECORDS_A_CALL
            )
            for page in all_pages(lambda r: stub.VerifyRecords(r, timeout=_CALL_SECONDS), request):
                for record in page.records:
                    if record.difference:
                        step = record.index, record.day, record.step, record.version
                        tally.differs(*step, record.difference)
                    for version in record.versions if record.step == "close" else ():
                        closes[version.symbol][record.day].append(version.level)
                tally.records += len(page.records)
                advance(len(page.records))
            for symbol in (symbol for index in indexes for symbol in series[index]):
                history = ListHistoryRequest(
                    symbol=symbol, first_day=first, last_day=last, all_versions=True
                )
                _compare_published(resources, history, closes[symbol], tally)
    return tally


def _compare_published(
    resources: Resources, request: ListHistoryRequest, closes: Closes, tally: Tally
) -> None:
    """Each published close must be a recomputed one, and the last must be the one in force."""
    stub, symbol = DisseminationServiceStub(resources.channels.get("dissemination")), request.symbol
    try:
        summaries = [
            each for page in all_pages(stub.ListHistory, request) for each in page.summaries
        ]
    except NotFoundError:
        summaries = []
    in_force = {}
    for summary in summaries:
        if summary.status == LEVEL_STATUS_PRELIMINARY_CLOSE:
            continue  # it rests on last sales, and is never recorded
        tally.published_closes += 1
        in_force[summary.day] = summary.level
        if summary.level not in closes.get(summary.day, ()):
            how = f"{summary.level!r} was published, but the inputs give {closes.get(summary.day)}"
            tally.differs(symbol, summary.day, "published", summary.version, how)
    for day, levels in closes.items():
        if day not in in_force or in_force[day] in set(levels) - {levels[-1]}:
            how = f"the close in force, {levels[-1]!r}, has not been published"
            tally.differs(symbol, day, "published", None, how)
