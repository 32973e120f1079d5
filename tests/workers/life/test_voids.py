"""Voiding a launch, an open or a close, as operators, approvers and subscribers see it."""

from datetime import date

import pytest

from indexloom.errors import AccessError, InputError, NotFoundError, PreconditionError
from indexloom.v1 import dissemination_pb2 as published
from indexloom.v1 import runs_pb2 as pb
from indexloom.v1.calculation_pb2 import ListSessionsRequest
from indexloom.v1.levels_pb2 import LEVEL_STATUS_OFFICIAL, LEVEL_STATUS_VOID
from indexloom.v1.life_pb2 import VoidStepsRequest
from indexloom.v1.life_pb2_grpc import LifeServiceStub
from indexloom_cli.runs.client import Runs
from tests.support import trio
from tests.support.operations import ANNOUNCEMENT, EFFECTIVE, eastern, order, prices, state

DAY, NEXT = date(2024, 3, 1), date(2024, 3, 4)


def propose(ops, step, day="", index="TRIO"):
    return ops.run("void", index, day, void_from=f"VOIDED_STEP_{step.upper()}", reason="a mistake")


def void(ops, *arguments, **fields):
    return ops.approve(propose(ops, *arguments, **fields))


def latest(ops):
    request = published.ListLatestLevelsRequest(symbols=["TRIO"])
    return [(each.session, each.value) for each in ops.published.ListLatestLevels(request).levels]


def file_rows(ops, file, day=""):
    request = published.GetDailyFileRequest(family="TRIO", file=f"DAILY_FILE_{file}", day=str(day))
    text = b"".join(piece.content for piece in ops.published.GetDailyFile(request)).decode()
    return [line.split(",") for line in text.splitlines()[1:]]


def verified(ops):
    result = ops.platform.cli("verify", "TRIO")
    return result.exit_code == 0 or result.stdout + result.stderr


@pytest.mark.integration
def test_a_voided_close_leaves_what_is_in_force_stays_on_record_and_is_taken_again(ops):
    ops.correct(prices((DAY, "AAA", 103.0)))
    ops.launch(through=DAY)
    wrong = 1000 * (103 / 100 + 49.5 / 50 + 20.125 / 20) / 3
    assert latest(ops) == [(str(DAY), pytest.approx(wrong))]

    operator = Runs(ops.platform.as_user("operator-b"), quiet=True)
    held = operator.start(order("void", void_from="VOIDED_STEP_CLOSE", reason="a wrong price"))
    assert (state(held), held.day, DAY in ops.closes()) == ("held", str(DAY), True)
    [event] = ops.runs.proposal(held).life_events
    assert [(c.day, c.level) for c in event.closes] == [(str(DAY), pytest.approx(wrong))]
    with pytest.raises(AccessError, match="someone else"):
        operator.stub.ApproveRun(pb.ApproveRunRequest(run_id=held.id))
    ops.approve(held)

    assert (ops.closes(), latest(ops)) == ({trio.LAUNCH: 1000}, [(str(trio.LAUNCH), 1000)])
    [notice] = ops.announcements("void")
    assert (notice.reason, notice.effective) == ("a wrong price", str(DAY))
    assert "the close of 2024-03-01 is void; it stands at the open of" in notice.headline
    assert file_rows(ops, "LEVELS", DAY) == file_rows(ops, "CLOSING_WEIGHTS", DAY) == []
    assert file_rows(ops, "LEVELS")[0][0] == str(trio.LAUNCH)
    assert len(file_rows(ops, "OPENING_WEIGHTS", DAY)) == 3
    assert verified(ops) is True

    ops.correct(prices((DAY, "AAA", 102.0)))
    ops.runs.advance("TRIO", NEXT)
    assert ops.closes() == pytest.approx({d: trio.level(d) for d in (trio.LAUNCH, DAY, NEXT)})
    versions = ops.summaries(first_day=str(DAY), last_day=str(DAY), all_versions=True)
    statuses = [LEVEL_STATUS_OFFICIAL, LEVEL_STATUS_VOID, LEVEL_STATUS_OFFICIAL]
    assert [(each.version, each.status) for each in versions] == list(enumerate(statuses, 1))
    assert latest(ops) == [(str(NEXT), pytest.approx(trio.level(NEXT)))]
    every = ListSessionsRequest(
        index="TRIO", first_day=str(DAY), last_day=str(DAY), include_superseded=True
    )
    records = [each.provenance for each in ops.calculation.ListSessions(every).sessions]
    assert [(p.version, p.voided) for p in records] == [(1, False), (1, True), (2, False)]
    assert verified(ops) is True
    assert state(ops.run("restatement", reason="nothing has changed")) == "succeeded"


