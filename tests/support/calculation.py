"""A market small enough to work out by hand, and a driver that calls the services as chains do.

TOP holds the three largest of five companies. It is launched on 2 January 2024. January's review
reads the 5th, when DDD has overtaken CCC; it is announced on the 9th and takes effect on the 16th.
"""

from datetime import date

import polars as pl

from indexloom import engine
from indexloom.calendars import Calendar
from indexloom.inputs.tables import Tables
from indexloom.rpc.paging import all_pages
from indexloom.v1 import calculation_pb2 as pb
from indexloom.v1 import common_pb2 as common
from indexloom.v1 import correction_pb2, eligibility_pb2, weighting_pb2
from indexloom.v1.calculation_pb2_grpc import CalculationServiceStub
from indexloom.v1.correction_pb2_grpc import CorrectionServiceStub
from indexloom.v1.eligibility_pb2_grpc import EligibilityServiceStub
from indexloom.v1.explanation_pb2_grpc import ExplanationServiceStub
from indexloom.v1.weighting_pb2_grpc import WeightingServiceStub
from indexloom_runtime import codecs
from indexloom_runtime.batches import error_of
from indexloom_services.calculation.compose import compose_record

BOOK = """
family = "SMALL"
name = "Small market"
base_value = 100

[[indexes]]
symbol = "TOP"
total_return = "TOPT"

[[indexes]]
symbol = "TWO"
selection.count = 2

[selection]
count = 3

[weighting]
by = "market_cap"

[review]
months = [1, 2]
reference = "first friday"
after_close = "second friday"
announcement = { offset = -3 }
"""
CALENDAR = Calendar("XNYS")
SESSIONS = CALENDAR.between(date(2023, 12, 29), date(2024, 1, 31))
SHARES = {"AAA": 500.0, "BBB": 400.0, "CCC": 300.0, "DDD": 200.0, "EEE": 100.0}
_DAILY_GAIN = {"AAA": 0.25, "BBB": -0.125, "CCC": 0.0625, "DDD": 2.0, "EEE": 0.5}
_FIRST_PRICE = {"AAA": 40.0, "BBB": 30.0, "CCC": 20.0, "DDD": 25.0, "EEE": 10.0}
JANUARY = common.ReviewDates(
    **dict.fromkeys(("selection", "weighting", "counts", "pricing"), "2024-01-05"),
    announcement="2024-01-09",
    last_close="2024-01-12",
    effective="2024-01-16",
)


def jan(day):
    return date(2024, 1, day)


def price(symbol, day):
    """The close on a day of January."""
    return _FIRST_PRICE[symbol] + _DAILY_GAIN[symbol] * SESSIONS.index(jan(day))


def value(symbols, day):
    """The market cap of some companies at the close of a day of January."""
    return sum(SHARES[symbol] * price(symbol, day) for symbol in symbols.split())


def prices(days=SESSIONS):
    return pl.DataFrame(
        {"date": day, "symbol": s, "close": _FIRST_PRICE[s] + gain * SESSIONS.index(day)}
        for day in days
        for s, gain in _DAILY_GAIN.items()
    )


def small_market(days=SESSIONS):
    counts = pl.DataFrame({"date": SESSIONS[0], "symbol": list(SHARES), "shares": SHARES.values()})
    return Tables(prices=prices(days), shares=counts)


def succeeded(response):
    for result in response.results:
        if result.HasField("failure"):
            raise error_of(result.failure)
    return response.results


def levels_of(record):
    return {version.symbol: version.level for version in record.state.versions}


