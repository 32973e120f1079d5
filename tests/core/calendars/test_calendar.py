"""Sessions, and the dates of reviews."""

from dataclasses import astuple
from datetime import date, time

import pytest

from indexloom import engine
from indexloom.calendars import Calendar
from indexloom.errors import InputError, RuleBookError
from indexloom.market import Overrides
from indexloom.rulebook import load_rulebook
from tests.support.markets import custom, day


def review_in(book, month, closures=()):
    """The review whose last close is in a month, such as "2024-06"."""
    book, year = load_rulebook(book) if isinstance(book, str) else book, int(month[:4])
    calendar, span = Calendar(book.calendar, closures), (date(year - 1, 1, 1), date(year, 12, 31))
    reviews = engine.reviews(book.indexes[0], calendar, Overrides(), *span)
    return next(dates for dates in reviews if f"{dates.last_close:%Y-%m}" == month)


def in_short(dates):
    """Selection, weighting, counts, pricing, announcement, last close and effective open."""
    return " ".join(f"{each:%m-%d}" for each in astuple(dates))


@pytest.mark.parametrize(
    ("friday", "last_close", "effective"),
    [
        ("2008-03-21", "2008-03-20", "2008-03-24"),
        ("2026-06-19", "2026-06-18", "2026-06-22"),
        ("2027-06-18", "2027-06-17", "2027-06-21"),
    ],
)
def test_a_closed_third_friday_means_the_session_before_it(friday, last_close, effective):
    dates = review_in("HGX", friday[:7])
    assert (dates.last_close, dates.effective) == (day(last_close), day(effective))


def test_a_holiday_on_the_monday_moves_the_effective_open():
    assert review_in("HGX", "2023-06").effective == day("2023-06-20")


def test_hgx_reads_the_month_end_and_announces_five_sessions_before_the_effective_open():
    assert in_short(review_in("HGX", "2024-09")) == "08-30 08-30 08-30 08-30 09-16 09-20 09-23"


def test_hgx_of_2012_reads_first_friday_prices_and_month_end_counts():
    assert in_short(review_in("HGX", "2015-03")) == "03-06 03-06 02-27 03-06 03-16 03-20 03-23"


def test_etre_reads_december_and_prices_in_february():
    assert in_short(review_in("ETRE", "2015-03")) == "12-31 12-31 12-31 02-27 03-16 03-20 03-23"


def test_nydvhi_has_the_dates_of_its_february_2013_example():
    assert in_short(review_in("NYDVHI", "2013-02")) == "02-25 02-25 02-25 02-25 02-26 02-28 03-01"


def test_nydvhi_counts_back_in_sessions_over_thanksgiving():
    assert in_short(review_in("NYDVHI", "2013-11")) == "11-25 11-25 11-25 11-25 11-26 11-29 12-02"


@pytest.mark.parametrize(
    ("family", "months"),
    [("HGX", [3, 6, 9, 12]), ("OFIN", []), ("ETRE", [3]), ("NYDVHI", [2, 5, 8, 11])],
)
def test_each_family_is_reviewed_in_its_own_months(family, months):
    span = day("2024-01-01"), day("2024-12-31")
    reviews = engine.reviews(load_rulebook(family).indexes[0], Calendar(), Overrides(), *span)
    assert [dates.last_close.month for dates in reviews] == months


def test_a_closure_moves_a_review_as_a_holiday_does():
    dates = review_in("HGX", "2024-09", [day("2024-09-20"), day("2024-09-23")])
    assert in_short(dates).endswith("09-13 09-19 09-24")


def test_a_review_is_skipped_if_any_reference_date_is_before_the_start():
    dates = review_in("HGX", "2015-03")
    assert not engine.is_skipped(dates, day("2015-02-27"))
    assert engine.is_skipped(dates, day("2015-03-02"))


@pytest.mark.parametrize(
    ("calendar", "after_close", "expected"),
    [
        ("XNYS", '"second wednesday"', "2024-05-08"),
        ("XNYS", '"fourth thursday"', "2024-05-23"),
        ("XNYS", '"last monday"', "2024-05-24"),  # Memorial Day
        ("XNYS", '"first session"', "2024-05-01"),
        ("XNYS", '"third session"', "2024-05-03"),
        ("XNYS", '{ day = "last session", offset = -4 }', "2024-05-24"),
        ("XNYS", '{ day = "first friday", offset = 2 }', "2024-05-07"),
        ("weekdays", '"last monday"', "2024-05-27"),
        ("XETR", '"first session"', "2024-05-02"),  # Labour Day
        ("XLON", '"first monday"', "2024-05-03"),  # a bank holiday
    ],
)
def test_a_schedule_names_any_day_on_any_calendar(calendar, after_close, expected):
    book = custom(
        f'calendar = "{calendar}"\nreview.months = [5]\nreview.after_close = {after_close}'
    )
    assert review_in(book, "2024-05").last_close == day(expected)


def test_a_month_without_sessions_means_the_session_before_it():
    book = custom('review = { months = [5], after_close = "last session" }')
    may = [date(2024, 5, number) for number in range(1, 32)]
    assert review_in(book, "2024-04", may).effective == day("2024-06-03")


def test_review_dates_out_of_order_are_refused_with_the_dates():
    book = custom(
        'review = { months = [5], after_close = "first friday", pricing = "last friday" }'
    )
    with pytest.raises(RuleBookError, match=r"out of order.*pricing \(2023-05-26\)"):
        review_in(book, "2024-05")


def test_an_unknown_calendar_is_refused_with_the_known_ones():
    with pytest.raises(RuleBookError, match=r"calendar: unknown 'MOON'; allowed: weekdays.*XLON"):
        Calendar("MOON")


def test_the_calendar_reaches_back_to_1971_and_says_where_it_ends():
    assert Calendar().next(day("1971-02-05")) == day("1971-02-08")
    with pytest.raises(InputError, match="outside the XNYS calendar"):
        Calendar().next(day("2100-01-04"))


@pytest.mark.parametrize(("on", "hour"), [("2024-11-27", 17), ("2024-11-29", 14)])
def test_publication_and_correction_times_move_with_an_early_close(on, hour):
    assert Calendar().moved_with_close(day(on), time(17, 15)).time() == time(hour, 15)
