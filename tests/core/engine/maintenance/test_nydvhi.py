"""NYDVHI between reviews. It starts worth 10 million, with 150,000 shares of BDC at $10.

May 2024's review reads the 28th and takes effect on 3 June.
"""

import pytest

from indexloom.rulebook import load_rulebook, parse_rulebook
from tests.support.families import income, payer

EX, EFFECTIVE = "2024-04-03", "2024-06-03"
SERIES = ("NYDVHI", "NYDVHIG", "NYDVHIN")


def divisors(run):
    return [run.divisor(series=each) for each in SERIES]


def may():
    return income("2024-05-24", EFFECTIVE)


def test_index_shares_are_fixed_at_the_closes_of_the_review_date():
    run = may().price("BDC", "2024-05-28", 20).price("BDC", "2024-05-29", 30).run()
    assert (run.shares("2024-05-31")["BDC"], run.shares()["BDC"]) == pytest.approx((15e4, 7.5e4))
    assert run.level(EFFECTIVE) == pytest.approx(run.level("2024-05-31"))


def test_a_choice_taken_over_after_the_announcement_is_dropped_and_not_replaced():
    run = payer(may(), "BDC2", "bdc").remove("BDC2", "2024-05-30").run()
    assert "BDC2" not in run.members()
    assert run.weights()["BDC"] == pytest.approx(0.075 / 0.925)


def test_the_child_of_a_choice_that_has_been_removed_does_not_join():
    market = payer(may(), "BDC2", "bdc").fact("BDC2", "2024-05-29", exchange="OTCM")
    market.stock("KID", 4, 2e8, since="2024-05-30", category="bdc")
    market.action("BDC2", "2024-05-30", "spin_off", other_symbol="KID", ratio=0.5, price=4)
    assert not market.run().members() & {"BDC2", "KID"}


def test_between_reviews_only_the_loss_of_a_listing_removes_and_nothing_is_added():
    market = payer(income(), "BDC2", "bdc").fact("BDC2", EX, exchange="OTCM")
    market.fact("REIT", EX, dividend_frequency="none").price("EQ", EX, 1).shares("MLP", EX, 1)
    run = market.stock("NEW", 10, 1e9, category="bdc", since="2024-04-02").run()
    expected = run.shares("2024-04-01")
    del expected["BDC2"]
    assert run.shares() == expected


def test_an_ordinary_dividend_lowers_each_total_return_divisor_in_the_morning():
    run = income().action("BDC", EX, "dividend", amount=1).price("BDC", EX, 9).run()
    assert divisors(run) == pytest.approx([10_000, 9_850, 9_895])
    assert [run.level(series=s) for s in SERIES] == pytest.approx([985, 1000, 985 / 0.9895])


def test_a_special_dividend_is_net_in_the_price_version_and_whole_in_the_gross():
    run = income().action("BDC", EX, "special_dividend", amount=1).price("BDC", EX, 9).run()
    assert run.opening_prices(EX)["BDC"] == pytest.approx(9.3)
    assert divisors(run) == pytest.approx([9_895, 9_850, 9_895])


@pytest.mark.parametrize(("country", "rate"), [("GB", 0), ("CA", 0.25), ("US", 0.3), (None, 0.3)])
def test_withholding_is_by_country_and_30_percent_without_an_entry(country, rate):
    text = load_rulebook("NYDVHI").text.replace("country = {}", "country = { GB = 0, ca = 0.25 }")
    market = income().fact("BDC", "2024-01-02", country=country)
    run = market.action("BDC", EX, "dividend", amount=1).run(parse_rulebook(text))
    assert run.divisor(series="NYDVHIN") == pytest.approx(10_000 - 150 * (1 - rate))


@pytest.mark.parametrize(
    ("ratio", "fungible", "subscribes"),
    [(0.399, None, True), (0.4, None, False), (0.25, True, True), (0.25, False, False)],
)
def test_new_shares_are_taken_up_under_0_4_a_share_if_fungible(ratio, fungible, subscribes):
    run = income().action("BDC", EX, "rights", ratio=ratio, price=5, fungible=fungible).run()
    price, shares = (10 + 5 * ratio) / (1 + ratio), 15e4 * (1 + ratio * subscribes)
    assert (run.opening_prices(EX)["BDC"], run.shares()["BDC"]) == pytest.approx((price, shares))
    assert run.divisor() == pytest.approx(8_500 + price * shares / 1000)


