"""The scheduler, on a clock that the tests drive."""

from dataclasses import replace
from datetime import UTC, date, datetime

import polars as pl
import pytest

from indexloom import backtest
from indexloom.calendars import Calendar
from indexloom.inputs.tables import Tables
from indexloom.rpc.enums import word
from indexloom.simulation import simulate_market
from indexloom.v1 import runs_pb2 as pb
from indexloom.v1.levels_pb2 import LEVEL_STATUS_OFFICIAL, LEVEL_STATUS_PRELIMINARY_CLOSE
from indexloom_runtime.settings import SERVICES
from indexloom_workers.beat import Timekeeper
from indexloom_workers.coordinator import Coordinator
from indexloom_workers.settings import WorkerSettings
from tests.support import trio
from tests.support.chains import local_beat, local_worker
from tests.support.operations import ANNOUNCEMENT, Operations, eastern, order, prices
from tests.support.waiting import wait_for


def starter(ops):
    """Sets the clock, lets the scheduler do all that it will, and lists the runs it started."""
    timekeeper = Timekeeper(Coordinator(ops.resources, WorkerSettings()))

    def at(when):
        ops.platform.clock.set(when)
        first = seen = len(ops.history())
        while True:
            timekeeper.start_due()
            wait_for(lambda: all(state != "running" for *_, state in ops.history()), every=0.02)
            if seen == (seen := len(history := ops.history())):
                return [f"{day} {kind}" for day, kind, _ in history[first:]]

    return at


def upcoming(ops, index="TRIO"):
    (family,) = ops.api.GetSchedule(pb.GetScheduleRequest(index=index)).families
    return word(pb.RunKind, family.kind), family.due_time.ToDatetime(UTC), family.waiting_for


def closes_of(day, *values):
    return prices(*zip([day] * 3, ("AAA", "BBB", "CCC"), map(float, values), strict=True))


@pytest.mark.slow
def test_a_day_opens_waits_for_prices_and_closes_twice(ops):
    day, at = date(2024, 3, 20), starter(ops)
    ops.launch(through=trio.END)
    assert at(eastern(day, 7, 29)) == ["2024-03-19 notice"]
    assert at(eastern(day, 7, 30)) == ["2024-03-20 open"]
    split = {"ex_date": [date(2024, 3, 21)], "symbol": "AAA", "type": "split", "ratio": 2.0}
    ops.reference.load(Tables(actions=pl.DataFrame(split)))
    assert at(eastern(day, 14)) == ["2024-03-20 notice"]
    assert [each.effective for each in ops.announcements("advance_notice")] == ["2024-03-21"]
    assert at(eastern(day, 16, 5)) == []
    assert upcoming(ops)[2] == "the closing prices of 2024-03-20"

    ops.reference.load(closes_of(day, 141, 40, 22.5))
    assert at(eastern(day, 16, 6)) == ["2024-03-20 preliminary_close", "2024-03-20 notice"]
    ops.correct(prices((day, "AAA", trio.close("AAA", day))))
    assert at(eastern(day, 17, 0)) == ["2024-03-20 preliminary_close", "2024-03-20 notice"]
    assert at(eastern(day, 17, 14)) == []
    assert at(eastern(day, 17, 15)) == ["2024-03-20 close"]

    first, second, official = ops.summaries(first_day=str(day), all_versions=True)
    assert first.status == second.status == LEVEL_STATUS_PRELIMINARY_CLOSE
    assert official.status == LEVEL_STATUS_OFFICIAL
    assert first.level > second.level == official.level == pytest.approx(trio.level(day), rel=1e-12)


@pytest.mark.slow
def test_times_follow_early_closes_holidays_and_closures(ops):
    at, eve = starter(ops), date(2024, 7, 3)
    for day in (date(2024, 7, 2), eve):
        ops.reference.load(closes_of(day, 130, 40, 22))
    ops.runs.start(order("launch", day="2024-07-02"))
    assert at(eastern(eve, 12, 59)) == ["2024-07-03 open"]
    assert at(eastern(eve, 13, 0)) == ["2024-07-03 preliminary_close"]
    assert at(eastern(eve, 14, 14)) == []
    assert at(eastern(eve, 14, 15)) == ["2024-07-03 close"]
    assert at(eastern(date(2024, 7, 4), 12)) == []

    ops.reference.load(
        Tables(closures=pl.DataFrame({"date": [date(2024, 7, 5)], "reason": "Storm"}))
    )
    assert at(eastern(date(2024, 7, 5), 12)) == ["2024-07-03 notice"]
    assert at(eastern(date(2024, 7, 8), 12)) == ["2024-07-08 open"]


