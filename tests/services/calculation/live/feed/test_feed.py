"""Ticks at the door: what is refused, how the stream is bounded, and `indexloom feed`."""

import math

import pytest

from indexloom.errors import InputError
from indexloom.v1.feed_pb2 import PublishTicksRequest
from tests.support.live import eastern, state

NOW = round(eastern("09:00").timestamp() * 1e6)
GOOD = {"symbols": ["AAA", "EURO"], "prices": [100, 20]}


def tick_stream(live):
    return live.resources.settings.redis_key("live", "ticks")


@pytest.mark.integration
def test_a_bad_batch_is_refused_whole_with_its_cause_and_those_before_it_are_kept(live):
    live.services.start("calculation")
    faults = [
        ({"prices": [100, 0]}, "tick 2 of the batch, for EURO: the price 0.0 is not a positive"),
        ({"prices": [-1, 20]}, "the price -1.0 is not a positive"),
        ({"prices": [math.nan, 20]}, "the price nan is not a positive"),
        ({"prices": [math.inf, 20]}, "the price inf is above the limit"),
        ({"prices": [100]}, "2 symbols but 1 prices"),
        ({"symbols": ["AAA", " "]}, "a symbol has 1 to 64 characters"),
        ({"time_micros": [NOW // 1000]}, "is not in microseconds"),
        ({"time_micros": [NOW, NOW + 6_000_000]}, "for EURO: the time .* in the future"),
        ({"venues": ["New York"]}, "'New York' is not a four-character MIC"),
        ({"regular_way": [True] * 3}, "2 ticks has 3 regular_way"),
        ({"symbols": ["A"] * 10_001, "prices": [1] * 10_001}, "the limit is 10,000"),
    ]
    for change, cause in faults:
        with pytest.raises(InputError, match=cause):
            live.send(PublishTicksRequest(**GOOD), PublishTicksRequest(**GOOD | change))
    assert live.resources.redis.xlen(tick_stream(live)) == len(faults)


def test_the_tick_stream_stays_within_its_budget(live, monkeypatch):
    monkeypatch.setenv("INDEXLOOM_TICK_BUFFER_MIB", "0.25")
    live.services.start("calculation")
    live.send(*[PublishTicksRequest(symbols=["AAA"] * 500, prices=[100] * 500)] * 100)
    entries = live.resources.redis.xrange(tick_stream(live))
    assert 2**17 <= sum(len(fields[b"ticks"]) for _, fields in entries) <= 2**18 * 1.1


def test_a_recorded_file_is_played_in_order_of_time_as_new_trades(live, tmp_path):
    live.open([state("M0", {"AAA": 1, "BRK.B": 1})])
    subscriber = live.subscribe("M0")
    live.at("09:30:00")
    (file := tmp_path / "ticks.csv").write_text(
        "time,symbol,price,venue,regular_way\n"
        "2020-01-02T15:00:00.2Z,AAA,102,NYSE,true\n"
        "2020-01-02 10:00:00.1,AAA,101,,\n"
        "2020-01-02T10:00:00.3-05:00,AAA,109,XNYS,false\n"
        "2020-01-02T10:00:00.1-05:00,BRK/B,51,,\n"
        "2020-01-02T10:00:00.1-05:00,NA,1,,\n"
    )
    result = live.services.cli("feed", file, "--json", user="feed")
    assert result.json() == {"accepted": 5, "unknown_symbols": ["NA"]}
    assert live.step(subscriber).value == 102 + 51

    file.write_text("time,symbol,price\n09:29:59,BRK.B,52\n09:30:00.5,AAA,103\n")
    assert live.services.cli("feed", file, "--keep-times", user="feed").exit_code == 0
    assert live.step(subscriber).value == 103 + 51


def test_a_file_with_bad_rows_names_each_and_sends_nothing(live, tmp_path):
    live.services.start("calculation")
    (file := tmp_path / "ticks.csv").write_text(
        "time,symbol,price\n09:30:00,AAA,100\nnoon,AAA,101\n09:30:02,AAA,-5\n09:30:03,AAA,\n"
    )
    result = live.services.cli("feed", file, user="feed")
    assert result.exit_code == 2
    for place in ("line 3, column time", "line 4, column price", "line 5, column price"):
        assert place in result.stderr
    assert not live.resources.redis.exists(tick_stream(live))
