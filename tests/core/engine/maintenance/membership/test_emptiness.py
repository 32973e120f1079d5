"""An index with no members holds its level, and stops no other."""

import pytest

from indexloom import backtest
from indexloom.backtesting.loop import run_backtest
from indexloom.errors import ReviewError
from indexloom.rulebook import load_rulebook
from tests.support.families import finance, property_trusts
from tests.support.markets import Scenario, custom, day

GONE = "2024-04-03"


@pytest.mark.parametrize("method", ["dividend_points", "divisor"])
def test_an_index_with_no_members_holds_its_level_until_it_has_some_again(method):
    market = Scenario("2024-04-01", "2024-04-10").stock("A", 10, 100).price("A", "2024-04-02", 11)
    market.action("A", "2024-04-02", "dividend", amount=1).remove("A", GONE)
    market.stock("NEW", 50, 7, since="2024-04-05").price("NEW", "2024-04-09", 60)
    run = market.run(custom(f'selection.additions = "daily"\nreturns.method = "{method}"'))

    gross = {"dividend_points": 1200, "divisor": 1000 * 11 / 9}[method]
    for on, growth in ((GONE, 1), ("2024-04-08", 1), ("2024-04-09", 1.2)):
        assert (run.level(on), run.level(on, "XT")) == pytest.approx(
            (1100 * growth, gross * growth)
        )
    assert len(run.warnings("no_members")) == 3


def test_an_index_whose_members_all_leave_at_zero_stays_at_zero():
    market = finance().remove("A", GONE, price=0).remove("B", GONE, "bankruptcy", price=0)
    run = market.stock("NEW", 10, 100, since=GONE).run(custom('selection.additions = "daily"'))
    assert [run.level(series=each) for each in ("X", "XT", "XN")] == [0, 0, 0]
    assert run.result.levels["divisor"].is_finite().all()
    assert "lost all of its value" in run.warnings("no_members")[0]


def test_a_review_that_finds_none_eligible_empties_the_index_and_a_later_one_fills_it():
    market = Scenario("2024-01-02", "2024-03-20").stock("A", 10, 1).price("A", "2024-02-01", 4)
    market.price("A", "2024-03-01", 20).price("A", "2024-03-20", 22)
    rules = 'screens.dear = { measure = "price", at_least = 5 }\n'
    run = market.run(custom(rules + 'review = { months = [2, 3], after_close = "third friday" }'))
    assert (run.members("2024-03-15"), run.level("2024-03-15")) == (set(), pytest.approx(400))
    assert run.level() == pytest.approx(440)


def test_a_family_starts_though_one_of_its_indexes_has_no_members():
    market = property_trusts().fact("HOS", "2024-04-01", category="none").price("RES", GONE, 11)
    run = market.run("ETRE")
    assert (run.level(series="NQETH"), run.level(series="NQETRR")) == pytest.approx((1000, 1100))
    with pytest.raises(ReviewError, match="NQETH: none of the 5 securities"):
        run_backtest(load_rulebook("NQETH"), market.market(), day("2024-04-01"), day(GONE))


def test_the_report_of_an_index_that_is_wiped_out_is_written(tmp_path):
    market = finance().remove("A", GONE, price=0).remove("B", GONE, price=0).stock("C", 1, 1)
    run = backtest(custom('universe.symbols = ["A", "B"]'), market.tables())
    run.write(tmp_path)
    assert "lost all of its value" in (tmp_path / "report.html").read_text()
    assert "XT, XN can only repeat a price level" in (tmp_path / "warnings.csv").read_text()


def test_an_index_with_sector_weights_and_no_members_at_all_holds_its_level():
    market = Scenario("2024-03-04", "2024-03-19").stock("A", 10, 100, sector="oil")
    market.stock("B", sector="gas").price("A", "2024-03-05", 11).remove("A", "2024-03-07")
    rules = """
        sectors.oil = { where.sector = ["oil"], weight = 1 }
        review = { months = [3], after_close = "third friday" }
    """
    run = market.run(custom(rules))
    assert run.level() == pytest.approx(1100)
    assert run.warnings("no_members")
