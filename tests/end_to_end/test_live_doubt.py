"""Bad prices on a trading day, through real processes, as a subscriber sees them."""

from datetime import timedelta

import polars as pl
import pytest

from indexloom.client import Client
from indexloom.errors import InputError
from indexloom.inputs import write_folder
from indexloom.inputs.tables import Tables
from indexloom_cli.stack import Stack
from tests.end_to_end.test_live_level import BUILDERS, EVE, builders
from tests.support.live import DAY, eastern
from tests.support.services import run_cli
from tests.support.waiting import wait_for


@pytest.mark.slow
def test_a_subscriber_is_told_how_far_each_level_can_be_trusted(tmp_path):
    write_folder(builders(), tmp_path / "data")
    split = pl.DataFrame({"ex_date": [DAY], "symbol": "H00", "type": "split", "ratio": 2.0})
    write_folder(Tables(actions=split), tmp_path / "split")
    with Stack(tmp_path / "home", clock=eastern("08:00")) as stack:

        def indexloom(*arguments):
            result = run_cli(*arguments, "--home", stack.home)
            assert result.exit_code == 0, result.stderr
            return result

        indexloom("load", tmp_path / "data")
        indexloom("rebalance", "HGX", "--date", EVE, "--base-value", 1000)
        indexloom("open", "HGX", "--date", DAY)
        stack.clock.set(eastern("10:00:00"))
        with Client.from_settings(stack.settings) as client, client.ticks() as feed:
            levels = client.subscribe(["HGX"])
            next(level for level in levels if level.sequence)

            def after(prices, times=1):
                for step in range(times):
                    time = stack.clock.now() + timedelta(microseconds=step)
                    feed.send_many(prices, prices.values(), time=time)
                feed.heartbeat()
                feed.flush()
                stack.clock.advance(1)
                level = next(level for level in levels if level.sequence)
                assert level.status == ("indicative" if level.reasons else "live")
                return round(level.value, 6), round(level.coverage, 6), *level.reasons

            # H00 is capped at 15%, and the other 19 share the rest.
            assert after({"H00": 50}) == (1000, 0.15, "low_coverage")
            assert after(dict.fromkeys(BUILDERS, 50)) == (1000, 1)
            assert after({"H00": 3000}, times=3) == (1000, 0.85, "held_tick")
            assert "held tick" in indexloom("levels", "HGX").stdout
            assert after({"H00": 50}) == (1000, 1)

            traded = stack.clock.now()
            assert after({"H00": 55}) == (1015, 1)
            feed.correct("H00", traded, 51)
            assert after({}) == (1003, 1)
            feed.cancel("H00", traded)
            assert after({}) == (1000, 1)

            feed.send("H00", 54, time=stack.clock.now() + timedelta(seconds=4))
            with pytest.raises(InputError, match="'H01' was left out"):
                feed.send_many(["H01", "H00"], [0, 49])
            assert after({}) == (997, 1)

            assert after({"H00": 25}, times=3)[::2] == (997, "held_tick")
            indexloom("load", tmp_path / "split")
            wait_for(lambda: not indexloom("live", "held", "--json").json())
            assert after({}) == (1000, 1)
            indexloom("open", "HGX", "--date", DAY, "--correct", "--reason", "a missed split")
            assert after(dict.fromkeys(BUILDERS, 35) | {"H00": 17.5}, times=3) == (700, 1)
            [last] = client.latest("HGX")
    assert (last.open, last.high, last.low) == pytest.approx((1000, 1015, 700))
