"""A currency that a file states is honoured, wherever it states it."""

from datetime import date

import numpy as np
import polars as pl
import pytest

from indexloom.inputs import Tables, import_files, read_folder
from indexloom.market import build_market
from tests.core.inputs.folders import read, refusal, write

DAY = date(2024, 1, 2)
RATES = {"JPY": 0.007, "GBP": 1.25, "ZAR": 0.05, "ILS": 0.25, "CAD": 0.75, "EUR": 1.1}
FX = "date,currency,usd_per_unit\n" + "".join(f"2024-01-01,{c},{r}\n" for c, r in RATES.items())


def dollars(tables, day=DAY):
    market = build_market(tables)
    return market.prices(day, np.array([market.find("AAA", day)]))[0]


def long(heading, cell):
    return f"date,symbol,{heading}\n2024-01-02,AAA,{cell}\n"


@pytest.mark.parametrize(
    ("prices", "value"),
    [
        (long("close", "€200"), 220),
        (long("close", "200 EUR"), 220),
        (long("close", "C$200"), 150),
        (long("close", "$200"), 200),
        (long("close", '"¥2,000"'), 14),
        (long("close", "200p"), 2.5),
        (long("close", "200 GBp"), 2.5),
        (long("Close (GBP)", 200), 250),
        (long("Close (GBp)", 200), 2.5),
        (long("Price (pence)", 200), 2.5),
        (long("close_eur", 200), 220),
        (long("Price in JPY", 200), 1.4),
        (long("close,CRNCY", "200,ZAc"), 0.1),
        (long("close,currency", "200,ILA"), 0.5),
        (long("close,currency", "200,USd"), 2),
        (long("close,currency", "$200,CAD"), 150),
        ("date,symbol,close\n,,EUR\n2024-01-02,AAA,200\n", 220),
        ("date,AAA (EUR),BBB\n2024-01-02,200,5\n", 220),
        ('{"currency": "EUR", "rows": [{"date": "2024-01-02", "AAA": 200, "BBB": 1}]}', 220),
    ],
)
def test_a_close_is_in_the_currency_that_its_file_states(tmp_path, prices, value):
    assert dollars(read(tmp_path, prices=prices, fx=FX)) == pytest.approx(value)


def test_a_quote_may_change_its_currency(tmp_path):
    prices = long("close,currency", "200,EUR") + "2024-01-03,AAA,221,USD\n"
    tables = read(tmp_path, prices=prices, fx=FX)
    assert [dollars(tables), dollars(tables, date(2024, 1, 3))] == pytest.approx([220, 221])


def test_a_tickers_next_holder_has_its_own_currency(tmp_path):
    tables = read(
        tmp_path,
        prices=long("close", "€200") + "2024-02-01,AAA,€10\n",
        securities="symbol,currency\nAAA,EUR\n",
        actions="ex_date,symbol,type\n2024-01-03,AAA,delisting\n",
        fx=FX,
    )
    assert dollars(tables, date(2024, 2, 1)) == pytest.approx(11)


@pytest.mark.parametrize(
    ("prices", "quoted", "expected"),
    [
        (long("close", "€200"), "JPY", "is in EUR, but the securities table has it quoted in JPY"),
        (long("Close (GBP)", 2), "GBp", "is in GBP, but"),
        (long("close", "$200"), "EUR", "is in $, but"),
        (long("Close (EUR)", "£2"), "", "states both EUR and GBP"),
        (long("close", "200 kr"), "", "is in kr, and nothing settles"),
    ],
)
def test_a_currency_is_never_guessed(tmp_path, prices, quoted, expected):
    securities = f"symbol,currency\nAAA,{quoted}\n"
    assert expected in refusal(tmp_path, prices=prices, securities=securities, fx=FX)


def test_a_payment_is_in_the_currency_of_its_sign(tmp_path):
    actions = "ex_date,symbol,type,amount\n2024-01-03,AAA,dividend,40p\n"
    assert build_market(read(tmp_path, actions=actions, fx=FX)).dividends.amounts[0] == 0.5


def test_totals_are_converted_to_what_the_engine_takes(tmp_path):
    tables = read(
        tmp_path,
        prices=long("Close (p),Market Cap (£m)", "200,4"),
        fundamentals="date,symbol,cash,currency\n2024-01-02,AAA,1000,JPY\n",
        fx=FX,
    )
    assert build_market(tables).shares(DAY, np.array([0]))[0] == pytest.approx(2e6)
    assert tables.fundamentals["cash"][0] == pytest.approx(7)


def test_a_foreign_companys_sums_are_not_silently_taken_for_dollars(tmp_path, caplog):
    sheet = "date,symbol,cash,Sales (EUR)\n2024-01-02,AAA,1000,5\n"
    read(tmp_path, securities="symbol,currency\nAAA,JPY\n", fundamentals=sheet)
    assert "the sums of 'AAA' were taken for US dollars" in caplog.text
    assert "'Sales (EUR)' is kept as written" in caplog.text


def test_a_part_is_held_to_the_currencies_stored_elsewhere(tmp_path):
    held = Tables(securities=pl.DataFrame({"symbol": ["AAA"], "currency": ["CAD"]}))
    write(tmp_path, prices=long("close", "C$5"))
    assert read_folder(tmp_path, partial=True, held=held).securities.is_empty()
    assert read_folder(tmp_path, partial=True).securities["currency"].to_list() == ["CAD"]


def test_an_import_keeps_the_currency(tmp_path):
    write(tmp_path, AAA="Date,Close\n2024-01-02,€200\n", fx=FX)
    import_files([tmp_path / "AAA.csv", tmp_path / "fx.csv"], tmp_path / "data")
    assert dollars(read_folder(tmp_path / "data")) == pytest.approx(220)


@pytest.mark.parametrize("heading", ["units_per_usd", "Rate (per USD)", "Per dollar"])
def test_a_heading_may_turn_the_rate_over(tmp_path, heading):
    fx = read(tmp_path, fx=f"date,currency,{heading}\n2024-01-02,JPY,160\n").fx
    assert fx["usd_per_unit"][0] == 1 / 160


@pytest.mark.parametrize("row", ["JPY,160", "GBP,0.8", "CAD,1.35", "SEK,10"])
def test_a_rate_that_is_plainly_upside_down(tmp_path, caplog, row):
    assert "per dollar, not dollars per" in refusal(tmp_path, fx=f"date,ccy,rate\n2024-01-02,{row}")
    read(tmp_path, fx=f"date,ccy,usd_per_unit\n2024-01-02,{row}")
    assert "looks upside down" in caplog.text


def test_a_rate_that_could_be_either_way_up_is_mentioned(tmp_path, caplog):
    assert read(tmp_path, fx="date,ccy,rate\n2024-01-02,EUR,0.92").fx["usd_per_unit"][0] == 0.92
    assert "'rate' was taken for dollars per unit" in caplog.text
