"""Held moves and thin coverage, as a subscriber and an operator see them."""

from datetime import date, timedelta

import polars as pl
import pytest

from indexloom.client import Client
from indexloom.errors import InputError
from indexloom.inputs.tables import Tables
from indexloom.rpc.enums import word
from indexloom.v1.feed_pb2 import HoldCause, ListHeldTicksRequest
from indexloom.v1.levels_pb2 import IndicativeReason
from tests.support.live import DAY, eastern, state, status
from tests.support.waiting import wait_for

NAMES = [f"S{number:02}" for number in range(18)]
AT_100 = dict.fromkeys(NAMES, 100.0)
# 2,000 in all: S00 is 15% of it, and each other one 5%.
SHARES = dict.fromkeys(NAMES, 1) | {"S00": 3}
OWN_LIMITS = """
    family = "OWN"
    weighting.by = "market_cap"
    checks.max_price_effect = 0.01
    publication = { min_coverage = 0.9, coverage_after_seconds = 60 }
    actions.split = "adjust_price"
    """


class Desk:
    """A subscriber to M0, and to the other indexes given."""

    def __init__(self, live, **others):
        closes = pl.DataFrame({"date": date(2024, 3, 1), "symbol": NAMES, "close": 100.0})
        live.resources.reference.load(Tables(prices=closes))
        live.resources.reference.add_rulebooks({"own.toml": OWN_LIMITS})
        self.indexes = {"M0": SHARES} | others
        live.open(*(state(name, held, prices=AT_100) for name, held in self.indexes.items()))
        self.live, self.subscribers = live, [live.subscribe(name) for name in self.indexes]
        live.at("09:30:00")

    def trade(self, prices, times=1):
        """Each index's next level, as (value, reasons)."""
        now = self.live.clock.now().astimezone(eastern("09:30").tzinfo)
        for step in range(times):
            self.live.trade(prices, at=f"{now:%H:%M:%S}.{step:06}")
        self.live.clock.advance(1)
        self.levels = [each.next() for each in self.subscribers]
        seen = [(round(level.value, 6), reasons(level)) for level in self.levels]
        return seen if len(seen) > 1 else seen[0]

    def causes(self):
        ticks = self.live.feed.ListHeldTicks(ListHeldTicksRequest()).ticks
        return {tick.symbol: word(HoldCause, tick.cause) for tick in ticks}


def reasons(level):
    assert status(level) == ("indicative" if level.reasons else "live")
    return [word(IndicativeReason, reason) for reason in level.reasons]


def test_repetition_proves_only_a_move_that_is_light_and_like_no_split(live):
    desk = Desk(live)
    for symbol, price, cause in [
        ("S00", 1000, "split_or_units"),
        ("S00", 125, "index_effect"),
        ("S00", 78, "index_effect"),
        ("S01", 161, "index_effect"),
        ("S01", 51, "split_or_units"),
        ("S01", 66.5, "split_or_units"),
        ("S01", 1, "split_or_units"),
    ]:
        assert desk.trade({symbol: price}) == (2000, ["held_tick"])
        assert desk.trade({symbol: price}, times=4) == (2000, ["held_tick"])
        assert desk.causes() == {symbol: cause}
        assert desk.trade({symbol: 100}) == (2000, [])
    assert (desk.levels[0].high, desk.levels[0].low) == (2000, 2000)
    assert desk.trade({"S01": 160}, times=2) == (2000, [])
    assert desk.trade({"S01": 160}) == (2060, [])


def test_a_split_too_small_to_show_in_the_level_is_held_and_leaves_it_live(live):
    desk = Desk(live, M1={"S00": 4989, "S01": 1}, M2={"S00": 5001, "S01": 1})
    seen = desk.trade({"S01": 50}, times=3)
    assert seen[1:] == [(499_000, ["held_tick"]), (500_200, [])]


def test_a_crash_and_its_rebound_go_through_but_not_a_split_or_units_amid_them(live):
    desk = Desk(live)
    desk.trade(AT_100)
    assert desk.trade(dict.fromkeys(NAMES, 1), times=3) == (2000, ["held_tick"])
    assert desk.trade(dict.fromkeys(NAMES, 200), times=3) == (2000, ["held_tick"])
    assert desk.trade({"S00": 70, "S01": 70} | dict.fromkeys(NAMES[2:], 100), times=3) == (
        2000 - 30,
        ["held_tick"],
    )
    desk.trade(AT_100, times=3)

    crash = dict.fromkeys(NAMES, 66)
    assert desk.trade(crash) == (2000, ["held_tick"])
    assert desk.trade(crash | {"S17": 33}, times=3) == (19 * 66 + 100, ["held_tick"])
    assert desk.causes() == {"S17": "split_or_units"}
    assert desk.trade({"S17": 66}) == (20 * 66, [])
    live.at("11:00:00")
    desk.subscribers[0].next()
    assert desk.trade({"S00": 48}, times=3) == (20 * 66, ["held_tick"])
    desk.trade({"S00": 66})
    assert desk.trade(dict.fromkeys(NAMES[1:], 98), times=3) == (17 * 98 + 3 * 66, [])
    assert desk.trade({"S00": 98}) == (20 * 98, [])


