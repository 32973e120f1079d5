"""Reviews, advance notices and confirmations: revisions, withdrawals, listing and streaming."""

from itertools import islice

import pytest

from indexloom.errors import InputError, NotFoundError
from indexloom.rpc.paging import all_pages
from indexloom.v1 import dissemination_pb2 as pb
from indexloom.v1.common_pb2 import FAILURE_CODE_INTERNAL, RECORD_CAUSE_CORRECTION
from indexloom.v1.dissemination_pb2_grpc import DisseminationServiceStub
from tests.support.publication import FRI, MON, THU, TUE, WED, opening, review, session

SPLIT = ("AAA", "split", "2 for 1")
MERGER = ("BBB", "merger", "leaves at its last sale")


@pytest.fixture(autouse=True)
def launched(publisher):
    publisher.publish(session(TUE, 100), session(TUE, 100, index="TWO"))


@pytest.fixture
def stub(services):
    return DisseminationServiceStub(services.as_user("subscriber").channels.get("dissemination"))


def test_a_review_that_is_held_or_failed_stays_out_of_sight(publisher, subscriber):
    held, failed = review(), review()
    held.held, failed.failure.code = True, FAILURE_CODE_INTERNAL
    assert publisher.announce(held, failed) == (0, 0)
    assert subscriber.announcements() == []
    with pytest.raises(NotFoundError, match=f"no announced review pending on {TUE}"):
        subscriber.pro_forma("ONE")


@pytest.mark.integration
def test_a_review_is_announced_once_and_its_pro_forma_follows_the_days(publisher, subscriber):
    assert publisher.announce(review()) == (1, 1)
    assert publisher.announce(review()) == (0, 0)
    publisher.publish(session(WED, 101))
    assert publisher.announce(review(WED, weight=0.45)) == (1, 0)
    assert publisher.announce(review()) == (0, 0)

    [notice] = subscriber.announcements()
    assert notice.headline == f"ONE review for the open of {FRI}: 1 add, 1 drop, turnover 40.00%"
    assert (notice.pro_forma.adds, notice.pro_forma.drops) == (("CCC",), ("AAA",))
    changes = [
        (line.symbol, line.weight_before, line.weight_after) for line in notice.pro_forma.lines
    ]
    assert changes == [("BBB", 0.7, 0.6), ("CCC", 0, 0.4), ("AAA", 0.3, 0)]
    assert subscriber.pro_forma("ONE", TUE) == notice.pro_forma
    today = subscriber.pro_forma("ONET")
    assert (str(today.day), today.turnover, today.revision) == (WED, 0.45, 1)
    with pytest.raises(NotFoundError):
        subscriber.pro_forma("ONE", MON)
    publisher.publish(opening(FRI, 101))
    with pytest.raises(NotFoundError):
        subscriber.pro_forma("ONE")


@pytest.mark.integration
def test_a_review_is_revised_and_withdrawn_and_late_repeats_undo_neither(publisher, subscriber):
    publisher.announce(review())
    publisher.publish(session(WED, 101))
    revised = review(WED, version=2, weight=0.5, reason="a merger")
    assert publisher.announce(revised) == (1, 1)
    assert publisher.announce(review()) == (0, 0)
    assert subscriber.pro_forma("ONE").revision == 2
    publisher.publish(opening(THU, 101))
    assert publisher.announce(review(WED, version=3, withdrawn=True, reason="closed market")) == (
        1,
        1,
    )
    assert publisher.announce(revised) == (0, 0)

    told = subscriber.announcements("ONE")
    assert [(a.revision, a.replaces, a.withdrawn, a.reason, str(a.day)) for a in told] == [
        (1, 0, False, "", TUE),
        (2, told[0].sequence, False, "a merger", WED),
        (3, told[1].sequence, True, "closed market", THU),
    ]
    with pytest.raises(NotFoundError):
        subscriber.pro_forma("ONE")
    assert subscriber.pro_forma("ONE", WED).turnover == 0.5


def test_a_later_review_for_the_same_open_withdraws_the_earlier(publisher, subscriber):
    publisher.announce(review())
    publisher.publish(session(WED, 101))
    assert publisher.announce(review(WED, announced=WED, weight=0.2)) == (2, 2)
    assert [each.withdrawn for each in subscriber.announcements()] == [False, True, False]
    assert subscriber.pro_forma("ONE").turnover == 0.2


