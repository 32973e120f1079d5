"""Every way into an index obeys the same rules."""

import pytest

from indexloom.errors import ReviewError
from tests.support.markets import Scenario, custom

ON, LATER = "2024-03-06", "2024-03-08"
DAILY = 'selection.additions = "daily"\n'
WAYS = {
    "daily": DAILY,
    "replacement": 'replacement.rank_by = ["market_cap"]\n',
    "spin-off": 'actions.spin_off = "add_child_if_eligible"\n',
}


def arriving(way, **facts):
    """Members A and B. NEW is first able to enter in early March."""
    market = Scenario("2024-02-01", LATER, start="2024-02-01", sector="tech", issuer=None)
    market.stock("A", 10, 100, issuer="a").stock("B", 10, 100, issuer="b", sector="oil")
    market.stock("GONE", 10, 100, issuer="gone", sector="gas")
    market.remove("GONE", ON)
    since = {"daily": ON, "replacement": "2024-02-15", "spin-off": ON}[way]
    market.stock("NEW", 20, 500, since=since, **{"sector": "food", "issuer": "new", **facts})
    if way == "spin-off":
        market.action("B", ON, "spin_off", other_symbol="NEW", ratio=0.1, price=20)
    return market


RULES = {
    "screen": ('screens.s = { column = "sector", none_of = ["arms"] }', {"sector": "arms"}),
    "filter": ('filters.f = { column = "sector", none_of = ["arms"] }', {"sector": "arms"}),
    "quota": ('selection.quota = { column = "sector", count = 1 }', {"sector": "tech"}),
    "blank quota": ('selection.quota = { column = "sector", count = 1 }', {"sector": None}),
    "issuer": ('one_per_issuer.by = "market_cap"', {"issuer": "a"}),
    "members' screen": (
        'screens.s = { column = "sector", none_of = ["arms"], applies = "members" }',
        {"sector": "arms"},
    ),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("rule", RULES)
def test_every_way_in_obeys_every_rule(way, rule):
    text, facts = RULES[rule]
    book = custom(WAYS[way] + text)
    assert arriving(way).run(book).members() == {"A", "B", "NEW"}
    assert arriving(way, **facts).run(book).members() == {"A", "B"}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(("times", "enters"), [(1.6, True), (1.4, False)])
def test_an_average_is_that_of_the_members_too(way, times, enters):
    # NEW is at 20, and the average of 10, 10 and 20 is 13.3.
    book = custom(
        WAYS[way] + f'filters.f = {{ measure = "price", at_most_times_average = {times} }}'
    )
    assert ("NEW" in arriving(way).run(book).members()) == enters


def test_a_halted_security_joins_a_daily_index_only_when_it_resumes():
    market = arriving("daily").action("NEW", "2024-03-07", "halt").action("NEW", LATER, "resume")
    run = market.run(custom(DAILY))
    assert (run.members("2024-03-07"), run.members()) == ({"A", "B"}, {"A", "B", "NEW"})


def test_of_two_new_listings_the_better_ranked_takes_the_last_place_in_a_quota():
    market = arriving("daily").stock("LARGER", 20, 600, since=ON, sector="food")
    book = custom(DAILY + 'selection.quota = { column = "sector", count = 1 }')
    assert market.run(book).members() == {"A", "B", "LARGER"}


def test_a_daily_addition_is_held_on_the_scale_of_the_members():
    fund = arriving("daily").run(custom(DAILY), members={"A": 0.1, "B": 0.1})
    assert fund.shares()["NEW"] == pytest.approx(0.5)
    edition = 'name = "b", first_day = 2024-02-05, weighting.by = "market_cap", ' + DAILY.strip()
    amended = custom(f'weighting.by = "equal"\neditions = [{{ {edition} }}]')
    assert arriving("daily").run(amended).weights()["NEW"] == pytest.approx(10 / 12)


def test_a_review_keeps_a_child_that_it_chose_though_its_trial_ended():
    market = reviewed().stock("KID", 2, 1e4, since="2024-02-20")
    market.action("A", "2024-03-12", "spin_off", other_symbol="KID", ratio=1)
    run = market.run(custom(REVIEW))
    assert ("KID" in run.members("2024-03-15"), "KID" in run.members()) == (False, True)


def test_a_child_outside_the_list_of_a_daily_index_leaves():
    market = arriving("daily").action("B", ON, "spin_off", other_symbol="NEW", ratio=0.1)
    assert market.run(custom(DAILY + 'universe.symbols = ["A", "B"]')).members() == {"A", "B"}


def test_a_replacement_does_not_overfill_a_sector():
    sectors = "".join(
        f'sectors.{name} = {{ where.sector = ["{name}"], count = 1 }}\n' for name in ("tech", "gas")
    )
    market = arriving("replacement", sector="tech").stock("SPARE", 10, 50, sector="gas")
    assert market.run(custom(WAYS["replacement"] + sectors)).members() == {"A", "SPARE"}


def test_a_daily_index_warns_when_a_changed_fact_leaves_a_security_undecided():
    market = arriving("daily").stock("OLD", 10, sector="arms").fact("OLD", ON, sector="food")
    screens = RULES["screen"][0] + '\nscreens.size = { measure = "shares", above = 0 }'
    assert (
        "lacks shares for OLD" in market.run(custom(DAILY + screens)).warnings("unknown_input")[0]
    )


REVIEW = """
review = { months = [3], after_close = "third friday", reference = "second friday", counts = {
    day = "last session", months_before = 1 } }
""".replace("{\n   ", "{")


def reviewed():
    market = Scenario("2024-02-01", "2024-03-19")
    return market.stock("A", 10, 100).stock("B", 10, 90).stock("C", 10, 1).price("C", ON, 2000)


@pytest.mark.parametrize(("halt", "members"), [("2024-03-07", {"A", "B"}), ("2024-03-18", {"A"})])
def test_a_review_does_not_admit_a_halted_security(halt, members):
    run = reviewed().action("C", halt, "halt").run(custom("selection.count = 2" + REVIEW))
    assert run.members() == members


def test_a_security_without_a_count_on_the_count_date_waits_and_the_next_takes_its_place():
    market = reviewed().stock("IPO", 10, 1e6, since="2024-03-05")
    run = market.run(custom("selection.count = 2" + REVIEW))
    assert run.members() == {"A", "C"}
    assert "lacks shares on 2024-02-29 for IPO" in run.warnings("unknown_input")[0]
    assert "IPO" in market.run(custom('weighting.by = "equal"' + REVIEW)).members()


def test_a_member_listed_after_the_count_date_is_weighted_by_the_count_that_it_has():
    run = reviewed().stock("IPO", 10, 700, since="2024-03-05").run(custom(DAILY + REVIEW))
    assert run.shares()["IPO"] == pytest.approx(700)


def test_at_a_start_only_a_new_listing_waits_for_its_count():
    market = reviewed().stock("IPO", 10, since="2024-03-05")
    assert market.run(custom(), start=ON).members() == {"A", "B", "C"}
    with pytest.raises(ReviewError, match="OLD cannot be weighted"):
        market.stock("OLD", 10).run(custom(), start=ON)


def listed(first_day):
    members = f'members = [{{ symbol = "NEW", first_day = {first_day} }}]'
    return custom(
        f'weighting.by = "price"\nuniverse = {{ symbols = ["A"], {members} }}\n'
        'review = { months = [3], after_close = "third friday", reference = "first friday" }'
    )


@pytest.mark.parametrize("first_day", ["2024-03-06", "2024-03-18"])
def test_a_dated_member_is_held_though_a_review_cannot_measure_it(first_day):
    run = reviewed().stock("NEW", 30, since="2024-03-04").run(listed(first_day))
    assert run.shares() == pytest.approx({"A": 1, "NEW": 1})
    assert len(run.warnings("review_redone")) == 1


def test_a_dated_member_that_cannot_enter_on_its_day_enters_as_soon_as_it_can():
    run = reviewed().stock("NEW", 30, since="2024-02-07").run(listed("2024-02-07"))
    assert (run.members("2024-02-07"), run.members("2024-02-08")) == ({"A"}, {"A", "NEW"})
    market = reviewed().stock("NEW", 30).action("NEW", "2024-02-06", "halt")
    run = market.action("NEW", "2024-02-13", "resume").run(listed("2024-02-07"))
    assert (run.members("2024-02-12"), run.members("2024-02-13")) == ({"A"}, {"A", "NEW"})


@pytest.mark.parametrize(
    ("column", "stored", "spelt"),
    [
        ("symbol", None, "brk/b"),
        ("type", "preferred", "Preferred Stock"),
        ("reit_sector", "data_centers", "Data Centers"),
        ("icb", "0533", "533"),
    ],
)
def test_a_book_may_spell_a_value_as_a_data_file_may(column, stored, spelt):
    market = Scenario(ON, LATER, type="common", reit_sector="office", icb="8777").stock("A", 10, 1)
    market.stock("BRK.B", 10, 1, **({column: stored} if stored else {}))
    book = custom(f'screens.s = {{ column = "{column}", none_of = ["{spelt}"] }}')
    assert market.run(book).members() == {"A"}


@pytest.mark.parametrize(
    ("rules", "lack"),
    [
        ("returns.withholding_by_country.GB = 0", "withholding lacks country for A, B"),
        ('one_per_issuer.by = "market_cap"', "one_per_issuer test lacks issuer"),
        ('selection = { count = 1, rank_by = "price" }\nweighting.by = "equal"', "tie"),
        ('screens.s = { column = "green", is = true, if_unknown = "hold" }', "lacks green for B"),
    ],
)
def test_a_missing_input_is_named(rules, lack):
    market = Scenario(ON, LATER).stock("A", 10, 1, green="Y").stock("B", 10, green="maybe")
    market = market if "equal" in rules else market.shares("B", ON, 1)
    assert lack in market.run(custom(rules)).warnings("unknown_input")[0]


def test_a_member_that_the_caps_leave_no_weight_is_named():
    market = Scenario(ON, LATER).stock("A", 10, 1, sector="a", country="US")
    market.stock("B", 10, 1, sector="a", country="CA").stock("C", 10, 1, sector="b", country="CA")
    caps = '[{ max = 0.5, group = "sector" }, { max = 0.5, group = "country" }]'
    run = market.run(custom(f"weighting.caps = {caps}"))
    assert run.warnings("no_weight") == ["the caps leave no weight for B"]


def test_a_yield_in_data_without_any_dividend_draws_a_warning():
    book = custom('selection = { count = 1, rank_by = "dividend_yield" }')
    assert "dividend_yield lacks dividends" in reviewed().run(book).warnings("unknown_input")[0]
    paying = reviewed().action("B", "2024-01-16", "dividend", amount=1).run(book)
    assert (paying.members(), paying.warnings("unknown_input")) == ({"B"}, [])


def test_given_members_that_fail_a_screen_or_lack_its_input_are_named():
    market = Scenario(ON, LATER).stock("A", 10, 1, exchange="OTCM").stock("B", 10, 1)
    book = custom('screens.listed = { column = "exchange", one_of = ["XNAS"], applies = "always" }')
    run = market.run(book, members=["A", "B"])
    assert run.warnings("ineligible_member") == ["the constituents A fail listed, and are held"]
    assert "lacks exchange for B" in run.warnings("unknown_input")[0]


def test_a_listing_that_cannot_join_takes_no_place_in_the_quota():
    market = Scenario("2024-03-04", "2024-03-07", sector="oil").stock("A", 10, 100)
    market.stock("UNCOUNTED", 50, since="2024-03-05").stock("NEW", 10, 100, since="2024-03-05")
    quota = 'quota = { column = "sector", count = 2 }'
    run = market.run(custom(f'selection = {{ additions = "daily", rank_by = "price", {quota} }}'))
    assert run.members("2024-03-06") == {"A", "NEW"}
    assert "UNCOUNTED" in run.warnings("unknown_input")[0]


def test_daily_additions_do_not_depend_on_notional():
    market = Scenario("2024-03-04", "2024-03-07").stock("A", 10, 100)
    market.stock("NEW", 10, 300, since="2024-03-05").price("NEW", "2024-03-07", 20)
    run = market.run(custom('selection.additions = "daily"\nweighting.notional = 1500'))
    assert run.level() == pytest.approx(1750)


def test_a_member_that_the_caps_leave_no_weight_does_not_size_a_replacement():
    market = Scenario("2024-02-28", "2024-03-06", country="US").stock("A", 10, 400, sector="t")
    market.stock("B", 10, 300, sector="t", country="GB").stock("C", 10, 200, sector="o")
    market.stock("D", 10, 100, sector="o").remove("C", "2024-03-05")
    rules = """
        sectors.t = { where.sector = ["t"], weight = 0.5 }
        sectors.o = { where.sector = ["o"], weight = 0.5, count = 1 }
        weighting.caps = [{ max = 0.5, group = "country" }]
        replacement.rank_by = ["market_cap"]
    """
    assert market.run(custom(rules)).weights() == pytest.approx({"A": 0, "B": 0.75, "D": 0.25})