@pytest.mark.integration
def test_a_move_waits_for_the_strictest_book_through_a_restart_and_on_every_replica(live):
    desk = Desk(live, OWN=SHARES, M1={"S02": 1})
    waiting = [(2000, []), (2000, ["held_tick"]), (100, [])]
    assert desk.trade({"S01": 130}, times=3) == waiting
    redis, key = live.resources.redis, live.resources.settings.redis_key
    wait_for(lambda: redis.exists(key("live", "last-sales", DAY)))
    second = live.services.replica("calculation")
    live.wait_for_replicas(2)
    assert desk.trade({"S01": 130}) == waiting
    live.services.stop("calculation")
    live.services.stop(second)
    live.services.start("calculation")
    live.wait_for_replicas(1)
    assert desk.trade({"S01": 130}) == waiting
    assert live.services.cli("live", "release", "S01", "--reason", "a bid").exit_code == 0
    assert desk.trade({}) == [(2030, []), (2030, []), (100, [])]


def test_a_split_loaded_late_lets_its_trades_through_and_moves_no_level(live):
    desk = Desk(live, OWN=SHARES)
    desk.trade(AT_100)
    assert desk.trade({"S00": 51}, times=3) == [(2000, ["held_tick"])] * 2
    split = pl.DataFrame({"ex_date": [DAY], "symbol": "S00", "type": "split", "ratio": 2.0})
    live.resources.reference.load(Tables(actions=split))
    wait_for(lambda: not desk.causes())
    # OWN holds the same shares after a split, so it needs a new divisor.
    assert desk.trade({}) == [(2006, []), (2006, ["late_action"])]

    after = AT_100 | {"S00": 50.0}
    live.store(state("OWN", SHARES, prices=after), version=2)
    assert wait_for(lambda: (seen := desk.trade({}))[1][1] == [] and seen) == [
        (2006, []),
        (1700 + 3 * 51, []),
    ]


def test_a_level_is_indicative_once_too_little_of_it_has_traded_for_its_book(live):
    desk = Desk(live, OWN=SHARES)
    thin, whole = (2000, ["low_coverage"]), (2000, [])

    def at(clock_time, prices):
        live.trade({}, at=clock_time)
        live.at(clock_time)
        for subscriber in desk.subscribers:
            subscriber.next()
        return desk.trade(prices)

    assert at("09:30:58", dict.fromkeys(NAMES[:12], 100)) == [whole, whole]
    assert desk.levels[0].coverage == pytest.approx(0.70)
    assert at("09:34:58", {}) == [whole, thin]
    assert desk.trade({}) == [thin, thin]
    line = live.services.cli("watch", "M0", "--count", "1").stdout
    assert line.endswith("indicative (low coverage), coverage 70.0%\n")
    assert desk.trade({"S12": 100}) == [whole, thin]
    assert desk.trade({"S12": 125}) == [thin, (2000, ["held_tick", "low_coverage"])]
    with Client.from_settings(live.resources.settings) as client:
        [level], minutes = client.latest("OWN"), client.intraday("M0")
    assert (level.reasons, level.follows_gap) == (("held_tick", "low_coverage"), False)
    assert (minutes[-1].reasons, minutes[-1].coverage) == (("low_coverage",), pytest.approx(0.7))


def test_a_feed_amends_trades_and_a_bad_tick_costs_no_other(live, tmp_path):
    desk, now = Desk(live), eastern("09:30:00")
    later = now + timedelta(milliseconds=1)
    with Client.from_settings(live.resources.settings) as client, client.ticks() as feed:
        with pytest.raises(InputError, match=r"'S02' was left out: .* not -1"):
            feed.send_many(["S01", "S02", "S03"], [101, -1, 103], time=now)
        feed.send_many(["S01", "S03", "S04"], [111, 113, 1e13], time=later)
        with pytest.raises(InputError, match=r"'S04' was left out: .* above the limit"):
            feed.flush()
        assert desk.trade({}) == (2024, [])
        feed.cancel("S01", later)
        feed.correct("S03", later, 105)
    assert desk.trade({}) == (2006, [])
    assert (feed.accepted, [tick.symbol for tick in feed.rejected]) == (6, ["S02", "S04"])

    (file := tmp_path / "ticks.csv").write_text(
        "time,symbol,price,amendment\n09:30:00,S01,,cancel\n09:30:00.001,S03,104,Correct\n"
    )
    assert "--keep-times" in live.services.cli("feed", file).stderr
    assert live.services.cli("feed", file, "--keep-times", user="feed").exit_code == 0
    assert desk.trade({}) == (2004, [])


def test_prices_that_halve_are_a_crash_only_if_most_members_fall(live):
    desk = Desk(live)
    desk.trade(AT_100)
    assert desk.trade(dict.fromkeys(NAMES[9:], 50), times=3) == (2000, ["held_tick"])
    assert set(desk.causes().values()) == {"split_or_units"}
    assert desk.trade({"S08": 50}, times=3) == (2000 - 10 * 50, [])


def test_a_flash_crash_and_its_rebound_within_minutes_carry_the_heavy_member(live):
    desk = Desk(live)
    for price in (70, 100, 75):
        assert desk.trade(dict.fromkeys(NAMES, price), times=3) == (20 * price, [])


def test_an_operator_sees_one_line_for_each_security_that_is_held(live):
    desk = Desk(live)
    desk.trade({"S00": 50, "S01": 1000}, times=3)
    desk.trade({"S00": 51})
    lines = live.services.cli("live", "held").stdout.splitlines()
    assert [line.split()[3:5] for line in lines[2:]] == [["S00", "51.0"], ["S01", "1000.0"]]
    assert len(live.services.cli("live", "held", "--json").json()) == 7
