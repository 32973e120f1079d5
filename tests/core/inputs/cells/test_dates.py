"""Dates in every usual spelling, with the order of day and month never assumed."""

from datetime import date

import polars as pl
import pytest

from indexloom.errors import InputError
from indexloom.inputs import ReadOptions, tables_from_frames


def dates(*cells, table="prices", order=None, calendar=None):
    frame = pl.DataFrame({"date": cells, "symbol": [f"S{n}" for n in range(len(cells))]})
    frames = {table: frame.with_columns(close=1, shares=1)}
    tables = tables_from_frames(
        frames, ReadOptions(date_order=order, calendar=calendar), partial=True
    )
    return getattr(tables, table).sort("symbol")["date"].to_list()


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-01-31", "2024/1/31", "2024.01.31", "1/31/2024", "01-31-2024", "1/31/24"),
        *("31/01/2024", "31.01.2024", "31.1.24", "20240131", 20240131, "31012024", "31JAN2024"),
        *("31 Jan 2024", "31-Jan-24", "Jan 31, 2024", "Wednesday, January 31st, 2024"),
        *("45322", 45322.0, "45322.667", "2024-01-31 00:00:00", "1/31/2024 4:00 PM"),
        *("2024-01-31T00:00:00.000Z", "2024-01-31 00:00:00-05:00", "2024-01-31T00:00:00+09:00"),
        *("2024-01-31T21:00:00Z", 1706659200, 1706734800000),
        "2024-02-01T01:00:00Z",  # eight in the evening in New York
    ],
)
def test_spellings(cell):
    assert dates(cell) == [date(2024, 1, 31)]


@pytest.mark.parametrize("cell", ["2024-02-30", "2024-13-01", "2024", "0024-01-31", "soon", "12.5"])
def test_what_is_no_date_is_refused(cell):
    with pytest.raises(InputError, match="is not a date"):
        dates(cell)


def test_one_date_settles_the_whole_column():
    assert dates("01/02/2024", "01/16/2024")[0] == date(2024, 1, 2)
    assert dates("01/02/2024", "16/02/2024")[0] == date(2024, 2, 1)


def test_the_trading_calendar_settles_what_the_column_does_not():
    # 3 February 2024 was a Saturday, and so was 2 March; 6 January was one too, and 1 June.
    assert dates("01/05/2024", "01/09/2024") == [date(2024, 1, 5), date(2024, 1, 9)]
    assert dates("05/01/2024", "09/01/2024") == [date(2024, 1, 5), date(2024, 1, 9)]


def test_an_unsettled_order_names_the_option():
    with pytest.raises(InputError, match=r"ambiguous.*--date-order mdy or --date-order dmy"):
        dates("01/02/2024", "01/03/2024")
    assert dates("01/02/2024", order="mdy") == [date(2024, 1, 2)]
    assert dates("01/02/2024", order="dmy") == [date(2024, 2, 1)]


def test_one_sunday_does_not_settle_a_table_that_may_be_dated_on_sundays():
    with pytest.raises(InputError, match="ambiguous"):
        dates("09/01/2024", table="shares")


def test_a_column_in_two_orders_is_refused():
    with pytest.raises(InputError, match=r"row 3.*'18/01/2024'.*month first"):
        dates("01/16/2024", "01/17/2024", "18/01/2024")


def test_a_stated_order_that_the_column_contradicts_is_refused():
    with pytest.raises(InputError, match="not a date with the day first"):
        dates("01/16/2024", order="dmy")


@pytest.mark.parametrize(
    ("calendar", "cell"),
    [
        ("XTKS", "2024-01-30T15:00:00Z"),
        ("XTKS", 1706626800000),
        ("XASX", "2024-01-31T10:00:00+11:00"),
        ("XPAR", "2024-01-30 23:00:00+00:00"),
    ],
)
def test_a_moment_takes_its_date_in_the_calendars_zone(caplog, calendar, cell):
    assert dates(cell, calendar=calendar) == [date(2024, 1, 31)]
    assert "--calendar" not in caplog.text
    assert dates(cell) == [date(2024, 1, 31 if calendar == "XASX" else 30)]
    assert "--calendar" in caplog.text


def test_the_calendars_own_holidays_settle_the_order():
    # London was closed on 6 May 2024, and New York was not. Both were open on 5 June.
    assert dates("05/06/2024", calendar="XLON") == [date(2024, 6, 5)]
    with pytest.raises(InputError, match="ambiguous"):
        dates("05/06/2024", calendar="XNYS")


def beside(price_day, count_day):
    frames = {
        "prices": pl.DataFrame({"date": [price_day], "symbol": "A", "close": 1}),
        "shares": pl.DataFrame({"date": [count_day], "symbol": "A", "shares": 1}),
    }
    return tables_from_frames(frames).shares["date"][0]


def test_a_table_follows_the_order_of_one_beside_it(caplog):
    assert beside("16/02/2024", "01/02/2024") == date(2024, 2, 1)
    assert beside("02/16/2024", "01/02/2024") == date(2024, 1, 2)
    assert "month first, like the dates beside it" in caplog.text
    with pytest.raises(InputError, match="ambiguous"):
        beside("16.02.2024", "01/02/2024")
