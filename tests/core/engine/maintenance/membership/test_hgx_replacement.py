"""Who takes a removed member's place in HGX, and with how many shares."""

import pytest

from indexloom.rulebook import load_rulebook
from tests.support.families import housing


def vacancy(caps=(1000,) * 20):
    """The last member merges on 10 July, so candidates are judged on 28 June."""
    market = housing("2024-07-09", "2024-07-10", caps)
    return market.remove(market.members[-1], "2024-07-10")


def candidate(market, symbol, cap, price, change=0.0, **facts):
    market.stock(symbol, price / (1 + change), cap * 1e6 / price, **facts)
    return market.price(symbol, "2024-01-02", price)


def chosen(market, edition="current", members=None):
    run = market.run(load_rulebook("HGX").with_edition(edition), members=members)
    return run.members() - set(market.members)


def test_the_highest_sum_of_three_ranks_wins():
    market = vacancy()
    candidate(market, "BIG", 900, 10, 0.1)  # 3 + 1 + 1
    candidate(market, "ROUND", 500, 20, 0.3)  # 2 + 2 + 3
    candidate(market, "DEAR", 200, 30, 0.2)  # 1 + 3 + 2
    run = market.run()
    assert run.members() - set(market.members) == {"ROUND"}
    sums = [run.decision(each, "replacement_rank")["value"] for each in ("BIG", "ROUND", "DEAR")]
    assert sums == ["5", "7", "6"]
    assert run.journal("ROUND") == ["replaces H20"]
    assert run.decision("DEAR")["reason"] == "DEAR out: ranked behind ROUND"


def test_equal_values_share_a_rank_and_a_tie_goes_to_the_larger_market_cap():
    market = vacancy()
    candidate(market, "A.SMALL", 200, 20)  # 1 + 2 + 1
    candidate(market, "B.LARGE", 300, 10)  # 2 + 1 + 1
    candidate(market, "C.SMALL", 200, 20)
    assert chosen(market) == {"B.LARGE"}


def test_price_change_is_adjusted_for_splits():
    market = vacancy()
    candidate(market, "LARGE", 300, 10, 0.1)  # 2 + 1 + 1
    market.stock("SPLIT", 30, 5e6).price("SPLIT", "2024-01-02", 40)  # 1 + 2 + 2
    assert chosen(market.split("SPLIT", "2024-03-01", 2)) == {"SPLIT"}


def test_candidates_are_judged_at_the_last_month_end():
    market = vacancy()
    candidate(market, "THEN", 300, 20).price("THEN", "2024-07-01", 5)
    candidate(market, "SINCE", 200, 10).price("SINCE", "2024-07-01", 50)
    assert chosen(market) == {"THEN"}


def test_a_candidate_that_has_gone_since_the_month_end_is_passed_over():
    market = vacancy()
    candidate(market, "BANKRUPT", 900, 50).fact("BANKRUPT", "2024-07-05", bankrupt=True)
    candidate(market, "MERGED", 800, 40).remove("MERGED", "2024-07-10")
    assert chosen(candidate(market, "LEFT", 200, 10)) == {"LEFT"}


def test_the_current_edition_prefers_the_leavers_icb_sector():
    market = vacancy()
    candidate(market, "BEST", 900, 50, icb="50101030")
    candidate(market, "ALIKE", 200, 10)
    assert chosen(market, "current") == {"ALIKE"}
    assert chosen(market, "2012") == {"BEST"}


def test_a_sector_is_the_first_six_digits_of_a_code():
    market = vacancy().fact("H20", "2023-02-01", icb="50101020")
    candidate(market, "BEST", 900, 50)
    assert chosen(candidate(market, "ALIKE", 200, 10, icb="50101035")) == {"ALIKE"}


def test_another_sector_is_tried_when_none_of_the_leavers_fits():
    market = vacancy()
    candidate(market, "HUGE", 9000, 50)
    assert chosen(candidate(market, "OTHER", 200, 10, icb="50101030")) == {"OTHER"}


@pytest.mark.parametrize(("cap", "winner"), [(4750, "FIRST"), (4751, "SECOND")])
def test_no_member_may_then_exceed_20_percent(cap, winner):
    market = candidate(vacancy(), "FIRST", cap, 50)  # 4,750 / (19,000 + 4,750) = 20%
    assert chosen(candidate(market, "SECOND", 200, 10)) == {winner}


@pytest.mark.parametrize(("cap", "winner"), [(2200, "FIRST"), (2201, "SECOND")])
def test_the_top_five_may_not_then_exceed_55_percent(cap, winner):
    caps = [2200] * 4 + [900] * 11  # 11,000 / (11,000 + 9,000) = 55%
    market = candidate(vacancy(caps), "FIRST", cap, 50)
    held = dict(zip(market.members, (cap * 1e5 for cap in caps), strict=True))
    assert chosen(candidate(market, "SECOND", 200, 10), members=held) == {winner}


