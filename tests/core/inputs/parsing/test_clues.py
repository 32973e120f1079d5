"""Columns that change a number are found under headings that no list has, or are named."""

from datetime import date

import pytest

from tests.core.inputs.folders import read, refusal

CLOSES = "date,symbol,close,{}\n2024-01-02,AAA,10,{}\n"
REPORT = "date,symbol,score,{}\n2023-12-31,AAA,5,{}\n"


@pytest.mark.parametrize("heading", ["Cur", "FX", "Währung", "iso_currency", "Unit", "Quote Ccy"])
def test_a_column_of_currencies_is_the_closes(tmp_path, caplog, heading):
    tables = read(tmp_path, prices=CLOSES.format(heading, "EUR"))
    assert tables.securities["symbol", "currency"].rows() == [("AAA", "EUR")]
    assert f"'{heading}' was taken for the currency" in caplog.text


@pytest.mark.parametrize(
    ("heading", "cell"), [("Reporting Currency", "EUR"), ("flag", "P"), ("country", "CHE")]
)
def test_other_codes_are_not(tmp_path, caplog, heading, cell):
    assert read(tmp_path, prices=CLOSES.format(heading, cell)).securities.is_empty()
    assert f"not used: '{heading}'" in caplog.text


def test_a_securitys_currency_keeps_its_own_name_too(tmp_path):
    tables = read(tmp_path, securities="symbol,Trading Currency,Dividend Currency\nAAA,GBp,USD\n")
    assert tables.securities["currency", "trading_currency"].rows() == [("GBX", "GBp")]


def test_a_rare_code_does_not_hide_the_column(tmp_path):
    tables = read(tmp_path, prices=CLOSES.format("Cur", "EUR") + "2024-01-02,BBB,5,XOF\n")
    assert tables.securities["currency"].to_list() == ["EUR", "XOF"]


def test_a_dividends_own_currency(tmp_path):
    text = "ex_date,symbol,type,amount,Dividend Currency\n2024-01-03,AAA,dividend,1,GBP\n"
    assert read(tmp_path, actions=text).actions["currency"].to_list() == ["GBP"]


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("Currency in EUR\nDate,Symbol,Close\n2024-01-02,AAA,10\n", "EUR"),
        ("Date,AAA,BBB\nCurrency,EUR,USD\n2024-01-02,10,10\n", "EUR"),
        ("Date,AAA EUR,BBB USD\n2024-01-02,10,10\n", "EUR"),
        ("date,symbol,Close/CHF\n2024-01-02,AAA,10\n", "CHF"),
        ("date,symbol,close\n2024-01-02,AAA,RM 10\n", "MYR"),
        ("date,symbol,close\n2024-01-02,AAA,Fr. 10\n", "CHF"),
    ],
)
def test_a_currency_wherever_it_is_stated(tmp_path, text, code):
    tables = read(tmp_path, prices=text)
    assert tables.securities["symbol", "currency"].rows() == [("AAA", code)]
    assert tables.prices["symbol", "close"].row(0) == ("AAA", 10)


@pytest.mark.parametrize(
    "heading", ["report_date", "SEC Filing Date", "available_at", "anndats", "pub_dt"]
)
def test_the_day_known(tmp_path, heading):
    tables = read(tmp_path, fundamentals=REPORT.format(heading, 20240220))
    assert tables.fundamentals["date"].to_list() == [date(2024, 2, 20)]


@pytest.mark.parametrize("heading", ["next_earnings_date", "public_float", "lastupdated"])
def test_other_days_and_numbers_are_not(tmp_path, heading):
    tables = read(tmp_path, fundamentals=REPORT.format(heading, 20240220))
    assert tables.fundamentals["date"].to_list() == [date(2023, 12, 31)]


@pytest.mark.parametrize(
    ("files", "notice"),
    [
        ({"fundamentals": REPORT.format("fiscal_quarter", 4)}, "That looks ahead"),
        ({"fundamentals": REPORT.format("filed", "2024-02-20 17:30")}, "the time in 'filed'"),
        ({"fundamentals": REPORT.format("Float %", 50)}, "name them: 'Float %'"),
        ({"securities": "symbol,free_float\nAAA,0.5\n"}, "name them: 'free_float'"),
        ({"exchange_rates": "date,currency,rate\n"}, "only files named fx"),
        ({"dividend_history": "date\n"}, "only files named actions"),
    ],
)
def test_what_looks_as_if_it_counted_is_named(tmp_path, caplog, files, notice):
    read(tmp_path, **files)
    assert notice in caplog.text


def test_an_identifier_stands_in_for_a_symbol(tmp_path):
    tables = read(tmp_path, prices="Date,RIC,Close\n2024-01-02,AAA.O,10\n")
    assert tables.prices["symbol"].to_list() == ["AAA.O"]


@pytest.mark.parametrize(
    "text",
    [
        "Date,PE,EPS,ROE,BETA\n2024-01-02,9,11,9,1\n",
        "DATE,PREABE,PREULT,QUATOT\n2024-01-02,9,10,100\n2024-01-03,10,11,3000\n",
        "DATE,LTP,TOTTRDQTY,TOTTRDVAL\n2024-01-02,10,100,1000\n",
    ],
)
def test_one_securitys_fields_in_capitals_are_no_tickers(tmp_path, text):
    assert "missing column" in refusal(tmp_path, prices=text)
