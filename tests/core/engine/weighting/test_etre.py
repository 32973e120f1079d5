"""ETRE's evaluation and weights.

That of 2024 reads 29 December 2023, is priced on 29 February and takes effect on 18 March.
"""

import pytest

from indexloom.errors import ReviewError
from tests.support.families import property_trusts, reit

FIVE = {"RES", "OFF", "HOS", "HEA", "RET"}
DECEMBER, EFFECTIVE = "2023-12-29", "2024-03-18"


def evaluated():
    return property_trusts("2023-12-28", EFFECTIVE)


def test_equity_reits_of_five_sectors_on_three_exchanges_are_eligible():
    market = property_trusts()
    for exchange in ("XNAS", "XASE", "ARCX", "BATS"):
        reit(market, exchange, exchange=exchange)
    reit(market, "MORTGAGE", category="mortgage_reit")
    assert reit(market, "WAREHOUSE", "industrial").run().members() - FIVE == {"XNAS", "XASE"}


def test_market_cap_must_be_above_250_million():
    market = reit(reit(property_trusts(), "AT", cap=250), "ABOVE", cap=250.001)
    assert market.fundamentals("ABOVE", "2024-03-01", free_float=0.1).run().members() - FIVE == {
        "ABOVE"
    }


def test_each_sector_has_an_index_and_the_composite_holds_them_all():
    run = reit(property_trusts(), "OFF2").run("ETRE")
    assert {index.symbol: run.members(index=index.symbol) for index in run.book.indexes} == {
        "NQETRE": FIVE | {"OFF2"},
        "NQETRR": {"RES"},
        "NQETO": {"OFF", "OFF2"},
        "NQETH": {"HOS"},
        "NQETHC": {"HEA"},
        "NQETR": {"RET"},
    }


def test_weights_are_square_roots_of_total_asset_value_and_buy_one_trillion():
    market = property_trusts().stock("BIG", 25, 80e6, reit_sector="office")
    sheet = {"total_debt": 2500e6, "preferred_equity": 200e6, "minority_interest": 50e6}
    market.fundamentals("BIG", free_float=0.5, cash=150e6, **sheet)
    # 2,000 x 0.5 + 2,500 + 200 + 50 - 150 = 3,600, whose root is three times that of 400.
    shares = market.run("NQETO").shares()
    assert shares == pytest.approx({"BIG": 0.75e12 / 25, "OFF": 0.25e12 / 10})


def test_blank_preferred_equity_in_a_new_balance_sheet_is_zero():
    market = reit(property_trusts(), "OFF2")
    market.fundamentals("OFF2", "2023-12-31", total_debt=0, cash=0, preferred_equity=9e9)
    assert market.run("NQETO").weights() == pytest.approx({"OFF": 0.5, "OFF2": 0.5})


def test_a_total_asset_value_that_is_not_positive_excludes_with_the_reason():
    market = property_trusts()
    for symbol, cash in (("ZERO", 400e6), ("SOME", 399e6)):
        market.stock(symbol, 10, 40e6, reit_sector="office")
        market.fundamentals(symbol, total_debt=0, cash=cash)
    run = market.run()
    assert run.members() - FIVE == {"SOME"}
    reason = run.decision("ZERO", "total_asset_value")["reason"]
    assert reason == "ZERO out: total_asset_value 0, must be above 0"


def test_a_member_without_a_balance_sheet_fails_the_review():
    with pytest.raises(ReviewError, match=r"BLANK cannot be weighted.*total_debt and cash"):
        property_trusts().stock("BLANK", 10, 1e8, reit_sector="office").run()


def test_the_evaluation_reads_december_and_prices_in_february():
    market = reit(evaluated(), "NEW", debt=1200, since=DECEMBER)
    market.fundamentals("OFF", "2024-01-02", total_debt=9e9).shares("OFF", "2024-01-02", 9e9)
    run = market.price("NEW", "2024-02-29", 20).price("NEW", "2024-03-01", 30).run("NQETO")
    assert run.shares("2024-03-15") == {"OFF": 1e11}
    assert run.shares(EFFECTIVE) == pytest.approx({"OFF": 1e12 / 3 / 10, "NEW": 2e12 / 3 / 20})
    assert run.level() == pytest.approx(1000)


def test_a_listing_after_december_waits_a_year():
    assert reit(evaluated(), "LATE", since="2024-01-02").run().members() == FIVE