@pytest.mark.integration
def test_advance_notice_is_given_once_revised_and_withdrawn(publisher, subscriber):
    assert publisher.notify(TUE, THU) == (0, 0)
    assert publisher.notify(TUE, THU, (WED, *SPLIT), (THU, *MERGER)) == (0, 2)
    assert publisher.notify(TUE, THU, (WED, *SPLIT), (THU, *MERGER)) == (0, 0)
    assert publisher.notify(TUE, WED, (WED, *SPLIT), (WED, *MERGER), inputs=3) == (0, 1)
    assert publisher.notify(TUE, WED, (WED, *SPLIT)) == (0, 0)
    assert publisher.notify(WED, THU, inputs=3) == (0, 1)
    assert publisher.notify(TUE, THU, (WED, *SPLIT), (THU, *MERGER)) == (0, 0)

    told = subscriber.announcements(kinds=["advance_notice"])
    assert [each.headline for each in told] == [
        f"ONE will apply at the open of {WED}: AAA split",
        f"ONE will apply at the open of {THU}: BBB merger",
        f"ONE will apply at the open of {WED}: AAA split, BBB merger (revised)",
        f"ONE will apply at the open of {THU}: nothing after all (revised)",
    ]
    assert (told[3].withdrawn, told[3].replaces) == (True, told[1].sequence)
    with pytest.raises(InputError, match="outside"):
        publisher.notify(TUE, WED, (FRI, *SPLIT))
    with pytest.raises(InputError, match="must be later"):
        publisher.notify(TUE, TUE)


def test_an_open_confirms_each_event_once_whatever_the_number_of_series(publisher, subscriber):
    assert publisher.publish(opening(WED, 100, index="TWO")) == (1, 0)
    publisher.publish(opening(WED, 100, events=[SPLIT, MERGER]))
    again = {"inputs": publisher.new_inputs(), "cause": RECORD_CAUSE_CORRECTION}
    publisher.publish(opening(WED, 100, events=[SPLIT], members={"AAA": (20, 15)}, **again))

    first, corrected = subscriber.announcements(families="TOY")
    assert (first.kind, str(first.effective)) == ("confirmation", WED)
    assert [(event.symbol, event.event, event.reason) for event in first.events] == [SPLIT, MERGER]
    assert (corrected.revision, len(corrected.events)) == (2, 1)


def test_the_events_of_history_are_not_announced(publisher):
    history = [opening(day, 100, events=[SPLIT]) for day in (WED, THU)]
    assert publisher.publish(*history) == (2, 0)


@pytest.mark.integration
def test_filters_and_pages_hold_while_more_is_announced(publisher, subscriber, stub):
    publisher.announce(review())
    publisher.notify(TUE, FRI, (WED, *SPLIT), (THU, *SPLIT), index="TWO")
    publisher.publish(opening(WED, 100, events=[SPLIT]))

    def sequences(*arguments, **filters):
        return [each.sequence for each in subscriber.announcements(*arguments, **filters)]

    assert sequences("ONET") == [1, 4]
    assert sequences(kinds=["advance_notice", "confirmation"], last=TUE) == [2, 3]
    assert sequences(first=WED) == [4]
    assert sequences(latest=3) == [2, 3, 4]
    pages = all_pages(
        stub.ListAnnouncements, pb.ListAnnouncementsRequest(newest_first=True, page_size=3)
    )
    assert [each.sequence for each in next(pages).announcements] == [4, 3, 2]
    publisher.publish(opening(THU, 100, events=[SPLIT]))
    assert [[each.sequence for each in page.announcements] for page in pages] == [[1]]


def test_large_announcements_come_in_pages_that_any_client_takes(publisher, subscriber, stub):
    long = "x" * 1_200_000
    publisher.notify(TUE, FRI, *((day, "AAA", "split", long) for day in (WED, THU, FRI)))
    pages = list(all_pages(stub.ListAnnouncements, pb.ListAnnouncementsRequest()))
    assert [len(page.announcements) for page in pages] == [2, 1]
    assert len(subscriber.announcements()) == 3
    assert [each.sequence for each in islice(subscriber.watch_announcements(after=0), 3)] == [
        1,
        2,
        3,
    ]


@pytest.mark.integration
def test_a_stream_on_another_replica_has_only_what_is_new_and_wanted(publisher, services):
    publisher.announce(review())
    elsewhere = services.as_user(
        "subscriber", dissemination_address=services.replica("dissemination")
    )
    stub = DisseminationServiceStub(elsewhere.channels.get("dissemination"))
    request = pb.WatchAnnouncementsRequest(filter=pb.AnnouncementFilter(indexes=["TWO"]))
    stream = stub.WatchAnnouncements(request, timeout=60)
    assert next(stream) == pb.WatchAnnouncementsResponse(sequence=1)
    publisher.notify(TUE, WED, (WED, *SPLIT))
    publisher.notify(TUE, WED, (WED, *MERGER), index="TWO")
    assert [(each.sequence, each.index) for each in next(stream).announcements] == [(3, "TWO")]
    stream.cancel()
    with pytest.raises(InputError, match="the last announcement is 3"):
        next(stub.WatchAnnouncements(pb.WatchAnnouncementsRequest(after_sequence=9)))
