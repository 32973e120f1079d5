"""An index from a mistaken launch to its retirement, as a subscriber of real processes sees it."""

from contextlib import suppress
from datetime import date, timedelta

import pytest

from indexloom.client import Client
from indexloom.errors import IndexloomError
from indexloom.v1.feed_pb2 import PublishTicksRequest
from indexloom.v1.feed_pb2_grpc import FeedServiceStub
from indexloom_cli.stack import Stack
from tests.support import trio
from tests.support.operations import eastern
from tests.support.services import run_cli
from tests.support.waiting import wait_for

DAY, NEXT = date(2024, 3, 1), date(2024, 3, 4)


def _accepted(feed, batch):
    """Ticks are refused until the replica has loaded the session."""
    with suppress(IndexloomError):
        return sum(receipt.accepted for receipt in feed.PublishTicks(iter([batch])))


@pytest.mark.slow
def test_a_subscriber_follows_voids_new_rules_a_restatement_and_the_end(tmp_path):
    book = tmp_path / "trio.toml"
    with Stack.temporary(clock=eastern(DAY, 10), secure=True) as stack:

        def command(*arguments, user="operator"):
            return run_cli(*arguments, "--json", environ=stack.environ(user)).json()

        def approved(*arguments):
            held = command(*arguments, "--reason", "a test")
            assert held["state"] == "held"
            assert command("runs", "approve", held["id"], user="approver")["state"] == "succeeded"

        def latest():
            return [(level.session, level.value) for level in client.latest("TRIO")]

        def loads():
            return sum(
                each.log.read_text().count("loaded 1 live") for each in stack.processes.values()
            )

        def live_at(minute):
            """Every member trades at its last close, just before that minute past ten."""
            stack.clock.set(eastern(DAY, 10, minute) - timedelta(seconds=1))
            batch = PublishTicksRequest(symbols=["AAA", "BBB", "CCC"], prices=[100, 50, 20])
            wait_for(lambda: _accepted(feed, batch))
            stack.clock.set(now := eastern(DAY, 10, minute))
            wait_for(lambda: now in [level.time for level in client.intraday("TRIO")])
            return client.latest("TRIO")[0]

        feed = FeedServiceStub(stack.as_user("feed").channels.get("calculation"))
        stack.as_user("operator").reference.load(trio.tables())
        book.write_text(trio.BOOK)
        command("rebalance", book, "--date", trio.LAUNCH, "--base-value", 100)
        command("open", "TRIO")
        with Client.from_settings(stack.as_user("subscriber").settings) as client:
            assert live_at(1).low == pytest.approx(100)
            stream = client.subscribe("TRIO")
            assert next(stream).value == pytest.approx(100)
            before = loads()
            approved("void", "TRIO", "launch")
            wait_for(lambda: loads() > before)
            assert next(level for level in stream if not level.sequence).status == "void"
            assert (latest(), client.indexes()) == ([], [])

            stack.clock.set(eastern(DAY, 10, 1) + timedelta(seconds=30))
            command("rebalance", book, "--date", trio.LAUNCH)
            command("open", "TRIO")
            wait_for(lambda: loads() > before + 1)  # the clock is about to jump
            level = live_at(2)
            assert (level.open, level.low, level.previous_close) == pytest.approx((1000,) * 3)
            assert [each.value for each in client.intraday("TRIO")] == pytest.approx([1000])
            approved("void", "TRIO", "open")
            assert next(level for level in stream if level.status == "void").session == DAY
            assert latest() == [(trio.LAUNCH, 1000)]

            stack.clock.set(eastern(NEXT, 18))
            command("advance", "TRIO", "--to", NEXT)
            approved("void", "TRIO", "close")
            assert client.history("TRIO")[-1].day == DAY
            command("close", "TRIO")

            book.write_text(trio.BOOK.replace('"equal"', '"price"'))
            approved("rulebooks", "amend", book, "--from", "2024-03-05")
            assert command("restate", "TRIO", "--reason", "a test")["state"] == "succeeded"
            assert latest() == [(NEXT, pytest.approx(trio.level(NEXT)))]
            command("rulebooks", "add", book, "--replace", "--reason", "a test")
            approved("restate", "TRIO")
            assert latest() == [(NEXT, pytest.approx(1000 * (108 + 48 + 20.5) / 170))]

            approved("retire", "TRIO")
            assert client.indexes()[0].last_day == NEXT
            notices = [(each.kind, each.rules_replaced) for each in client.announcements("TRIO")]
            assert notices == [
                *[("void", False)] * 3,
                *[("amendment", False), ("restatement", True), ("retirement", False)],
            ]
        assert command("verify")["differences"] == []
