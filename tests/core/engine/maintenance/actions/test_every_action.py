"""The data checks, the market and the engine agree on each action that changes a price."""

import pytest

from indexloom.inputs import BadRowsError, check_consistency, data_warnings
from indexloom.market.actions import PRICE_ACTIONS
from tests.support.markets import Scenario, custom

EX, LAST = "2024-04-03", "2024-04-04"

# Its terms; then what a share at 10 is worth afterwards, and how many shares it has become.
CASES = {
    "special_dividend": ({"amount": 5}, 5, 1),
    "spin_off": ({"other_symbol": "KID", "ratio": 2, "price": 2.5}, 5, 1),
    "rights": ({"ratio": 2, "price": 2.5}, 5, 3),
    "split": ({"ratio": 2}, 5, 2),
}
every_action = pytest.mark.parametrize("action", PRICE_ACTIONS)


def market_with(action):
    terms, price, _ = CASES[action]
    market = Scenario("2024-04-01", LAST).stock("A", 10, 100).stock("B", 20, 200)
    return market.action("A", EX, action, **terms).price("A", EX, price)


@every_action
def test_the_price_that_an_action_implies_moves_no_level_and_draws_no_warning(action):
    market = market_with(action)
    assert market.run(custom()).level() == pytest.approx(1000)
    assert data_warnings(market.tables()).summary() == []


@every_action
def test_a_later_weighting_counts_the_shares_that_the_index_held_through_it(action):
    market, count = market_with(action), 100 * CASES[action][2]
    assert market.run(custom()).shares()["A"] == pytest.approx(count)
    assert market.run(custom(), start=LAST).shares()["A"] == pytest.approx(count)


@every_action
def test_a_price_weighted_index_keeps_one_share_of_each(action):
    shares = market_with(action).run(custom('weighting.by = "price"')).shares()
    assert shares["A"] == pytest.approx(shares["B"])


@pytest.mark.parametrize("action", [each for each in CASES if CASES[each][2] == 1])
def test_a_payout_of_the_whole_price_is_refused(action):
    with pytest.raises(BadRowsError, match="at or above its last close"):
        check_consistency(market_with(action).price("A", "2024-04-01", 5).tables())
