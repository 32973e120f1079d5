"""What a user's own rule book can say, on five securities: A to E, worth 500 down to 100."""

import pytest

from indexloom.errors import ReviewError
from tests.support.markets import Scenario, custom

MONTHLY = 'review = { months = [4], after_close = "first friday" }\n'
EFFECTIVE = "2024-04-08"


def five(first="2024-04-01"):
    market = Scenario(first, EFFECTIVE, start="2024-04-01")
    market.stock("A", 50, 10, sector="tech", country="US", score="1")
    market.stock("B", 10, 40, sector="tech", country="GB", score="2")
    market.stock("C", 30, 10, sector="tech", country="US", score="3")
    market.stock("D", 5, 40, sector="oil", country="US", score="4")
    return market.stock("E", 5, 20, sector="bank", country="GB", score="5")


def members(rules, market=None):
    return "".join(sorted((market or five()).run(custom(rules)).members()))


def weights(rules, market=None):
    return list((market or five()).run(custom(rules)).weights().values())


def test_a_family_name_alone_is_an_index_of_everything_by_market_cap():
    assert weights("") == pytest.approx([5 / 15, 4 / 15, 3 / 15, 2 / 15, 1 / 15])


def test_a_fixed_list_is_spelt_as_data_is_and_warns_of_what_is_missing():
    run = five().stock("BRK.B", 10, 1).run(custom('universe.symbols = ["a", "brk-b", "NOPE"]'))
    assert run.members() == {"A", "BRK.B"}
    assert run.warnings("not_listed") == ["the rule book names NOPE, not listed on 2024-04-01"]


def test_a_dated_list_holds_each_from_its_first_open_through_its_last_close():
    listed = (
        '"A", { symbol = "B", last_day = 2024-04-02 }, { symbol = "C", first_day = 2024-04-04 }'
    )
    run = five().run(custom(f'universe.members = [{listed}]\nweighting.by = "equal"'))
    days = ("2024-04-02", "2024-04-03", "2024-04-04")
    assert [run.weights(each) for each in days] == [
        {"A": 0.5, "B": 0.5},
        {"A": 1.0},
        pytest.approx({"A": 0.5, "C": 0.5}),
    ]
    assert run.decision("B")["reason"] == "B out: not in the universe on 2024-04-02"
    assert run.level() == pytest.approx(1000)


@pytest.mark.parametrize(
    ("test", "expected"),
    [
        ('column = "sector", one_of = ["Oil", "bank"]', "DE"),
        ('column = "sector", none_of = ["oil"]', "ABCE"),
        ('column = "sector", starts_with = ["t", "b"], but_not = ["ba"]', "ABC"),
        ('column = "symbol", none_of = ["C"]', "ABDE"),
        ('column = "score", at_least = 3', "CDE"),
        ('column = "score", above = 3', "DE"),
        ('column = "score", at_most = 3', "ABC"),
        ('column = "score", below = 3', "AB"),
        ('measure = "price", at_most_times_average = 1.5', "BCDE"),
        ('measure = "market_cap", at_least = 300', "ABC"),
        ('column = "green", is = true', "B"),
        ('column = "green", is = true, if_unknown = "pass"', "BCDE"),
        ('column = "earnings", above = 0', "E"),
    ],
)
def test_a_screen_tests_any_column_or_measure(test, expected):
    market = five().fact("A", "2024-03-01", green="no").fact("B", "2024-03-01", green="yes")
    market.fundamentals("D", earnings=-1).fundamentals("E", earnings=1)
    assert members(f"screens.mine = {{ {test} }}", market) == expected


@pytest.mark.parametrize(
    ("applies", "between", "after"),
    [("review", "A", ""), ("entry", "A", "A"), ("members", "", "A"), ("always", "", "")],
)
def test_a_screen_binds_whom_it_says(applies, between, after):
    screen = f'screens.s = {{ column = "sector", none_of = ["gone"], applies = "{applies}" }}\n'
    run = five().fact("A", "2024-04-03", sector="gone").run(custom(MONTHLY + screen))
    assert (run.members("2024-04-03") & {"A"}, run.members() & {"A"}) == (set(between), set(after))