@pytest.mark.parametrize(
    ("facts", "stays"),
    [
        ({}, True),
        ({"dividend_frequency": None}, False),
        ({"dividend_frequency": "annual"}, False),
        ({"exchange": "OTCM"}, False),
        ({"category": None}, False),  # a US equity under $2 billion
    ],
    ids=str,
)
@pytest.mark.parametrize("price", [4, None])
def test_a_child_leaves_at_its_first_close_unless_it_passes_the_exclusions(facts, stays, price):
    market = income().stock("KID", 4, 2e8, since=EX, **{"category": "bdc", **facts})
    market.action("BDC", EX, "spin_off", other_symbol="KID", ratio=0.5, price=price)
    run = market.price("BDC", EX, 8).run()
    assert (run.shares(EX)["KID"], run.divisor(EX)) == pytest.approx((75_000, 10_000))
    assert ("KID" in run.members("2024-04-04")) == stays
    assert (run.level(), run.divisor()) == pytest.approx((1000, 10_000 if stays else 9_700))


@pytest.mark.parametrize(("rest", "stays"), [(5, True), (4.99, False)])
def test_a_parent_is_tested_again_at_its_childs_first_close(rest, stays):
    # EQ has 400 million shares, and needs $2 billion.
    market = income().stock("KID", 10 - rest, 4e8, since=EX).price("EQ", EX, rest)
    run = market.action("EQ", EX, "spin_off", other_symbol="KID", ratio=1).run()
    assert ("EQ" in run.members(EX), "EQ" in run.members("2024-04-04")) == (True, stays)
    assert run.level() == pytest.approx(1000)


def test_a_parent_that_an_operator_removes_leaves_before_its_spin_off():
    market = income().stock("KID", 4, 2e8, since=EX, category="bdc").price("BDC", EX, 1)
    market.action("BDC", EX, "spin_off", other_symbol="KID", ratio=0.5)
    run = market.override("NYDVHI", EX, "remove", "BDC").run()
    assert not run.members(EX) & {"BDC", "KID"}
    assert (run.level(), run.divisor()) == pytest.approx((1000, 8_500))


@pytest.mark.parametrize("resumes", [False, True])
def test_a_suspension_warns_and_removes_at_the_last_price_after_three_months(resumes):
    market = income(last="2024-07-03").action("HYD", EX, "halt").price("HYD", EX, 1, "2024-07-02")
    run = (market.action("HYD", "2024-07-03", "resume") if resumes else market).run()
    assert run.warnings("halted") == ["HYD is halted, and is held at its last sale"]
    assert ("HYD" in run.members("2024-07-02"), "HYD" in run.members()) == (True, resumes)
    assert run.level() == pytest.approx(1000)


def test_a_review_does_not_choose_an_etf_that_has_been_suspended_for_three_months():
    weights = may().action("HYD", "2024-02-01", "halt").run().weights()
    assert (weights.get("HYD"), weights["PZA"]) == (None, pytest.approx(0.05))


def test_a_delisted_etf_is_replaced_at_the_next_review_by_those_an_operator_names():
    market = may().remove("HYG", "2024-05-28", "delisting")
    for symbol, assets in (("ONE", 3e9), ("TWO", 1e9), ("UNNAMED", 9e9)):
        market.stock(symbol, exchange="ARCX", type="etf").fundamentals(symbol, aum=assets)
    for symbol in ("ONE", "TWO"):
        market.override("NYDVHI", "2024-05-28", "nominate", "HYG", other_symbol=symbol)
    run = market.run()
    assert not run.members("2024-05-31") & {"HYG", "ONE", "TWO"}
    assert [run.weights().get(s) for s in ("ONE", "TWO", "UNNAMED")] == pytest.approx(
        [0.075, 0.025, None]
    )


def test_without_a_nominee_the_other_etfs_share_a_delisted_ones_weight():
    run = may().remove("HYD", "2024-05-28", "delisting").run()
    assert run.weights()["PZA"] == pytest.approx(0.05)
    assert run.warnings("not_listed") == ["the rule book names HYD, not listed on 2024-05-28"]


def test_a_renamed_etf_keeps_its_place_and_is_succeeded_under_its_new_ticker():
    market = may().rename("HYG", "2024-05-28", "HYGX")
    assert market.run().weights()["HYGX"] == pytest.approx(0.10)
    market.stock("NEW", exchange="ARCX", type="etf").fundamentals("NEW", aum=1e9)
    market.override("NYDVHI", "2024-05-29", "nominate", "HYGX", other_symbol="NEW")
    assert market.run().weights()["NEW"] == pytest.approx(0.10)
