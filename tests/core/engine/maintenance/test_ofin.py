"""OFIN holds every share of every eligible security, and is brought up to date each day."""

import pytest

from tests.support.families import finance


def admitted_by(column, values):
    market = finance()
    for value in values:
        market.stock(value, 10, 100, **{column: value})
    return market.run(end="2024-04-01").members() - {"A", "B"}


def test_only_nasdaq_listings_are_eligible():
    assert admitted_by("exchange", ["XNAS", "XNYS", "XASE", "BATS"]) == {"XNAS"}


def test_six_security_types_are_eligible():
    eligible = {"common", "ordinary", "adr", "beneficial_interest", "lp", "tracking"}
    others = {"closed_end_fund", "convertible", "etf", "preferred", "right", "warrant", "unit"}
    assert admitted_by("type", eligible | others) == eligible


def test_real_estate_and_financial_services_are_eligible_in_both_generations_of_icb():
    eligible = {"8633", "8677", "8771", "8779", "35101010", "35102070", "30201020", "30203010"}
    others = {"8355", "8575", "8985", "30204000", "30205000", "30101010", "30301010"}
    assert admitted_by("icb", eligible | others) == eligible


def test_index_shares_are_the_shares_outstanding_whatever_the_free_float():
    run = finance().fundamentals("A", free_float=0.5).price("A", "2024-04-02", 15).run()
    assert run.shares() == {"A": 100, "B": 200}
    assert (run.divisor(), run.level()) == (5, 1100)


def test_a_depositary_receipt_is_held_in_its_own_count():
    market = finance().stock("ADS", 50, 30, type="adr", issuer="one")
    run = market.stock("HOME", 5, 9000, exchange="XLON", issuer="one").run()
    assert run.shares() == {"A": 100, "B": 200, "ADS": 30}


def test_every_class_of_an_issuer_is_held():
    run = finance().stock("C.A", 10, 5, issuer="c").stock("C.B", 10, 7, issuer="c").run()
    assert run.members() == {"A", "B", "C.A", "C.B"}


def test_the_smallest_share_change_applies_before_the_open_of_its_date():
    run = finance().shares("A", "2024-04-03", 101).run()
    assert (run.shares("2024-04-02")["A"], run.shares("2024-04-03")["A"]) == (100, 101)
    assert (run.divisor(), run.level()) == pytest.approx((5.01, 1000))
    assert run.journal("A") == [
        "shares outstanding changed by +1% on 2024-04-03: index shares 100 to 101"
    ]


def test_a_new_listing_joins_at_the_close_of_its_first_session_with_a_last_sale():
    market = finance().stock("IPO", 50, 100, since="2024-04-02")
    run = market.price("IPO", "2024-04-02", None, "2024-04-02").price("IPO", "2024-04-04", 60).run()
    assert "IPO" not in run.members("2024-04-03")
    assert run.opening_prices("2024-04-04")["IPO"] == 50
    assert run.level() == pytest.approx(11_000 / 10)


def test_a_new_listing_waits_for_its_share_count_with_a_warning():
    run = finance().stock("IPO", since="2024-04-02").shares("IPO", "2024-04-05", 70).run()
    assert "lacks shares for IPO" in run.warnings("unknown_input")[0]
    assert (run.shares("2024-04-04").get("IPO"), run.shares("2024-04-05")["IPO"]) == (None, 70)


@pytest.mark.parametrize(("column", "outside"), [("icb", "8355"), ("exchange", "XNYS")])
def test_a_change_of_icb_or_exchange_adds_and_removes_on_its_date(column, outside):
    market = finance().stock("C", 10, 300, **{column: outside})
    market.fact("C", "2024-04-03", **{column: market.facts[column]})
    run = market.fact("A", "2024-04-04", **{column: outside}).run()
    days = ("2024-04-02", "2024-04-03", "2024-04-04")
    assert [run.members(each) for each in days] == [{"A", "B"}, {"A", "B", "C"}, {"B", "C"}]
    assert [run.divisor(each) for each in days] == pytest.approx([5, 8, 7])
    assert run.journal("A")[0].startswith(f"{column} is now {outside}, must be")


def test_a_security_that_joins_on_its_ex_date_is_split_once():
    market = finance().stock("IPO", 50, 100, since="2024-04-02").split("IPO", "2024-04-03", 2)
    run = market.shares("IPO", "2024-04-03", 200).run()
    assert (run.shares()["IPO"], run.level()) == (200, 1000)


def test_an_eligible_child_joins_a_day_after_its_parent_is_adjusted():
    market = finance().stock("KID", 4, 90, since="2024-04-03").price("B", "2024-04-03", 18)
    run = market.action("B", "2024-04-03", "spin_off", other_symbol="KID", ratio=0.5, price=4).run()
    assert (run.members("2024-04-03"), run.shares("2024-04-04")["KID"]) == ({"A", "B"}, 90)
    assert run.level() == pytest.approx(1000)


@pytest.mark.parametrize(("icb", "held"), [("8777", 90), ("9537", None)])
def test_a_child_without_a_price_stays_only_if_it_is_eligible(icb, held):
    market = finance().stock("KID", 4, 90, since="2024-04-03", icb=icb).price("B", "2024-04-03", 18)
    run = market.action("B", "2024-04-03", "spin_off", other_symbol="KID", ratio=0.5).run()
    assert (run.shares("2024-04-03")["KID"], run.shares("2024-04-04").get("KID")) == (100, held)
    assert run.level() == pytest.approx(1000)


def test_ordinary_dividends_are_disregarded():
    market = finance().action("A", "2024-04-03", "dividend", amount=1).price("A", "2024-04-03", 9)
    run = market.run()
    assert (run.divisor(), run.level()) == (5, 980)
