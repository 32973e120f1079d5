"""PAR, 100 shares at $100, hands out one KID, worth $40, without a price. OTH is as large."""

import pytest

from tests.support.markets import Scenario, custom

START, EX, NEXT, BORN, BACK = (f"2024-03-{day}" for day in ("06", "12", "13", "19", "21"))
REVIEW = 'review = { months = [3], after_close = "third friday", reference = { offset = -1 } }'


def spun_off(parent_trades=BACK):
    market = Scenario(START, "2024-03-22").stock("PAR", 100, 100).stock("OTH", 100, 100)
    market.action("PAR", EX, "spin_off", other_symbol="KID", ratio=1).price("KID", BORN, 40)
    return market.price("PAR", EX, None).price("PAR", parent_trades, 60)


def levels(run):
    return run.result.levels.filter(index="X")["level"].to_list()


def test_the_childs_first_close_comes_off_a_parent_that_has_split_since():
    run = spun_off().split("PAR", NEXT, 2).run(custom())
    assert run.opening_prices("2024-03-20")["PAR"] == 30
    assert levels(run) == pytest.approx([1000] * 13)
    assert run.warnings("unpriced_child") == []


def test_a_child_follows_a_change_in_its_parents_shares():
    run = spun_off().shares("PAR", EX, 150).run(custom('share_changes.apply = "always"'))
    assert run.shares(EX) == {"PAR": 150, "KID": 150, "OTH": 100}
    assert run.level() == pytest.approx(1000)


def test_a_childs_own_count_waits_for_its_first_price():
    run = spun_off().shares("KID", NEXT, 500).run(custom('share_changes.apply = "always"'))
    assert (run.shares(BORN)["KID"], run.level()) == (100, pytest.approx(1000))


def test_an_index_that_starts_with_the_parents_old_price_has_the_child_too():
    run = spun_off().run(custom(), start=NEXT)
    assert (run.shares(BORN)["KID"], run.level()) == (100, pytest.approx(1000))


def test_a_parent_that_leaves_at_its_old_price_takes_the_child_with_it():
    run = spun_off().remove("PAR", NEXT).run(custom())
    assert (run.members(NEXT), run.level()) == ({"OTH"}, 1000)


@pytest.mark.parametrize("by_operator", [False, True])
def test_a_parent_that_is_written_off_leaves_the_child_behind(by_operator):
    market = spun_off().price("PAR", EX, None)
    if by_operator:
        market.override("X", "2024-03-14", "remove", "PAR", price=0.0)
    else:
        market.action("PAR", "2024-03-14", "bankruptcy", price=0.0)
    run = market.run(custom())
    assert (run.level(NEXT), run.level()) == pytest.approx((500, 700))
    assert run.warnings("unpriced_child") == []


def test_a_parent_that_trades_first_draws_a_warning_and_a_review_keeps_the_child():
    run = spun_off(parent_trades=EX).run(custom(f'weighting.by = "equal"\n{REVIEW}'))
    assert (run.level(EX), run.level()) == pytest.approx((800, 1000))
    [warning] = run.warnings("unpriced_child")
    assert warning.startswith("PAR has traded without KID")


def test_a_review_that_brings_in_the_parent_afterwards_gets_no_free_child():
    market = spun_off(parent_trades=EX).fact("PAR", None, type="unit").fact("OTH", None, type="lp")
    book = custom(
        'screens.type = { column = "type", one_of = ["lp"] }\n'
        'review = { months = [3], after_close = "third friday", reference = "second friday" }'
    )
    run = market.fact("PAR", "2024-03-07", type="lp").run(book)
    assert (run.members(BORN), run.level()) == ({"PAR", "OTH"}, pytest.approx(1000))


def test_a_child_that_has_traded_when_issued_joins_at_its_last_sale():
    run = spun_off().price("KID", "2024-03-11", 40).run(custom())
    assert run.opening_prices(EX) == {"PAR": 60, "KID": 40, "OTH": 100}
    assert (run.members(NEXT), run.level()) == ({"PAR", "OTH"}, pytest.approx(1000))


def test_a_child_of_two_parents_grows_to_its_own_count_and_no_further():
    market = spun_off().action("OTH", EX, "spin_off", other_symbol="KID", ratio=0.5)
    market.price("OTH", EX, None).price("OTH", BACK, 80).shares("KID", BORN, 200)
    run = market.run(custom('share_changes.apply = "always"\nactions.spin_off = "add_child"'))
    assert (run.shares(EX)["KID"], run.shares()["KID"]) == (150, 200)
    assert levels(run) == pytest.approx([1000] * 13)
