"""Subscriptions through restarts, the asyncio client, and ticks, on the real live path."""

import asyncio
import math
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta

import pytest

from indexloom.client import AsyncClient, Client, GapError
from indexloom.errors import InputError, NotFoundError, PreconditionError, UnavailableError
from tests.support.live import state
from tests.support.publication import Publisher, session
from tests.support.waiting import wait_for


@pytest.fixture
def client(live):
    """M0 is one share of AAA over a divisor of 1, so its level is AAA's price."""
    live.open(state("M0", {"AAA": 1}))
    with Client.from_settings(live.resources.settings) as connected:
        yield connected


def publish_elsewhere(live, prices):
    """One level for each price, seen through a replica that the client does not use."""
    live.use_new_hub()
    witness, levels = live.subscribe("M0"), []
    for price in prices:
        live.trade({"AAA": price})
        levels.append(live.step(witness))
    return [(level.sequence, level.value) for level in levels]


def take(stream, count):
    return [(level.sequence, level.value) for level in (next(stream) for _ in range(count))]


def test_a_subscription_goes_on_through_a_restart_with_no_gap_and_no_duplicate(live, client):
    live.at("09:30:00")
    published = publish_elsewhere(live, [101])
    stream = client.subscribe("M0")
    received = take(stream, 1)
    live.services.stop("dissemination")
    published += publish_elsewhere(live, [102, 103, 104])

    with ThreadPoolExecutor(1) as reader:
        later = reader.submit(take, stream, 4)
        live.services.start("dissemination")
        published += publish_elsewhere(live, [105])
        received += later.result(60)

    assert received == published
    assert [value for _, value in received] == [101, 102, 103, 104, 105]


def test_a_break_across_the_opening_loses_no_level_and_repeats_no_close(live, client):
    inputs = live.resources.reference.version()
    Publisher(live.services).publish(session("2024-03-04", 100, index="M0", inputs=inputs))
    stream = client.subscribe("M0")
    assert next(stream).status == "official"
    live.services.stop("dissemination")
    live.at("09:30:00")
    published = publish_elsewhere(live, [101, 102])
    live.services.start("dissemination")

    assert take(stream, 2) == published


def test_levels_that_are_gone_are_an_error_unless_gaps_are_allowed(live, client, monkeypatch):
    live.at("09:30:00")
    publish_elsewhere(live, [101])
    strict, lenient = client.subscribe("M0"), client.subscribe("M0", allow_gaps=True)
    assert next(strict) == next(lenient)
    live.services.stop("dissemination")
    last = publish_elsewhere(live, [102, 103, 104, 105, 106])[-1]
    monkeypatch.setenv("INDEXLOOM_RESUME_BUFFER_MIB", "0.0001")
    live.services.start("dissemination")

    with pytest.raises(GapError, match="no longer kept"):
        next(strict)
    level = next(lenient)
    assert (level.sequence, level.value, level.follows_gap) == (*last, True)


def test_a_subscription_fails_at_once_at_first_and_later_when_its_patience_ends(live, client):
    with pytest.raises(NotFoundError):
        next(client.subscribe("NONE"))
    live.at("09:30:00")
    publish_elsewhere(live, [101])
    stream = client.subscribe("M0", reconnect_for=0.2)
    next(stream)
    live.services.stop("dissemination")
    for broken in (stream, client.subscribe("M0")):
        with pytest.raises(UnavailableError):
            next(broken)


def test_closing_the_client_ends_a_subscription_in_another_thread(live, client):
    live.at("09:30:00")
    publish_elsewhere(live, [101])
    received = []
    reader = threading.Thread(target=lambda: received.extend(client.subscribe("M0")))
    reader.start()
    wait_for(lambda: received)
    client.close()
    reader.join(60)
    assert not reader.is_alive()
    with pytest.raises(PreconditionError, match="closed"):
        client.latest()


def test_the_asyncio_client_sends_ticks_resumes_and_ends_when_closed(live, client):
    live.at("09:30:00")
    publish_elsewhere(live, [101])

    async def scenario():
        async with AsyncClient.from_settings(live.resources.settings) as other:
            stream = other.subscribe(families="MANY")
            values = [(await anext(stream)).value]
            async with other.ticks() as feed:
                await feed.send("AAA", 102.5)
            live.clock.advance(1)
            values.append((await anext(stream)).value)
            live.services.stop("dissemination")
            publish_elsewhere(live, [103, 104])
            live.services.start("dissemination")
            values += [(await anext(stream)).value for _ in range(2)]
            values.append((await other.latest("M0"))[0].value)
            waiting = asyncio.ensure_future(anext(stream, "ended"))
            await asyncio.sleep(0)
        return values, feed.accepted, await waiting

    assert asyncio.run(scenario()) == ([101, 102.5, 103, 104, 104], 1, "ended")


def test_ticks_keep_their_order_time_and_venue_across_batches(live, client):
    live.at("09:30:00")
    witness = live.subscribe("M0")
    with client.ticks() as feed:
        feed.send_many(["AAA"] * 12_000, [100 + n / 10_000 for n in range(1, 12_001)])
        feed.send("NOSUCH", 5)
        feed.flush()
        assert live.step(witness).value == 101.2
        feed.send("AAA", 103)
        feed.send("AAA", 90, time=live.clock.now() - timedelta(seconds=0.5))
        feed.send("AAA", 91, regular_way=False, venue="XNAS")
        feed.heartbeat()
    assert live.step(witness).value == 103
    assert (feed.accepted, feed.unknown_symbols) == (12_004, {"NOSUCH"})
    with pytest.raises(PreconditionError, match="closed"):
        feed.send("AAA", 104)


def test_ticks_wait_out_an_outage_and_none_is_lost(live, client):
    live.at("09:30:00")
    live.services.stop("calculation")
    settings = live.resources.settings.model_copy(update={"rpc_timeout": 0.5})
    with Client.from_settings(settings) as impatient, impatient.ticks() as feed:
        feed.send_many(["AAA", "AAA"], [101, 102])
        with pytest.raises(UnavailableError, match="2 trades are not yet stored"):
            feed.flush()
        live.services.start("calculation")
        wait_for(lambda: feed.accepted == 2)


def test_a_bad_tick_is_refused_with_its_cause_and_costs_no_other(live, client):
    live.at("09:30:00")
    with client.ticks() as feed:
        feed.send("AAA", 101)
        for price in (0, -1, math.nan, math.inf, "cheap", None):
            with pytest.raises(InputError, match="price"):
                feed.send("AAA", price)
        with pytest.raises(InputError, match="2 symbols for 1 prices"):
            feed.send_many(["AAA", "AAA"], [1])
        with pytest.raises(InputError, match="MIC"):
            feed.send("AAA", 101, venue="NASDAQ")
        with pytest.raises(InputError, match="time zone"):
            feed.send("AAA", 101, time=datetime.fromisoformat("2024-03-05T09:30"))
        feed.send("AAA", 101, time=live.clock.now() + timedelta(hours=1))
        with pytest.raises(InputError, match="in the future"):
            feed.flush()
        feed.send("AAA", 102)
    assert feed.accepted == 2


def test_closing_the_client_first_still_delivers_its_queued_ticks(live, client):
    live.at("09:30:00")
    feed = client.ticks()
    feed.send("AAA", 101)
    client.close()
    assert feed.accepted == 1
