"""Striking live levels, as the operator and subscribers see it. M0's level is the price of AAA."""

import csv
import io
from contextlib import closing, suppress

import pytest

from indexloom.client import Client, LiveRange
from indexloom.errors import UnavailableError
from indexloom_runtime.frames.format import shard_of
from tests.support.live import DAY, eastern, state, status
from tests.support.publication import Publisher, session
from tests.support.waiting import wait_for


class Day:
    def __init__(self, live, client):
        self.live, self.client = live, client
        self.witness = live.subscribe("M0")

    def trade(self, **prices):
        """By time, as in t093001=101. Gives the last level."""
        for name, price in prices.items():
            moment = eastern(name[1:])
            self.live.trade({"AAA": price})
            self.live.clock.set(moment)
            level = self.next_live()
            assert (level.time.seconds, level.value) == (moment.timestamp(), price)
        return level

    def next_live(self):
        return wait_for(lambda: (level := self.witness.next()).sequence and level, every=0)

    def strike(self, first, last, *more, name="M0", **user):
        arguments = ("--from", first, "--to", last, "--reason", "a bad price", *more)
        return self.live.services.cli("strike", name, *arguments, **user)

    def close(self, level, **more):
        inputs = self.live.resources.reference.version()
        record = session(str(DAY), level, index="M0", inputs=inputs)
        Publisher(self.live.services).publish(record, **more)

    def forget(self, *names):
        """Restart dissemination once Redis has lost these, as it does when they are old."""
        self.live.services.stop("dissemination")
        key = self.live.resources.settings.redis_key
        self.live.resources.redis.delete(*(key("live", name) for name in names))
        self.live.services.start("dissemination")
        self.witness = wait_for(lambda: patiently(self.live.subscribe, "M0"))
        wait_for(lambda: patiently(self.client.latest, "M0"))

    def wait_for_bars(self, count):
        key = self.live.resources.settings.redis_key("live", BARS)
        wait_for(lambda: self.live.resources.redis.zcard(key) >= count)


BARS = f"bars:{shard_of('M0')}"


def patiently(call, *arguments):
    with suppress(UnavailableError):
        return call(*arguments)
    return None


def marks(level):
    return level.open, level.high, level.low


@pytest.fixture
def day(live):
    """From 09:30:57: 101, 104 and 99, then 115 and 116 across the minute, then 102."""
    live.at("09:29:00")
    live.open(state("M0", {"AAA": 1}))
    inputs = live.resources.reference.version()
    Publisher(live.services).publish(session("2024-03-04", 100, index="M0", inputs=inputs))
    with Client.from_settings(live.resources.settings) as client:
        day = Day(live, client)
        live.at("09:30:56")
        assert status(day.next_live()) == "indicative"  # so it sets no open, high or low
        day.trade(t093057=101, t093058=104, t093059=99, t093100=115, t093101=116, t093102=102)
        yield day


@pytest.mark.integration
def test_the_levels_that_follow_and_the_close_have_the_range_without_the_span(day):
    struck = []
    with closing(day.client.subscribe("M0", on_strike=struck.append)) as stream:
        assert marks(next(stream)) == (101, 116, 99)
        done = day.strike("09:31:00", "09:31:01")
        assert "104.00 (was 116.00)" in done.stdout, done.stderr
        assert marks(day.trade(t093103=103)) == marks(next(stream)) == (101, 104, 99)
    assert marks(day.trade(t093104=105)) == (101, 105, 99)
    day.close(103)

    [notice] = day.client.announcements("M0", kinds=["correction"])
    assert list(notice.strikes) == struck
    assert (struck[0].first_time, struck[0].last_time) == (eastern("09:31"), eastern("09:31:01"))
    assert (struck[0].before, struck[0].after) == (LiveRange(101, 116, 99), LiveRange(101, 104, 99))
    assert (notice.reason, struck[0].partial) == ("a bad price", False)
    assert "the high is 104.00, not 116.00" in notice.headline
    assert marks(day.client.history("M0", DAY)[0]) == (101, 105, 99)
    points = wait_for(lambda: day.client.intraday("M0"))
    assert [(point.value, point.status) for point in points] == [(115, "struck")]
    trail = day.live.services.cli("audit", "--json").stdout
    assert all(text in trail for text in ("StrikeLevels", "operator-a", "a bad price"))


