from datetime import date

import numpy as np
import polars as pl
import pytest

from indexloom.backtesting.loop import run_backtest
from indexloom.errors import InputError
from indexloom.inputs import check_consistency, check_tables
from indexloom.market import build_market
from indexloom.rulebook import shipped_rulebooks
from indexloom.simulation import TickSimulator, simulate_market

FIRST, LAST = date(2024, 12, 30), date(2025, 3, 31)


@pytest.fixture(scope="module")
def tables():
    return simulate_market(FIRST, LAST, securities=300)


def test_the_tables_pass_the_checks_that_users_files_must(tables):
    check_consistency(check_tables(tables))
    assert tables.securities.height == 300
    assert tables.securities["name"].str.starts_with("Simulated").all()
    assert tables.prices["date"].max() == LAST
    kinds = {"dividend", "special_dividend", "split", "rights", "spin_off", "merger"}
    assert set(tables.actions["type"]) == kinds


def test_the_seed_alone_decides_the_market(tables):
    again = simulate_market(FIRST, LAST, securities=300)
    assert all(frame.equals(getattr(again, name)) for name, frame in tables.items())
    assert not tables.prices.equals(simulate_market(FIRST, LAST, securities=300, seed=1).prices)


def test_prices_follow_splits(tables):
    closes = tables.prices.sort("date").with_columns(
        move=pl.col("close") / pl.col("close").shift().over("symbol")
    )
    splits = tables.actions.filter(type="split").join(
        closes, left_on=["ex_date", "symbol"], right_on=["date", "symbol"]
    )
    assert splits.height
    assert (splits["move"] * splits["ratio"]).to_list() == pytest.approx([1] * splits.height, 0.08)


@pytest.mark.parametrize(
    ("family", "indexes", "fewest_members"),
    [("HGX", 1, 13), ("OFIN", 1, 40), ("ETRE", 6, 8), ("NYDVHI", 1, 138)],
)
def test_every_shipped_family_runs_through_its_review(tables, family, indexes, fewest_members):
    book = shipped_rulebooks()[family]
    result = run_backtest(book, build_market(tables, calendar=book.calendar), FIRST, LAST)
    members = result.constituents.filter(date=FIRST).group_by("index").len()
    assert members.height == indexes
    assert members["len"].min() >= fewest_members
    assert result.levels["date"].max() == LAST
    assert family == "OFIN" or "review" in result.journal["event"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "last", "securities", "seed"),
    [
        (date(2001, 1, 2), date(2020, 12, 31), 300, 1),
        (date(2026, 11, 20), date(2026, 12, 22), 8_000, 2),
    ],
)
def test_no_family_dies_out_over_decades_or_at_full_size(first, last, securities, seed):
    market = build_market(
        simulate_market(first, last, securities=securities, seed=seed), calendar="XNYS"
    )
    for book in shipped_rulebooks().values():
        assert run_backtest(book, market, first, last).levels["date"].max() == last


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"first": FIRST, "last": LAST, "securities": 299}, "300 to 8000"),
        ({"first": FIRST, "last": LAST, "securities": 8_001}, "300 to 8000"),
        ({"first": LAST, "last": FIRST}, "before its first"),
    ],
)
def test_impossible_markets_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        simulate_market(**arguments)


def test_trades_wander_from_the_closes_and_repeat_with_the_seed(tables):
    closes = dict(tables.prices.filter(date=LAST).select("symbol", "close").rows())
    symbols, prices = TickSimulator.after(tables, LAST).trades(500, seconds=600)
    moves = prices / np.array([closes[symbol] for symbol in symbols]) - 1
    assert len(moves) == 500
    assert 0.001 < np.abs(moves).max() < 0.03
    assert (TickSimulator.after(tables, LAST).trades(500, seconds=600)[1] == prices).all()


def test_trades_need_closes_to_start_from(tables):
    with pytest.raises(InputError, match="no closes on 2025-03-30"):
        TickSimulator.after(tables, date(2025, 3, 30))
