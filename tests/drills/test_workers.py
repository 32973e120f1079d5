"""Workers killed in the middle of each step, and Redis restarted under a chain."""

import time
from datetime import date

import pytest

from indexloom.v1 import runs_pb2 as pb
from indexloom_cli.stack import Stack
from tests.support import trio
from tests.support.operations import ANNOUNCEMENT, EFFECTIVE, Operations, state
from tests.support.waiting import wait_for

pytestmark = [pytest.mark.drill, pytest.mark.timeout(900)]

PROMISED_SECONDS = 30
# Each chain's steps in order, with the last service that each calls.
REVIEW = [("eligibility", "eligibility"), ("weighting", "weighting"), ("checks", "calculation")]
CHAINS = {
    "rebalance": [*REVIEW, ("announce", "dissemination")],
    "open": [("divisor", "calculation"), ("publish", "dissemination")],
    "close": [("levels", "calculation"), ("publish", "dissemination")],
}


@pytest.fixture(scope="module")
def ops(tmp_path_factory):
    with Stack(tmp_path_factory.mktemp("drills"), workers=2) as stack:
        ops = Operations(stack)
        ops.reference.load(trio.tables())
        yield ops


def prepare(ops, family, kind):
    """A family of its own, for which a run of this kind comes next."""
    ops.add_book(trio.BOOK.replace("TRIO", family))
    if kind == "rebalance":
        ops.before_review(family)
        return
    ops.launch(family, through=trio.LAST_CLOSE)
    if kind == "close":
        ops.run("open", family)


def listening(ops):
    """How many workers are waiting for a task."""
    clients = ops.resources.redis.client_list()
    return sum(client["cmd"] == "brpop" and "b" in client["flags"] for client in clients)


def stall(ops, family, kind, step):
    """Start a run that worker-0 takes as far as `step`, in which it waits on a paused service."""
    processes, paused = ops.platform.processes, ops.platform.processes["worker-0"]
    wait_for(lambda: listening(ops) == 2)
    paused.pause()
    processes["worker-1"].pause()
    wait_for(lambda: listening(ops) == 0)
    run = ops.begin(kind, family)
    for name, service in CHAINS[kind]:
        processes[f"{service}-0"].pause()
        paused.resume()
        paused = processes[f"{service}-0"]
        claim = ops.resources.settings.redis_key("step", run.id, run.attempt, name, 0)
        wait_for(lambda claim=claim: ops.resources.redis.exists(claim))
        if name == step:
            return run, paused
    raise AssertionError(f"a {kind} has no step {step}")


def assert_undisturbed(ops, family):
    ops.runs.advance(family, EFFECTIVE)
    assert len(ops.announcements("review", family)) == 1
    changes = [each for each in ops.journal(family) if each.day == str(EFFECTIVE)]
    assert [each.event for each in changes] == ["review"]
    summaries = ops.summaries(family, all_versions=True)
    assert len(summaries) == 13
    for each in summaries:
        assert each.level == pytest.approx(trio.level(date.fromisoformat(each.day)), rel=1e-12)
    assert {state for *_, state in ops.history(family)} == {"succeeded"}


@pytest.mark.parametrize(
    ("kind", "step"), [(kind, name) for kind, steps in CHAINS.items() for name, _ in steps]
)
def test_a_run_finishes_once_after_its_worker_is_killed(ops, kind, step):
    family, worker = f"{kind}{step}".upper(), ops.platform.processes["worker-0"]
    prepare(ops, family, kind)
    run, service = stall(ops, family, kind, step)
    worker.kill()
    killed_at = time.monotonic()
    service.resume()
    ops.platform.processes["worker-1"].resume()
    assert state(ops.runs.follow(run.id)) == "succeeded"
    assert time.monotonic() - killed_at < PROMISED_SECONDS
    worker.start()
    assert_undisturbed(ops, family)


def test_a_step_that_kills_every_worker_fails_its_run_and_can_be_retried(tmp_path):
    with Stack(tmp_path, env={"INDEXLOOM_RUN_LEASE_SECONDS": "1"}) as stack:
        ops, redis = Operations(stack), stack.resources.redis
        worker, weighting = stack.processes["worker-0"], stack.processes["weighting-0"]
        ops.reference.load(trio.tables())
        prepare(ops, "FATAL", "rebalance")
        weighting.pause()
        run = ops.begin("rebalance", "FATAL")
        begun = stack.resources.settings.redis_key("begun", run.id, run.attempt, "weighting", 0)
        for death in range(1, 6):
            wait_for(lambda death=death: int(redis.get(begun) or 0) == death)
            worker.kill()
            worker.start()
        weighting.resume()
        failed = ops.runs.follow(run.id)
        assert (state(failed), ops.announcements("review", "FATAL")) == ("failed", [])
        assert failed.failure.message.startswith("weighting: 5 workers in a row died")
        assert state(ops.retry(failed)) == "succeeded"
        assert_undisturbed(ops, "FATAL")


def test_a_run_finishes_after_redis_restarts_empty_under_it(ops):
    processes = ops.platform.processes
    prepare(ops, "ERASED", "rebalance")
    run, service = stall(ops, "ERASED", "rebalance", "weighting")
    processes["redis"].erase()
    service.resume()
    processes["redis"].start()
    processes["worker-1"].resume()
    assert state(ops.runs.follow(run.id)) == "succeeded"
    assert processes["worker-0"].running
    assert_undisturbed(ops, "ERASED")


def test_a_run_that_is_started_without_redis_finishes_once_it_is_back(ops):
    redis = ops.platform.processes["redis"]
    prepare(ops, "WAITED", "rebalance")
    redis.kill()
    first, again = (ops.begin("rebalance", "WAITED", ANNOUNCEMENT) for _ in range(2))
    redis.start()
    assert (first.state, again.id) == (pb.RUN_STATE_RUNNING, first.id)
    assert state(ops.runs.follow(first.id)) == "succeeded"
    assert_undisturbed(ops, "WAITED")
