"""What users stored with a release opens, whole, in every later one, and work goes on from it."""

import csv
import json

import pytest

from tests.end_to_end.releases.comparison import differences
from tests.end_to_end.releases.record import RELEASES
from tests.end_to_end.releases.stack import market
from tests.end_to_end.releases.stack.archive import unpack
from tests.end_to_end.releases.stack.driver import Stack
from tests.end_to_end.releases.stack.market import ANNOUNCED, DAYS, INDEX, LEFT_OPEN, TOTAL_RETURN
from tests.support.waiting import wait_for

pytestmark = [
    pytest.mark.slow,
    pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name),
]

# A later release may store a shipped family that this one lacked, which adds to these lists.
MAY_GROW = ("versions", "audit", "rulebooks list")


@pytest.fixture
def reported(release, tmp_path):
    unpack(release / "stack.tar.xz", tmp_path)
    return json.loads((release / "stack.json").read_text())


def test_a_released_stack_folder_opens_whole_and_carries_on(reported, tmp_path):
    stack, files = Stack(tmp_path), daily_files(tmp_path / "home")

    with stack.up(f"{LEFT_OPEN} 10:05"), stack.client() as client:
        assert_whole(stack, client, reported, files)
        assert_live_levels_go_on(stack, client, reported)
        assert_carries_on(stack, client, reported)


def test_a_released_backup_restores_whole_and_carries_on(reported, tmp_path):
    stack, files = Stack(tmp_path, "restored"), daily_files(tmp_path / "home")

    stack.run("restore", "backup.db")

    with stack.up(f"{LEFT_OPEN} 10:05"), stack.client() as client:
        assert_whole(stack, client, reported, files)
        assert_carries_on(stack, client, reported)


def assert_whole(stack, client, reported, files):
    found = []
    for question, then in reported["answers"].items():
        now = stack.json(*question.split())
        if question.startswith(MAY_GROW):
            lost = (row for row in then if all(any(differences(row, each, "")) for each in now))
            found += [f"{question} has lost {row}" for row in lost]
        else:
            found += differences(then, now, question)
    assert {day for day, _ in files} == {day for day in DAYS if day <= LEFT_OPEN}
    for (day, kind), then in files.items():
        now = rows(client.daily_file(INDEX, kind, day).content.decode())
        found += differences(then, [row[: len(then[0])] for row in now], f"{day} {kind}.csv")
    assert not found, "\n".join(found)
    assert closes(client, INDEX) == expected({}, ANNOUNCED)
    assert closes(client, TOTAL_RETURN) == expected(market.BAD_DIVIDENDS, ANNOUNCED)


def assert_live_levels_go_on(stack, client, reported):
    """The earlier minutes, and BOLT's last sale, are in Valkey alone."""
    minutes = stack.json("intraday", INDEX)[: len(reported["minutes"])]
    assert not list(differences(reported["minutes"], minutes, "intraday"))

    with client.ticks() as feed:
        feed.send("ACME", 53.05)
    level = pytest.approx(market.live_level(market.TRADES | {"ACME": 53.05}), rel=1e-12)
    wait_for(lambda: client.latest([INDEX])[0].value == level, timeout=30)


def assert_carries_on(stack, client, reported):
    stack.run("runs", "approve", reported["held_run"], "--reason", "Checked", user="approver")
    assert closes(client, TOTAL_RETURN) == expected(market.DIVIDENDS, ANNOUNCED)

    market.write_data(stack.folder / "later", DAYS[DAYS.index(LEFT_OPEN) :])
    stack.run("load", "later")
    early = stack.json("close", INDEX)  # the stack's clock is still in the morning
    assert [breach["finding"]["rule"] for breach in early["breaches"]] == ["before_bell"]
    stack.run("runs", "approve", early["id"], user="approver")
    stack.run("advance", INDEX)

    assert closes(client, INDEX) == expected({}, DAYS[-1])
    assert closes(client, TOTAL_RETURN) == expected(market.DIVIDENDS, DAYS[-1])
    for day in (market.EFFECTIVE, DAYS[-1]):
        held = {member.symbol: member.index_shares for member in client.weights(INDEX, day).members}
        assert held == {symbol: market.shares(symbol, day) for symbol in market.members(day)}
    wait_for(lambda: (DAYS[-1], "levels") in daily_files(stack.home), timeout=30)
    verified = stack.json("verify")
    assert verified["differences"] == []
    assert verified["published_closes"] > reported["answers"]["verify"]["published_closes"]


def closes(client, series):
    return {str(summary.day): summary.level for summary in client.history(series)}


def expected(dividends, last):
    levels = {day: level for day, level in market.levels(dividends).items() if day <= last}
    return pytest.approx(levels, rel=1e-12)


def daily_files(home):
    """The rows of each file, by its day and kind."""
    files = home.glob(f"published/*/{INDEX}_*.csv")
    return {tuple(file.stem.split("_", 2)[1:]): rows(file.read_text()) for file in files}


def rows(text):
    return list(csv.reader(text.splitlines()))
