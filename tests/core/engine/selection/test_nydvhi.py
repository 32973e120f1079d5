"""How NYDVHI fills and weights its ten sectors. A launch on 1 April 2024 is a full review."""

import pytest

from indexloom.errors import ReviewError
from tests.support.families import ETFS, INCOME_STOCKS, income, payer

BASE = {*INCOME_STOCKS, *(symbol for symbols in ETFS.values() for symbol in symbols)}
SECTORS = [  # category, places, least daily traded value: 50 million x weight / places / 0.2
    ("bdc", 15, 2_500_000),
    ("energy_mlp", 25, 1_500_000),
    ("mortgage_reit", 15, 1_250_000),
    ("reit", 20, 937_500),
    (None, 50, 375_000),
]


def review():
    return income(last="2024-04-01")


def added(market):
    return market.run().members() - BASE


def added_by(column, values, category=None):
    market = review()
    for value in values:
        payer(market, value, category, **{column: value})
    return added(market)


def test_each_sector_keeps_its_weight_however_few_names_it_has():
    weights = review().run().weights()
    totals = [sum(weights[symbol] for symbol in symbols) for symbols in ETFS.values()]
    assert totals == pytest.approx([0.075, 0.10, 0.10, 0.10, 0.10])
    assert [weights[s] for s in INCOME_STOCKS] == pytest.approx([0.15, 0.15, 0.075, 0.075, 0.075])


def test_stocks_are_weighted_by_full_market_cap_and_etfs_by_assets_with_no_cap():
    market = payer(review(), "BDC2", "bdc", cap=36_000).fundamentals("BDC2", free_float=0.1)
    weights = market.fundamentals("HYD", "2024-04-01", aum=6e9).run().weights()
    assert (weights["BDC2"], weights["HYD"]) == pytest.approx((0.15 * 0.9, 0.10 * 0.75))


def test_the_first_divisor_is_10_000_at_a_level_of_1_000():
    assert review().run().divisor() == pytest.approx(10_000)


def test_an_empty_sector_fails_the_review():
    with pytest.raises(ReviewError, match="the sector bdc has no eligible security"):
        review().fact("BDC", "2024-01-02", dividend_frequency="annual").run()


def test_an_etf_without_assets_fails_the_review():
    market = review().stock("NEW", exchange="ARCX", type="etf")
    with pytest.raises(ReviewError, match="NEW cannot be weighted without a positive aum"):
        market.override("NYDVHI", "2024-03-01", "nominate", "HYG", other_symbol="NEW").run()


def test_four_exchanges_are_eligible():
    eligible = {"XNYS", "XASE", "ARCX", "XNAS"}
    assert added_by("exchange", {*eligible, "BATS", "OTCM"}) == eligible


def test_us_equities_are_five_security_types_without_a_category():
    eligible = {"common", "ordinary", "adr", "beneficial_interest", "lp"}
    assert added_by("type", {*eligible, "preferred", "tracking", "etf"}) == eligible


def test_trusts_notes_and_funds_are_excluded_whatever_their_category():
    excluded = {"royalty_trust", "etn", "etf", "unit_investment_trust", "closed_end_fund"}
    assert added_by("type", {*excluded, "lp"}, "energy_mlp") == {"lp"}


def test_a_security_of_unknown_type_is_not_admitted_and_the_run_warns():
    run = payer(review(), "BLANK", type=None).run()
    assert run.members() == BASE
    assert "lacks category or type for BLANK" in run.warnings("unknown_input")[0]


def test_a_us_equity_needs_2_billion_of_free_float_and_other_sectors_do_not():
    market = payer(review(), "SMALL.REIT", "reit", cap=100)
    payer(market, "AT").fundamentals("AT", free_float=0.5)
    payer(market, "UNDER").fundamentals("UNDER", free_float=0.499)
    assert added(market) == {"AT", "SMALL.REIT"}


def test_only_monthly_and_quarterly_payers_are_eligible():
    frequencies = ["monthly", "quarterly", "semiannual", "annual", "irregular", "none"]
    assert added_by("dividend_frequency", frequencies) == {"monthly", "quarterly"}