class Driver:
    """Days are days of January 2024, or dates. A failure of the one index is raised."""

    def __init__(self, services, tables=None, book=BOOK):
        self.services = services.start(
            "reference", "eligibility", "weighting", calculation=compose_record
        )
        self.reference, channels = services.resources.reference, services.resources.channels
        self.eligibility = EligibilityServiceStub(channels.get("eligibility"))
        self.weighting = WeightingServiceStub(channels.get("weighting"))
        self.calculation = CalculationServiceStub(channels.get("calculation"))
        self.correction = CorrectionServiceStub(channels.get("calculation"))
        self.explanation = ExplanationServiceStub(channels.get("calculation"))
        self.reference.load(small_market() if tables is None else tables)
        if book:
            self.reference.add_rulebooks({"book.toml": book})

    def load(self, **rows):
        """Add or correct one row of each named table, and give the new input version."""
        tables = Tables(**{name: pl.DataFrame([row]) for name, row in rows.items()})
        return self.reference.load(tables, "a test's correction", correct=True).version

    def propose(self, dates, index="TOP", state=None, constituents=None, edition="", **terms):
        shared = {"edition": edition, "constituents": constituents}
        order = eligibility_pb2.SelectionOrder(index=index, dates=dates, state=state, **shared)
        request = eligibility_pb2.SelectMembersRequest(orders=[order])
        selection = succeeded(self.eligibility.SelectMembers(request))[0].selection
        order = weighting_pb2.WeightingOrder(selection=selection, **shared)
        request = weighting_pb2.WeighMembersRequest(orders=[order])
        pro_forma = succeeded(self.weighting.WeighMembers(request))[0].pro_forma
        return pb.ProposedReview(selection=selection, pro_forma=pro_forma, **shared, **terms)

    def launch(self, index="TOP", day=2, validate_only=False, **terms):
        dates = codecs.encode(engine.launch_dates(CALENDAR, _date(day)))
        review = self.propose(dates, index, **terms)
        request = pb.LaunchIndexesRequest(reviews=[review], validate_only=validate_only)
        return succeeded(self.calculation.LaunchIndexes(request))[0]

    def open(self, day, index="TOP", **flags):
        request = pb.OpenSessionsRequest(indexes=[index], day=str(_date(day)), **flags)
        return succeeded(self.calculation.OpenSessions(request))[0]

    def close(self, day, index="TOP", **flags):
        request = pb.CloseSessionsRequest(indexes=[index], day=str(_date(day)), **flags)
        return succeeded(self.calculation.CloseSessions(request))[0]

    def review(self, dates=JANUARY, index="TOP", **terms):
        state = self.session(dates.announcement, index).state
        return self.propose(dates, index, state, edition=self.standing(index).edition, **terms)

    def stage(self, review, **flags):
        request = pb.StageReviewsRequest(reviews=[review], **flags)
        return succeeded(self.calculation.StageReviews(request))[0]

    def revise(self, **flags):
        request = pb.ReviseReviewsRequest(indexes=["TOP"], **flags)
        return succeeded(self.calculation.ReviseReviews(request))[0]

    def run(self, last, index="TOP"):
        """Launch if need be, and get to the close of `last` the quick way."""
        if not self.standing(index):
            self.launch(index)
        self.backfill(last, index)

    def step_through(self, last):
        """From the last close, open and close each session, with January's review."""
        for day in CALENDAR.between(CALENDAR.next(_date(self.standing().day)), _date(last)):
            self.open(day), self.close(day)
            if str(day) == JANUARY.announcement:
                self.stage(self.review())

    def backfill(self, last, index="TOP"):
        request = pb.BackfillIndexesRequest(indexes=[index], last_day=str(_date(last)))
        return succeeded(self.calculation.BackfillIndexes(request))[0]

    def restate(self, index="TOP", reason="vendor error", **flags):
        request = correction_pb2.RestateIndexesRequest(indexes=[index], reason=reason, **flags)
        return succeeded(self.correction.RestateIndexes(request))[0]

    def standing(self, index="TOP"):
        found = self.calculation.ListStandings(pb.ListStandingsRequest(indexes=[index])).standings
        return found[0] if found else None

    def session(self, day, index="TOP", phase=common.PHASE_CLOSED, version=0):
        day = str(_date(day))
        request = pb.GetSessionsRequest(indexes=[index], day=day, phase=phase, version=version)
        return succeeded(self.calculation.GetSessions(request))[0].session

    def sessions(self, index="TOP", **filters):
        request = pb.ListSessionsRequest(index=index, **filters)
        return [
            s for page in all_pages(self.calculation.ListSessions, request) for s in page.sessions
        ]

    def levels(self, index="TOP"):
        """Every close in force, as the rows of a backtest's levels."""
        return sorted(
            (_date(record.state.day), version.symbol, version.level, version.divisor)
            for record in self.sessions(index)
            if record.state.phase == common.PHASE_CLOSED
            for version in record.state.versions
        )


def _date(day):
    if isinstance(day, str):
        return date.fromisoformat(day)
    return jan(day) if isinstance(day, int) else day
