"""The main job, through real processes: data in, a rebalance, ticks in, a level out."""

import json
from datetime import date

import polars as pl
import pytest

from indexloom.client import Client
from indexloom.inputs import write_folder
from indexloom.inputs.tables import Tables
from indexloom_cli.stack import Stack
from tests.support.live import DAY, eastern
from tests.support.services import run_cli

EVE = date(2024, 3, 4)
BUILDERS = [f"H{number:02}" for number in range(20)]


def builders():
    """Twenty at 50 dollars. The first has ten times the shares of each other one."""
    days = pl.date_range(date(2023, 6, 1), EVE, eager=True).to_frame("date")
    weekdays = days.filter(pl.col("date").dt.weekday() <= 5)
    names = pl.DataFrame({"symbol": BUILDERS})
    return Tables(
        prices=weekdays.join(names, how="cross").with_columns(close=50.0, volume=1e6),
        securities=names.with_columns(
            exchange=pl.lit("XNYS"), type=pl.lit("common"), icb=pl.lit("40202010")
        ),
        shares=names.with_columns(date=date(2023, 6, 1), shares=pl.Series([1e9] + [1e8] * 19)),
    )


def test_a_subscriber_gets_the_level_that_the_rule_book_and_the_ticks_give(tmp_path):
    write_folder(builders(), tmp_path / "data")
    with Stack(tmp_path / "home", clock=eastern("08:00")) as stack:

        def indexloom(*arguments):
            result = run_cli(*arguments, "--home", stack.home)
            assert result.exit_code == 0, result.stderr
            return result.stdout

        indexloom("load", tmp_path / "data")
        indexloom("rebalance", "HGX", "--date", EVE, "--base-value", 1000)
        indexloom("open", "HGX", "--date", DAY)

        stack.clock.set(eastern("09:30:00"))
        with Client.from_settings(stack.settings) as client:
            levels = client.subscribe(["HGX"])
            launch = next(levels)
            with client.ticks() as feed:
                feed.send("H00", 55.0, venue="XNYS")
                feed.send("H01", 47.5, venue="XNYS")
                feed.send("H02", 59.0, venue="BATS")
            stack.clock.advance(1)
            first = next(levels)
            stack.clock.advance(1)
            second = next(levels)
        watched = json.loads(indexloom("watch", "HGX", "--count", 1, "--json"))
        shown = indexloom("watch", "--family", "HGX", "--count", 2).splitlines()

    # H00 is capped at 15% and rises 10%. H01 has a 19th of the rest and falls 5%.
    # H02 traded away from its primary market, which HGX does not count.
    expected = 1000 * (1 + 0.15 * 0.10 - 0.85 / 19 * 0.05)
    assert (launch.value, launch.status, launch.session) == (1000, "official", EVE)
    assert first.value == pytest.approx(expected, rel=1e-12)
    assert (first.status, first.time) == ("live", eastern("09:30:01"))
    assert (second.value, second.sequence) == (first.value, first.sequence + 1)
    assert (watched["value"], watched["time"]) == (second.value, "2024-03-05T14:30:02+00:00")
    assert [line.split() for line in shown] == [
        ["09:30:02", "ET", symbol, "1,012.76", "+12.76", "(+1.28%)", "live"]
        for symbol in ("HGX", "XHGX")
    ]
