"""Heartbeats, and what a subscriber is told when they stop or bring bad news."""

import asyncio
import queue
import threading

import pytest

from indexloom.client import AsyncClient, Client, SilenceError
from indexloom.errors import InputError
from indexloom.v1.dissemination_pb2 import WatchAnnouncementsRequest
from indexloom.v1.dissemination_pb2_grpc import DisseminationServiceStub
from indexloom_services.dissemination.live import Hub
from tests.support.live import state
from tests.support.waiting import wait_for


@pytest.fixture
def client(live):
    live.open(state("M0", {"AAA": 1}))
    with Client.from_settings(live.resources.settings) as connected:
        yield connected


def beat_until(subscriber, condition):
    return wait_for(lambda: condition(beat := subscriber.response().heartbeat) and [beat], every=0)[
        0
    ]


def test_heartbeats_tell_a_quiet_index_from_a_dead_calculation_and_go_only_to_those_who_ask(
    live, client
):
    old, new = live.subscribe("M0"), live.subscribe("M0", heartbeat_seconds=0.1)
    quiet = beat_until(new, lambda beat: not beat.problem)
    live.services.stop("calculation")
    dead = beat_until(new, lambda beat: beat.problem)
    live.services.start("calculation")
    beat_until(new, lambda beat: not beat.problem)
    live.at("09:30:01")

    assert (quiet.time.ToSeconds(), list(quiet.stalled)) == (live.clock.time() - 1801, [])
    assert ("calculation" in dead.problem, list(dead.stalled)) == (True, ["M0"])
    first = old.response()
    assert (len(first.levels), first.HasField("heartbeat")) == (1, False)
    with pytest.raises(InputError, match="heartbeat_seconds"):
        live.subscribe("M0", heartbeat_seconds=float("nan"))


def test_a_night_with_no_open_index_is_quiet_and_not_dead(live, client):
    live.clock.advance(20 * 3600)
    wait_for(lambda: not live.holders())
    subscriber = live.subscribe("M0", heartbeat_seconds=0.1)
    beat_until(subscriber, lambda beat: not beat.problem)
    assert not live.holders()


def test_the_clients_and_watch_raise_or_flag_when_no_replica_calculates(live, client):
    flags = queue.Queue()
    flagging = client.subscribe("M0", max_silence=0.5, on_silence=flags.put)
    live.services.stop("calculation")
    wait_for(lambda: live.subscribe("M0", heartbeat_seconds=0.1).response().heartbeat.problem)
    threading.Thread(target=list, args=[flagging], daemon=True).start()

    async def follow():
        async with AsyncClient.from_settings(live.resources.settings) as other:
            await anext(other.subscribe("M0", max_silence=0.5))

    with pytest.raises(SilenceError, match="no sign of life"):
        next(client.subscribe("M0", max_silence=0.5))
    with pytest.raises(SilenceError, match="no sign of life"):
        asyncio.run(follow())
    watched = live.services.cli("watch", "M0", "--max-silence", 0.5)
    assert (watched.exit_code, "no sign of life" in watched.stderr) == (1, True)
    assert not flags.get(timeout=30).ended
    live.services.start("calculation")
    assert flags.get(timeout=30).ended


def test_a_service_that_hangs_with_its_connection_open_is_noticed(live, client, monkeypatch):
    async def hang(*_):
        await asyncio.Event().wait()

    async def follow():
        async with AsyncClient.from_settings(live.resources.settings) as other:
            await anext(other.subscribe("M0", max_silence=0.5))

    monkeypatch.setattr(Hub, "_wait_for_delivery", hang)
    with pytest.raises(SilenceError, match="not even a heartbeat"):
        next(client.subscribe("M0", max_silence=0.5))
    with pytest.raises(SilenceError, match="not even a heartbeat"):
        asyncio.run(follow())


def test_announcements_have_heartbeats_too(live, client):
    stub = DisseminationServiceStub(live.resources.channels.get("dissemination"))
    plain = stub.WatchAnnouncements(WatchAnnouncementsRequest())
    beating = stub.WatchAnnouncements(WatchAnnouncementsRequest(heartbeat_seconds=0.1))
    assert not next(plain).HasField("heartbeat")
    assert [next(beating).heartbeat.time.seconds for _ in range(3)] == [live.clock.time()] * 3
    plain.cancel()
    beating.cancel()
