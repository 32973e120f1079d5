"""Cancelled and corrected trades, and times in the future."""

import io
import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from indexloom.market import build_market
from indexloom_services.calculation.live.feed.securities import Securities
from indexloom_services.calculation.live.feed.tape import Tape
from indexloom_services.calculation.live.feed.ticks import Kind, Ticks, symbol_key
from tests.services.calculation.live.feed.test_tape import OPEN, batch, last_sale, outcomes
from tests.support.live import DAY, market_tables

SECOND = 1_000_000


@pytest.fixture(scope="module")
def securities():
    return Securities.of(build_market(market_tables(), through=DAY), DAY)


@pytest.fixture
def tape(securities):
    return Tape(securities, max_move=0.2)


def amend(tape, time, corrected=math.nan, price=math.nan):
    tape.apply(batch(("AAA", price, time), ("AAA", corrected, time), kind=Kind.AMEND))


def arrive(tape, at, *trades):
    """Trades in AAA as (price, time), in seconds after the open."""
    rows = [(symbol_key("AAA"), p, OPEN + round(t * SECOND), 0, True) for p, t in trades]
    tape.apply(Ticks.of(Kind.TRADES, OPEN + round(at * SECOND), *rows))


@given(
    trades=st.lists(
        st.tuples(st.integers(1, 40), st.integers(95, 105), st.sampled_from(["XNYS", "BATS"])),
        unique_by=lambda trade: trade[0],
        max_size=24,
    ),
    cancelled=st.sets(st.integers(1, 40)),
    size=st.integers(1, 24),
)
def test_a_last_sale_is_the_latest_trade_not_cancelled_or_else_is_doubted(
    securities, trades, cancelled, size
):
    tape = Tape(securities, max_move=0.2)
    for start in range(0, len(trades), size):
        tape.apply(batch(*(("AAA", p, t, v, True) for t, p, v in trades[start : start + size])))
    tape = Tape.unpack(tape.pack(), securities, max_move=0.2)
    for time in cancelled:
        amend(tape, time)
    left = [(time, price) for time, price, _ in trades if time not in cancelled]
    if tape.last_sales()[1].any():
        assert len(trades) > 8
    else:
        assert last_sale(tape, "AAA") == (max(left)[1] if left else None)


def test_a_batch_sent_again_revives_no_cancelled_or_corrected_trade(tape, securities):
    trades = batch(("AAA", 101, 1), ("AAA", 102, 2), ("AAA", 115, 3))
    tape.apply(trades)
    for _ in range(2):
        amend(tape, 3)
        amend(tape, 2, corrected=103)
        tape = Tape.unpack(tape.pack(), securities, max_move=0.2)
        tape.apply(trades)
        assert last_sale(tape, "AAA") == 103


def test_a_price_picks_one_of_the_trades_that_share_a_time(tape):
    tape.apply(batch(("AAA", 101, 1), ("AAA", 102, 1), ("AAA", 110, 1)))
    amend(tape, 1, price=110)
    assert last_sale(tape, "AAA") == 102


def test_a_held_tick_can_be_corrected_and_a_wild_correction_is_held(tape):
    tape.apply(batch(("AAA", 101, 1), ("AAA", 1020, 2)))
    amend(tape, 2, corrected=102)
    assert (last_sale(tape, "AAA"), outcomes(tape)) == (102, [(1020, "cancelled")])
    amend(tape, 2, corrected=10.2)
    assert (last_sale(tape, "AAA"), outcomes(tape)[-1]) == (101, (10.2, "held"))


def test_cancelling_a_bad_sale_frees_the_true_ones_that_were_judged_by_it(tape):
    tape.apply(batch(("AAA", 119, 1)))
    tape.apply(batch(("AAA", 95, 2)))
    amend(tape, 1)
    assert (last_sale(tape, "AAA"), outcomes(tape)) == (95, [(95, "explained")])


@pytest.mark.parametrize(("price", "taken"), [(110, 110), (500, 101)])
@pytest.mark.parametrize("true_time", [59.9, 60, 61])
def test_a_tick_from_the_future_masks_no_true_one_after_it(tape, price, taken, true_time):
    arrive(tape, 60, (101, 59.9), (price, 64))
    assert (last_sale(tape, "AAA"), tape.latest) == (taken, OPEN + 60 * SECOND)
    arrive(tape, 61, (102, true_time))
    assert (last_sale(tape, "AAA"), tape.held) == (102, {})


def test_a_feed_whose_clock_runs_fast_keeps_its_order_and_can_cancel(tape):
    arrive(tape, 60, (101, 63), (102, 63.5))
    arrive(tape, 61, (103, 64))
    arrive(tape, 62, (99, 30))
    assert last_sale(tape, "AAA") == 103
    amend(tape, 64 * SECOND)
    assert last_sale(tape, "AAA") == 102


def test_last_sales_saved_in_format_1_are_read(securities):
    prices, times, packed = np.full((4, 2), np.nan), np.zeros((4, 2), np.int64), io.BytesIO()
    prices[0, 0], times[0, 0] = 104, OPEN + 1
    held = [["BRK.B", "BRK.B", 0, 5.0, OPEN + 2, 0, 50.0, 1]]
    notes = json.dumps({"format": 1, "latest": OPEN + 2, "held": held}).encode()
    saved = {"ids": ["AAA", "BRK.B"], "prices": prices, "times": times, "sure": times >= 0}
    np.savez(packed, notes=np.frombuffer(notes, np.uint8), **saved)
    tape = Tape.unpack(packed.getvalue(), securities, max_move=0.2)
    assert (last_sale(tape, "AAA"), outcomes(tape)) == (104, [(5, "held")])
