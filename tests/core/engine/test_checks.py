"""Checks before publication, in an index of A, 100 at $10, and B, 200 at $20."""

from dataclasses import replace

import pytest

from indexloom import engine
from indexloom.errors import InputError, PreconditionError
from tests.support.families import finance
from tests.support.markets import custom, day

EVE, EX, MONTH_END = day("2024-04-02"), day("2024-04-03"), day("2024-04-30")
REVIEWED = 'review = { months = [4], after_close = "last session" }\n'


def failed(findings):
    return {finding.rule: finding for finding in findings if finding.outcome == "fail"}


def at_close(market, on, trading=None):
    run = market.run()
    index, key = run.book.indexes[0], ("OFIN", day(on))
    opened, closing = run.openings[key].state, run.closings[key]
    return failed(engine.check_close(index, run.market, opened, closing, trading))


def at_review(market, rules="", change=lambda proforma: proforma):
    run = market.run(custom(REVIEWED + rules))
    state, proforma = run.states["X", MONTH_END], change(run.proformas["X", MONTH_END])
    return failed(engine.check_review(run.book.indexes[0], run.market, state, proforma))


def april():
    return finance(last=MONTH_END)


def test_a_sound_review_passes():
    assert at_review(april(), "weighting.caps = [{ max = 0.6 }]") == {}


@pytest.mark.parametrize(("limit", "breaches"), [(0.3, []), (0.299, ["turnover"])])
def test_turnover_is_one_way(limit, breaches):
    market = april().shares("A", EX, 400)  # A goes from 20% to 50%
    assert list(at_review(market, f"checks.max_turnover = {limit}")) == breaches


def test_index_shares_that_miss_their_weights_and_caps_are_caught():
    def uncapped(proforma):
        return replace(proforma, index_shares=proforma.counts)

    breaches = at_review(april(), "weighting.caps = [{ max = 0.6 }]", uncapped)
    assert {rule: f.value for rule, f in breaches.items()} == pytest.approx(
        {"weights": 0.2, "cap_1": 0.8}
    )


@pytest.mark.parametrize(
    ("price", "jumps"), [(5.5, False), (5.4, True), (14.5, False), (14.6, True)]
)
def test_a_price_move_of_over_45_percent_either_way_is_a_jump(price, jumps):
    assert ("price_jump" in at_close(finance().price("A", EX, price), EX)) == jumps


def test_a_split_explains_its_move_and_one_that_the_price_ignores_is_a_jump():
    assert at_close(finance().split("A", EX, 10), EX) == {}
    breach = at_close(finance().action("A", EX, "split", ratio=10), EX)["price_jump"]
    assert breach.reason.startswith("A rose 900%, from 1.00 to 10.00, which moves OFIN by +180%")


@pytest.mark.parametrize(
    ("price", "said"),
    [
        (22.9, ""),
        (24, ""),  # 16% of the index, but a move of no more than 20%
        (24.2, "B rose 21%, from 20.00 to 24.20, which moves OFIN by +16.8%"),
        (16, ""),
        (15.8, "B fell 21%, from 20.00 to 15.80, which moves OFIN by -16.8%"),
    ],
)
def test_one_price_over_20_percent_from_its_last_may_move_the_index_only_so_far(price, said):
    breaches = at_close(finance().price("B", EX, price), EX)
    assert [each.reason.partition(";")[0] for each in breaches.values()] == [said] * bool(said)
    assert list(breaches) == ["price_effect"] * bool(said)


@pytest.mark.parametrize(("shares", "breaches"), [(44, []), (45, ["price_effect"])])
def test_the_limit_on_one_price_is_three_percent_of_the_index(shares, breaches):
    """30% of 440 in 4,440 is 2.97%, and of 450 in 4,450 it is 3.03%."""
    market = finance().shares("A", "2024-04-01", shares).price("A", EX, 13)
    assert list(at_close(market, EX)) == breaches


def test_a_dividend_or_a_removal_price_explains_a_fall():
    assert at_close(finance().price("B", EX, 15).action("B", EX, "dividend", amount=5), EX) == {}
    assert at_close(finance().action("B", "2024-04-04", "merger", price=15), EX) == {}