@pytest.mark.parametrize(
    ("measure", "value"),
    [
        ('"price"', 60),
        ('"shares"', 10),
        ('"market_cap"', 600),
        ('"float_market_cap"', 150),
        ('"months_listed"', 14),
        ('"sessions_since_trade"', 1),
        ('{ name = "price_change", months = 1 }', 0.2),
        ('{ name = "volume", sessions = 3 }', 200),
        ('{ name = "volume", months = 1 }', 2000),  # March 2024 has 20 sessions, February too
        ('{ name = "average_traded_value", sessions = 4 }', (50 + 60 + 60) * 100 / 4),
        ('{ name = "lowest_monthly_volume", months = 2 }', 400),
        ('{ name = "average_monthly_volume", months = 2 }', 1200),
    ],
)
def test_each_measure_has_the_value_that_its_name_says(measure, value):
    market = five("2024-01-02").volume("A", "2024-01-02", 100).monthly_volume("A", "2024-02", 400)
    market.price("A", "2024-03-27", 60).price("A", "2024-04-01", None)
    market.fundamentals("A", free_float=0.25).fact("A", "2024-01-02", listed="2023-01-20")
    run = market.run(custom(f"screens.s = {{ measure = {measure}, at_least = 0 }}"))
    assert float(run.decision("A", "s")["value"]) == pytest.approx(value)


@pytest.mark.parametrize(
    ("ranking", "expected"),
    [
        ("", "AB"),
        ('rank_by = "price"', "AC"),
        ('rank_by = { column = "score" }', "DE"),
        ('rank_by = "shares"\norder = "lowest"', "AC"),
    ],
)
def test_the_top_n_is_by_any_measure_from_either_end(ranking, expected):
    assert members(f"[selection]\ncount = 2\n{ranking}") == expected


@pytest.mark.parametrize(
    ("caps", "expected"),
    [
        ({"D": 350}, "ABC"),  # third is not enough to enter, and C stays at fourth
        ({"D": 450}, "ABD"),  # second enters, at the cost of the lowest member
        ({"D": 350, "E": 340}, "ABD"),  # C has fallen to fifth
    ],
)
def test_buffers_keep_members_and_hold_back_newcomers(caps, expected):
    market = five()
    for symbol, cap in caps.items():
        market.shares(symbol, "2024-04-03", cap / 5)
    buffers = "selection = { count = 3, enter_within = 2, stay_within = 4 }"
    assert members(MONTHLY + buffers, market) == expected


def test_a_quota_passes_places_down_the_ranking():
    run = five().run(custom('selection = { count = 3, quota = { column = "sector", count = 2 } }'))
    assert run.members() == {"A", "B", "D"}
    assert run.decision("C", "quota")["reason"] == "C out: number 3 of tech, quota 2"


def test_each_sector_has_its_own_count():
    rules = """
        sectors.home = { where = { country = ["US"] }, count = 2 }
        sectors.abroad = { where = { country = ["GB"] }, count = 1 }
    """
    assert members(rules) == "ABC"


@pytest.mark.parametrize(("keep_member", "expected"), [("true", "ACDE"), ("false", "BCDE")])
def test_one_line_per_issuer_may_favour_the_member(keep_member, expected):
    market = five().fact("A", "2024-01-02", issuer="x").fact("B", "2024-01-02", issuer="x")
    rule = f'one_per_issuer = {{ by = "market_cap", keep_member = {keep_member} }}'
    assert members(MONTHLY + rule, market.price("B", "2024-04-03", 20)) == expected


def test_a_member_that_cannot_be_ranked_keeps_its_place():
    market = five().stock("F", 10, 10).stock("G", 10, 10)
    rules = MONTHLY + 'selection = { count = 2, rank_by = { column = "score" } }'
    assert market.run(custom(rules), members=["F"]).members() == {"E", "F"}


@pytest.mark.parametrize(
    ("weighting", "proportions"),
    [
        ('by = "float_market_cap"', [1, 4, 3, 2, 1]),
        ('by = "equal"', [1, 1, 1, 1, 1]),
        ('by = "price"', [50, 10, 30, 5, 5]),
        ('by = { column = "score" }', [1, 2, 3, 4, 5]),
        ("power = 2", [25, 16, 9, 4, 1]),
        ('by = { column = "score" }, power = -1', [60, 30, 20, 15, 12]),
        ('by = "rank", rank_weights = [0.4, 0.3]', [4, 3, 1, 1, 1]),
    ],
)
def test_weights_are_in_proportion_to_what_the_book_names(weighting, proportions):
    actual = weights(f"weighting = {{ {weighting} }}", five().fundamentals("A", free_float=0.2))
    assert actual == pytest.approx([each / sum(proportions) for each in proportions])


