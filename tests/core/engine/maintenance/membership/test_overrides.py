"""Operators' decisions, in an index of A, 100 at $10, and B, 200 at $20."""

import pytest

from tests.support.families import HOMEBUILDERS, finance, housing, property_trusts, reit
from tests.support.markets import custom

EVE, EX = "2024-04-02", "2024-04-03"


def with_outsider():
    return finance().stock("C", 5, 400, exchange="XNYS")


@pytest.mark.parametrize(("given", "held"), [(None, 400), (60, 60)])
def test_add_takes_in_a_security_that_the_rules_would_not(given, held):
    run = with_outsider().override("OFIN", EX, "add", "C", index_shares=given).run()
    assert (run.shares(EVE).get("C"), run.shares()["C"]) == (None, held)
    assert run.level() == pytest.approx(1000)
    assert run.journal("C") == ["override by operator-a: as decided"]


def test_remove_keeps_a_security_out_until_the_day_given():
    market = finance().override("OFIN", EVE, "remove", "A", until=EX)
    run = market.stock("C", 5, 400).override("OFIN", EVE, "remove", "C").run()
    assert [run.members(each) for each in (EVE, EX, "2024-04-04")] == [{"B"}, {"B"}, {"A", "B"}]


@pytest.mark.parametrize(("price", "level"), [(None, 1000), (0, 800), (5, 900)])
def test_a_removal_price_replaces_the_previous_close(price, level):
    run = finance().override("OFIN", EX, "remove", "A", price=price).run()
    assert (run.level(EVE), run.level()) == pytest.approx((level, level))


def test_a_member_that_an_operator_removes_is_replaced_where_the_book_replaces():
    market = housing("2024-07-01", "2024-07-02").stock("NEW", 5, 1e8)
    run = market.override("HGX", "2024-07-02", "remove", "H01").run()
    assert run.members() ^ set(HOMEBUILDERS) == {"H01", "NEW"}


@pytest.mark.parametrize(("terms", "held"), [({}, 200), ({"ratio": 1.5}, 150)])
def test_substitute_puts_the_acquirer_in_the_targets_place(terms, held):
    market = with_outsider().remove("A", EX)
    run = market.override("OFIN", EX, "substitute", "A", other_symbol="C", **terms).run()
    assert (run.shares(), run.level()) == ({"B": 200, "C": held}, pytest.approx(1000))


def test_an_acquirer_that_is_a_member_gains_the_targets_value():
    run = finance().override("X", EX, "substitute", "A", other_symbol="B").run(custom())
    assert (run.shares(), run.divisor()) == ({"B": 250}, 5)


def test_an_override_on_a_removals_day_means_the_leaver_though_its_ticker_is_used_again():
    market = with_outsider().remove("A", EX).price("A", "2024-04-05", 70)
    assert "C" in market.override("OFIN", EX, "substitute", "A", other_symbol="C").run().members()


@pytest.mark.parametrize(
    ("kind", "symbol", "why"),
    [
        ("add", "A", "it is a member already"),
        ("add", "NOPE", "it has no last sale on 2024-04-02"),
        ("add", "BLANK", "it has neither a share count nor index_shares"),
        ("remove", "C", "it is not a member"),
        ("substitute", "A", "NOPE has no last sale"),
        ("treat", "A", "it has no rights on 2024-04-03"),
    ],
)
def test_an_override_that_cannot_apply_warns_and_changes_nothing(kind, symbol, why):
    market = with_outsider().stock("BLANK", exchange="XNYS")
    terms = {"substitute": {"other_symbol": "NOPE"}, "treat": {"action": "rights"}}
    run = market.override("OFIN", EX, kind, symbol, **terms.get(kind, {})).run()
    assert run.shares() == {"A": 100, "B": 200}
    assert run.warnings("override_not_applied") == [
        f"the override to {kind} {symbol} changes nothing: {why}"
    ]


@pytest.mark.parametrize(("target", "in_composite"), [("etre", False), ("NQETOT", True)])
def test_an_override_binds_a_whole_family_or_one_index(target, in_composite):
    run = reit(property_trusts(), "TWO").override(target, EX, "remove", "TWO").run("ETRE")
    assert ("TWO" in run.members(), run.members(index="NQETO")) == (in_composite, {"OFF"})
    assert run.warnings("override_not_applied") == []


def test_postpone_moves_the_effect_of_a_review_and_keeps_its_reference_data():
    market = housing("2024-05-30", "2024-07-03").shares("H01", "2024-05-31", 1.05e8)
    market.shares("H01", "2024-06-28", 2.2e8).split("H01", "2024-06-26", 2)
    run = market.override("HGX", "2024-06-10", "postpone", until="2024-07-02").run()
    assert run.shares("2024-07-02")["H01"] == 2e8
    assert run.shares("2024-07-03")["H01"] == pytest.approx(2.1e8)


def treated(kind, treatment, **terms):
    market = finance().action("A", EX, kind, **terms)
    return market.override("X", EX, "treat", "A", action=kind, treatment=treatment)


@pytest.mark.parametrize(
    ("kind", "treatment", "price", "shares"),
    [
        ("special_dividend", "ignore", 10, 100),
        ("special_dividend", "keep_weight", 8, 125),
        ("special_dividend", "adjust_price_net", 8.6, 100),
        ("rights", "ignore", 10, 100),
        ("rights", "adjust_price", 8, 100),
        ("rights", "keep_weight", 8, 125),
        ("spin_off", "ignore", 10, 100),
        ("spin_off", "keep_weight", 8, 125),
    ],
)
def test_treat_changes_the_treatment_of_one_event(kind, treatment, price, shares):
    terms = {
        "special_dividend": {"amount": 2},
        "rights": {"ratio": 1, "price": 6},
        "spin_off": {"ratio": 0.5, "price": 4, "other_symbol": "KID"},
    }
    market = treated(kind, treatment, **terms[kind])
    run = market.action("B", EX, "special_dividend", amount=2).run(custom())
    assert run.opening_prices(EX) == pytest.approx({"A": price, "B": 18})
    assert run.shares(EX) == pytest.approx({"A": shares, "B": 200})
    assert "override by operator-a" in run.journal("A")[0]


@pytest.mark.parametrize(
    ("policy", "treatment", "exchange", "stays"),
    [
        ("adjust_price", "add_child", "XNYS", True),
        ("adjust_price", "add_child_if_eligible", "XNAS", True),
        ("adjust_price", "add_child_if_eligible", "XNYS", False),
        ("add_child_if_eligible", "adjust_price", "XNAS", False),
    ],
)
def test_treat_decides_whether_a_child_stays(policy, treatment, exchange, stays):
    market = treated("spin_off", treatment, ratio=0.5, other_symbol="KID")
    screen = 'screens.nasdaq = { column = "exchange", one_of = ["XNAS"] }'
    market.stock("KID", 4, 50, since=EX, exchange=exchange)
    run = market.run(custom(f'{screen}\nactions.spin_off = "{policy}"'))
    assert ("KID" in run.members(EX), "KID" in run.members()) == (True, stays)
