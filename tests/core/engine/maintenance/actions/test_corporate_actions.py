"""Corporate actions, removals and halts, in an index of A, 100 at $10, and B, 200 at $20."""

import polars as pl
import pytest

from indexloom.errors import InputError
from indexloom.rulebook import load_rulebook
from tests.support.families import finance
from tests.support.markets import Run, custom, day

EVE, EX = "2024-04-02", "2024-04-03"


def opened(run, symbol="A"):
    """A member's price and index shares, and the divisor, at the open of the ex-date."""
    return run.opening_prices(EX)[symbol], run.shares(EX)[symbol], run.divisor(EX)


@pytest.mark.parametrize("ratio", [2, 0.1, 1.05])
def test_a_split_divides_the_price_and_multiplies_the_shares(ratio):
    run = finance().split("A", EX, ratio).run()
    assert opened(run) == (10 / ratio, 100 * ratio, 5)
    assert run.level() == pytest.approx(1000)


def test_a_special_dividend_lowers_the_price_and_the_divisor():
    run = finance().action("A", EX, "special_dividend", amount=2).run()
    assert opened(run) == pytest.approx((8, 100, 4.8))
    assert run.journal("A") == ["special dividend of 2: price 10 to 8"]


def test_rights_below_market_price_are_taken_up():
    run = finance().action("A", EX, "rights", ratio=0.25, price=5).run()
    assert opened(run) == pytest.approx((9, 125, 5.125))
    assert run.shares()["A"] == 125


@pytest.mark.parametrize("price", [10, 11])
def test_rights_above_market_price_change_nothing(price):
    run = finance().action("A", EX, "rights", ratio=0.25, price=price).run()
    assert opened(run) == (10, 100, 5)
    assert run.shares()["A"] == 100


def test_a_spin_off_with_a_price_lowers_the_parent_and_the_divisor():
    run = finance().action("A", EX, "spin_off", other_symbol="KID", ratio=0.5, price=4).run()
    assert opened(run) == pytest.approx((8, 100, 4.8))
    assert run.members() == {"A", "B"}


def test_a_child_without_a_price_is_held_at_zero_until_its_first_close():
    market = finance().action("A", EX, "spin_off", other_symbol="KID", ratio=0.5).price("A", EX, 8)
    run = market.price("KID", "2024-04-04", 4).run(custom())
    assert opened(run, "KID") == (0, 50, 5)
    assert (run.level(EX), run.level("2024-04-04")) == (960, 1000)
    assert (run.members(), run.divisor()) == ({"A", "B"}, pytest.approx(4.8))


def test_a_child_that_is_a_member_already_is_valued_at_its_last_sale():
    market = finance().action("B", EX, "spin_off", other_symbol="A", ratio=0.5).price("B", EX, 15)
    run = market.run(custom())
    assert (run.shares(), run.divisor(), run.level()) == ({"A": 200, "B": 200}, 5, 1000)


def test_one_days_actions_apply_in_order_with_cash_per_share_before_the_split():
    market = finance().action("B", EX, "split", ratio=2).action("B", EX, "dividend", amount=1)
    market.action("B", EX, "rights", ratio=1, price=9).action("B", EX, "special_dividend", amount=2)
    market.action("B", EX, "spin_off", other_symbol="KID", ratio=0.5, price=6)
    run = market.price("B", EX, 6).run(custom())
    # 20 - 2 - 3 = 15; (15 + 9) / 2 = 12; 12 / 2 = 6
    assert opened(run, "B") == pytest.approx((6, 800, 5.8))
    # The dividend comes before the rights, so the 200 old shares earn it and the new ones do not.
    assert run.level(series="XT") == pytest.approx(1000 + 200 * 1 / 5.8)


def test_a_days_journal_entries_chain_into_its_one_divisor_change():
    market = finance().stock("C", 10, 100).remove("C", EX).shares("A", EX, 200)
    entries = market.action("B", EX, "special_dividend", amount=5).run().result.journal.slice(1)
    assert entries["event"].to_list() == ["merger", "special_dividend", "share_change"]
    assert entries["divisor_before"].to_list() == pytest.approx([6, 5, 4])
    assert entries["divisor_after"].to_list() == pytest.approx([5, 4, 5])


def test_a_payout_of_the_whole_price_is_refused():
    with pytest.raises(InputError, match="pays out 10, which is not less than its price of 10"):
        finance().action("A", EX, "special_dividend", amount=10).run()


