"""The chains, on a real worker, broker and services."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import date

import polars as pl
import pytest
from celery.signals import before_task_publish

from indexloom.errors import InputError, NotFoundError, PreconditionError
from indexloom.inputs.tables import Tables
from indexloom.v1 import runs_pb2 as pb
from indexloom_workers.steps.plans import PLANS
from tests.support import trio
from tests.support.chains import local_worker
from tests.support.operations import ANNOUNCEMENT, EFFECTIVE, order, prices, state

FAMILY = trio.BOOK.replace('"TRIO"', '"MANY"') + "".join(
    f'[[indexes]]\nsymbol = "M{number}"\n' for number in range(3)
)


@pytest.mark.integration
def test_rebalance_launches_then_catches_up_and_announces_what_takes_effect(ops):
    cli = ops.platform.cli
    launched = cli("rebalance", "TRIO", "--date", trio.LAUNCH)
    steps = [line.split()[0] for line in launched.stdout.splitlines()[1:7]]
    assert steps == ["inputs", "eligibility", "weighting", "checks", "launch", "succeeded"]

    refused = cli("rebalance", "TRIO", "--date", "2024-03-05")
    assert refused.exit_code == 2
    assert "announced 2024-03-11, effective 2024-03-18" in refused.stderr
    assert "--unscheduled" in refused.stderr
    assert ops.standing().day == str(trio.LAUNCH)

    run = cli("rebalance", "TRIO", "--date", "2024-03-12", "--json").json()
    assert (run["kind"], run["day"], run["state"]) == ("rebalance", "2024-03-11", "succeeded")
    assert ops.standing().day == "2024-03-12"
    (announced,) = ops.announcements("review")
    assert announced.effective == str(EFFECTIVE)

    assert cli("advance", "TRIO").exit_code == 0
    closes = ops.closes()
    assert len(closes) == 14
    assert closes == pytest.approx({day: trio.level(day) for day in closes}, rel=1e-12)
    assert len(ops.announcements("review")) == 1


@pytest.mark.slow
def test_a_family_fans_out_in_batches_and_a_task_sent_twice_changes_nothing(idle_ops, monkeypatch):
    ops, sent = idle_ops, []
    for kind, plan in PLANS.items():
        monkeypatch.setitem(PLANS, kind, replace(plan, batch_size=2))
    ops.add_book(FAMILY)

    def send_twice(body, routing_key, headers, properties, **_):
        sent.append(body[0])
        with app.producer_or_acquire() as producer:
            producer.publish(
                body, routing_key=routing_key, headers=headers, serializer="json", **properties
            )

    with local_worker(ops.resources, run_lease_seconds=1) as app:
        ops.launch("MANY", through=date(2024, 3, 8))
        before_task_publish.connect(send_twice)
        try:
            opened, closed, review = ops.runs.advance("MANY", ANNOUNCEMENT)
        finally:
            before_task_publish.disconnect(send_twice)
        ops.runs.advance("MANY", EFFECTIVE)

    assert (review.size, review.batches) == (3, 2)
    assert {step.batches_done for step in review.steps} == {2}
    assert {run_id for run_id, _, _ in sent} == {opened.id, closed.id, review.id}
    for index in ("M0", "M1", "M2"):
        assert len(ops.announcements("review", index)) == 1
        assert [entry.event for entry in ops.journal(index)].count("review") == 1
        versions = ops.summaries(index, all_versions=True)
        assert {each.version for each in versions} == {1}
        assert versions[-1].level == pytest.approx(trio.level(EFFECTIVE), rel=1e-12)


@pytest.mark.integration
def test_the_same_run_started_at_once_or_again_is_one_run(ops):
    ops.before_review()
    with ThreadPoolExecutor(4) as pool:
        started = list(pool.map(lambda _: ops.begin("rebalance", day=ANNOUNCEMENT), range(4)))
    assert len({run.id for run in started}) == 1
    assert state(ops.runs.follow(started[0].id)) == "succeeded"
    assert ops.begin("rebalance").id == started[0].id
    assert len(ops.announcements("review")) == 1

    # Without a date, the same order would go on to the next session. Its request id keeps it.
    opened = ops.run("open", request_id="morning")
    ops.run("close")
    assert ops.begin("open", request_id="morning").id == opened.id
    with pytest.raises(InputError, match="'morning' was used for another request"):
        ops.begin("close", request_id="morning")


def test_a_dry_run_shows_the_pro_forma_and_stores_nothing(idle_ops):
    run = idle_ops.platform.cli("rebalance", "TRIO", "--date", trio.LAUNCH, "--dry-run", "--json")
    (review,) = run.json()["proposal"]["reviews"]
    weights = {line["symbol"]: line["weight_after"] for line in review["lines"]}
    assert weights == pytest.approx(dict.fromkeys(("AAA", "BBB", "CCC"), 1 / 3))
    assert idle_ops.history() == []
    assert idle_ops.standing() is None


@pytest.mark.slow
def test_a_failed_review_names_its_cause_and_leaves_the_composition_until_retried(ops):
    ops.before_review()
    ops.add_book(trio.BOOK.replace("[review]", "weighting.caps = [{ max = 0.2 }]\n[review]"))
    failed = ops.platform.cli("rebalance", "TRIO")
    assert failed.exit_code == 2
    assert "failed at weighting" in failed.stderr
    assert "20" in failed.stderr
    assert not ops.standing().staged
    assert ops.announcements("review") == []

    ops.runs.advance("TRIO", date(2024, 3, 12))
    ops.add_book(trio.BOOK)
    (listed,) = ops.platform.cli("runs", "list", "--state", "failed", "--json").json()
    retried = ops.platform.cli("runs", "retry", listed["id"], "--json").json()
    assert (retried["state"], retried["attempt"]) == ("succeeded", 2)
    actions = [event["action"] for event in retried["events"]]
    assert actions == ["started", "failed", "retried", "succeeded"]
    assert len(ops.announcements("review")) == 1


def test_actions_are_announced_the_day_before_confirmed_and_revise_a_pending_review(ops):
    ex_date = date(2024, 3, 13)
    closes = trio.tables().prices.filter(pl.col("symbol") == "AAA", pl.col("date") >= ex_date)
    split = pl.DataFrame({"ex_date": [ex_date], "symbol": "AAA", "type": "split", "ratio": 2.0})
    ops.correct(Tables(prices=closes.with_columns(pl.col("close") / 2), actions=split))
    ops.launch(through=ANNOUNCEMENT)

    ops.run("open")
    (notice,) = ops.announcements("advance_notice")
    assert (notice.day, notice.effective) == ("2024-03-12", "2024-03-13")
    assert [(event.symbol, event.event) for event in notice.events] == [("AAA", "split")]

    ops.runs.advance("TRIO", ex_date)
    assert [each.effective for each in ops.announcements("confirmation")] == ["2024-03-13"]
    first, revised = ops.announcements("review")
    shares = [
        {line.symbol: line.index_shares for line in each.pro_forma.lines}["AAA"]
        for each in (first, revised)
    ]
    assert (revised.replaces, shares[1]) == (first.sequence, 2 * shares[0])


@pytest.mark.slow
def test_a_split_that_comes_with_the_closing_prices_is_confirmed_with_the_close(ops):
    day = trio.PRICING
    ops.launch()
    ops.run("open")
    split = pl.DataFrame({"ex_date": [day], "symbol": "AAA", "type": "split", "ratio": 2.0})
    ops.correct(replace(prices((day, "AAA", trio.close("AAA", day) / 2)), actions=split))
    assert state(ops.run("close")) == "succeeded"
    assert ops.closes()[day] == pytest.approx(trio.level(day), rel=1e-12)
    (confirmed,) = ops.announcements("confirmation")
    assert [event.event for event in confirmed.events] == ["split"]


@pytest.mark.slow
def test_an_unscheduled_review_takes_effect_at_the_next_open(ops, tmp_path):
    (members := tmp_path / "members.csv").write_text("symbol\nAAA\nBBB\n")
    cli, day, after = ops.platform.cli, date(2024, 3, 1), date(2024, 3, 4)
    cli("rebalance", "TRIO", "--date", trio.LAUNCH, "--level", "TRIO=500")
    run = cli("rebalance", "TRIO", "--date", day, "--unscheduled", "--constituents", members)
    assert "0 in, 1 out" in run.stdout
    ops.runs.advance("TRIO", after)
    gain = sum(trio.close(each, after) / trio.close(each, day) for each in ("AAA", "BBB")) / 2
    assert ops.closes()[after] == pytest.approx(trio.level(day) / 2 * gain, rel=1e-12)


def test_orders_that_cannot_be_carried_out_are_refused_before_any_run(ops):
    ops.launch()
    refusals = [
        (order("open", "NOPE"), NotFoundError, "unknown index"),
        (order("open", "HGX"), PreconditionError, "HGX is not launched"),
        (order("open", day="2024-03-02"), InputError, "nearest are 2024-03-01 and 2024-03-04"),
        (order("open", day="2024-03-05"), PreconditionError, "open of 2024-03-01 comes before"),
        (order("open", day="1 March"), InputError, "must be a date"),
        (order("open", edition="x"), InputError, "edition: not for a run of the kind open"),
        (order("close", correction=True), InputError, "needs a reason"),
        (order("launch", day="2024-03-01"), PreconditionError, "launched on 2024-02-29"),
        (order("launch", "HGX", "2024-04-01"), PreconditionError, "the last are of 2024-03-19"),
        (order("launch", "HGX", base_value=0), InputError, "positive number"),
        (order("launch", "HGX", edition="1999"), NotFoundError, "no edition"),
        (order("rebalance", day=ANNOUNCEMENT), PreconditionError, "has only reached"),
        (order("rebalance", day="9999-12-31"), InputError, "outside the XNYS calendar"),
        (order("launch", "ETRE", constituents={"symbols": ["AAA"]}), InputError, "one index"),
        (order("withdrawal", reason="x"), PreconditionError, "no review"),
        (pb.RunOrder(index="TRIO"), InputError, "needs a kind"),
    ]
    for refused, error, cause in refusals:
        with pytest.raises(error, match=cause):
            ops.runs.start(refused)
    assert ops.history() == [("2024-02-29", "launch", "succeeded")]


def test_a_worker_refuses_a_pickled_task(idle_ops, caplog):
    ops = idle_ops
    with local_worker(ops.resources) as app:
        app.send_task("indexloom.settle", ("x", 1, "x"), serializer="pickle", queue="chains")
        ops.launch()
    assert "Refusing to deserialize untrusted content" in caplog.text
