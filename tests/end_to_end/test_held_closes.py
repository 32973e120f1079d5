"""A bad evening, through real processes: what is held, and what subscribers then get."""

from datetime import date

import polars as pl
import pytest

from indexloom.client import Client
from indexloom.errors import InputError, PreconditionError
from indexloom.inputs.tables import Tables
from indexloom.v1 import runs_pb2 as pb
from indexloom_cli.stack import Stack
from tests.support.live import DAY, eastern
from tests.support.operations import Operations, prices, state
from tests.support.services import run_cli
from tests.support.waiting import wait_for

EVE = date(2024, 3, 4)
BOOK = 'family = "DUO"\nweighting.by = "equal"\nchecks.max_price_effect = 0.1\n'


def rules(run):
    return [breach.finding.rule for breach in run.breaches]


@pytest.mark.slow
def test_only_a_close_that_the_days_trading_bears_out_is_published(tmp_path):
    with Stack(tmp_path, clock=eastern("08:00")) as stack:
        ops = Operations(stack)

        def close_at(aaa, bbb):
            ops.correct(prices((DAY, "AAA", aaa), (DAY, "BBB", bbb)))
            return ops.run("close", "DUO")

        ops.add_book(BOOK)
        ops.reference.load(prices((EVE, "AAA", 10.0), (EVE, "BBB", 20.0)))
        with pytest.raises(InputError, match="prices 2062-03-05 AAA"):
            ops.reference.load(prices((date(2062, 3, 5), "AAA", 10.0)))
        ops.run("launch", "DUO"), ops.run("open", "DUO")
        with pytest.raises(PreconditionError, match="DUO has reached"):
            ops.reference.load(Tables(closures=pl.DataFrame({"date": [DAY]})), "storm")

        early = close_at(10.0, 20.0)
        assert rules(early) == ["before_bell"]
        ops.add_book(BOOK.replace("DUO", "NEW"))
        assert rules(ops.run("launch", "NEW", DAY)) == ["before_bell"]

        # AAA trades up by 30% in steps, each too small to be held.
        stack.clock.set(eastern("15:59:50"))
        with Client.from_settings(stack.settings) as client:
            for aaa in (11.5, 13.0):
                with client.ticks() as feed:
                    feed.send_many(["AAA", "BBB"], [aaa, 20.0])
                stack.clock.advance(1)

            def is_live():
                stack.clock.advance(0.05)
                with client.ticks() as feed:
                    feed.send_many(["AAA", "BBB"], [13.0, 20.0])
                level = next(client.subscribe(["DUO"]))
                return (level.status, level.value) == ("live", pytest.approx(1150))

            wait_for(is_live)
            stack.clock.set(eastern("16:30"))

            # The morning's close could not be set against the bell then. Now it can.
            with pytest.raises(PreconditionError, match="DUO now fails live_gap"):
                ops.approve(early)
            ops.reject(early)

            def is_held_for_the_gap_alone():
                """The last sales are saved every two seconds."""
                run = close_at(13.0, 21.0)
                return run if rules(run) == ["live_gap"] else not ops.reject(run)

            held = wait_for(is_held_for_the_gap_alone)
            said = held.breaches[0].finding.reason
            assert "1,175.00, 2.17% above the 1,150.00 that was live at the bell" in said
            assert "BBB rose 5%, from its last trade of 20.00 to 21.00" in said
            ops.reject(held)

            held = close_at(22.1, 20.0)
            assert rules(held) == ["price_jump", "price_effect", "live_gap"]
            assert "AAA rose 70%, from its last trade of 13.00" in held.breaches[1].finding.reason
            ops.correct(prices((DAY, "AAA", 13.0)))
            refused = run_cli("runs", "approve", held.id, "--home", stack.home)
            assert (refused.exit_code, "would be 1,150.0000 now" in refused.stderr) == (2, True)
            assert "largest contributions" in refused.stdout
            assert DAY not in ops.closes("DUO")

            ops.reject(held)
            assert state(ops.retry(held)) == "succeeded"
            official = wait_for(
                lambda: (level := next(client.subscribe(["DUO"]))).status == "official" and level
            )
            assert (official.session, official.value) == (DAY, pytest.approx(1150))

        ops.add_book('family = "TIGHT"\nweighting = { by = "equal", caps = [{ max = 0.1 }] }')
        failed = ops.run("launch", "TIGHT")
        ops.api.DismissRun(pb.DismissRunRequest(run_id=failed.id, reason="A trial"))
        assert ops.history("TIGHT") == [(str(DAY), "launch", "dismissed")]
