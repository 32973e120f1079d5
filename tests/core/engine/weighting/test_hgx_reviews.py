"""HGX's caps, share changes, quiet period and editions.

June 2024's review reads 31 May (prices of 7 June in the 2012 edition) and takes effect on 24 June.
"""

import pytest

from indexloom.errors import NotFoundError, ReviewError
from indexloom.rulebook import load_rulebook
from tests.support.families import HOMEBUILDERS, housing
from tests.support.markets import day

OLD = load_rulebook("HGX").with_edition("2012")
NEW = load_rulebook("HGX").with_edition("current")
EFFECTIVE = "2024-06-24"


def capped(book, percentages):
    market = housing("2024-07-01", "2024-07-01", [100 * each for each in percentages])
    return [100 * weight for weight in market.run(book).weights().values()]


def june(caps=(1000,) * 20):
    return housing("2024-05-30", EFFECTIVE, caps)


@pytest.mark.parametrize("book", [OLD, NEW])
def test_two_members_are_held_at_15_percent_and_the_others_at_8(book):
    assert capped(book, [30, 25, 20] + [25 / 10] * 10) == pytest.approx([15, 15, 8] + [6.2] * 10)


def test_one_of_the_two_largest_keeps_a_weight_under_15_percent_only_in_the_current_edition():
    percentages = [32, 10] + [58 / 20] * 20  # the first stage scales all but one by 85 / 68
    assert capped(NEW, percentages) == pytest.approx([15, 12.5] + [72.5 / 20] * 20)
    assert capped(OLD, percentages) == pytest.approx([15, 8] + [77 / 20] * 20)


def test_the_second_stage_gives_nothing_to_the_two_largest():
    assert capped(NEW, [12, 11, 10] + [67 / 20] * 20) == pytest.approx([12, 11, 8] + [69 / 20] * 20)


def test_redistribution_is_repeated_until_every_cap_holds():
    # The excess of the third lifts the fourth to 7.9 x 62 / 56 = 8.7%.
    weights = capped(NEW, [15, 15, 14, 7.9] + [48.1 / 13] * 13)
    assert weights == pytest.approx([15, 15, 8, 8] + [54 / 13] * 13)


def test_weights_on_their_caps_are_left_alone():
    percentages = [15, 15, 8] + [6.2] * 10
    assert capped(OLD, percentages) == capped(NEW, percentages) == pytest.approx(percentages)


def test_caps_that_cannot_be_met_fail_the_review_with_the_numbers():
    assert capped(NEW, [1] * 13) == pytest.approx([100 / 13] * 13)
    with pytest.raises(ReviewError, match=r"8% cannot be met: 12 members can hold 96\.67%"):
        capped(NEW, [1] * 12)


def test_a_member_without_a_share_count_fails_the_review():
    market = june().stock("BLANK")
    with pytest.raises(ReviewError, match=r"2024-06-14 fails: BLANK cannot be weighted.*shares"):
        market.run(members=dict.fromkeys([*HOMEBUILDERS, "BLANK"], 1e8))


def test_the_editions_read_prices_on_different_days():
    market = june([4000] + [1000] * 17).price("H01", "2024-06-03", 20)
    market.price("H01", "2024-06-10", 40)
    assert market.run(NEW).weights()["H01"] == pytest.approx(0.60 / (0.60 + 0.85))
    assert market.run(OLD).weights()["H01"] == pytest.approx(0.30 / (0.30 + 0.85))


def test_the_2012_edition_scales_month_end_counts_by_a_split_before_the_first_friday():
    run = june().split("H01", "2024-06-04", 2).shares("H02", "2024-06-04", 1.05e8).run(OLD)
    assert run.shares() == pytest.approx(dict.fromkeys(HOMEBUILDERS, 1e8) | {"H01": 2e8})


@pytest.mark.parametrize(
    ("count", "in_2012", "today"),
    [
        (1.099e8, False, False),
        (1.1e8, True, False),
        (1.101e8, True, True),
        (0.901e8, False, False),
        (0.9e8, True, False),
        (0.899e8, True, True),
    ],
)
def test_a_share_change_of_10_percent_applies_at_once(count, in_2012, today):
    market = housing("2024-07-01", "2024-07-02").shares("H01", "2024-07-02", count)
    for book, applies in ((OLD, in_2012), (NEW, today)):
        run = market.run(book)
        assert run.shares()["H01"] == pytest.approx(count if applies else 1e8)
        assert run.level() == pytest.approx(1000)