def test_a_trade_explains_a_close_near_it_and_casts_doubt_on_one_far_from_it():
    traded = engine.Trading({"B": 25.5})
    assert at_close(finance().price("B", EX, 26), EX, traded) == {}
    breach = at_close(finance(), EX, traded)["price_effect"]
    assert breach.reason.startswith("B fell 21.6%, from its last trade of 25.50 to 20.00")
    assert breach.value == pytest.approx(200 * 5.5 / (1000 + 200 * 25.5))


@pytest.mark.parametrize(("price", "held"), [(20.25, 0), (20.26, 1), (19.75, 0), (19.74, 1)])
def test_a_close_may_be_one_percent_from_the_level_that_was_live(price, held):
    breaches = at_close(finance().price("B", EX, price), EX, engine.Trading(level=1000))
    assert list(breaches) == ["live_gap"] * held


@pytest.mark.parametrize(("shares", "breaches"), [(0.03, []), (0.05, ["price_jump"])])
def test_a_jump_that_moves_the_index_by_under_a_basis_point_holds_nothing(shares, breaches):
    market = finance().shares("A", "2024-04-01", shares).price("A", EX, 20)
    assert list(at_close(market, EX)) == breaches


def test_a_price_is_reported_stale_once_on_its_sixth_idle_session():
    market = finance(last="2024-04-10").price("A", EVE, None)
    days = ("2024-04-08", "2024-04-09", "2024-04-10")
    assert [list(at_close(market, each)) for each in days] == [[], ["stale_prices"], []]


@pytest.mark.parametrize(("shares", "breaches"), [(400, []), (401, ["missing_prices"])])
def test_a_close_lacks_prices_if_over_half_of_the_weight_has_none(shares, breaches):
    market = finance().shares("A", EVE, shares).price("A", EX, None)
    assert list(at_close(market, EX)) == breaches
    assert at_close(market.action("A", EX, "halt"), EX) == {}


def test_a_review_reports_a_stale_price_unless_a_halt_explains_it():
    market = april().price("A", EVE, None)
    assert list(at_review(market)) == ["stale_prices"]
    assert at_review(market.action("A", EVE, "halt")) == {}


def test_the_level_must_open_where_it_closed():
    run = finance().action("A", EX, "special_dividend", amount=2).run()
    index, closed = run.book.indexes[0], run.states["OFIN", EVE]
    assert failed(engine.check_open(index, run.market, closed, run.openings["OFIN", EX])) == {}
    corrected = finance().price("A", EVE, 11).market()
    opening = engine.open_session(index, corrected, closed, EX)
    breach = failed(engine.check_open(index, corrected, closed, opening))["continuity"]
    assert breach.value == pytest.approx(0.02)


def test_a_preview_is_the_pro_forma_after_the_actions_since():
    rules = 'review = { months = [4], after_close = "last session", reference = "first friday" }'
    run = april().shares("A", EX, 400).split("A", "2024-04-10", 2).run(custom(rules))
    state, proforma = run.states["X", MONTH_END], run.proformas["X", day("2024-04-05")]
    holdings = engine.preview(run.book.indexes[0], run.market, state, proforma)
    assert (holdings.index_shares.tolist(), holdings.weights.tolist()) == ([800, 200], [0.5, 0.5])


def test_sessions_are_opened_and_closed_only_in_turn():
    run = finance().run()
    index, closed = run.book.indexes[0], run.states["OFIN", EVE]
    with pytest.raises(PreconditionError, match="cannot open on 2024-04-04: it is closed on"):
        engine.open_session(index, run.market, closed, day("2024-04-04"))
    with pytest.raises(PreconditionError, match="closed on 2024-04-02 already"):
        engine.close_session(index, run.market, closed)
    with pytest.raises(PreconditionError, match="takes effect on 2024-04-02, not 2024-04-03"):
        engine.open_session(index, run.market, closed, EX, run.proformas["OFIN", day("2024-04-01")])


@pytest.mark.parametrize("base_value", [0, -1, float("nan"), float("inf")])
def test_a_base_value_must_be_a_positive_number(base_value):
    with pytest.raises(InputError, match="base value must be a positive number"):
        finance().run(base_value=base_value)
