"""Starts and ends of day: statuses, versions, repeats and refusals."""

import math
from concurrent.futures import ThreadPoolExecutor
from datetime import date

import pytest
import sqlalchemy as sa

from indexloom.errors import AccessError, InputError, LimitError, NotFoundError, PreconditionError
from indexloom.rpc.paging import all_pages
from indexloom.v1.common_pb2 import RECORD_CAUSE_CORRECTION, RECORD_CAUSE_RESTATEMENT
from indexloom.v1.dissemination_pb2 import ListIndexesRequest
from indexloom.v1.dissemination_pb2_grpc import DisseminationServiceStub
from indexloom.v1.publication_pb2 import PublishSessionsRequest
from indexloom.v1.publication_pb2_grpc import PublicationServiceStub
from tests.support.publication import FRI, MON, THU, TUE, WED, opening, session


def closes(subscriber, symbol="ONE", **selector):
    found = subscriber.history(symbol, **selector)
    return [(str(each.day), each.version, each.status, each.level) for each in found]


def test_an_index_is_unknown_until_its_launch_is_published(publisher, subscriber):
    assert subscriber.indexes() == []
    with pytest.raises(NotFoundError, match="no index 'ONE' has been launched"):
        subscriber.history("ONE")

    publisher.publish(session(MON, 100))

    [index] = subscriber.indexes(family="toy")
    assert (index.symbol, index.name, index.family) == ("ONE", "Toy One", "TOY")
    assert [(s.symbol, s.kind) for s in index.series] == [("ONE", "price"), ("ONET", "gross")]
    assert [(each.symbol, each.value) for each in subscriber.latest()] == [
        ("ONE", 100),
        ("ONET", 200),
    ]
    with pytest.raises(NotFoundError):
        subscriber.weights("TWO")


@pytest.mark.integration
def test_a_day_has_a_start_and_an_end_with_its_net_change_and_weights(publisher, subscriber):
    publisher.publish(session(MON, 100))
    publisher.publish(opening(TUE, 100))
    assert subscriber.weights("ONET").summary.phase == "open"
    publisher.publish(session(TUE, 102.5, members={"AAA": (10, 32.5), "BBB": (35, 20)}))

    launch, end = subscriber.history("onet")
    assert (launch.previous_close, launch.net_change) == (None, None)
    assert (end.level, end.previous_close, end.net_change, end.divisor) == (205, 200, 5, 5)
    assert (end.market_value, end.members, end.open, end.high) == (1025, 2, None, None)
    [start] = subscriber.history("ONE", phase="open")
    assert (start.day, start.level, start.market_value) == (date(2024, 1, 9), 100, 1000)
    at_open = subscriber.weights("ONE", TUE, phase="open").members
    assert [(each.symbol, each.weight) for each in at_open] == [("BBB", 0.7), ("AAA", 0.3)]
    assert subscriber.weights("ONE").members[1].weight == 325 / 1025


@pytest.mark.integration
def test_a_close_goes_from_preliminary_to_official_and_never_back(publisher, subscriber):
    publisher.publish(session(MON, 100))
    assert publisher.publish(session(TUE, 101), preliminary=True) == (1, 0)
    assert publisher.publish(session(TUE, 101), preliminary=True) == (0, 0)
    later = publisher.new_inputs()
    assert publisher.publish(session(TUE, 102, inputs=later), preliminary=True) == (1, 0)
    assert publisher.publish(session(TUE, 101), preliminary=True) == (0, 0)
    assert publisher.publish(session(TUE, 102, inputs=later)) == (1, 0)
    assert publisher.publish(session(TUE, 103, inputs=later), preliminary=True) == (0, 0)

    assert closes(subscriber, first=TUE, all_versions=True) == [
        (TUE, 1, "preliminary_close", 101),
        (TUE, 2, "preliminary_close", 102),
        (TUE, 3, "official", 102),
    ]
    assert subscriber.latest("ONE")[0].status == "official"


@pytest.mark.integration
def test_the_same_call_many_times_at_once_publishes_once(publisher, subscriber):
    record = opening(TUE, 100, events=[("AAA", "split", "2 for 1")])
    with ThreadPoolExecutor(6) as pool:
        receipts = list(pool.map(publisher.publish, [record] * 6))
    assert sorted(receipts) == [(0, 0)] * 5 + [(1, 1)]
    assert len(subscriber.announcements()) == 1


def test_an_official_close_changes_only_by_a_correction_with_a_notice(publisher, subscriber):
    publisher.publish(session(MON, 100))
    with pytest.raises(PreconditionError, match="ONE is already official on 2024-01-08"):
        publisher.publish(session(MON, 100, index="TWO"), session(MON, 101))
    assert [index.symbol for index in subscriber.indexes()] == ["ONE"]

    why = {
        "inputs": publisher.new_inputs(),
        "cause": RECORD_CAUSE_CORRECTION,
        "reason": "bad print",
    }
    assert publisher.publish(session(MON, 101, **why)) == (1, 1)
    assert publisher.publish(session(MON, 100)) == (0, 0)

    assert closes(subscriber) == [(MON, 2, "official", 101)]
    [notice] = subscriber.announcements()
    assert (notice.kind, notice.reason) == ("correction", "bad print")