def test_small_share_changes_do_not_add_up_and_wait_for_the_review():
    market = housing("2024-05-28", EFFECTIVE).shares("H01", "2024-05-29", 1.08e8)
    run = market.shares("H01", "2024-05-31", 1.16e8).shares("H01", "2024-06-03", 1.2e8).run()
    assert run.shares("2024-06-21")["H01"] == 1e8
    assert run.shares(EFFECTIVE)["H01"] == pytest.approx(1.16e8)


def test_a_large_share_change_moves_index_shares_by_its_own_percentage():
    market = housing("2024-07-01", "2024-07-03").shares("H01", "2024-07-02", 1.05e8)
    run = market.shares("H01", "2024-07-03", 1.26e8).run(members=dict.fromkeys(HOMEBUILDERS, 500))
    assert run.shares()["H01"] == pytest.approx(600)


def test_a_large_change_after_the_reference_count_is_applied_once_after_capping():
    market = june([4000] + [1000] * 17).shares("H01", "2024-06-04", 6e8)
    for book in (OLD, NEW):
        assert market.run(book).weights()["H01"] == pytest.approx(0.225 / (0.225 + 0.85))


@pytest.mark.parametrize(
    ("dated", "book", "applied"),
    [
        ("2024-05-31", NEW, "2024-05-31"),
        ("2024-06-03", NEW, EFFECTIVE),
        ("2024-06-21", NEW, EFFECTIVE),
        (EFFECTIVE, NEW, EFFECTIVE),
        ("2024-06-03", OLD, "2024-06-03"),
    ],
)
def test_a_large_share_change_waits_through_the_quiet_period(dated, book, applied):
    run = june().shares("H01", dated, 1.5e8).run(book)
    assert run.shares(run.market.calendar.previous(day(applied)))["H01"] == 1e8
    assert run.shares(applied)["H01"] == pytest.approx(1.5e8)
    assert run.shares(EFFECTIVE)["H01"] == pytest.approx(1.5e8)


def test_a_share_change_that_waited_for_a_skipped_review_is_still_made():
    run = june().shares("H01", "2024-06-12", 1.5e8).run(start="2024-06-10")
    assert (run.shares("2024-06-21")["H01"], run.shares(EFFECTIVE)["H01"]) == (1e8, 1.5e8)


def test_in_the_quiet_period_only_actions_and_bankruptcy_remove_a_member():
    market = june().remove("H01", "2024-06-05").fact("H02", "2024-06-05", bankrupt=True)
    market.fact("H03", "2024-06-05", icb="8355").fact("H04", "2024-05-31", icb="8355")
    market.fact("H05", "2024-06-05", pending_deal=True)
    run = market.fact("H05", "2024-06-12", pending_deal=False).run()
    assert set(HOMEBUILDERS) - run.members("2024-06-05") == {"H01", "H02", "H04"}
    assert run.members("2024-06-21") - run.members(EFFECTIVE) == {"H03"}
    assert "H03" not in market.run(OLD).members("2024-06-05")


def test_a_removal_that_waited_is_weighted_with_the_review_and_replaced_from_its_old_sector():
    market = june().stock("BIG", 10, 4e8).stock("ELSEWHERE", 50, 9e7, icb="50101030")
    market.shares("H01", "2024-05-31", 5e8).shares("H02", "2024-05-31", 5e8)
    run = market.fact("H20", "2024-06-05", icb="8355").run()
    assert run.members() ^ set(HOMEBUILDERS) == {"H20", "BIG"}
    assert run.weights()["BIG"] == pytest.approx(0.08)
    assert "BIG" in run.proformas["HGX", day("2024-06-14")].securities


@pytest.mark.parametrize("merges", ["2024-06-05", "2024-06-20"])
def test_a_change_of_members_reweights_the_pending_review_from_the_same_data(merges):
    market = june([4000] + [1000] * 18).stock("NEW", 10, 5e7).remove("H19", merges)
    run = market.price("H01", "2024-06-03", 12).run()
    assert run.weights()["H01"] == pytest.approx(0.18 / 1.03)
    assert run.weights()["NEW"] == pytest.approx(0.85 * 500 / 17_500 / 1.03)


