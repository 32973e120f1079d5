"""The series, bases and publication schedules that the four families' books state."""

from datetime import time

import pytest

from indexloom.rulebook import load_rulebook
from tests.support.markets import day


@pytest.mark.parametrize(
    ("family", "base_date", "base_value"),
    [
        ("HGX", "2002-01-02", 250),
        ("OFIN", "1971-02-05", 100),
        ("ETRE", "2014-05-01", 1000),
        ("NYDVHI", "2013-07-31", 1000),
    ],
)
def test_base_date_and_value(family, base_date, base_value):
    book = load_rulebook(family)
    assert (book.base_date, book.base_value) == (day(base_date), base_value)


def test_the_eighteen_series():
    def series(family):
        versions = (v for index in load_rulebook(family).indexes for v in index.versions)
        return {version.symbol: version.kind for version in versions}

    assert series("HGX") == {"HGX": "price", "XHGX": "gross"}
    assert series("OFIN") == {"OFIN": "price"}
    assert series("NYDVHI") == {"NYDVHI": "price", "NYDVHIG": "gross", "NYDVHIN": "net"}
    price = ["NQETRE", "NQETRR", "NQETO", "NQETH", "NQETHC", "NQETR"]
    assert series("ETRE") == dict.fromkeys(price, "price") | {f"{s}T": "gross" for s in price}


@pytest.mark.parametrize(
    ("family", "on", "last"),
    [
        ("HGX", "2019-10-31", time(17, 16)),
        ("HGX", "2019-11-01", time(16)),
        ("OFIN", "2024-01-02", time(17, 16)),
        ("ETRE", "2024-01-02", time(17, 16)),
    ],
)
def test_nasdaq_books_publish_each_second_from_the_listing_market(family, on, last):
    rules = load_rulebook(family).indexes[0].rules_on(day(on)).publication
    assert (rules.first, rules.last, rules.every_seconds) == (time(9, 30, 1), last, 1)
    assert (rules.corrections_until, rules.venues) == (time(17, 15), "primary")
    assert (rules.total_return, rules.regular_way_only) == ("live", family != "OFIN")


def test_nydvhi_is_computed_every_5_seconds_and_published_every_15():
    rules = load_rulebook("NYDVHI").indexes[0].rules_on(day("2024-01-02")).publication
    assert (rules.first, rules.last, rules.venues) == (time(9, 30), time(16), "any")
    assert (rules.compute_every_seconds, rules.every_seconds) == (5, 15)
    assert rules.total_return == "end_of_day"
