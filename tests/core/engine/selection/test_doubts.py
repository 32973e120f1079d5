"""A rule that lacks its input says so, however short the run."""

import pytest

from tests.support.families import income
from tests.support.markets import Scenario, custom


def market():
    week = Scenario("2024-03-04", "2024-03-08").stock("A", sector="oil")
    return week.stock("B", sector="gas").stock("C", sector="gas", board="main")


@pytest.mark.parametrize(
    ("rules", "named"),
    [
        ('screens.s = { column = "rating", one_of = ["a"], applies = "members" }', "rating"),
        ('screens.s = { measure.column = "score", at_least = 1, applies = "members" }', "score"),
        ('index_tests.coverage.c = { column = "rating", is = true, min_weight = 0.9 }', "rating"),
        ('sectors.s.where = { sector = ["gas"], board = ["main"] }', "board for B:"),
        ('sectors = { a.where.sector = ["oil"], b.where.region = ["north"] }', "region for B, C:"),
        ('share_changes.apply = "always"', "shares"),
    ],
)
def test_the_warning_names_the_field(rules, named):
    run = market().run(custom(f'weighting.by = "equal"\n{rules}'))
    assert [named in message for message in run.warnings("unknown_input")] == [True]


def test_a_column_that_only_marks_out_some_securities_draws_no_warning():
    rules = 'sectors = { a.where.sector = ["oil"], b.where.board = ["main"] }'
    run = market().run(custom(f'weighting.by = "equal"\n{rules}'))
    assert run.members() == {"A", "C"}
    assert not run.warnings("unknown_input")


def test_an_equity_without_a_type_is_not_passed_over_in_silence():
    run = income().stock("EQ2", 10, 4e8, type=None, category="none").run()
    assert any("lacks type for EQ2" in message for message in run.warnings("unknown_input"))
