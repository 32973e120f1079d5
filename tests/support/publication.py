"""Results as the calculation service would send them, for a small family with round numbers."""

from indexloom.client import Client
from indexloom.v1 import calculation_pb2 as calc
from indexloom.v1 import common_pb2 as pb
from indexloom.v1 import publication_pb2 as publication
from indexloom.v1.publication_pb2_grpc import PublicationServiceStub

RULE_BOOK = """
family = "TOY"
name = "Toy family"
base_value = 100

[[indexes]]
symbol = "ONE"
name = "Toy One"
total_return = "ONET"

[[indexes]]
symbol = "TWO"
name = "Toy Two"

[weighting]
by = "market_cap"
"""
INPUTS = 2  # the input version that adds the book to the shipped ones
SERIES = {"ONE": ("ONE", "ONET"), "TWO": ("TWO",)}
MEMBERS = {"AAA": (10, 30.0), "BBB": (35, 20.0)}  # index shares and price: 300 + 700 USD
MON, TUE, WED, THU, FRI = (f"2024-01-{day:02}" for day in range(8, 13))


def session(
    day,
    level,
    phase=pb.PHASE_CLOSED,
    index="ONE",
    members=MEMBERS,
    inputs=INPUTS,
    cause=pb.RECORD_CAUSE_ORIGINAL,
    reason="",
    events=(),
):
    """The total return version, where there is one, stands at twice the level."""
    series = SERIES.get(index, (index,))
    state = pb.IndexState(
        index=index,
        day=day,
        phase=phase,
        holdings=pb.Holdings(
            securities=[f"id-{symbol}" for symbol in members],
            symbols=members,
            index_shares=[shares for shares, _ in members.values()],
            prices=[price for _, price in members.values()],
        ),
        versions=[
            pb.VersionState(symbol=symbol, level=level * times, divisor=10 / times)
            for times, symbol in enumerate(series, start=1)
        ],
    )
    journal = [
        pb.JournalEntry(day=day, index=symbol, symbol=ticker, event=event, reason=why)
        for symbol in series
        for ticker, event, why in events
    ]
    provenance = pb.Provenance(input_version=inputs, cause=cause, reason=reason)
    return pb.SessionRecord(state=state, journal=journal, provenance=provenance)


def opening(day, level, **more):
    return session(day, level, pb.PHASE_OPEN, **more)


def review(day=TUE, version=1, effective=FRI, announced=TUE, weight=0.4, **record):
    """AAA leaves, and CCC joins with `weight`."""
    rows = (("BBB", 30, 20, 0.7, 1 - weight), ("CCC", 8, 50, 0, weight), ("AAA", 0, 30, 0.3, 0))
    columns = ("symbol", "index_shares", "price", "weight_before", "weight_after")
    lines = [
        pb.ProFormaLine(security=f"id-{row[0]}", **dict(zip(columns, row, strict=True)))
        for row in rows
    ]
    dates = dict.fromkeys(("selection", "weighting", "counts", "pricing"), MON)
    preview = pb.ReviewPreview(
        index="ONE",
        dates=pb.ReviewDates(announcement=announced, last_close=THU, effective=effective, **dates),
        day=day,
        lines=lines,
        adds=["CCC"],
        drops=["AAA"],
        turnover=weight,
    )
    provenance = pb.Provenance(
        version=version, input_version=INPUTS, reason=record.pop("reason", "")
    )
    return calc.ReviewResult(
        index="ONE", review=pb.ReviewRecord(preview=preview, provenance=provenance, **record)
    )


class Publisher:
    """Publishes as the chains do, and gives the counts of new versions and announcements."""

    def __init__(self, services):
        self.services = services
        self.stub = PublicationServiceStub(services.resources.channels.get("dissemination"))

    def client(self, kind=Client, user="subscriber", **changes):
        return kind.from_settings(self.services.as_user(user, **changes).settings)

    def new_inputs(self):
        """Add an input version, as a corrected price would."""
        reference = self.services.resources.reference
        text = f"{RULE_BOOK}# after version {reference.version()}"
        return reference.add_rulebooks({"toy.toml": text}, "a test", replace=True).version

    def publish(self, *records, preliminary=False):
        request = publication.PublishSessionsRequest(
            sessions=records, preliminary=preliminary, run_id="run-1"
        )
        return _counts(self.stub.PublishSessions(request))

    def restate(self, *records, reason="a wrong price"):
        request = publication.PublishRestatementRequest(sessions=records, reason=reason)
        return _counts(self.stub.PublishRestatement(request))

    def announce(self, *reviews):
        return _counts(
            self.stub.AnnounceReviews(publication.AnnounceReviewsRequest(reviews=reviews))
        )

    def notify(self, day, through, *events, inputs=INPUTS, index="ONE"):
        coming = [pb.ComingEvent(day=d, symbol=s, event=e, reason=why) for d, s, e, why in events]
        request = publication.AnnounceEventsRequest(
            previews=[calc.OpenPreview(index=index, events=coming)],
            day=day,
            through=through,
            input_version=inputs,
        )
        return _counts(self.stub.AnnounceEvents(request))


def _counts(response):
    return response.receipt.versions, response.receipt.announcements