def test_an_evaluation_whose_december_is_before_the_start_is_skipped():
    market = reit(evaluated(), "SMALL", cap=300).price("SMALL", "2024-01-02", 5, "2024-01-02")
    assert market.run(start="2024-01-02").members() == FIVE


def test_a_choice_that_is_removed_before_the_effective_date_is_dropped():
    market = reit(reit(evaluated(), "EARLY", since=DECEMBER), "LATE", since=DECEMBER)
    reit(market, "MOVED", since=DECEMBER).fact("MOVED", "2024-03-12", exchange="OTCM")
    run = market.remove("EARLY", "2024-01-16").remove("LATE", "2024-03-12").run()
    assert run.members() == FIVE
    assert run.decision("LATE")["reason"] == "LATE out: removed since it was chosen by the review"


def test_a_member_at_250_million_at_a_month_end_leaves_and_is_not_replaced():
    market = reit(property_trusts("2024-07-30", "2024-08-19"), "SPARE", since="2024-07-31")
    run = market.price("OFF", "2024-07-31", 6.25).price("RET", "2024-07-31", 6.26).run()
    assert (run.members("2024-08-16"), run.members("2024-08-19")) == (FIVE, FIVE - {"OFF"})


def test_a_member_that_fails_in_february_does_not_return_on_decembers_data():
    assert evaluated().price("OFF", "2024-02-29", 6).run().members() == FIVE - {"OFF"}


def test_a_member_that_changes_sector_leaves_at_once_and_enters_at_the_next_evaluation():
    market = reit(evaluated(), "MOVER").fact("MOVER", DECEMBER, reit_sector="retail")
    assert market.run("NQETO", end=DECEMBER).members() == {"OFF"}
    assert "MOVER" in market.run(end=DECEMBER).members()
    retail = market.run("NQETR")
    assert (retail.members("2024-03-15"), retail.members(EFFECTIVE)) == ({"RET"}, {"RET", "MOVER"})


@pytest.mark.parametrize(("moves", "enters"), [("2024-03-11", True), ("2024-03-12", False)])
def test_an_evaluation_reads_sectors_on_its_announcement_date(moves, enters):
    market = reit(evaluated(), "MOVER").fact("MOVER", moves, reit_sector="retail")
    assert ("MOVER" in market.run("NQETR").members()) == enters
    assert "MOVER" not in market.run("NQETO").members()


def test_a_choice_that_changes_sector_again_after_the_announcement_is_dropped():
    market = reit(evaluated(), "MOVER").fact("MOVER", "2024-02-01", reit_sector="retail")
    assert market.fact("MOVER", "2024-03-13", reit_sector="office").run("NQETR").members() == {
        "RET"
    }


@pytest.mark.parametrize("kind", ["etf", "etn", "closed_end_fund", "preferred", "warrant", "right"])
def test_only_a_share_in_the_trust_is_eligible(kind):
    market = reit(reit(property_trusts(), "OTHER", type=kind), "SBI", type="beneficial_interest")
    assert market.run().members() == FIVE | {"SBI"}


def test_share_counts_change_nothing_between_evaluations():
    run = property_trusts().shares("OFF", "2024-04-03", 9e9).run()
    assert run.shares() == run.shares("2024-04-01")


@pytest.mark.parametrize(
    ("kind", "terms"),
    [
        ("special_dividend", {"amount": 2}),
        ("rights", {"ratio": 1, "price": 6}),
        ("spin_off", {"ratio": 0.5, "price": 4, "other_symbol": "KID"}),
    ],
)
def test_a_payout_raises_index_shares_so_that_the_weight_stays(kind, terms):
    market = reit(property_trusts(), "KID", since="2024-04-03").price("OFF", "2024-04-03", 8)
    run = market.action("OFF", "2024-04-03", kind, **terms).run()
    assert run.shares()["OFF"] == pytest.approx(0.2e12 / 8)
    assert (run.members(), run.divisor()) == (FIVE, run.divisor("2024-04-01"))
    assert (run.level(), run.level(series="NQETRET")) == pytest.approx((1000, 1000))


def test_a_child_without_a_price_leaves_at_its_first_close_even_if_eligible():
    market = reit(property_trusts(), "KID", since="2024-04-03").price("OFF", "2024-04-03", 8)
    run = market.action("OFF", "2024-04-03", "spin_off", other_symbol="KID", ratio=0.2).run()
    assert (run.members("2024-04-03"), run.members("2024-04-04")) == (FIVE | {"KID"}, FIVE)
    assert run.level() == pytest.approx(1000)
