"""Who may enter HGX, who must leave it, and when."""

import pytest

from indexloom.errors import ReviewError
from indexloom.rulebook import load_rulebook
from tests.support.families import HOMEBUILDERS, housing

OLD, NEW = "2012", "current"


def entrants(start="2024-07-01"):
    market = housing(start, start)
    market.members = None
    return market


def launch(market, edition=NEW):
    return market.run(load_rulebook("HGX").with_edition(edition))


def admitted(market, edition=NEW):
    return launch(market, edition).members() - set(HOMEBUILDERS)


def admitted_by(column, values, edition=NEW):
    market = entrants()
    for value in values:
        market.stock(str(value), 10, 1e8, **{column: value})
    return admitted(market, edition)


@pytest.mark.parametrize("edition", [OLD, NEW])
def test_four_security_types_are_eligible(edition):
    eligible = {"common", "ordinary", "beneficial_interest", "lp"}
    others = {"adr", "tracking", "etf", "preferred", "unit"}
    assert admitted_by("type", eligible | others, edition) == eligible


def test_cboe_bzx_is_eligible_only_in_the_current_edition():
    exchanges = ["XNAS", "XNYS", "XASE", "BATS", "ARCX"]
    assert admitted_by("exchange", exchanges, OLD) == {"XNAS", "XNYS", "XASE"}
    assert admitted_by("exchange", exchanges, NEW) == {"XNAS", "XNYS", "XASE", "BATS"}


def test_both_generations_of_housing_icb_codes_are_eligible():
    eligible = {"2353", "3728", "8779", "40202010", "30201025"}
    eligible |= {"50101020", "50101025", "50101030", "50101035"}
    assert admitted_by("icb", {*eligible, "2357", "8777", "50101010", "40202015"}) == eligible


@pytest.mark.parametrize(
    ("flag", "barring"),
    [("housing", False), ("optionable", False), ("pending_deal", True), ("bankrupt", True)],
)
@pytest.mark.parametrize("edition", [OLD, NEW])
def test_a_flag_bars_entry(flag, barring, edition):
    assert admitted_by(flag, [True, False, None], edition) == {str(not barring), "None"}


def test_a_withdrawn_audit_opinion_bars_entry_only_in_the_2012_edition():
    assert admitted_by("audit_withdrawn", [True, False], OLD) == {"False"}
    assert admitted_by("audit_withdrawn", [True, False], NEW) == {"True", "False"}


def test_entry_needs_a_market_cap_of_100_million():
    market = entrants().stock("AT", 10, 10_000_000).stock("UNDER", 10, 9_999_999)
    assert admitted(market) == {"AT"}


def test_entry_needs_1_5_million_shares_traded_in_each_of_six_months():
    market = entrants().stock("AT", 10, 1e8).stock("UNDER", 10, 1e8).stock("EARLIER", 10, 1e8)
    market.monthly_volume("AT", "2024-01", 1_500_000).monthly_volume("UNDER", "2024-01", 1_499_999)
    market.monthly_volume("EARLIER", "2023-12", 1)
    assert admitted(market) == {"AT", "EARLIER"}


def test_a_decision_gives_the_value_the_month_and_the_limit():
    market = entrants().stock("NVR", 10, 1e8).monthly_volume("NVR", "2024-05", 412_000)
    run = launch(market)
    row = run.decision("NVR", "volume")
    assert row["reason"] == "NVR out: 412,000 shares traded in May, limit 1,500,000"
    assert (row["value"], row["limit"], row["outcome"]) == ("412000", "1500000", "fail")
    assert run.decision("NVR")["reason"] == "NVR out: fails volume"


def test_seasoning_is_six_full_months_without_the_month_of_listing():
    market = entrants().stock("DEC", 10, 1e8, since="2023-12-29")
    market.stock("JAN", 10, 1e8, since="2024-01-02")
    assert admitted(market) == {"DEC"}


def test_the_listed_date_goes_before_the_first_price():
    assert admitted_by("listed", ["2023-12-31", "2024-01-01"]) == {"2023-12-31"}


def test_a_spin_off_has_its_parents_seasoning_only_in_the_2012_edition():
    market = entrants().stock("KID", 1, 1e9, since="2024-01-02")
    market.action("H01", "2024-01-02", "spin_off", other_symbol="KID", ratio=1, price=1)
    assert admitted(market, OLD) == {"KID"}
    assert admitted(market, NEW) == set()


def test_an_issuer_enters_with_its_most_traded_class_over_three_months():
    market = entrants().stock("BY.SHARES", 10, 1e9, volume=2.0e6, issuer="one")
    market.stock("BY.VALUE", 21, 1e8, volume=1e6, issuer="one")
    market.volume("BY.SHARES", "2024-03-01", 1e9, "2024-03-28")
    assert admitted(market) == {"BY.VALUE"}


