"""Corporate actions, alone or stacked, create no value and lose none."""

from itertools import pairwise

import numpy as np
import polars as pl
import pytest

from indexloom import engine
from indexloom.backtesting.loop import run_backtest
from indexloom.inputs.tables import Tables
from indexloom.market import build_market
from tests.support.markets import Run
from tests.support.random_markets import shuffled
from tests.support.stacked_markets import (
    EFFECTIVE,
    END,
    PRICING,
    REVIEW,
    SESSIONS,
    START,
    TAX,
    StackedMarket,
    random_book,
)


def seeds(quick, slow):
    more = (pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, slow))
    return pytest.mark.parametrize("seed", [*range(quick), *more])


def cash_of_the_day(world, book, run, previous, today):
    """What the price version lets go, the tax on that, and the tax on what it reinvests.

    The last is NaN where something besides its actions has changed a payer's holding.
    """
    entries = run.result.journal.filter(date=today, index="X")
    resized = entries.filter(pl.col("event").is_in(["share_change", "addition"]))["symbol"]
    countries = {stock.symbol: stock.country for stock in world.stocks}
    lost = tax_on_lost = tax_on_kept = 0.0
    for symbol, shares in run.shares(today).items():
        cash, tax = world.cash[today, symbol], TAX[countries[symbol]]
        entitled = shares / cash.shares
        lost += entitled * cash.ordinary
        tax_on_lost += entitled * cash.ordinary * tax
        if not cash.special:
            continue
        match world.chosen[today, symbol, "special_dividend"] or book.actions["special_dividend"]:
            case "ignore":
                lost += entitled * cash.special
                tax_on_lost += entitled * cash.special * tax
            case "adjust_price_net":
                lost += entitled * cash.special * tax
                tax_on_lost += entitled * cash.special * tax
            case _ if symbol in resized or "review" in entries["event"]:
                tax_on_kept = np.nan
            case _:
                tax_on_kept += run.shares(previous)[symbol] * cash.special * tax
    return lost, tax_on_lost, tax_on_kept


@seeds(14, 140)
def test_prices_that_follow_their_actions_move_each_level_only_by_the_cash_it_lets_go(seed):
    world, book = StackedMarket(seed), random_book(seed)
    run = Run(book.parsed(), build_market(world.tables()), START, END)
    for previous, today in pairwise(SESSIONS[1:]):
        price, gross, net = (
            run.level(today, s) / run.level(previous, s) for s in ("X", "XT", "XN")
        )
        lost, *taxes = cash_of_the_day(world, book, run, previous, today)
        value, tax = run.states["X", today].holdings.market_value, sum(taxes)
        assert gross == pytest.approx(1, abs=1e-11), today
        assert price == pytest.approx(value / (value + lost), abs=1e-11), today
        if not np.isnan(tax):
            by_points, by_divisor = 1 - tax / (value + lost), value / (value + tax)
            expected = by_divisor if book.method == "divisor" else by_points
            assert net == pytest.approx(expected, abs=1e-11), today

        opened, closing = run.openings["X", today].state, run.closings["X", today]
        findings = engine.check_close(run.book.indexes[0], run.market, opened, closing)
        if not any(world.cash[today, symbol].ordinary for symbol in run.shares(today)):
            assert next(f for f in findings if f.rule == "price_jump").value < 1e-11, today


def renamed(tables, seed):
    symbols = tables.securities["symbol"].unique().sort()
    places = np.random.default_rng(seed).permutation(len(symbols))
    names = {symbol: f"N{place}" for symbol, place in zip(symbols, places, strict=True)}
    tickers = pl.col("^(other_)?symbol$").replace(names)
    return Tables(**{name: rows.with_columns(tickers) for name, rows in tables.items()})


def in_cents(tables):
    """The same market, with a hundred units for each euro."""
    quotes = tables.securities.drop_nulls("currency").select(
        "symbol", pl.col("date").fill_null(SESSIONS[0]), quoted="currency"
    )

    def scaled(rows, day, currency, *names):
        dated = rows.with_columns(on=day).sort("on")
        joined = dated.join_asof(
            quotes.sort("date").rename({"date": "on"}), on="on", by="symbol", check_sortedness=False
        )
        units = pl.when(currency == "EUR").then(100).otherwise(1)
        return joined.with_columns(pl.col(*names) * units).select(rows.columns)

    paid_in = pl.coalesce("currency", "quoted")
    eve = pl.col("ex_date") - pl.duration(days=1)
    per_euro = pl.when(pl.col("currency") == "EUR").then(100).otherwise(1)
    changed = {
        "prices": scaled(tables.prices, pl.col("date"), pl.col("quoted"), "close"),
        "actions": scaled(tables.actions, eve, paid_in, "amount", "price"),
        "fx": tables.fx.with_columns(pl.col("usd_per_unit") / per_euro),
    }
    return Tables(**dict(tables.items()) | changed)


@seeds(7, 70)
def test_levels_do_not_depend_on_notional_row_order_tickers_or_the_unit_of_a_currency(seed):
    tables, book = StackedMarket(seed, still=False).tables(), random_book(seed, lossless=False)

    def levels(tables, notional=None):
        result = run_backtest(book.parsed(notional), build_market(tables), START, END, 1000)
        return result.levels["level"].to_list()

    expected = pytest.approx(levels(tables), rel=1e-10)
    assert levels(shuffled(renamed(tables, seed), seed)) == expected
    assert levels(in_cents(tables)) == expected
    assert levels(tables, notional=12345) == expected


@seeds(7, 70)
def test_a_pending_review_goes_through_actions_as_an_index_launched_with_it_does(seed):
    market = build_market(StackedMarket(seed, removals=False).tables())
    book = random_book(seed)
    book.rules = [rule for rule in book.rules if rule.startswith("share_changes")]
    launched = Run(book.parsed(), market, PRICING, EFFECTIVE)
    book.rules.append(REVIEW)
    reviewed = Run(book.parsed(), market, PRICING, EFFECTIVE)
    assert "review" in reviewed.result.journal["event"]

    held, expected = (run.states["X", EFFECTIVE].holdings for run in (reviewed, launched))
    assert held.securities.tolist() == expected.securities.tolist()
    assert held.weights == pytest.approx(expected.weights, abs=1e-11)
