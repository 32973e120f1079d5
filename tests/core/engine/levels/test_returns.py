"""Total return and currencies, in an index of A, 100 at $10, and B, 200 at $20."""

import pytest

from indexloom.errors import InputError
from indexloom.inputs import check_consistency
from tests.support.families import finance
from tests.support.markets import custom

EVE, EX = "2024-04-02", "2024-04-03"
BY_DIVISOR = custom('returns.method = "divisor"')


def levels(run):
    return [run.level(series=each) for each in ("X", "XT", "XN")]


def paying():
    return finance().action("A", EX, "dividend", amount=1).price("A", EX, 14)


def test_dividend_points_are_reinvested_at_the_close():
    run = paying().price("B", "2024-04-05", 47).run(custom())
    assert levels(run) == pytest.approx([2 * 1080, 2 * (1080 + 20), 2 * (1080 + 14)])
    assert run.journal("A", "XT") == ["dividend of 1: 20 points of X"]


def test_a_divisor_of_its_own_reinvests_at_the_open():
    assert levels(paying().run(BY_DIVISOR)) == pytest.approx([1080, 5400 / 4.9, 5400 / 4.93])


def test_dividends_are_earned_on_the_holdings_that_open_the_day():
    market = finance().stock("C", 10, 100).shares("A", EX, 300).action("C", EX, "merger")
    market.action("A", EX, "dividend", amount=1).action("C", EX, "dividend", amount=1)
    run = market.run(custom('share_changes.apply = "always"'))
    assert run.level(series="XT") == pytest.approx(1000 + 300 / 7)


@pytest.mark.parametrize(
    ("method", "treatment", "price", "net"),
    [
        ("dividend_points", "adjust_price", 1000, (4800 - 60) / 4.8),
        ("dividend_points", "adjust_price_net", 4800 / 4.86, 4800 / 4.86),
        ("dividend_points", "ignore", 960, (4800 + 140) / 5),
        ("divisor", "adjust_price", 1000, 4800 / 4.86),
        ("divisor", "adjust_price_net", 4800 / 4.86, 4800 / 4.86),
        ("divisor", "ignore", 960, 4800 / 4.86),
    ],
)
def test_total_return_takes_a_special_dividend_once_however_the_price_version_treats_it(
    method, treatment, price, net
):
    book = custom(f'returns.method = "{method}"\nactions.special_dividend = "{treatment}"')
    run = finance().action("A", EX, "special_dividend", amount=2).price("A", EX, 8).run(book)
    assert levels(run) == pytest.approx([price, 1000, net])  # $200, of which $60 is withheld


def in_euros():
    """E, 100 shares at 25 euros, is worth $5,000 at first. The divisor is 10."""
    market = finance().stock("E", 25, 100, currency="EUR")
    return market.fx("EUR", "2024-03-28", 2).fx("EUR", EX, 3)


def test_a_foreign_price_is_converted_at_the_latest_fix():
    run = in_euros().price("E", EVE, None).run(BY_DIVISOR)
    assert (run.level(EVE), run.opening_prices(EX)["E"], run.level(EX)) == (1000, 50, 1250)


@pytest.mark.parametrize(
    ("symbol", "currency", "dollars"), [("E", None, 200), ("E", "USD", 100), ("A", "EUR", 200)]
)
def test_a_foreign_dividend_is_converted_at_the_cum_day_fix(symbol, currency, dollars):
    run = in_euros().action(symbol, EX, "dividend", amount=1, currency=currency).run(BY_DIVISOR)
    assert run.divisor(series="XT") == pytest.approx(10 - dollars / 1000)


@pytest.mark.parametrize(
    ("kind", "terms", "euros"),
    [
        ("special_dividend", {"amount": 5}, 20),
        ("special_dividend", {"amount": 10, "currency": "USD"}, 20),
        ("rights", {"ratio": 1, "price": 15}, 20),
        ("rights", {"ratio": 1, "price": 26}, 25),
        ("spin_off", {"ratio": 0.5, "price": 10, "other_symbol": "KID"}, 20),
    ],
)
def test_a_foreign_action_is_valued_at_the_cum_day_fix(kind, terms, euros):
    run = in_euros().price("E", EX, None).action("E", EX, kind, **terms).run(BY_DIVISOR)
    assert run.opening_prices(EX)["E"] == pytest.approx(2 * euros)
    assert run.opening_prices()["E"] == pytest.approx(3 * euros)


def test_a_foreign_removal_price_is_converted_at_the_fix_of_the_close_it_replaces():
    assert in_euros().remove("E", EX, price=10).run(BY_DIVISOR).level() == pytest.approx(700)


def test_a_missing_rate_is_an_error_that_names_the_security_and_the_day():
    market = finance().action("A", EX, "dividend", amount=1, currency="CAD").fx("CAD", EX, 0.7)
    with pytest.raises(InputError, match="dividend of A needs an exchange rate on or before 2024"):
        market.run(BY_DIVISOR)
    with pytest.raises(InputError, match="A needs an exchange rate on or before 2024-04-03"):
        finance().fact("A", EX, currency="CAD").run(BY_DIVISOR)


def test_a_last_sale_keeps_its_currency_through_an_action():
    market = in_euros().price("E", EVE, None).fx("JPY", "2024-03-28", 0.01)
    market.fact("E", EVE, currency="JPY").action("E", EX, "special_dividend", amount=1000)
    check_consistency(market.tables())
    # 1,000 yen are $10, or 5 of its 25 euros. The euro then rises to $3.
    assert market.run(BY_DIVISOR).opening_prices()["E"] == pytest.approx(60)


def test_actions_before_the_first_fix_still_adjust_a_last_sale_and_a_count():
    market = finance().stock("E", 25, 100, currency="EUR").fx("EUR", EX, 2).price("E", EVE, None)
    run = market.action("E", EVE, "rights", ratio=1, price=15).run(custom(), start=EX)
    assert (run.opening_prices()["E"], run.shares()["E"]) == (40, 200)


def test_a_foreign_child_is_carried_in_its_own_currency():
    market = in_euros().price("E", EX, 20).fact("KID", None, currency="EUR")
    market.action("E", EX, "spin_off", other_symbol="KID", ratio=1, price=5)
    assert market.run(custom('actions.spin_off = "add_child"')).level() == pytest.approx(1250)


def test_the_shares_that_a_special_dividend_buys_bear_none_of_its_tax():
    market = finance().action("A", EX, "special_dividend", amount=5).price("A", EX, 5)
    run = market.run(custom('actions.special_dividend = "keep_weight"'))
    assert levels(run) == pytest.approx([1000, 1000, (5000 - 0.3 * 500) / 5])