@pytest.mark.parametrize(("cap", "winner"), [(1000, "FIRST"), (1001, "SECOND")])
def test_unsurveilled_foreign_members_may_not_then_exceed_15_percent(cap, winner):
    market, foreign = vacancy(), {"country": "CN", "surveillance": False}
    market.fact("H01", "2023-02-01", **foreign).fact("H02", "2023-02-01", **foreign)
    market.fact("H03", "2023-02-01", country="CA")
    market.fact("H04", "2023-02-01", country="US", surveillance=False)
    candidate(market, "FIRST", cap, 50, **foreign)  # 3,000 / 20,000 = 15%
    assert chosen(candidate(market, "SECOND", 200, 10)) == {winner}


def test_the_weight_tests_use_the_previous_close():
    market = candidate(vacancy(), "FIRST", 4000, 50).price("FIRST", "2024-07-09", 60)
    assert chosen(candidate(market, "SECOND", 200, 10)) == {"SECOND"}


def test_a_replacement_is_held_in_the_proportion_of_the_lowest_weighted_member():
    market = candidate(vacancy([1000] * 18 + [200, 100]), "NEW", 500, 20)
    held = dict.fromkeys(market.members, 1e8) | {"H19": 3e7, "H20": 1e7}
    run = market.run(members=held)
    assert run.shares()["NEW"] == pytest.approx(25e6 * 3e7 / 2e7)
    assert run.level() == pytest.approx(1000)


def test_with_no_candidate_the_place_stays_empty_and_the_run_warns():
    run = candidate(vacancy(), "SMALL", 99, 10).run()
    assert len(run.members()) == 19
    assert run.warnings("no_replacement") == [
        "no candidate replaces H20: none passed the tests of 2024-06-28"
    ]


def test_two_removals_take_two_replacements_but_not_two_classes_of_one_issuer():
    market = vacancy().remove("H19", "2024-07-10")
    candidate(market, "ONE.A", 900, 50, issuer="one")
    candidate(market, "ONE.B", 800, 40, issuer="one")
    assert chosen(candidate(market, "TWO", 200, 10)) == {"ONE.A", "TWO"}


def two_vacancies(caps):
    market = vacancy(caps)
    market.remove(market.members[-2], "2024-07-10")
    return market, dict(zip(market.members, (cap * 1e5 for cap in caps), strict=True))


def test_the_tests_judge_the_index_with_all_of_the_days_entrants_in():
    # The top five are 55% of 20,000 with both in, and more with either alone.
    market, held = two_vacancies([2200] * 5 + [700] * 12)
    candidate(candidate(market, "ONE", 1000, 50), "TWO", 1000, 40)
    assert chosen(market, members=held) == {"ONE", "TWO"}


def test_of_two_that_break_a_limit_only_together_the_lower_ranked_gives_way():
    market, held = two_vacancies([1000] * 20)
    foreign = {"country": "CN", "surveillance": False}
    candidate(candidate(market, "ONE", 2000, 50, **foreign), "TWO", 1900, 40, **foreign)
    assert chosen(candidate(market, "HOME", 200, 10), members=held) == {"ONE", "HOME"}


def test_a_candidate_that_does_not_worsen_a_breach_passes():
    caps = [5000] + [1000] * 15  # the largest is 5,000 / 19,000 without a candidate
    market = candidate(vacancy(caps), "LARGER", 9000, 50)
    held = dict(zip(market.members, (cap * 1e5 for cap in caps), strict=True))
    assert chosen(candidate(market, "SMALL", 200, 10), members=held) == {"SMALL"}


def test_each_vacancy_takes_from_its_own_sector_before_any_takes_from_another():
    market, held = two_vacancies([1000] * 18 + [1500, 500])
    market.fact("H19", "2023-02-01", icb="30201025")
    candidate(candidate(market, "ALIKE", 900, 50), "OTHER", 200, 10, icb="50101030")
    run = market.run(members=held)
    assert (run.journal("ALIKE"), run.journal("OTHER")) == (["replaces H20"], ["replaces H19"])


@pytest.mark.parametrize(("moved", "winner"), [("2023-12-29", "MOVED"), ("2024-01-02", "OLD")])
def test_only_months_on_an_eligible_exchange_season_a_security(moved, winner):
    market = candidate(candidate(vacancy(), "OLD", 200, 10), "MOVED", 900, 50, exchange="OTCM")
    market.fact("MOVED", moved, exchange="XNAS").fact("MOVED", "2024-05-01", exchange="XNYS")
    assert (chosen(market), chosen(market, "2012")) == ({winner}, {"MOVED"})


def test_a_halted_candidate_is_passed_over():
    market = candidate(vacancy(), "HALTED", 900, 50).action("HALTED", "2024-07-10", "halt")
    assert chosen(candidate(market, "NEXT", 200, 10)) == {"NEXT"}


def test_a_member_removed_at_zero_on_a_reviews_effective_date_is_replaced():
    market = candidate(housing("2024-05-31", "2024-06-24"), "NEW", 500, 20)
    run = market.remove("H20", "2024-06-24", "bankruptcy", price=0).run()
    assert run.level("2024-06-21") == pytest.approx(950)
    assert run.members() ^ set(market.members) == {"H20", "NEW"}
