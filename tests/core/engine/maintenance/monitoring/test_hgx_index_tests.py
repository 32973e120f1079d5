"""HGX's seven tests of the index as a whole, and their cures.

July's month-end is the 31st, and its cures take effect on 19 August.
"""

import pytest

from indexloom.rulebook import load_rulebook, parse_rulebook
from tests.support.families import housing

MONTH_END, CURED = "2024-07-31", "2024-08-19"
FOREIGN = {"country": "CN", "surveillance": False}


def weighted(weights, start="2024-07-30", last=CURED):
    """Members that hold these percentages of the index, each with a market cap of $1 billion."""
    market = housing(start, last, [1000] * len(weights))
    market.members = dict(zip(market.members, (1e6 * each for each in weights), strict=True))
    return market


def with_facts(market, symbols, **facts):
    for symbol in symbols:
        market.fact(symbol, "2023-02-01", **facts)
    return market


def removed(market):
    run = market.run()
    assert run.members("2024-08-16") == set(market.members)
    return set(market.members) - run.members(CURED)


@pytest.mark.parametrize(
    ("weights", "breach"),
    [
        ([25] + [3.75] * 20, None),
        ([25.1] + [3.745] * 20, "largest_weight"),
        ([12] * 5 + [2.5] * 16, None),
        ([12.1] + [12] * 4 + [2.5] * 16, "top_weight"),
    ],
)
def test_over_25_percent_or_60_for_the_top_five_in_july_is_cured_by_reweighting(weights, breach):
    run = weighted(weights, "2024-06-28", "2024-07-22").run()
    findings = [run.finding(rule, "2024-07-01") for rule in ("largest_weight", "top_weight")]
    assert [f.rule for f in findings if f.outcome == "fail"] == ([breach] if breach else [])
    standing = weights[0] / sum(weights)
    assert run.weights("2024-07-19")["H01"] == pytest.approx(standing)
    assert run.weights("2024-07-22")["H01"] == pytest.approx(1 / 21 if breach else standing)


def test_the_reweighting_uses_the_data_of_the_day_of_the_test():
    market = housing("2023-12-29", "2024-01-22").price("H01", "2024-01-02", 100)
    run = market.price("H01", "2024-01-03", 200).run()
    assert run.weights("2024-01-22")["H01"] == pytest.approx(0.30 / (0.30 + 0.85))
    assert "reweighting (on 2024-01-02, largest_weight: 34.48%, maximum 25%)" in run.journal()[-1]


@pytest.mark.parametrize(
    ("start", "rises", "last"),
    [("2024-07-01", "2024-07-02", "2024-08-19"), ("2024-07-31", "2024-08-01", "2024-08-19")],
)
def test_concentration_on_another_day_is_reported_and_not_acted_on(start, rises, last):
    run = housing(start, last).price("H01", rises, 100).run()
    assert run.finding("largest_weight").outcome == "fail"
    assert run.shares() == run.shares(start)


@pytest.mark.parametrize(("second", "leavers"), [(8, set()), (8.1, {"H02"})])
def test_unsurveilled_foreign_members_may_hold_18_percent(second, leavers):
    market = weighted([10, second] + [4.1] * 20)
    assert removed(with_facts(market, ["H01", "H02"], **FOREIGN)) == leavers


def test_offenders_leave_smallest_first_until_the_test_holds_and_are_replaced():
    # Each entrant is held for 3. Without H03, 19.4 / 100 is still over; without H02 too, it is not.
    market = with_facts(weighted([16.4, 3, 3] + [3.88] * 20), ["H01", "H02", "H03"], **FOREIGN)
    market.shares("H03", "2023-02-01", 0.99e8)
    run = market.stock("NEW1", 10, 1e8).stock("NEW2", 10, 1e8).stock("NEW3", 5, 1e8).run()
    assert run.members() ^ set(market.members) == {"H02", "H03", "NEW1", "NEW2"}
    assert "77.60% of the weight passes, minimum 82%" in run.journal("H03")[0]


