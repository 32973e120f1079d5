"""Building blocks from an installed package's entry points."""

import sys

import pytest

from indexloom.errors import RuleBookError
from indexloom.rulebook import plugins
from tests.support.families import finance
from tests.support.markets import custom

MODULE = """
def cheapness(view, columns, measure):
    return 1 / view.market.prices(view.close, columns)

def one_number(view, columns, measure):
    return 1

def the_sixth(calendar, first_of_month):
    return first_of_month.replace(day=6)
"""
ENTRY_POINTS = """
[indexloom.measures]
cheapness = my_blocks:cheapness
one_number = my_blocks:one_number
lost = my_blocks:lost

[indexloom.days]
the_sixth = my_blocks:the_sixth
"""


@pytest.fixture(autouse=True)
def _installed_package(tmp_path, monkeypatch):
    (tmp_path / "my_blocks.py").write_text(MODULE)
    (metadata := tmp_path / "my_blocks-1.0.dist-info").mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: my-blocks\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text(ENTRY_POINTS)
    monkeypatch.syspath_prepend(tmp_path)
    plugins.installed.cache_clear()
    yield
    plugins.installed.cache_clear()
    sys.modules.pop("my_blocks", None)


def test_a_package_adds_a_measure():
    weights = finance().run(custom('weighting.by = "cheapness"')).weights()
    assert weights == pytest.approx({"A": 2 / 3, "B": 1 / 3})


def test_a_package_adds_a_day():
    market = finance(last="2024-04-08").shares("A", "2024-04-02", 150)
    run = market.run(custom('review = { months = [4], after_close = "the_sixth" }'))
    assert (run.shares("2024-04-05")["A"], run.shares("2024-04-08")["A"]) == (100, 150)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("lost", "plug-in 'lost' cannot be loaded"),
        ("one_number", "must give one number for each security"),
        ("os:getcwd", "unknown measure 'os:getcwd'; allowed: .*cheapness"),
    ],
)
def test_a_block_that_is_broken_or_not_installed_is_named(name, message):
    with pytest.raises(RuleBookError, match=message):
        finance().run(custom(f'weighting.by = "{name}"'))