def test_a_price_weighted_index_holds_one_share_through_splits_and_rights():
    market = (
        five().split("A", "2024-04-03", 5).action("C", "2024-04-03", "rights", ratio=1, price=10)
    )
    run = market.run(custom('weighting.by = "price"'))
    assert (set(run.shares().values()), run.divisor()) == ({1}, pytest.approx(0.05))


@pytest.mark.parametrize(
    ("caps", "percentages"),
    [
        ("{ max = 0.25 }", [25, 25, 25, 50 / 3, 25 / 3]),
        ("{ max = 0.3 }, { max = 0.2, except_largest = 1 }", [30, 20, 20, 20, 10]),
        ('{ max = 0.6, group = "sector" }', [25, 20, 15, 80 / 3, 40 / 3]),
        ('{ max = 0.22 }, { max = 0.6, group = "sector" }', [20, 20, 20, 22, 18]),
        ('{ max = 0.6, group = "sector" }, { max = 0.22 }', [22, 152 / 7, 114 / 7, 22, 18]),
    ],
)
def test_caps_are_single_tiered_or_by_group(caps, percentages):
    assert weights(f"weighting.caps = [{caps}]") == pytest.approx([p / 100 for p in percentages])


def test_caps_on_overlapping_groups_all_hold():
    caps = '{ max = 0.5, group = "country" }, { max = 0.6, group = "sector" }'
    a, b, c, d, e = weights(f"weighting.caps = [{caps}]")
    assert (a + c + d, b + e, a + b + c) == pytest.approx((0.5, 0.5, 0.6))


def test_a_cap_keeps_each_sectors_weight():
    rules = """
        sectors.home = { where = { country = ["US"] }, weight = 0.5 }
        sectors.abroad = { where = { country = ["GB"] }, weight = 0.5 }
        weighting.caps = [{ max = 0.3 }]
    """
    assert weights(rules) == pytest.approx([0.25, 0.3, 0.15, 0.1, 0.2])


@pytest.mark.parametrize(
    ("weighting", "message"),
    [
        ("caps = [{ max = 0.19 }]", r"19% cannot be met: 5 members can hold 95\.00%"),
        ('caps = [{ max = 0.3, group = "sector" }]', r"30% by sector cannot be met.*90\.00%"),
        (
            'caps = [{ max = 0.5, group = "region" }]',
            "A, B, C, D, E cannot be weighted without region",
        ),
        ('by = "rank", rank_weights = [0.5, 0.5]', "leave nothing for 3 of 5 members"),
        ('by = "aum"', "cannot be weighted without a positive aum"),
    ],
)
def test_weights_that_cannot_be_found_fail_the_review_with_the_cause(weighting, message):
    with pytest.raises(ReviewError, match=message):
        weights(f"weighting = {{ {weighting} }}")


def test_group_caps_that_contradict_each_other_fail_the_review():
    market = Scenario("2024-04-01", "2024-04-01")
    for symbol, row, column in zip("ABCDE", "11123", "12333", strict=True):
        market.stock(symbol, 10, 10, row=row, column=column)
    caps = '{ max = 0.4, group = "row" }, { max = 0.4, group = "column" }'
    with pytest.raises(ReviewError, match="40% by column cannot be met together with the caps"):
        weights(f"weighting.caps = [{caps}]", market)


def test_an_index_on_plain_weekdays_has_a_level_on_a_holiday():
    market = Scenario("2024-03-28", "2024-04-01", calendar="weekdays").stock("A", 10, 1)
    run = market.price("A", "2024-03-29", 11).run(custom('calendar = "weekdays"'))
    assert run.level("2024-03-29") == pytest.approx(1100)


def test_a_member_that_a_breach_removes_is_not_its_own_replacement():
    rules = """
        selection.count = 4
        replacement.rank_by = ["market_cap"]
        index_tests.coverage.home = { column = "country", one_of = ["US"], min_weight = 1 }
    """
    market = Scenario("2024-03-28", "2024-04-22", country="US")
    for symbol, shares in zip("ABCDE", (5, 4, 3, 2, 1), strict=True):
        market.stock(symbol, 10, shares)
    assert members(rules, market.fact("A", "2024-03-01", country="GB")) == "BCDE"
