"""Checks before publication, and the second person who decides."""

from datetime import date

import polars as pl
import pytest

from indexloom.errors import AccessError, IndexloomError, PreconditionError
from indexloom.inputs.tables import Tables
from indexloom.v1 import runs_pb2 as pb
from indexloom.v1.levels_pb2 import LEVEL_STATUS_RESTATED
from indexloom_cli.runs.client import Runs
from tests.support import trio
from tests.support.chains import local_worker
from tests.support.operations import ANNOUNCEMENT, EFFECTIVE, eastern, order, prices, state

DAY = date(2024, 3, 1)
PAIR = (
    trio.BOOK.replace('"TRIO"', '"PAIR"')
    + '[[indexes]]\nsymbol = "ALL"\n[[indexes]]\nsymbol = "DEAR"\n'
    + 'screens.price = { measure = "price", above = 30 }\n'
)


def test_a_price_jump_holds_its_index_until_someone_else_approves(ops):
    ops.add_book(PAIR)
    ops.correct(prices((DAY, "CCC", 2.0)))
    ops.launch("PAIR")
    ops.run("open", "PAIR")
    both_roles = Runs(ops.platform.as_user("operator-b"), quiet=True)
    held = both_roles.start(order("close", "PAIR"))
    assert state(held) == "held"
    assert [(each.index, each.finding.rule) for each in held.breaches] == [
        ("ALL", "price_jump"),
        ("ALL", "price_effect"),
    ]
    assert DAY in ops.closes("DEAR")
    assert DAY not in ops.closes("ALL")
    with pytest.raises(IndexloomError, match=f"runs approve {held.id}"):
        ops.runs.advance("PAIR")

    for stub, cause in ((both_roles.stub, "someone else must approve"), (ops.api, "approver")):
        with pytest.raises(AccessError, match=cause):
            stub.ApproveRun(pb.ApproveRunRequest(run_id=held.id))
    unseen = ops.platform.cli("runs", "approve", held.id, "--attempt", 2, user="approver")
    assert (unseen.exit_code, "in attempt 1, not 2" in unseen.stderr) == (2, True)
    approved = ops.platform.cli("runs", "approve", held.id, "--json", user="approver").json()
    assert (approved["state"], approved["approved_by"]) == ("succeeded", "approver")
    assert ops.closes("ALL")[DAY] == pytest.approx(1000 * (102 / 100 + 49.5 / 50 + 2 / 20) / 3)


def test_a_rejected_close_is_retried_on_the_corrected_price(ops):
    ops.correct(prices((DAY, "CCC", 201.25)))
    ops.launch()
    ops.run("open")
    preliminary = ops.run("preliminary_close")
    assert (state(preliminary), preliminary.notices[0].code) == ("succeeded", "withheld")
    held = ops.run("close")
    ops.reject(held)
    with pytest.raises(IndexloomError, match="was rejected by approver"):
        ops.runs.advance("TRIO")

    ops.correct(prices((DAY, "CCC", 20.125)))
    assert state(ops.retry(held)) == "succeeded"
    (only,) = ops.summaries(first_day=str(DAY), all_versions=True)
    assert only.level == pytest.approx(trio.level(DAY), rel=1e-12)


@pytest.mark.slow
def test_a_day_without_prices_closes_only_with_approval(ops):
    gone = trio.tables().prices.filter(pl.col("date") == DAY)
    ops.reference.load(Tables(), reason="test", correct=True, retract=Tables(prices=gone))
    ops.launch()
    ops.run("open")
    held = ops.run("close")
    assert [each.finding.rule for each in held.breaches] == ["missing_prices"]
    ops.approve(held)
    assert ops.closes()[DAY] == pytest.approx(1000)


@pytest.mark.slow
def test_a_held_review_is_not_announced_and_stops_only_the_open_that_needs_it(ops):
    ops.before_review()
    ops.add_book(trio.BOOK.replace("always_approve = false", "always_approve = true"))
    held = ops.run("rebalance")
    assert [each.finding.rule for each in held.breaches] == ["approval"]
    shown = ops.platform.cli("runs", "show", held.id, user="approver").stdout
    assert "AAA" in shown
    assert "Someone other than operator-a decides" in shown

    with pytest.raises(IndexloomError, match="is held"):
        ops.runs.advance("TRIO")
    assert ops.standing().day == str(trio.LAST_CLOSE)
    assert ops.announcements("review") == []

    ops.approve(held)
    ops.runs.advance("TRIO", EFFECTIVE)
    assert ops.closes()[EFFECTIVE] == pytest.approx(trio.level(EFFECTIVE), rel=1e-12)


@pytest.mark.slow
def test_a_withdrawal_is_announced_once_approved(ops):
    ops.launch(through=ANNOUNCEMENT)
    held = ops.run("withdrawal", reason="Market disruption")
    assert ops.standing().staged
    ops.approve(held)
    assert not ops.standing().staged
    last = ops.announcements("review")[-1]
    assert (last.withdrawn, last.reason) == (True, "Market disruption")


