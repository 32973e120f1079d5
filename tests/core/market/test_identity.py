"""Tickers, permanent ids, share counts and dates that are no session."""

from dataclasses import replace

import polars as pl
import pytest

from indexloom.errors import InputError
from indexloom.market import build_market
from indexloom.rulebook import load_rulebook
from tests.support.families import finance, housing
from tests.support.markets import Run, custom, day

EX, LATER = "2024-04-03", "2024-04-05"


def test_a_symbol_change_keeps_the_security_its_facts_and_its_place():
    market = finance().rename("A", EX, "Z").price("Z", EX, 15).split("Z", LATER, 2)
    run = market.run()
    assert (run.shares(), run.level(), run.divisor()) == ({"Z": 200, "B": 200}, 1100, 5)
    assert run.journal("Z")[0] == "was A"


def test_a_renamed_security_keeps_its_history():
    market = housing("2024-07-01", "2024-07-01").rename("H01", "2024-06-03", "NEW")
    market.members = None
    assert "NEW" in market.run().members()


@pytest.mark.parametrize("ticker", ["A", "Z"])
def test_an_action_on_the_day_of_a_symbol_change_may_use_either_ticker(ticker):
    market = finance().rename("A", EX, "Z").action(ticker, EX, "split", ratio=2)
    assert market.run().shares()["Z"] == 200


def test_two_securities_can_swap_tickers():
    market = finance().price("A", EX, 20).price("B", EX, 10)
    market.action("A", EX, "symbol_change", other_symbol="B")
    run = market.action("B", EX, "symbol_change", other_symbol="A").run()
    assert (run.shares(), run.level()) == ({"A": 200, "B": 100}, 1000)


def test_a_ticker_that_is_listed_again_after_a_removal_is_a_new_security():
    market = finance().remove("A", "2024-04-02", "delisting").price("A", "2024-04-04", 70)
    assert market.run().members() == {"B"}  # it has none of the old one's facts
    run = market.stock("A", 70, 5, since="2024-04-04").run()
    assert (run.shares(), run.level()) == ({"A": 5, "B": 200}, pytest.approx(1000))
    assert run.result.constituents.filter(symbol="A")["id"].n_unique() == 2


def test_a_ticker_that_was_given_up_can_go_to_a_new_listing():
    run = finance().rename("A", EX, "Z").stock("A", 70, 5, since="2024-04-04").run()
    assert (run.shares(), run.level()) == ({"Z": 100, "A": 5, "B": 200}, pytest.approx(1000))


def test_a_list_follows_its_security_and_not_its_ticker():
    market = finance(last="2024-05-01").rename("A", EX, "Z").stock("A", 70, 5, since=LATER)
    book = custom(
        'universe.symbols = ["A", "B"]\nreview = { months = [4], after_close = "last session" }'
    )
    assert market.run(book).shares() == {"Z": 100, "B": 200}


def test_tickers_with_one_id_are_one_security():
    market = finance().fact("A", "2024-01-02", id="x").price("A", EX, None)
    run = market.price("Z", EX, 15).fact("Z", EX, id="x").run()
    assert (run.shares(), run.level()) == ({"Z": 100, "B": 200}, 1100)


def test_a_ticker_with_a_new_id_is_a_new_security():
    market = finance().fact("A", "2024-01-02", id="x").price("A", EX, 70).fact("A", EX, id="y")
    assert market.run().level() == 1000


def test_a_later_row_changes_only_the_cells_that_it_fills():
    run = finance().fact("A", EX, name="Another name").run()
    assert run.members() == {"A", "B"}


def test_a_count_is_scaled_by_later_splits_and_a_row_on_the_ex_date_is_not():
    market = finance().split("A", EX, 2).split("B", EX, 2).shares("B", EX, 410)
    assert market.run(start=LATER).shares() == {"A": 200, "B": 410}


def test_a_count_and_a_split_dated_on_one_closed_day_are_not_compounded():
    market = finance(last="2024-04-08").split("A", "2024-04-06", 2).shares("A", "2024-04-06", 210)
    assert market.run().shares()["A"] == 210


def test_market_cap_gives_the_count_where_shares_has_none():
    tables = finance().stock("C", 4).tables()
    tables = replace(tables, prices=tables.prices.with_columns(market_cap=pl.lit(600.0)))
    run = Run(load_rulebook("OFIN"), build_market(tables), day(EX), day(LATER))
    assert run.shares() == {"A": 100, "B": 200, "C": 150}


def test_a_date_that_is_no_session_counts_from_the_next_one():
    market = finance(last="2024-04-08").shares("A", "2024-04-06", 150)
    run = market.fact("B", "2024-04-07", icb="8355").run()
    assert (run.shares(LATER), run.shares()) == ({"A": 100, "B": 200}, {"A": 150})


def test_a_closure_has_no_level_and_its_actions_count_from_the_next_session():
    run = finance().closure(EX).split("A", EX, 2).closure("2024-04-02", "XLON").run()
    assert [each.day for each in run.result.levels["date"]] == [1, 2, 4, 5]
    assert (run.shares("2024-04-04")["A"], run.level()) == (200, 1000)


def test_a_constituents_file_replaces_the_selection_and_with_shares_the_weighting():
    market = finance().stock("C", 5, 40)
    assert market.run(custom(), members=["A", "C"]).shares() == {"A": 100, "C": 40}
    assert market.run(custom(), members={"C": 7, "A": 3}).shares() == {"A": 3, "C": 7}


def test_a_constituent_that_is_not_listed_is_refused():
    with pytest.raises(InputError, match="constituents IPO, NOPE are not listed on 2024-04-01"):
        finance().stock("IPO", since=EX).run(members=["A", "IPO", "NOPE"])
