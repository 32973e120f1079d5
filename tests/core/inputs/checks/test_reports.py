"""A reported figure counts from the day on which it became known."""

import pytest

from tests.core.inputs.folders import read, refusal


def dated(frame, column):
    return [(str(day), value) for day, value in frame.select("date", column).rows()]


@pytest.mark.parametrize(
    "headings", ["calendardate,datekey", "Period End,Filed", "date,fillingDate", "datadate,rdq"]
)
@pytest.mark.parametrize(("table", "column"), [("fundamentals", "cash"), ("shares", "shares")])
def test_the_day_known_outranks_the_periods_end(tmp_path, headings, table, column):
    tables = read(tmp_path, **{table: f"symbol,{headings},{column}\nAAA,2023-12-31,2024-02-20,5\n"})
    assert dated(getattr(tables, table), column) == [("2024-02-20", 5)]
    assert not [name for name in getattr(tables, table).columns if "#" in name]


def test_a_periods_end_alone_does_not_pass_in_silence(tmp_path, caplog):
    read(tmp_path, fundamentals="tic,datadate,cash\nAAA,2023-12-31,5\n")
    assert "'datadate' is a period's end" in caplog.text
    text = "symbol,fiscalDateEnding,cash\nAAA,2023-12-31,5\n"
    assert "A period's end will not do" in refusal(tmp_path, fundamentals=text)


def test_reports_that_are_late_or_undated_are_left_out(tmp_path, caplog):
    text = (
        "tic,datadate,rdq,cash\nAAA,2023-03-31,,1\nAAA,2023-06-30,2023-11-01,2\n"
        "AAA,2023-09-30,2023-11-01,3\nAAA,2023-06-30,2023-12-01,4\n"
    )
    assert dated(read(tmp_path, fundamentals=text).fundamentals, "cash") == [("2023-11-01", 3)]
    assert "line 2 (AAA): left out, as 'rdq' does not say" in caplog.text
    assert "line 3 (AAA) and 1 more: left out, as a later period" in caplog.text


def test_a_split_between_a_counts_day_and_its_report_is_mentioned(tmp_path, caplog):
    read(
        tmp_path,
        shares="symbol,period end,filed,shares\nAAA,2023-12-31,2024-02-20,5\n",
        actions="ex_date,symbol,type,ratio\n2024-01-03,AAA,split,2\n",
    )
    assert "AAA splits between a period's end and 2024-02-20" in caplog.text


def test_a_further_number_may_have_the_name_of_a_day(tmp_path):
    text = "date,symbol,published\n2023-12-31,AAA,3\n"
    assert dated(read(tmp_path, fundamentals=text).fundamentals, "published") == [("2023-12-31", 3)]
