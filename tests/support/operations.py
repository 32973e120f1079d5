"""An operator's view of local services or a stack: start runs, and read what subscribers see."""

from datetime import date, datetime, time

import polars as pl

from indexloom.inputs.tables import Tables
from indexloom.rpc.enums import word
from indexloom.v1 import dissemination_pb2 as published
from indexloom.v1 import runs_pb2 as pb
from indexloom.v1.calculation_pb2 import ListJournalRequest, ListStandingsRequest
from indexloom.v1.calculation_pb2_grpc import CalculationServiceStub
from indexloom.v1.dissemination_pb2_grpc import DisseminationServiceStub
from indexloom_cli.runs.client import Runs
from indexloom_runtime.clock import EASTERN
from tests.support import trio

ANNOUNCEMENT, EFFECTIVE = date(2024, 3, 11), date(2024, 3, 18)


def eastern(day, hour, minute=0):
    return datetime.combine(day, time(hour, minute), EASTERN)


def order(kind, index="TRIO", day="", **fields):
    return pb.RunOrder(kind=f"RUN_KIND_{kind.upper()}", index=index, day=str(day), **fields)


def state(run):
    return word(pb.RunState, run.state)


def prices(*rows):
    return Tables(prices=pl.DataFrame(rows, ["date", "symbol", "close"], orient="row"))


class Operations:
    def __init__(self, platform):
        self.platform = platform
        self.resources = platform.resources
        self.reference = self.resources.reference
        self.runs = Runs(platform.as_user("operator-a"), quiet=True)
        self.approver = platform.as_user("approver")
        self.api = self.runs.stub
        self.calculation = CalculationServiceStub(self.resources.channels.get("calculation"))
        self.published = DisseminationServiceStub(self.resources.channels.get("dissemination"))

    def add_book(self, text):
        self.reference.add_rulebooks({"test.toml": text}, reason="test", replace=True)

    def correct(self, tables):
        self.reference.load(tables, reason="test", correct=True)

    def begin(self, *arguments, request_id="", **fields):
        """Start a run without waiting for it."""
        request = pb.StartRunRequest(order=order(*arguments, **fields), request_id=request_id)
        return self.api.StartRun(request).run

    def run(self, *arguments, **fields):
        """Start a run, and return it once it has ended or is held."""
        return self.runs.follow(self.begin(*arguments, **fields).id)

    def launch(self, index="TRIO", through=None):
        """Launch it, and bring it to the close of `through` at one stroke."""
        kind, fields = ("onboarding", {"last_day": str(through)}) if through else ("launch", {})
        return self.runs.start(order(kind, index, trio.LAUNCH, **fields))

    def before_review(self, index="TRIO"):
        """Bring it to the close of the announcement date, with the review still to run."""
        self.launch(index, through=date(2024, 3, 8))
        self.runs.advance(index, ANNOUNCEMENT, before_review=True)

    def get(self, run):
        return self.api.GetRun(pb.GetRunRequest(run_id=run.id)).run

    def approve(self, run):
        return self.runs.approved(run, self.approver)

    def reject(self, run):
        request = pb.RejectRunRequest(run_id=run.id, reason="test")
        return Runs(self.approver).stub.RejectRun(request).run

    def retry(self, run):
        self.api.RetryRun(pb.RetryRunRequest(run_id=run.id))
        return self.runs.follow(run.id)

    def history(self, family=""):
        """Every run as (date, kind, state), oldest first."""
        runs = self.api.ListRuns(pb.ListRunsRequest(family=family, page_size=5000)).runs
        return [(run.day, word(pb.RunKind, run.kind), state(run)) for run in reversed(runs)]

    def standing(self, index="TRIO"):
        found = self.calculation.ListStandings(ListStandingsRequest(indexes=[index])).standings
        return found[0] if found else None

    def journal(self, index="TRIO"):
        return list(self.calculation.ListJournal(ListJournalRequest(index=index)).entries)

    def summaries(self, symbol="TRIO", **filters):
        request = published.ListHistoryRequest(symbol=symbol, page_size=5000, **filters)
        return list(self.published.ListHistory(request).summaries)

    def closes(self, symbol="TRIO", **filters):
        summaries = self.summaries(symbol, **filters)
        return {date.fromisoformat(each.day): each.level for each in summaries}

    def announcements(self, kind, index="TRIO"):
        only = published.AnnouncementFilter(
            indexes=[index], kinds=[f"ANNOUNCEMENT_KIND_{kind.upper()}"]
        )
        request = published.ListAnnouncementsRequest(filter=only)
        return list(self.published.ListAnnouncements(request).announcements)