@pytest.mark.integration
def test_a_restatement_adds_versions_and_leaves_the_old_ones_readable(publisher, subscriber, clock):
    week = {MON: 100, TUE: 101, WED: 102, THU: 103}
    publisher.publish(*(session(day, level) for day, level in week.items()))
    before = clock.now()
    clock.advance(60)
    inputs = publisher.new_inputs()
    restated = [session(day, level, inputs=inputs) for day, level in (week | {TUE: 99}).items()]
    restated[1].state.holdings.prices[0] = 28

    assert publisher.restate(*restated) == (2, 1)
    assert publisher.restate(*restated) == (0, 0)
    assert publisher.publish(session(TUE, 101)) == (0, 0)

    # Wednesday's level stands, but its net change is now from 99.
    assert closes(subscriber) == [
        (MON, 1, "official", 100),
        (TUE, 2, "restated", 99),
        (WED, 2, "restated", 102),
        (THU, 1, "official", 103),
    ]
    assert [each.net_change for each in subscriber.history("ONE")] == [None, -1, 3, 1]
    first = [(day, 1, "official", level) for day, level in week.items()]
    assert closes(subscriber, version=1) == closes(subscriber, as_of=before) == first
    prices = [subscriber.weights("ONE", TUE, version=n).members[1].price for n in (1, 2, 0)]
    assert prices == [30, 28, 28]
    with pytest.raises(NotFoundError, match="versions 1 to 2"):
        subscriber.weights("ONE", TUE, version=3)
    [notice] = subscriber.announcements("ONE")
    assert (notice.kind, notice.reason) == ("restatement", "a wrong price")
    assert (str(notice.effective), str(notice.day)) == (TUE, WED)
    changes = [(c.symbol, c.level_before, c.level_after, c.version) for c in notice.restated]
    assert changes == [("ONE", 101, 99, 2), ("ONET", 202, 198, 2)]
    assert subscriber.latest("ONE")[0].value == 103


def test_a_restatement_in_parts_ends_with_one_notice_of_it_all(publisher, subscriber):
    publisher.publish(session(MON, 100, index="TWO"), session(TUE, 101, index="TWO"))
    again = {"index": "TWO", "inputs": publisher.new_inputs(), "cause": RECORD_CAUSE_RESTATEMENT}
    publisher.restate(session(MON, 90, **again))
    publisher.publish(session(TUE, 91, reason="a wrong price", **again))

    first, whole = subscriber.announcements()
    assert (whole.revision, whole.replaces) == (2, first.sequence)
    assert [close.level_after for close in whole.restated] == [90, 91]
    assert whole.headline == (
        f"TWO is restated from {MON} to {TUE}: 2 closing levels changed, by up to 10.0000 points"
    )


def spoiled(change):
    record = session(TUE, 101)
    change(record.state)
    return record


def test_a_bad_record_is_refused_with_its_cause_and_its_batch_is_not_published(
    publisher, subscriber
):
    bad = {
        "not a number": session(TUE, math.nan),
        "negative": session(TUE, 101, members={"AAA": (10, -1)}),
        "a ticker": spoiled(lambda state: state.holdings.symbols.pop()),
        "must be a date": session("Tuesday", 101),
        "open or closed": session(TUE, 101, phase=0),
        "first version": spoiled(lambda state: state.versions.reverse()),
        "each once": spoiled(lambda state: state.versions.add(symbol="TWO")),
        "two records": session(MON, 100),
        "NONE": session(TUE, 101, index="NONE"),
    }
    for cause, record in bad.items():
        with pytest.raises(InputError, match=cause):
            publisher.publish(session(MON, 100), record)
    with pytest.raises(InputError, match="needs a reason"):
        publisher.restate(session(MON, 100), reason=" ")
    with pytest.raises(LimitError, match="at most 2000"):
        publisher.publish(*[session(MON, 100)] * 2001)
    assert subscriber.indexes() == []


def test_bad_questions_are_refused_with_their_cause(publisher, subscriber):
    publisher.publish(session(MON, 100))
    with pytest.raises(InputError, match="first_day must be a date"):
        subscriber.history("ONE", "last week")
    with pytest.raises(InputError, match="is before first_day"):
        subscriber.history("ONE", FRI, MON)
    with pytest.raises(InputError, match="versions count from 1"):
        subscriber.weights("ONE", version=-1)
    with pytest.raises(NotFoundError, match=f"ONE has no opening weights on {MON}"):
        subscriber.weights("ONE", MON, phase="open")
    with pytest.raises(NotFoundError, match="family 'NONE'"):
        subscriber.latest(families="NONE")


def test_only_the_platform_publishes_and_the_record_says_who_did(publisher, services):
    operator = PublicationServiceStub(services.as_user("operator-a").channels.get("dissemination"))
    with pytest.raises(AccessError):
        operator.PublishSessions(PublishSessionsRequest(sessions=[session(MON, 100)]))
    publisher.publish(session(MON, 100))
    publisher.publish(session(MON, 100))

    with services.resources.database.engine.connect() as sql:
        assert sql.execute(sa.text("SELECT caller, run_id FROM publications")).all() == [
            ("service", "run-1")
        ]
        with pytest.raises(sa.exc.IntegrityError, match="append-only"):
            sql.execute(sa.text("UPDATE published_levels SET level = 1"))


def test_indexes_are_found_by_words_and_come_in_pages(publisher, subscriber, services):
    publisher.publish(session(MON, 100, index="TWO"), session(MON, 100))

    def found(search):
        return [index.symbol for index in subscriber.indexes(search=search)]

    assert (found("toy"), found("tw TOY"), found("onet"), found("one two")) == (
        ["ONE", "TWO"],
        ["TWO"],
        ["ONE"],
        [],
    )
    stub = DisseminationServiceStub(services.resources.channels.get("dissemination"))
    pages = all_pages(stub.ListIndexes, ListIndexesRequest(page_size=1))
    assert [(page.indexes[0].symbol, page.total_size) for page in pages] == [("ONE", 2), ("TWO", 2)]
    with pytest.raises(LimitError, match="200 characters"):
        found("x" * 201)
