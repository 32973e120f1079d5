"""Has the calculation service recompute its records, then holds the published closes to them."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from indexloom.errors import NotFoundError
from indexloom.rpc.paging import all_pages
from indexloom.v1.dissemination_pb2 import ListHistoryRequest
from indexloom.v1.dissemination_pb2_grpc import DisseminationServiceStub
from indexloom.v1.explanation_pb2 import VerifiedRecord, VerifyRecordsRequest
from indexloom.v1.explanation_pb2_grpc import ExplanationServiceStub
from indexloom.v1.levels_pb2 import LEVEL_STATUS_PRELIMINARY_CLOSE, LEVEL_STATUS_VOID
from indexloom_cli.launched import batches, launched
from indexloom_cli.output import progress
from indexloom_runtime.resources import Resources

# Each record may need the market of another input version, which takes a while to build.
_RECORDS_A_CALL = 200
_CALL_SECONDS = 900

CORRECTED_RULE, UNEXPLAINED = "corrected rule", "unexplained"

# For each day, the recomputed level of every version of its close, oldest first.
Closes = dict[str, list[float]]


@dataclass
class Tally:
    records: int = 0
    published_closes: int = 0
    differences: list[dict[str, object]] = field(default_factory=list)
    settled: list[dict[str, object]] = field(default_factory=list)
    """Records of earlier rules that differ from today's, and need no restatement."""
    to_restate: list[str] = field(default_factory=list)

    def add(self, record: VerifiedRecord) -> None:
        step = record.index, record.day, record.step, record.version
        self.records += 1
        if record.settled_difference:
            self.settled.append(_row(*step, record.settled_difference))
        elif record.corrected_rule:
            self.differences.append(_row(*step, record.difference) | {"cause": CORRECTED_RULE})
            if record.index not in self.to_restate:
                self.to_restate.append(record.index)
        elif record.difference:
            self.differs(*step, record.difference)

    def differs(self, index: str, day: str, step: str, version: int | None, how: str) -> None:
        self.differences.append(_row(index, day, step, version, how) | {"cause": UNEXPLAINED})


def _row(index: str, day: str, step: str, version: int | None, how: str) -> dict[str, object]:
    return {"index": index, "date": day, "step": step, "version": version, "difference": how}


def verify_indexes(resources: Resources, name: str, first: str, last: str) -> Tally:
    stub = ExplanationServiceStub(resources.channels.get("calculation"))
    standings, tally = launched(resources, name, voided=True), Tally()
    series = {each.index: [version.symbol for version in each.versions] for each in standings}
    with progress("Verifying") as advance:
        for indexes in batches(standings):
            closes: dict[str, Closes] = defaultdict(lambda: defaultdict(list))
            voided: dict[str, Closes] = defaultdict(lambda: defaultdict(list))
            request = VerifyRecordsRequest(
                indexes=indexes, first_day=first, last_day=last, page_size=_RECORDS_A_CALL
            )
            for page in all_pages(lambda r: stub.VerifyRecords(r, timeout=_CALL_SECONDS), request):
                for record in page.records:
                    tally.add(record)
                    for version in record.versions if record.step == "close" else ():
                        found = voided if record.voided else closes
                        found[version.symbol][record.day].append(version.level)
                advance(len(page.records))
            for symbol in dict.fromkeys(
                [*(s for index in indexes for s in series[index]), *voided]
            ):
                history = ListHistoryRequest(
                    symbol=symbol, first_day=first, last_day=last, all_versions=True
                )
                _compare_published(resources, history, closes[symbol], voided[symbol], tally)
    return tally


def advice(tally: Tally) -> Iterator[str]:
    """What the differences mean, and what to do."""
    if any(row["cause"] == UNEXPLAINED and row["step"] != "published" for row in tally.differences):
        yield (
            "Take a record with an unexplained difference as damaged or altered. "
            "Compare it with a backup before you restate."
        )
    if tally.to_restate:
        yield (
            "Where the cause is a corrected rule, an earlier release computed the record, its "
            "numbers are consistent, and this release's rules give another result. Later levels "
            "rest on it. To see the changes and publish them:"
        )
        for index in tally.to_restate:
            yield f'  indexloom restate {index} --reason "A rule was corrected"'
    if tally.settled:
        count = len(tally.settled)
        yield f"Records of earlier rules that need no action, listed by --json: {count:,}."


def _compare_published(
    resources: Resources, request: ListHistoryRequest, closes: Closes, voided: Closes, tally: Tally
) -> None:
    """Each published close must be a recomputed one, and the last must be the one in force."""
    stub, symbol = DisseminationServiceStub(resources.channels.get("dissemination")), request.symbol
    try:
        summaries = [
            each for page in all_pages(stub.ListHistory, request) for each in page.summaries
        ]
    except NotFoundError:
        summaries = []
    in_force: dict[str, float] = {}
    for summary in summaries:
        if summary.status == LEVEL_STATUS_PRELIMINARY_CLOSE:
            continue  # it rests on last sales, and is never recorded
        if summary.status == LEVEL_STATUS_VOID:
            in_force.pop(summary.day, None)
            continue
        tally.published_closes += 1
        in_force[summary.day] = summary.level
        if summary.level not in (*closes.get(summary.day, ()), *voided.get(summary.day, ())):
            how = f"{summary.level!r} was published, but the inputs give {closes.get(summary.day)}"
            tally.differs(symbol, summary.day, "published", summary.version, how)
    for day in sorted(in_force.keys() & voided.keys() - closes.keys()):
        tally.differs(symbol, day, "published", None, "the close is void, but is still published")
    for day, levels in closes.items():
        if day not in in_force or in_force[day] in {*levels, *voided.get(day, ())} - {levels[-1]}:
            how = f"the close in force, {levels[-1]!r}, has not been published"
            tally.differs(symbol, day, "published", None, how)
