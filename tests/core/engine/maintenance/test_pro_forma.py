"""Between pricing and effect, a review's index shares follow the edition that will hold them."""

import pytest

from tests.support.markets import Scenario, custom

BOOK = """
review = {{ months = [3], after_close = "third friday", reference.offset = -10 }}
{old}
[[editions]]
name = "new"
first_day = 2024-03-18
share_changes.apply = "at_review"
weighting.by = "{new}"
"""


@pytest.mark.parametrize(
    ("old", "new"), [("price", "equal"), ("market_cap", "price"), ("equal", "price")]
)
def test_a_split_is_taken_as_the_reviews_own_weighting_takes_it(old, new):
    market = Scenario("2024-02-26", "2024-03-19").stock("A", 20, 100).stock("B", 10, 600)
    market.split("A", "2024-03-06", 2.0)
    run = market.run(custom(BOOK.format(old=f'weighting.by = "{old}"', new=new)))
    assert run.weights() == pytest.approx({"A": 0.5, "B": 0.5})


@pytest.mark.parametrize("new", ["equal", "price"])
def test_a_new_count_moves_nothing_in_a_review_whose_edition_ignores_counts(new):
    market = Scenario("2024-02-26", "2024-03-19").stock("A", 10, 100).stock("B", 10, 300)
    market.shares("A", "2024-03-06", 300)
    run = market.run(custom(BOOK.format(old='share_changes.apply = "always"', new=new)))
    assert run.weights() == pytest.approx({"A": 0.5, "B": 0.5})


def test_a_reweighting_keeps_a_member_that_came_in_since_its_data():
    market = Scenario("2024-02-26", "2024-03-19").stock("A", 10, 100).stock("B", 10, 100)
    market.price("A", "2024-02-28", 30).stock("C", 10, 100, since="2024-03-05")
    market.override("X", "2024-03-07", "add", "C")
    rules = 'weighting.by = "equal"\nindex_tests.concentration = '
    run = market.run(custom(rules + "{ max_weight = 0.6, max_top_weight = 1, months = [3] }"))
    assert run.weights() == pytest.approx({"A": 0.4, "B": 0.4, "C": 0.2})