@pytest.mark.integration
def test_a_day_that_has_closed_gets_a_new_version_which_later_ones_follow(day):
    day.live.services.stop("calculation")  # so the running range keeps its bad high
    day.close(102)
    with closing(day.client.subscribe("M0")) as stream:
        assert next(stream).high == 116
        assert "new version" in day.strike("09:31:00", "09:31:01").stdout
        told = next(stream)
    assert "struck already" in day.strike("09:31:00", "09:31:01").stdout
    file = day.client.daily_file("MANY", "levels").content.decode()
    inputs = day.live.resources.reference.version()
    Publisher(day.live.services).restate(session(str(DAY), 103, index="M0", inputs=inputs))

    assert (told.status, told.value, marks(told)) == ("official", 102, (101, 104, 99))
    versions = day.client.history("M0", DAY, all_versions=True)
    assert [(each.version, each.status, each.level, each.high) for each in versions] == [
        (1, "official", 102, 116),
        (2, "official", 102, 104),
        (3, "restated", 103, 104),
    ]
    [line] = csv.DictReader(io.StringIO(file))
    assert (line["version"], float(line["high"]), float(line["close"])) == ("2", 104, 102)
    assert (
        day.client.weights("M0", version=2).members == day.client.weights("M0", version=1).members
    )
    assert len(day.client.announcements("M0", kinds=["correction"])) == 1


def test_the_open_can_be_struck_and_so_can_every_level(day):
    day.strike("09:30:00", "09:30:57")
    assert marks(day.trade(t093103=103)) == (104, 116, 99)
    day.strike("09:30:00", "09:31:03")
    assert marks(day.trade(t093104=100.5)) == (100.5, 100.5, 100.5)


def test_once_the_seconds_are_gone_whole_minutes_are_struck_and_earlier_strikes_stay_exact(day):
    day.strike("09:30:58", "09:30:58")
    day.trade(t093103=98)
    day.close(102, preliminary=True)
    day.wait_for_bars(3)
    day.forget("levels")

    refused = day.strike("09:31:01", "09:31:01")
    assert refused.exit_code
    assert "only whole minutes are kept. Strike from 09:31:01 to 09:31:02 ET" in refused.stderr
    [done] = day.strike("09:31:00", "09:31:02", "--json").json()
    assert (done["after"], done["partial"]) == ({"open": 101, "high": 101, "low": 98}, False)
    assert marks(day.trade(t093104=100)) == (101, 101, 98)


def test_without_the_history_a_strike_needs_a_word_and_says_what_it_lacks(day):
    day.forget("levels", BARS)
    day.trade(t093103=103, t093104=117, t093105=106, t093106=105)

    # The open, high and low all lie elsewhere, so what is lost cannot matter.
    [harmless] = day.strike("09:31:05", "09:31:05", "--json").json()
    assert (harmless["after"], harmless["partial"]) == (harmless["before"], False)
    refused = day.strike("09:31:04", "09:31:04")
    assert refused.exit_code
    assert "its levels before 09:31:03 ET are no longer kept" in refused.stderr
    done = day.strike("09:31:04", "09:31:04", "--allow-partial")
    assert "only the levels that are still kept" in done.stderr
    assert marks(day.trade(t093107=104)) == (101, 105, 99)
    assert "part of the session" in day.client.announcements("M0")[-1].headline


def test_a_strike_that_is_refused_or_only_tried_changes_nothing(day):
    for arguments, words in (
        (("09:31:01", "09:31:00"), "before it starts"),
        (("09:31:00", "09:32:00"), "still to come"),
        (("2024-03-04T15:00", "09:31:00"), "within one session"),
        (("09:00", "09:10"), "no live level"),
        (("soon", "09:31:00"), "not a time"),
        (("09:31:00", "09:31:01", "--reason", " "), "reason is required"),
    ):
        refused = day.strike(*arguments)
        assert refused.exit_code
        assert words in refused.stderr
    assert day.strike("09:31:00", "09:31:01", name="NOSUCH").exit_code
    assert day.strike("09:31:00", "09:31:01", user="subscriber").exit_code
    assert "104.00" in day.strike("09:31:00", "09:31:01", "--dry-run", name="MANY").stdout

    assert marks(day.trade(t093103=103)) == (101, 116, 99)
    assert day.client.announcements("M0") == []