def test_an_offender_whose_removal_turns_out_to_be_needless_stays():
    # Without H03, 19 / 99 is still over. Without H02 too the test holds, and 15 / 95 would.
    market = with_facts(weighted([14, 5, 1] + [4] * 20), ["H01", "H02", "H03"], **FOREIGN)
    assert removed(market) == {"H02"}


@pytest.mark.parametrize(("spare", "leavers"), [(True, {"H01"}), (False, {"H01", "H02"})])
def test_a_cure_is_judged_with_its_replacements_in(spare, leavers):
    # 18 of 23 are optionable. 19 / 23 is enough; 18 / 22 is not, and 18 / 21 is.
    market = weighted([1, 2, 3, 3.1, 3.2] + [12] * 18)
    with_facts(market, list(market.members)[:5], optionable=False)
    assert removed(market.stock("SPARE", 10, 1e8) if spare else market) == leavers


def shrunk(start, gone):
    """Members that merge in July, when no candidate is yet large enough to replace them."""
    market = housing("2024-07-29", CURED, [1000] * start)
    for symbol in market.members[:gone]:
        market.remove(symbol, "2024-07-30")
    for symbol in ("NEW1", "NEW2", "NEW3"):
        market.stock(symbol, 1, 5e7).price(symbol, "2024-07-01", 30)
    return market


@pytest.mark.parametrize(("gone", "added"), [(5, 0), (6, 1), (7, 2)])
def test_a_fall_of_a_third_in_the_count_is_cured_by_additions(gone, added):
    run = shrunk(18, gone).run()
    assert len(run.members("2024-08-16")) == 18 - gone
    assert len(run.members(CURED)) == 18 - gone + added


@pytest.mark.parametrize(("gone", "outcome"), [(2, "pass"), (3, "fail")])
def test_the_count_is_never_below_nine(gone, outcome):
    market = shrunk(11, gone)
    run = market.run(members=dict.fromkeys(market.members, 1e8), end=MONTH_END)
    assert (run.finding("count").outcome, run.finding("count").limit) == (outcome, 9)


def with_baseline(count):
    text = load_rulebook("HGX").text
    return parse_rulebook(text.replace("minimum = 9,", f"minimum = 9, baseline = {count},"))


@pytest.mark.parametrize(("count", "leavers"), [(19, set()), (20, {"H01"})])
def test_a_rise_of_a_third_over_the_baseline_removes_the_smallest(count, leavers):
    market = weighted([1] + [5] * (count - 1)).stock("SPARE", 10, 1e8)
    assert market.run(with_baseline(15)).members() ^ set(market.members) == leavers


def test_a_member_that_is_replaced_does_not_cure_too_high_a_count():
    market = weighted([1, 2] + [5] * 18).stock("SPARE", 10, 1e8).price("H01", "2024-07-30", 0.5)
    assert market.run(with_baseline(15)).members() ^ set(market.members) == {"H01", "H02", "SPARE"}


@pytest.mark.parametrize(
    ("cap", "weight", "leavers"), [(75, 6, set()), (74.9, 5, set()), (74.9, 5.1, {"H01"})]
)
def test_95_percent_of_the_weight_has_a_market_cap_of_75_million(cap, weight, leavers):
    market = weighted([weight] + [5] * 19).shares("H01", "2023-02-01", cap * 1e5)
    assert removed(market) == leavers


@pytest.mark.parametrize(("weight", "leavers"), [(8, set()), (8.1, {"H01"})])
def test_92_percent_of_the_weight_has_listed_options(weight, leavers):
    market = weighted([weight] + [4.6] * 20)
    assert removed(with_facts(market, ["H01"], optionable=False)) == leavers