@pytest.mark.slow
def test_a_cancelled_run_does_nothing_until_it_is_retried(idle_ops):
    ops = idle_ops
    run = ops.begin("launch", day=trio.LAUNCH)
    assert "cancelled" in ops.platform.cli("runs", "cancel", run.id).stdout
    with pytest.raises(PreconditionError, match="is cancelled; only one that is running or held"):
        ops.api.CancelRun(pb.CancelRunRequest(run_id=run.id))
    ops.add_book(trio.BOOK.replace('"TRIO"', '"LATER"'))
    with local_worker(ops.resources):
        ops.launch("LATER")
        assert ops.standing() is None
        assert state(ops.retry(run)) == "succeeded"
    assert ops.closes() == {trio.LAUNCH: 1000}


@pytest.mark.slow
def test_an_official_close_is_corrected_until_the_window_ends(ops):
    cli = ops.platform.cli
    ops.correct(prices((DAY, "AAA", 103.0)))
    ops.launch(through=DAY)
    ops.correct(prices((DAY, "AAA", 102.5)))
    ops.platform.clock.set(eastern(DAY, 17, 14))
    assert cli("close", "TRIO", "--correct", "--reason", "Bad print").exit_code == 0
    assert ops.closes()[DAY] == pytest.approx(trio.level(DAY) + 1000 * 0.005 / 3, rel=1e-12)

    ops.correct(prices((DAY, "AAA", 102.0)))
    ops.platform.clock.set(eastern(DAY, 17, 16))
    late = cli("close", "TRIO", "--correct", "--reason", "Bad print")
    assert late.exit_code == 2
    assert "restate" in late.stderr
    # The index does not open on a close that no longer stands.
    assert [each.finding.rule for each in ops.run("open").breaches] == ["continuity"]


@pytest.mark.integration
def test_a_wrong_dividend_found_a_week_late_is_restated(ops):
    ex_date, found = date(2024, 3, 5), date(2024, 3, 12)

    def dividend(amount):
        row = {"ex_date": [ex_date], "symbol": "BBB", "type": "dividend", "amount": amount}
        return Tables(actions=pl.DataFrame(row))

    def total_return(day, amount):
        points = amount * 1000 / 3 / trio.close("BBB", trio.LAUNCH)
        return trio.level(day) * (1 + points / trio.level(ex_date) if day >= ex_date else 1)

    ops.add_book(trio.BOOK + '[[indexes]]\nsymbol = "TRIO"\ntotal_return = "TRIOT"\n')
    ops.reference.load(dividend(5.0))
    ops.launch(through=date(2024, 3, 4))
    ops.runs.advance("TRIO", found)
    wrong = ops.closes("TRIOT")
    assert wrong == pytest.approx({day: total_return(day, 5.0) for day in wrong}, rel=1e-12)

    ops.correct(dividend(0.5))
    held = ops.platform.cli("restate", "TRIO", "--reason", "It was 0.50", "--json").json()
    changes = {(each["day"], each["symbol"]) for each in held["proposal"]["differences"]}
    assert held["state"] == "held"
    assert changes == {(str(day), "TRIOT") for day in wrong if day >= ex_date}
    assert ops.closes("TRIOT") == wrong

    # The index moves on while the restatement waits.
    ops.runs.advance("TRIO", date(2024, 3, 13))
    approved = ops.platform.cli("runs", "approve", held["id"], user="approver")
    assert (approved.exit_code, "announcements: 0" in approved.stdout) == (0, False)
    ops.runs.advance("TRIO", EFFECTIVE)

    closes = ops.closes("TRIOT")
    assert closes == pytest.approx({day: total_return(day, 0.5) for day in closes}, rel=1e-12)
    assert ops.closes("TRIOT", version=1, last_day=str(found)) == wrong
    assert ops.summaries("TRIOT", first_day=str(ex_date))[0].status == LEVEL_STATUS_RESTATED
    (notice,) = ops.announcements("restatement")
    assert (notice.reason, notice.effective) == ("It was 0.50", str(ex_date))
    assert state(ops.run("restatement", reason="Nothing new")) == "succeeded"


def test_subscribers_read_an_overrides_reason_but_not_its_author(ops):
    ops.launch()
    words = ("override", "remove", "TRIO", "CCC", "--date", "2024-03-04", "--reason", "Halted")
    assert ops.platform.cli(*words).exit_code == 0
    ops.runs.advance("TRIO", date(2024, 3, 4))
    for kind in ("advance_notice", "confirmation"):
        (notice,) = ops.announcements(kind)
        assert [event.reason for event in notice.events] == ["override: Halted"]
    assert ops.journal()[-1].reason == "override by operator-a: Halted"