@pytest.mark.slow
def test_an_open_that_was_cancelled_for_a_closure_stops_nothing(idle_ops):
    ops = idle_ops
    with local_worker(ops.resources):
        ops.launch()
    ops.api.CancelRun(pb.CancelRunRequest(run_id=ops.begin("open").id))
    assert "cancelled" in upcoming(ops)[2]
    ops.reference.load(Tables(closures=pl.DataFrame({"date": [trio.PRICING], "reason": "Storm"})))
    assert upcoming(ops) == ("open", eastern(date(2024, 3, 4), 7, 30), "")


@pytest.mark.integration
def test_two_beats_catch_up_in_order_and_start_nothing_twice(ops):
    ops.launch(through=date(2024, 3, 7))
    # Daylight saving begins on the Sunday: 07:30 in New York is 12:30 UTC, and then 11:30.
    assert upcoming(ops)[:2] == ("open", datetime(2024, 3, 8, 12, 30, tzinfo=UTC))
    ops.platform.clock.set(datetime(2024, 3, 12, 11, 30, tzinfo=UTC))
    with local_beat(ops.resources), local_beat(ops.resources):
        wait_for(lambda: ops.history()[-1] == ("2024-03-12", "open", "succeeded"), every=0.2)
    assert [run[:2] for run in ops.history()[1:]] == [
        ("2024-03-08", "open"),
        ("2024-03-08", "close"),
        ("2024-03-11", "open"),
        ("2024-03-11", "close"),
        ("2024-03-11", "rebalance"),
        ("2024-03-12", "open"),
    ]
    assert ops.closes()[ANNOUNCEMENT] == pytest.approx(trio.level(ANNOUNCEMENT), rel=1e-12)


@pytest.mark.slow
def test_one_familys_trouble_does_not_delay_another(ops):
    strict = trio.BOOK.replace('"TRIO"', '"STRICT"')
    ops.add_book(strict.replace("always_approve = false", "max_price_jump = 0.001"))
    ops.launch()
    ops.approve(ops.launch("STRICT"))
    starter(ops)(eastern(date(2024, 3, 4), 18))
    assert ops.history("STRICT")[-1] == ("2024-03-01", "close", "held")
    assert ops.history("TRIO")[-1] == ("2024-03-04", "close", "succeeded")
    rows = ops.platform.cli("runs", "schedule", "--json").json()
    assert [(row["family"], row["date"], "held" in row["waiting_for"]) for row in rows] == [
        ("STRICT", "2024-03-01", True),
        ("TRIO", "2024-03-05", False),
    ]


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_the_scheduler_alone_runs_a_quarter_through_an_outage(services):
    first, last = date(2024, 12, 31), date(2025, 3, 31)
    families, tables = (
        ("ETRE", "HGX", "NYDVHI", "OFIN"),
        simulate_market(first, last, securities=300),
    )
    ops, clock = Operations(services.start(*SERVICES)), services.clock
    sessions = Calendar("XNYS").between(first, last)
    # HGX and ETRE announce on Monday 17 March.
    outage = [date(2025, 3, 14), date(2025, 3, 17), date(2025, 3, 18)]

    def prices_of(chosen):
        return tables.prices.filter(chosen)

    def reached(day, kind):
        runs = ops.api.ListRuns(pb.ListRunsRequest(day=str(day), kind=kind)).runs
        return sum(run.state == pb.RUN_STATE_SUCCEEDED for run in runs) == len(families)

    def live_through(days):
        with local_worker(ops.resources):
            with local_beat(ops.resources):
                for day in days:
                    clock.set(eastern(day, 9))
                    wait_for(lambda day=day: reached(day, pb.RUN_KIND_OPEN), timeout=180, every=0.1)
                    ops.reference.load(Tables(prices=prices_of(pl.col("date") == day)))
                    clock.set(eastern(day, 18))
                    wait_for(lambda d=day: reached(d, pb.RUN_KIND_CLOSE), timeout=180, every=0.1)
            # Beat may have started what follows the last close.
            wait_for(lambda: {state for *_, state in ops.history()} == {"succeeded"}, every=0.1)

    ops.reference.load(replace(tables, prices=prices_of(pl.col("date") <= first)))
    with local_worker(ops.resources):
        for family in families:
            ops.runs.start(order("launch", family, first))
    live_through([day for day in sessions[1:] if day < outage[0]])
    ops.reference.load(Tables(prices=prices_of(pl.col("date").is_in(outage))))
    live_through([day for day in sessions if day > outage[-1]])

    assert {state for *_, state in ops.history()} == {"succeeded"}
    for family in families:
        expected = backtest(family, tables, first, last)
        for (symbol,), levels in expected.levels.group_by("index"):
            assert ops.closes(symbol) == dict(levels["date", "level"].rows())
        reviews = {str(review.dates.announcement) for review in expected.result.reviews} - {
            str(first)
        }
        assert {day for day, kind, _ in ops.history(family) if kind == "rebalance"} == reviews
    assert ("2025-03-17", "rebalance", "succeeded") in ops.history("HGX")
