"""What a subscriber is told through real processes: notices, strikes, and signs of life."""

import csv
from contextlib import closing
from datetime import date

import polars as pl
import pytest

from indexloom.client import Client, SilenceError
from indexloom.inputs.tables import Tables
from indexloom.v1.dissemination_pb2_grpc import DisseminationServiceStub
from indexloom.v1.levels_pb2 import SubscribeRequest
from indexloom_cli.stack import Stack
from tests.support import trio
from tests.support.live import eastern
from tests.support.operations import EFFECTIVE, Operations
from tests.support.services import run_cli
from tests.support.waiting import wait_for

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    """TRIO has closed on the eve of its review's open, and BBB pays on the day after that."""
    with Stack(tmp_path_factory.mktemp("home"), clock=eastern("07:00", EFFECTIVE)) as stack:
        ops = Operations(stack)
        ops.add_book(f'indexes = [{{ symbol = "TRIO", total_return = "TRIOT" }}]\n{trio.BOOK}')
        ops.reference.load(trio.tables())
        paid = {"ex_date": [trio.END], "symbol": "BBB", "type": "dividend", "amount": 0.25}
        ops.reference.load(Tables(actions=pl.DataFrame(paid)))
        ops.launch(through=date(2024, 3, 8))
        ops.runs.advance("TRIO", trio.LAST_CLOSE)
        yield stack


def indexloom(stack, *arguments):
    result = run_cli(*arguments, "--home", stack.home)
    assert result.exit_code == 0, result.stderr


def test_a_day_with_a_postponement_a_dividend_and_struck_levels(stack):
    def level(aaa):
        """Equal weights from the launch: the review has not taken effect."""
        others = sum(trio.close(s, EFFECTIVE) / trio.close(s, trio.LAUNCH) for s in ("BBB", "CCC"))
        return pytest.approx(1000 * (aaa / 100 + others) / 3, rel=1e-12)

    dates = ("--date", trio.LAST_CLOSE, "--until", "2024-03-22")
    indexloom(stack, "override", "postpone", "TRIO", *dates, "--reason", "Turmoil")
    with Client.from_settings(stack.settings) as client:
        assert client.announcements(kinds=["review"])[-1].effective == date(2024, 3, 25)
        indexloom(stack, "open", "TRIO")
        [dividend] = client.announcements(kinds=["advance_notice"])[-1].events
        assert (dividend.day, dividend.symbol, dividend.amount) == (trio.END, "BBB", 0.25)

        stack.clock.set(eastern("09:30:00", EFFECTIVE))
        with closing(client.subscribe("TRIO")) as levels, client.ticks() as feed:
            next(levels)

            def trade(aaa):
                feed.send_many(
                    ["AAA", "BBB", "CCC"],
                    [aaa, *(trio.close(s, EFFECTIVE) for s in ("BBB", "CCC"))],
                )
                feed.flush()
                stack.clock.advance(1)
                return next(levels)

            assert [trade(aaa) for aaa in (135, 150, 138, 120, 136)][-1].high == level(150)
            indexloom(
                stack, "strike", "TRIO", "--from", "09:30:02", "--to", "09:30:02", "--reason", "Bad"
            )
            assert trade(136).high == level(138)

        stack.clock.set(eastern("18:00", EFFECTIVE))
        indexloom(stack, "close", "TRIO")
        indexloom(
            stack, "strike", "TRIO", "--from", "09:30:04", "--to", "09:30:04", "--reason", "Bad"
        )
        versions = client.history("TRIO", EFFECTIVE, all_versions=True)
        assert [(each.high, each.low) for each in versions] == [
            (level(138), level(120)),
            (level(138), level(135)),
        ]
        assert len(client.announcements(kinds=["correction"])) == 2

    def written():
        file = stack.folder.published / str(EFFECTIVE) / f"TRIO_{EFFECTIVE}_levels.csv"
        lines = csv.DictReader(file.read_text().splitlines() if file.exists() else ())
        return [line for line in lines if line["version"] == "2"]

    assert float(wait_for(written)[0]["low"]) == level(135)


@pytest.mark.parametrize(
    ("name", "fault", "cause"),
    [
        ("calculation-0", "pause", "no calculation replica"),
        ("redis", "pause", "Redis"),
        ("redis", "kill", "Redis"),
        ("dissemination-0", "pause", "not even a heartbeat"),
    ],
)
def test_a_dead_part_of_the_platform_is_not_taken_for_a_quiet_index(stack, name, fault, cause):
    stub = DisseminationServiceStub(stack.resources.channels.get("dissemination"))
    beats = stub.Subscribe(SubscribeRequest(symbols=["TRIO"], heartbeat_seconds=0.1))
    assert any(each.HasField("heartbeat") and not each.heartbeat.problem for each in beats)
    beats.cancel()
    process = stack.processes[name]
    with Client.from_settings(stack.settings) as client:
        levels = client.subscribe("TRIO", max_silence=2, allow_gaps=True)
        next(levels)
        try:
            getattr(process, fault)()
            with pytest.raises(SilenceError, match=cause):
                list(levels)
        finally:
            process.resume()
            process.start()