@pytest.mark.parametrize(("count", "leavers"), [(50, set()), (49, {"H01"})])
def test_82_percent_of_the_members_have_listed_options(count, leavers):
    market = weighted([0.1] + [0.2] * 8 + [2] * (count - 9))  # 41 / 50 = 82%
    assert removed(with_facts(market, list(market.members)[:9], optionable=False)) == leavers


def test_each_member_trades_600_000_shares_a_month_or_500_000_in_the_smallest_5_percent():
    market = weighted([2, 3, 4.75, 4.75] + [4.75] * 18)
    for symbol, shares in (("H01", 500_000), ("H02", 500_000), ("H04", 600_000)):
        market.monthly_volume(symbol, "2024-02", shares)
    assert removed(market.monthly_volume("H05", "2024-01", 1)) == set()
    market.stock("SPARE", 10, 2.375e8)  # held for as much as H06, so the smallest 5% stay so
    assert removed(market.monthly_volume("H06", "2024-07", 599_999)) == {"H06"}


@pytest.mark.parametrize(("rest", "outcome"), [(600_000, "pass"), (599_999, "unknown")])
def test_a_month_with_a_blank_volume_is_unknown_unless_the_rest_passes(rest, outcome):
    market = weighted([5.1] + [4.745] * 20).monthly_volume("H01", "2024-07", rest)
    market.volume("H01", "2024-07-15", None, "2024-07-15")
    assert removed(market) == set()
    assert market.run().finding("floor", MONTH_END).outcome == outcome


@pytest.mark.parametrize(("weight", "shares"), [(5, 499_999), (5.1, 599_999)])
def test_the_lower_volume_limit_ends_at_500_000_shares_and_at_5_percent(weight, shares):
    market = weighted([weight] + [9.5] * 10).monthly_volume("H01", "2024-02", shares)
    assert removed(market) == {"H01"}


def test_months_before_a_members_first_full_month_do_not_count_against_its_volume():
    market = weighted([5] * 19).stock("YOUNG", 10, 1e8, since="2024-05-31", volume=1e5)
    market.members["YOUNG"] = 9e6
    assert removed(market) == set()
    assert removed(market.monthly_volume("YOUNG", "2024-06", 599_999)) == {"YOUNG"}


def trading(market, symbol, average):
    for month, change in zip(range(2, 8), (-3e5, 3e5) * 3, strict=True):
        market.monthly_volume(symbol, f"2024-{month:02}", average + change)
    return market


@pytest.mark.parametrize(
    ("count", "place", "average", "leaves"),
    [
        (20, 5, 1_250_000, False),
        (20, 5, 1_249_999, True),
        (20, 6, 1_249_999, False),
        (13, 4, 1_249_999, True),  # 30% of 13 is 3.9, so four members
        (13, 5, 1_249_999, False),
    ],
)
def test_the_largest_members_average_1_25_million_shares_a_month(count, place, average, leaves):
    market = weighted([100 - number for number in range(count)])
    symbol = f"H{place:02}"
    assert removed(trading(market, symbol, average)) == ({symbol} if leaves else set())


def test_a_breach_that_is_over_by_the_month_end_is_reported_and_removes_nobody():
    market = with_facts(weighted([9] + [4.55] * 20, "2024-07-29"), ["H01"], optionable=False)
    run = market.fact("H01", MONTH_END, optionable=True).run()
    assert run.warnings("breach") == 2 * [
        "options_coverage: 91.00% of the weight passes, minimum 92%; "
        "95.24% of the members, minimum 82% (H01)"
    ]
    assert run.members() == set(market.members)


def test_every_test_is_in_the_decisions_of_a_month_end():
    decisions = weighted([5] * 20, last=MONTH_END).run().result.decisions
    rules = decisions.filter(outcome="pass")["rule"]
    assert set(rules) == {
        *("largest_weight", "top_weight", "surveillance_coverage", "count"),
        *("market_cap_coverage", "options_coverage", "floor", "leaders", "continued_market_cap"),
    }