@pytest.mark.slow
def test_a_void_puts_back_the_review_that_an_open_took_and_calls_off_a_later_one(ops):
    ops.before_review()
    ops.runs.advance("TRIO", EFFECTIVE)
    void(ops, "open", EFFECTIVE)
    assert [each.dates.effective for each in ops.standing().staged] == [str(EFFECTIVE)]
    assert [each.withdrawn for each in ops.announcements("confirmation")] == [False, True]
    assert len(file_rows(ops, "PRO_FORMA")) == 3

    void(ops, "close", ANNOUNCEMENT)
    assert (list(ops.standing().staged), ops.announcements("review")[-1].withdrawn) == ([], True)
    with pytest.raises(NotFoundError):
        ops.published.GetProForma(published.GetProFormaRequest(index="TRIO"))

    ops.runs.advance("TRIO")
    closes = ops.closes()
    assert closes == pytest.approx({day: trio.level(day) for day in closes})
    assert max(closes) == trio.END
    assert [each.withdrawn for each in ops.announcements("review")] == [False, True, False]
    assert verified(ops) is True


@pytest.mark.integration
@pytest.mark.slow
def test_a_voided_launch_is_launched_again_on_the_same_day_or_an_earlier_one(ops):
    cli = ops.platform.cli
    ops.run("launch", day=DAY, base_value=100)
    void(ops, "launch")
    assert (ops.standing(), ops.closes(), latest(ops)) == (None, {}, [])
    assert cli("indexes", "--json").json() == cli("runs", "schedule", "--json").json() == []
    assert verified(ops) is True

    ops.run("launch", day=DAY, base_value=100)
    assert ops.closes() == {DAY: 100}
    void(ops, "launch")
    ops.launch(through=NEXT)
    assert ops.closes() == pytest.approx({d: trio.level(d) for d in (trio.LAUNCH, DAY, NEXT)})
    assert [each["voided"] for each in cli("indexes", "--json").json()] == [False]
    assert len(ops.announcements("void")) == 2
    assert verified(ops) is True


@pytest.mark.slow
def test_no_more_is_voided_than_the_approver_saw(ops):
    ops.launch(through=DAY)
    held = propose(ops, "close")
    ops.runs.advance("TRIO", NEXT)
    with pytest.raises(PreconditionError, match="has changed since its void was proposed"):
        ops.approve(held)
    assert (len(ops.closes()), ops.announcements("void")) == (3, [])
    again = ops.retry(held)
    assert "with all that followed through the close of 2024-03-04" in str(again.breaches)
    ops.approve(again)
    assert list(ops.closes()) == [trio.LAUNCH]


@pytest.mark.slow
def test_a_held_close_does_not_outlive_its_voided_open(ops):
    ops.correct(prices((DAY, "CCC", 2.0)))
    ops.launch()
    ops.run("open")
    close = ops.run("close")
    void(ops, "open")
    assert (state(close), ops.get(close).events[-1].action) == ("held", "voided")
    ops.correct(prices((DAY, "CCC", 20.125)))
    ops.runs.advance("TRIO", DAY)
    assert ops.closes()[DAY] == pytest.approx(trio.level(DAY))


@pytest.mark.slow
def test_the_schedule_does_not_bring_back_a_voided_step_until_something_has_changed(ops):
    def waits_for():
        return ops.api.GetSchedule(pb.GetScheduleRequest()).families[0].waiting_for

    ops.platform.clock.set(eastern(DAY, 18))
    ops.launch(through=DAY)
    ops.run("open")
    void(ops, "open")
    assert waits_for() == ""  # opened too early: it is opened again when that is due
    void(ops, "close")
    assert "since the close of 2024-03-01 was voided" in waits_for()
    ops.correct(prices((DAY, "AAA", 102.5)))
    assert waits_for() == ""


def test_a_void_is_refused_without_a_reason_a_step_or_an_approval(ops):
    ops.launch()
    for fields, cause in (
        ({"void_from": "VOIDED_STEP_LAUNCH"}, "needs a reason"),
        ({"reason": "x"}, "say what to void"),
        ({"reason": "x", "void_from": "VOIDED_STEP_CLOSE"}, "the day of its launch"),
        ({"reason": "x", "void_from": "VOIDED_STEP_OPEN", "day": DAY}, "no open on 2024-03-01"),
    ):
        with pytest.raises(InputError, match=cause):
            ops.begin("void", **fields)
    direct = LifeServiceStub(ops.runs.resources.channels.get("calculation"))
    with pytest.raises(AccessError):
        direct.VoidSteps(VoidStepsRequest(indexes=["TRIO"], step="VOIDED_STEP_LAUNCH", reason="x"))
    ops.reject(propose(ops, "launch"))
    assert ops.closes() == {trio.LAUNCH: 1000}