@pytest.mark.parametrize(
    ("ordinary", "special", "frequency"),
    [
        (["2023-09-15", "2023-10-30", "2023-12-14"], [], "monthly"),  # gaps of 45 days
        (["2023-09-15", "2023-10-31", "2023-12-16"], [], "quarterly"),
        (["2023-06-09", "2023-09-27", "2024-01-15"], [], "irregular"),  # a holiday makes it 110.5
        (["2023-07-07", "2023-10-25", "2024-02-12"], [], "quarterly"),  # 110
        (["2023-05-01", "2023-06-01", "2023-07-03", "2024-03-01"], [], "monthly"),  # the median
        (["2023-03-01", "2023-06-01", "2023-09-01"], ["2023-12-01"], "irregular"),
        (["2023-03-01"], [], "none"),
    ],
)
def test_a_frequency_that_is_not_given_is_inferred_from_three_ordinary_dividends(
    ordinary, special, frequency
):
    market = review().stock("NEW", 10, 4e8, dividend_frequency=None)
    for kind, days in (("dividend", ordinary), ("special_dividend", special)):
        for each in days:
            market.action("NEW", each, kind, amount=0.1)
    run = market.run()
    assert run.decision("NEW", "dividend_frequency")["value"] == frequency
    assert ("NEW" in run.members()) == (frequency in ("monthly", "quarterly"))


@pytest.mark.parametrize(("since", "frequency"), [("2023-03-31", "none"), ("2023-04-03", None)])
def test_without_dividends_a_year_of_history_shows_a_non_payer(since, frequency):
    run = review().stock("NEW", 10, 4e8, since=since, dividend_frequency=None).run()
    assert run.decision("NEW", "dividend_frequency")["value"] == frequency


def test_an_issuer_has_the_line_with_most_shares_traded_across_all_sectors():
    market = payer(review(), "BY.SHARES", "reit", volume=2e6, issuer="one")
    payer(market, "BY.VALUE", issuer="one").price("BY.VALUE", "2024-01-02", 50)
    payer(market, "EXCLUDED", volume=9e6, issuer="one", exchange="OTCM")
    assert added(market) == {"BY.SHARES"}


def test_etfs_of_one_house_are_all_held():
    market = review().fact("PGX", "2024-01-02", issuer="x").fact("PGF", "2024-01-02", issuer="x")
    assert market.run().members() == BASE


@pytest.mark.parametrize(("category", "_", "least"), SECTORS)
def test_liquidity_must_reach_the_sectors_threshold(category, _, least):
    market = payer(review(), "AT", category, volume=least / 10)
    assert added(payer(market, "UNDER", category, volume=least / 10 - 1)) == {"AT"}


def test_liquidity_is_the_mean_of_60_sessions_with_idle_ones_as_zero():
    market = review()
    for symbol, back in (("INSIDE", 60), ("OUTSIDE", 61)):
        session = market.sessions[-back]
        payer(market, symbol, "bdc", volume=0).volume(symbol, session, 60 * 250_000, session)
    payer(market, "IDLE", "bdc", volume=250_000).price("IDLE", "2024-03-01", None, "2024-03-01")
    assert added(market) == {"INSIDE"}


@pytest.mark.parametrize(("pays", "selected"), [(2.0, {"HIGH"}), (2.01, set())])
def test_yield_may_be_twice_the_average_of_the_sectors_liquid_names(pays, selected):
    market = payer(payer(review(), "BDC2", "bdc"), "HIGH", "bdc", pays=pays)
    payer(market, "ILLIQUID", "bdc", pays=9, volume=1)
    assert added(market) - {"BDC2"} == selected  # 2 x (5% + 5% + 20%) / 3 = 20%


def test_yield_counts_a_year_of_ordinary_and_special_dividends_adjusted_for_splits():
    market = income("2024-04-03", "2024-04-03").split("EQ", "2024-02-01", 2)
    for on, amount in (("2023-04-03", 7), ("2023-04-04", 0.1), ("2024-02-01", 0.2)):
        market.action("EQ", on, "dividend", amount=amount)
    market.action("EQ", "2024-04-03", "special_dividend", amount=0.3)
    value = float(market.run().decision("EQ", "yield_cap")["value"])
    assert value == pytest.approx(((0.1 + 0.5 + 0.2) / 2 + 0.3) / 5)


@pytest.mark.parametrize(("category", "places", "_"), SECTORS)
def test_each_sector_takes_its_highest_yields(category, places, _):
    market = review()
    for number in range(places + 1):
        payer(market, f"S{number}", category, pays=0.6 + number / 1000)
    members = market.run().members()
    assert members - BASE == {f"S{number}" for number in range(1, places + 1)}
    assert len(members) == len(BASE) - 1 + places


def test_a_tie_in_yield_goes_to_the_larger_market_cap():
    market = review()
    for number in range(14):
        payer(market, f"S{number}", "bdc", pays=0.6)
    run = payer(market, "LARGER", "bdc", cap=4001).run()
    assert ("LARGER" in run.members(), "BDC" in run.members()) == (True, False)
    reason = "BDC out: ranked 16 with dividend_yield 0.05, for 15 places"
    assert run.decision("BDC", "rank")["reason"] == reason