def test_a_member_keeps_its_place_against_a_busier_class():
    market = housing("2024-07-01", "2024-07-03").fact("H01", "2023-02-01", issuer="one")
    market.stock("H01.B", 90, 1e8, volume=1e8, issuer="one").stock("OTHER", 5, 1e8)
    run = market.remove("H20", "2024-07-02").run()
    assert run.members() - set(HOMEBUILDERS) == {"OTHER"}
    assert "another class of one is a member" in run.decision("H01.B", "one_per_issuer")["reason"]


def test_an_unknown_input_admits_nobody_and_the_warning_names_the_field():
    market = entrants().stock("NOCODE", 10, 1e8, icb=None).stock("NOCOUNT")
    run = launch(market.stock("NOVOLUME", 10, 1e8, volume=None))
    assert run.members() == set(HOMEBUILDERS)
    assert run.decision("NOCODE", "industry")["outcome"] == "unknown"
    warnings = " ".join(run.warnings("unknown_input"))
    for lack in ("icb for NOCODE", "shares for NOCOUNT", "volume for NOVOLUME"):
        assert f"lacks {lack}" in warnings


def test_an_unknown_input_removes_no_member():
    market = housing("2024-07-30", "2024-08-20").stock("BLANK", 10, 1e8, volume=None, icb=None)
    run = market.fact("H01", "2024-08-01", name="Renamed").run(members=[*HOMEBUILDERS, "BLANK"])
    assert "BLANK" in run.members()
    assert run.finding("floor", "2024-07-31").outcome == "unknown"
    assert any("volume for BLANK" in warning for warning in run.warnings("unknown_input"))


def test_a_launch_with_nobody_eligible_says_what_is_missing():
    with pytest.raises(ReviewError, match=r"none of the 20 securities.*lacks volume"):
        entrants().run(start="2023-03-01", end="2023-03-01")


@pytest.mark.parametrize(
    ("change", "leaves_in"),
    [
        ({"exchange": "OTCM"}, (OLD, NEW)),
        ({"exchange": "BATS"}, (OLD,)),
        ({"icb": "8355"}, (OLD, NEW)),
        ({"icb": "50101030"}, ()),
        ({"type": "adr"}, (OLD, NEW)),
        ({"housing": False}, (OLD, NEW)),
        ({"bankrupt": True}, (OLD, NEW)),
        ({"audit_withdrawn": True}, (OLD,)),
        ({"pending_deal": True}, (NEW,)),
        ({"optionable": False}, ()),
    ],
    ids=str,
)
def test_a_fact_removes_a_member_before_the_open_of_its_date(change, leaves_in):
    market = housing("2024-07-01", "2024-07-03").fact("H01", "2024-07-03", **change)
    for edition in (OLD, NEW):
        run = launch(market, edition)
        assert "H01" in run.members("2024-07-02")
        assert ("H01" not in run.members("2024-07-03")) == (edition in leaves_in)


def test_grandfathering_exempts_a_member_from_the_icb_test_alone():
    market = housing("2024-07-01", "2024-07-03")
    for symbol in ("H01", "H02", "H03"):
        market.fact(symbol, "2023-02-01", grandfathered=True).fact(symbol, "2024-07-02", icb="8355")
    market.fact("H02", "2024-07-03", housing=False).fact("H03", "2024-07-03", grandfathered=False)
    run = market.run()
    assert run.members("2024-07-02") == set(HOMEBUILDERS)
    assert set(HOMEBUILDERS) - run.members("2024-07-03") == {"H02", "H03"}


def test_grandfathering_admits_nobody():
    assert admitted(entrants().stock("OLD", 10, 1e8, icb="8355", grandfathered=True)) == set()


def test_a_member_under_60_million_at_a_month_end_leaves_after_the_next_third_friday():
    market = housing("2024-07-29", "2024-08-19").price("H01", "2024-07-31", 0.60)
    market.price("H02", "2024-07-31", 0.59, "2024-07-31")
    market.price("H03", "2024-07-30", 0.10, "2024-07-30")
    run = market.run()
    assert run.finding("continued_market_cap", "2024-07-30").outcome == "fail"
    assert run.members("2024-08-16") == set(HOMEBUILDERS)
    assert set(HOMEBUILDERS) - run.members("2024-08-19") == {"H02"}
    assert "limit of 60,000,000; its market_cap is 59,000,000" in run.journal("H02")[0]


def test_a_review_includes_the_removals_that_fall_due_with_it():
    market = housing("2024-05-30", "2024-06-24", [9000] + [1000] * 18 + [59])
    run = market.stock("NEW", 10, 1e8).run()
    assert "H20" in run.members("2024-06-21")
    expected = {"H01": 0.15} | dict.fromkeys([*HOMEBUILDERS[1:19], "NEW"], 0.85 / 19)
    assert run.weights("2024-06-24") == pytest.approx(expected)


def test_a_review_admits_nobody_and_retests_no_entry_rule():
    market = housing("2024-05-31", "2024-06-24", [1000] * 19 + [80]).stock("BIG", 10, 1e9)
    run = market.monthly_volume("H01", "2024-04", 700_000).run()
    assert run.journal()[-1].startswith("review")
    assert run.members() == set(HOMEBUILDERS)