def test_actions_between_pricing_and_effect_adjust_the_new_index_shares():
    market = june().shares("H01", "2024-05-31", 1.05e8).split("H01", "2024-06-18", 3)
    market.action("H02", "2024-06-05", "rights", ratio=0.25, price=5).split("H03", EFFECTIVE, 2)
    shares = market.run().shares()
    assert [shares[each] for each in ("H01", "H02", "H03")] == pytest.approx([3.15e8, 1.25e8, 2e8])


def spinning_off(market, on, **facts):
    market.stock("KID", 4, since=on, **facts).price("H01", on, 8)
    return market.action("H01", on, "spin_off", other_symbol="KID", ratio=0.5, price=4)


@pytest.mark.parametrize(("on", "joins"), [("2021-05-27", False), ("2021-05-28", True)])
def test_a_spin_offs_child_joins_from_2021_05_28(on, joins):
    run = spinning_off(housing("2021-05-26", "2021-06-02"), on).run()
    assert run.shares().get("KID") == (5e7 if joins else None)
    assert run.divisor() / run.divisor("2021-05-26") == pytest.approx(1 if joins else 19.8 / 20)
    assert run.level() == pytest.approx(1000)


@pytest.mark.parametrize("on", ["2024-06-05", "2024-06-20"])
def test_a_child_born_before_the_effective_date_takes_its_parents_pending_shares(on):
    market = spinning_off(june().shares("H01", "2024-05-31", 1.08e8), on, icb="8355")
    run = market.run()
    assert (run.shares("2024-06-21")["KID"], run.shares()["KID"]) == pytest.approx((5e7, 5.4e7))


def test_a_member_whose_shares_are_spun_off_by_another_is_still_weighted():
    market = june().action("H01", "2024-06-05", "spin_off", other_symbol="H02", ratio=0.1, price=10)
    assert market.run().shares()["H02"] == pytest.approx(1.1e8)


def test_a_child_whose_parent_is_removed_before_the_effective_date_keeps_its_weight():
    run = spinning_off(june(), "2024-06-05").remove("H01", "2024-06-18").run()
    assert run.weights()["KID"] == pytest.approx(200 / 19_200)


def test_each_edition_is_in_force_from_its_first_day():
    index = load_rulebook("HGX").index("HGX")
    days = ["2019-10-31", "2019-11-01", "2021-05-27", "2021-05-28"]
    names = [index.edition_on(day(each)).name for each in days]
    assert names == ["2012", "current", "current", "spin-off-amendment"]


def test_a_new_edition_removes_the_members_that_fail_its_new_screen():
    run = housing("2019-10-29", "2019-11-01").fact("H01", "2019-10-30", pending_deal=True).run()
    assert run.members("2019-10-31") - run.members("2019-11-01") == {"H01"}


@pytest.mark.parametrize(
    ("edition", "in_2015", "in_2024"),
    [
        ("2012", "2012", "2012"),
        ("current", "current", "spin-off-amendment"),
        ("Spin-off amendment", "spin-off-amendment", "spin-off-amendment"),
    ],
)
def test_a_chosen_edition_holds_on_every_day_and_amendments_keep_their_dates(
    edition, in_2015, in_2024
):
    index = load_rulebook("HGX").with_edition(edition).index("HGX")
    names = [index.edition_on(day(each)).name for each in ("2015-01-02", "2024-01-02")]
    assert names == [in_2015, in_2024]


def test_an_unknown_edition_is_refused_with_the_known_ones():
    with pytest.raises(NotFoundError, match="2012, current, spin-off-amendment"):
        load_rulebook("HGX").with_edition("2020")


def test_total_return_is_synchronised_at_the_close_of_2011_06_30():
    market = housing("2011-06-28", "2011-07-01").action("H01", "2011-06-29", "dividend", amount=2)
    run = market.action("H01", "2011-07-01", "dividend", amount=1).run()
    days = ("2011-06-29", "2011-06-30", "2011-07-01")
    assert [run.level(each, "XHGX") for each in days] == pytest.approx([1010, 1000, 1005])
