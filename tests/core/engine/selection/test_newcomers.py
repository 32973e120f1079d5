"""What a review does with a security that its data does not reach yet."""

import pytest

from indexloom.errors import ReviewError
from tests.support.markets import Scenario, custom

AT_ONCE = 'review = { months = [3], after_close = "third friday" }\n'
WITH_NOTICE = """
review.months = [3]
review.after_close = "third friday"
review.reference = { day = "last session", months_before = 1 }
review.announcement.offset = -4
"""


def pair(**facts):
    market = Scenario("2024-01-02", "2024-03-20", start="2024-02-26")
    market.stock("A", 10, 100, sector="oil", **facts)
    return market.stock("B", 10, 100, sector="gas", **facts)


@pytest.mark.parametrize(
    ("rules", "facts", "named"),
    [
        ("", {"currency": "JPY"}, "exchange rate"),
        ('weighting.caps = [{ max = 0.6, group = "sector" }]', {}, "sector"),
        ('weighting.by = { column = "score" }', {}, "score"),
        ('weighting.by = { name = "volume", months = 1 }', {}, "a positive volume"),
        (
            'weighting = { by = "rank", rank_weights = [0.5] }\n'
            'selection.rank_by = { name = "price_change", months = 1 }',
            {},
            "price_change",
        ),
    ],
)
def test_a_new_listing_that_cannot_be_weighted_waits(rules, facts, named):
    market = pair(score=1.0).stock("NEW", 10, 100, since="2024-03-07", **facts)
    run = market.price("A", "2024-03-19", 12).run(custom(AT_ONCE + rules))
    assert run.level() == pytest.approx(1100)
    assert any(named in each and "NEW" in each for each in run.warnings("unknown_input"))


def test_a_fund_that_is_chosen_without_its_assets_fails_the_review():
    market = pair().fundamentals("A", aum=1).fundamentals("B", aum=1)
    market.stock("NEW", since="2024-03-07")
    with pytest.raises(ReviewError, match="NEW cannot be weighted"):
        market.run(custom(AT_ONCE + 'weighting.by = "aum"'))


@pytest.mark.parametrize(
    ("counted", "described", "first_day"),
    [
        ("2024-03-05", None, "2024-03-06"),
        ("2024-03-12", None, "2024-03-13"),
        ("2024-03-12", None, "2024-03-18"),
        ("2024-01-02", "2024-03-08", "2024-03-13"),
    ],
)
def test_a_dated_member_is_held_whatever_the_review_lacks(counted, described, first_day):
    market = pair(listed_on="main").stock("C").shares("C", counted, 200)
    market.fact("C", described, listed_on="main").price("C", "2024-03-19", 20)
    rules = f"""
        screens.board = {{ column = "listed_on", one_of = ["main"] }}
        universe.symbols = ["A", "B"]
        universe.members = [{{ symbol = "C", first_day = {first_day} }}]
    """
    assert market.run(custom(WITH_NOTICE + rules)).level() == pytest.approx(1500)


def test_a_daily_addition_that_was_counted_too_late_for_the_review_is_added_again():
    market = pair().stock("NEW").price("NEW", "2024-01-02", None, "2024-02-27")
    market.shares("NEW", "2024-03-04", 200).price("NEW", "2024-03-19", 20)
    run = market.run(custom(WITH_NOTICE + 'selection.additions = "daily"'))
    assert run.level() == pytest.approx(1500)


def spin_off(on):
    market = pair().stock("KID", 4, 100, since=on).price("A", on, 6).price("KID", "2024-03-19", 8)
    return market.action("A", on, "spin_off", other_symbol="KID", ratio=1.0)


@pytest.mark.parametrize(("on", "offset"), [("2024-03-15", 0), ("2024-03-08", -5)])
@pytest.mark.parametrize(("least", "level"), [(4, 1200), (5, 1000)])
def test_a_review_judges_a_child_on_trial_as_an_entrant(on, offset, least, level):
    rules = f"""
        review = {{ months = [3], after_close = "third friday", reference.offset = {offset} }}
        screens.price = {{ measure = "price", at_least = {least}, applies = "entry" }}
    """
    assert spin_off(on).run(custom(rules)).level() == pytest.approx(level)
