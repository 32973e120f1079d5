"""Calculation replicas that are killed or paused, as real processes on a running clock."""

import os
import signal
import threading
from collections import defaultdict
from contextlib import closing
from itertools import pairwise

import pytest

from bench.seeding import store_states
from indexloom.client import Client
from indexloom_cli.stack import Stack
from tests.support.live import BOOKS, MANY, Subscriber, eastern, market_tables, state, status
from tests.support.waiting import wait_for

pytestmark = pytest.mark.drill

SERVICES = ("reference", "calculation", "dissemination")


def price_at(second):
    return 100 + second % 100 / 100


@pytest.fixture
def two_replicas():
    """Both hold shards, and the price of AAA tells the second in which it traded."""
    with Stack.temporary(clock=eastern("09:00"), services=SERVICES, workers=0) as stack:
        resources, stop = stack.resources, threading.Event()
        resources.reference.load(market_tables())
        resources.reference.add_rulebooks(BOOKS)
        store_states(resources, "MANY", [state(index, {"AAA": 1}) for index in MANY])
        victim = stack.add("calculation")
        leases = stack.settings.redis_key("live", "leases")

        def holders():
            return len({token.split()[0] for token in resources.redis.hvals(leases)})

        def trade():
            with Client.from_settings(stack.settings) as client, client.ticks() as feed:
                while not stop.wait(0.1):
                    now = stack.clock.now()
                    feed.send("AAA", price_at(int(now.timestamp())), time=now)

        wait_for(lambda: holders() == 2)
        stack.clock.set(eastern("09:30"), running=True)
        (feed := threading.Thread(target=trade)).start()
        try:
            with closing(Subscriber(resources, families=["MANY"])) as subscriber:
                yield victim, subscriber, holders
        finally:
            stop.set()
            feed.join()


def gather(subscriber, seen, more):
    """Read until every index has had `more` further levels."""
    wanted = {index: len(seen[index]) + more for index in MANY}
    while any(len(seen[index]) < count for index, count in wanted.items()):
        for level in subscriber.response().levels:
            seen[level.symbol].append(level)


def longest_pauses(seen):
    """By index, in seconds. On the way, checks that every level is in sequence and current."""
    for levels in seen.values():
        assert {b.sequence - a.sequence for a, b in pairwise(levels)} == {1}
        for level in levels:
            assert (level.value, status(level)) == (price_at(level.prices_time.seconds), "live")
            assert level.time.seconds - level.prices_time.seconds <= 2
    return [max(b.time.seconds - a.time.seconds for a, b in pairwise(s)) for s in seen.values()]


def test_the_indexes_of_a_killed_replica_resume_within_5_seconds(two_replicas):
    victim, subscriber, _ = two_replicas
    seen = defaultdict(list)
    gather(subscriber, seen, 2)
    victim.kill()
    gather(subscriber, seen, 3)
    pauses = longest_pauses(seen)
    assert min(pauses) == 1 < max(pauses) <= 5


def test_a_replica_that_wakes_after_its_lease_publishes_nothing_stale(two_replicas):
    victim, subscriber, holders = two_replicas
    seen = defaultdict(list)
    gather(subscriber, seen, 2)
    os.kill(victim.pid, signal.SIGSTOP)
    try:
        gather(subscriber, seen, 3)
        assert holders() == 1
    finally:
        os.kill(victim.pid, signal.SIGCONT)
    wait_for(lambda: holders() == 2)
    gather(subscriber, seen, 4)
    assert max(longest_pauses(seen)) <= 5
