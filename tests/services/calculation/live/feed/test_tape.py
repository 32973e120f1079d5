"""Last sales: their order in time, and the ticks that are held back."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from indexloom.market import build_market
from indexloom.rpc.enums import word
from indexloom.v1.feed_pb2 import HeldTickOutcome
from indexloom_services.calculation.live.feed.securities import Securities
from indexloom_services.calculation.live.feed.tape import Tape, lane_of
from indexloom_services.calculation.live.feed.ticks import Kind, Ticks, symbol_key, venue_code
from tests.support.live import DAY, eastern, market_tables
from tests.support.markets import Scenario

OPEN = round(eastern("09:30").timestamp() * 1e6)


@pytest.fixture(scope="module")
def securities():
    return Securities.of(build_market(market_tables(), through=DAY), DAY)


@pytest.fixture
def tape(securities):
    return Tape(securities, max_move=0.2)


def batch(*trades, kind=Kind.TRADES):
    """Each trade is (symbol, price, microseconds after the open[, venue, regular-way])."""
    full = [(*trade, "", True)[:5] for trade in trades]
    rows = [(symbol_key(s), p, OPEN + t, venue_code(v), regular) for s, p, t, v, regular in full]
    return Ticks.unpack(Ticks.of(kind, OPEN, *rows).pack())


def last_sale(tape, symbol, any_venue=True, regular_way_only=False):
    row = tape.securities.symbols.tolist().index(symbol)
    price = tape.last_sales()[0][lane_of(any_venue, regular_way_only), row]
    return None if np.isnan(price) else price


def outcomes(tape):
    ticks = [*tape.settled, *(tick for run in tape.held.values() for tick in run)]
    return [(t.price, word(HeldTickOutcome, t.outcome)) for t in ticks]


@given(
    trades=st.lists(
        st.tuples(
            st.just("AAA"),
            st.floats(95, 105),
            st.integers(-5, 50),
            st.sampled_from(["XNYS", "BATS"]),
            st.booleans(),
        ),
        unique_by=lambda trade: trade[2],
    ),
    size=st.integers(1, 8),
)
def test_the_last_sale_is_the_latest_admitted_trade_in_whatever_order_they_arrive(
    securities, trades, size
):
    tape = Tape(securities, max_move=0.2)
    for start in range(0, len(trades), size):
        tape.apply(batch(*trades[start : start + size]))
    for any_venue in (False, True):
        for regular_way_only in (False, True):
            admitted = [
                (time, price)
                for _, price, time, venue, regular in trades
                if time >= 0
                and (any_venue or venue == "XNYS")
                and (regular or not regular_way_only)
            ]
            expected = max(admitted)[1] if admitted else None
            assert last_sale(tape, "AAA", any_venue, regular_way_only) == expected


def test_a_trade_sent_again_with_its_own_time_and_another_price_corrects_it(tape):
    tape.apply(batch(("AAA", 101, 5), ("AAA", 102, 5)))
    assert last_sale(tape, "AAA") == 102
    tape.apply(batch(("AAA", 103, 5)))
    assert last_sale(tape, "AAA") == 103


def test_a_tick_goes_to_the_security_that_has_its_ticker_today():
    renames = {"symbol": ["AAA", "BRK.B"], "other_symbol": ["NEW", "AAA"]}
    actions = pl.DataFrame(renames | {"ex_date": DAY, "type": "symbol_change"})
    market = build_market(replace(market_tables(), actions=actions), through=DAY)
    tape = Tape(Securities.of(market, DAY), max_move=0.2)
    tape.apply(batch(("NEW", 101, 1), ("AAA", 51, 1), ("BRK.B", 52, 2)))
    rows = tape.securities.rows_of(["AAA", "BRK.B"])
    assert tape.last_sales()[0][0, rows].tolist() == [101, 51]


def test_a_nasdaq_tier_is_the_primary_market_of_a_nasdaq_listing(tape):
    tape.apply(batch(("BRK.B", 51, 1, "XNGS", True), ("AAA", 101, 1, "XNGS", True)))
    assert last_sale(tape, "BRK.B", any_venue=False) == 51
    assert last_sale(tape, "AAA", any_venue=False) is None


@pytest.mark.parametrize("price", [1000, 121, 83, 1])
def test_a_spike_is_held_back_and_discarded_when_trading_goes_on_as_before(tape, price):
    held = tape.apply(batch(("AAA", price, 1), ("BRK.B", 51, 1)))
    assert [(tick.symbol, tick.price, tick.reference_price) for tick in held] == [
        ("AAA", price, 100)
    ]
    assert (last_sale(tape, "AAA"), last_sale(tape, "BRK.B")) == (None, 51)
    tape.apply(batch(("AAA", 101, 2)))
    assert (last_sale(tape, "AAA"), outcomes(tape)) == (101, [(price, "discarded")])


def test_a_foreign_tick_is_judged_in_its_own_currency(tape):
    tape.apply(batch(("EURO", 25, 1)))
    assert outcomes(tape) == [(25, "held")]
    tape.apply(batch(("EURO", 18, 2)))
    assert last_sale(tape, "EURO") == 18 * 1.25


def test_a_move_is_held_however_often_it_trades_until_the_stream_confirms_it(tape):
    tape.apply(batch(*(("AAA", 70 + step / 100, step) for step in range(1, 101))))
    assert (last_sale(tape, "AAA"), len(outcomes(tape))) == (None, 16)
    tape.apply(batch(("AAA", 70.03, 3), kind=Kind.CONFIRM))
    assert last_sale(tape, "AAA") == 71
    assert {outcome for _, outcome in outcomes(tape)} == {"confirmed"}


def test_neither_repeats_nor_spikes_that_disagree_add_to_a_run(tape):
    tape.apply(batch(("AAA", 50, 1), ("AAA", 50, 1), ("AAA", 50, 1)))
    assert outcomes(tape) == [(50, "held")]
    tape.apply(batch(("AAA", 500, 2), ("AAA", 50, 4)))
    assert outcomes(tape) == [(50, "discarded"), (500, "discarded"), (50, "held")]


def test_a_steady_drift_is_never_held(tape):
    tape.apply(batch(*(("AAA", 100 * 1.1**step, step) for step in range(10))))
    assert (last_sale(tape, "AAA"), outcomes(tape)) == (100 * 1.1**9, [])


def test_a_release_that_comes_after_the_spike_was_discarded_changes_nothing(tape):
    tape.apply(batch(("AAA", 50, 1), ("AAA", 99, 2), ("AAA", 500, 3)))
    tape.apply(batch(("AAA", 50, 1), kind=Kind.RELEASE))
    assert (last_sale(tape, "AAA"), outcomes(tape)) == (99, [(50, "discarded"), (500, "held")])


def test_a_saved_tape_goes_on_as_the_original_would(tape, securities):
    tape.apply(batch(("AAA", 115, 5), ("BRK.B", 5, 5), ("BRK.B", 5, 6)))
    tape.lose()
    restored = Tape.unpack(tape.pack(), securities, max_move=0.2)
    assert restored.latest == OPEN + 6
    assert restored.last_sales()[1].tolist() == tape.last_sales()[1].tolist()
    restored.apply(batch(("AAA", 110, 4)))
    assert last_sale(restored, "AAA") == 115
    restored.apply(batch(("AAA", 130, 7)))
    restored.apply(batch(("BRK.B", 5, 6), kind=Kind.RELEASE))
    assert (last_sale(restored, "AAA"), last_sale(restored, "BRK.B")) == (130, 5)


def tape_of(market):
    return Tape(Securities.of(build_market(market.tables(), through=DAY), DAY), max_move=0.2)


def test_a_childs_first_trade_comes_off_a_parent_that_has_not_traded():
    market = Scenario("2024-03-01", "2024-03-04").stock("PAR", 100)
    market.action("PAR", DAY, "spin_off", other_symbol="KID", ratio=0.5).action(
        "PAR", DAY, "split", ratio=2
    )
    tape = tape_of(market)
    assert last_sale(tape, "PAR") is None
    tape.apply(batch(("KID", 20, 1)))
    assert last_sale(tape, "PAR") == (100 - 0.5 * 20) / 2
    tape.apply(batch(("PAR", 46, 2)))
    assert last_sale(tape, "PAR") == 46


def test_the_first_tick_in_a_new_currency_is_judged_against_the_last_sale_in_the_old():
    market = Scenario("2024-03-01", "2024-03-04").stock("A", 10, currency="EUR")
    market.fx("EUR", "2024-03-01", 3).fx("GBP", "2024-03-01", 2).fact("A", DAY, currency="GBP")
    tape = tape_of(market)
    assert tape.apply(batch(("A", 15, 1))) == []
    assert last_sale(tape, "A") == 30