@pytest.mark.parametrize("kind", ["merger", "delisting", "bankruptcy"])
def test_a_removed_member_last_counts_at_the_close_before_its_ex_date(kind):
    run = finance().price("A", EVE, 15).action("A", EX, kind).price("A", EX, 99).run(custom())
    assert (run.level(EVE), run.level()) == pytest.approx((1100, 1100))
    assert run.shares(EX) == {"B": 200}
    assert run.journal("A") == [f"{kind}, removed at 15"]


def test_removal_at_zero_takes_the_loss_at_the_close_and_leaves_the_divisor():
    run = finance().action("A", EVE, "halt").remove("A", EX, "bankruptcy", price=0).run()
    assert (run.level("2024-04-01"), run.level(EVE), run.level()) == (1000, 800, 800)
    assert run.divisor() == 5
    assert run.warnings("removal_price") == []


def test_any_other_removal_price_is_used_and_draws_a_warning_in_a_nasdaq_book():
    market = finance().remove("A", EX, price=12)
    nasdaq, other = market.run(), market.run(custom())
    assert nasdaq.level(EVE) == other.level(EVE) == 1040
    assert (len(nasdaq.warnings("removal_price")), other.warnings("removal_price")) == (1, [])


def test_an_acquirers_index_shares_follow_only_its_own_share_rule():
    market = finance().remove("A", EX, other_symbol="B", ratio=0.5).shares("B", EX, 250)
    assert (market.run().shares(), market.run(custom()).shares()) == ({"B": 250}, {"B": 200})


def test_trades_between_a_halt_and_its_resumption_are_ignored():
    run = finance().action("A", EVE, "halt").price("A", EVE, 5).action("A", "2024-04-04", "resume")
    run = run.run()
    assert [run.level(each) for each in (EVE, EX, "2024-04-04")] == [1000, 1000, 900]


@pytest.mark.parametrize(
    ("kind", "terms", "carried"),
    [
        ("split", {"ratio": 2}, 5),
        ("special_dividend", {"amount": 2}, 8),
        ("rights", {"ratio": 0.25, "price": 5}, 9),
        ("spin_off", {"ratio": 0.5, "price": 6, "other_symbol": "KID"}, 7),
        ("dividend", {"amount": 2}, 10),
    ],
)
def test_a_last_sale_is_carried_and_adjusted_for_all_but_an_ordinary_dividend(kind, terms, carried):
    run = finance().price("A", EVE, None).action("A", EX, kind, **terms).run()
    assert run.opening_prices()["A"] == pytest.approx(carried)
    assert run.level() == pytest.approx(1000)


def test_a_session_without_any_price_carries_every_last_sale_and_warns():
    run = finance().price("A", EX, None, EX).price("B", EX, None, EX).run()
    assert (run.level(EX), len(run.warnings("no_prices"))) == (1000, 1)


def test_nothing_is_rounded():
    assert finance().price("A", EX, 10.000000001).run().level() - 1000 == pytest.approx(2e-8, 1e-4)


@pytest.mark.parametrize("treatment", ["adjust_price_net", "ignore"])
def test_rights_are_judged_against_the_price_less_the_whole_special_dividend(treatment):
    market = finance().action("A", EX, "special_dividend", amount=2).price("A", EX, 8)
    market.action("A", EX, "rights", ratio=0.25, price=8.5)
    run = market.run(custom(f'actions.special_dividend = "{treatment}"'))
    assert (run.shares()["A"], run.level(series="XT")) == pytest.approx((100, 1000))


def test_a_spin_offs_price_does_not_replace_the_childs_fresh_last_sale():
    market = finance().action("B", EX, "spin_off", other_symbol="A", ratio=0.5, price=12)
    run = market.price("B", EX, 14).price("A", EX, None).run(custom())
    assert (run.opening_prices()["A"], run.level()) == pytest.approx((10, 1000))


@pytest.mark.parametrize("notional", ["", "weighting.notional = 1e6"])
def test_an_entrant_to_a_price_weighted_index_has_as_many_shares_as_the_rest(notional):
    market = finance().stock("C", 30, 100).override("X", EX, "add", "C").price("C", EX, 36)
    run = market.run(custom(f'weighting.by = "price"\n{notional}'), members=["A", "B"])
    assert run.level() == pytest.approx(1100)


def test_a_daily_addition_to_an_index_begun_from_weights_joins_at_its_true_size():
    market = finance().stock("C", 50, 100, since=EVE).price("C", EX, 60)
    given = pl.DataFrame({"symbol": ["A", "B"], "weight": [0.5, 0.5]})
    run = Run(load_rulebook("OFIN"), market.market(), market.start, day(EX), 1000, given)
    assert run.level() == pytest.approx(1100)
