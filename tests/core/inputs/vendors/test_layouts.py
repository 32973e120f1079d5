"""Exports that differ from ours in their headings, units and codes."""

from datetime import date

import pytest

from indexloom import backtest
from indexloom.errors import InputError
from indexloom.inputs import import_files, read_folder
from indexloom.inputs.parsing.columns import heading_key
from indexloom.inputs.vendors.kinds import layout_of
from indexloom.inputs.vendors.layouts import VENDORS
from indexloom.rulebook import parse_rulebook
from tests.core.inputs.folders import read, write
from tests.core.inputs.vendors.test_vendors import actions, imported

MON, TUE, WED = (date(2024, 3, day) for day in (11, 12, 13))
BY_VALUE = parse_rulebook('family = "T"\n[[indexes]]\nsymbol = "T"\ntotal_return = "TR"', "t.toml")

# AAA closes at 10.5 and at 11.
EXPORTS = [
    (
        "Polygon flat file",
        "ticker,volume,close,window_start\n"
        "AAA,5,10.5,1710129600000000000\nAAA,5,11,1710216000000000000\n",
    ),
    (
        "Polygon aggregates",
        "v,vw,o,c,t\n5,10.2,10,10.5,1710129600000\n5,10.7,10,11,1710216000000\n",
    ),
    (
        "Databento bars",
        "ts_event,rtype,close,volume,symbol\n"
        "1710115200000000000,35,10500000000,5,AAA\n1710201600000000000,35,11000000000,5,AAA\n",
    ),
    (
        "Databento bars",
        "ts_event,close,symbol\n2024-03-11T00:00:00Z,10.5,AAA\n2024-03-12T00:00:00Z,11,AAA\n",
    ),
    ("CRSP stock file", "PERMNO,date,TICKER,PRC,VOL\n1,20240311,AAA,-10.5,-99\n1,20240312,,11,5\n"),
    ("CRSP daily", "permno,Ticker,DlyCalDt,DlyPrc\n1,AAA,2024-03-11,10.5\n1,AAA,2024-03-12,11\n"),
    ("Compustat", "gvkey,datadate,tic,prccd\n1,20240311,AAA,10.5\n1,20240312,AAA,11\n"),
    (
        "Bloomberg",
        "Security,Dates,PX_LAST\nAAA US Equity,2024-03-11,10.5\nAAA US Equity,2024-03-12,11\n",
    ),
    ("Refinitiv", "Instrument,Date,Price Close\nAAA,2024-03-11,10.5\nAAA,2024-03-12,11\n"),
    (
        "Sharadar",
        "ticker,date,close,closeunadj\nAAA,2024-03-11,5.25,10.5\nAAA,2024-03-12,5.5,11\n",
    ),
    ("Norgate", "Date,Close,Unadjusted Close\n2024-03-11,5.25,10.5\n2024-03-12,5.5,11\n"),
    ("Stooq", "<TICKER>,<PER>,<DATE>,<CLOSE>\nAAA.US,D,20240311,10.5\nAAA.US,D,20240312,11\n"),
    (
        "Investing.com",
        "Date,Price,Vol.,Change %\n2024-03-12,11,1.2M,4.76%\n2024-03-11,10.5,900K,1%\n",
    ),
    (
        "yfinance download",
        "Ticker,AAA,AAA\nPrice,Open,Close\nDate,,\n2024-03-11,1,10.5\n2024-03-12,1,11\n",
    ),
]


@pytest.mark.parametrize(("vendor", "text"), EXPORTS, ids=[name for name, _ in EXPORTS])
def test_each_export_gives_its_closes_and_says_what_they_lack(tmp_path, vendor, text):
    report, tables = imported(tmp_path, text, "AAA.csv")
    assert report.layout.startswith(vendor)
    assert tables.prices["date", "symbol", "close"].rows() == [(MON, "AAA", 10.5), (TUE, "AAA", 11)]
    assert "adjusted" in report.warnings[0]


@pytest.mark.parametrize("vendor", VENDORS, ids=lambda vendor: vendor.name)
def test_a_layout_is_not_hidden_by_an_earlier_one_and_keeps_the_general_headings(vendor):
    def keys(each):
        return set(map(heading_key, each.headings.split(", ")))

    assert next(each for each in VENDORS if keys(each) <= keys(vendor)) is vendor
    assert layout_of(vendor).match(["Trading Symbol"]) == {"symbol": 0}


@pytest.mark.parametrize("between", ["", ",Last Price,Last Price\n"])
def test_bloombergs_columns_for_each_ticker(tmp_path, between):
    text = f",AAA US Equity,BRK/B US Equity\n{between}Dates,PX_LAST,PX_LAST\n2024-03-11,10,20\n"
    prices = imported(tmp_path, text)[1].prices
    assert prices["symbol", "close"].rows() == [("AAA", 10), ("BRK.B", 20)]


def test_tables_that_differ_only_in_bloombergs_suffix_meet(tmp_path, caplog):
    listed = "ex_date,symbol,type,amount\n2024-01-03,AAA US Equity,dividend,1\n"
    assert read(tmp_path, actions=listed).actions["symbol"].to_list() == ["AAA"]
    assert "AAA.US.EQUITY as AAA" in caplog.text


CRSP = """PERMNO,date,TICKER,SHRCLS,PRC,SHROUT,DISTCD,DIVAMT,FACPR
1,20240311,OLD,,100,3,,,
1,20240312,OLD,,49,6,1232,1.5,0
1,20240312,OLD,,49,6,1272,0.5,0
1,20240312,OLD,,49,6,5523,0,1
1,20240313,NEW,,-53.9,6,,,
2,20240311,TWO,A,10,5,,,
2,20240312,TWO,A,10,5,,,
2,20240313,TWO,A,10,5,3763,2,0.2
3,20240311,TWO,B,1,50,,,
3,20240312,TWO,B,0,50,,,
3,20240313,TWO,B,1,50,,,
"""


def test_crsp_gives_counts_classes_renames_and_coded_distributions(tmp_path):
    report, tables = imported(tmp_path, CRSP)
    assert actions(tables) == [(TUE, "dividend", 2, None), (TUE, "split", None, 2)]
    assert tables.shares.filter(symbol="OLD")["date", "shares"].rows() == [(MON, 3e3), (TUE, 6e3)]
    [warning] = report.warnings
    assert warning.startswith("TWO.A 2024-03-13: left out")
    assert "3763" in warning
    # Worth 300, 50 and 50 thousand. The first pays out 2% and then gains 10% as NEW.
    levels = backtest(BY_VALUE, tables, base_value=400).levels.filter(index="T")["level"]
    assert levels.to_list() == pytest.approx([400, 394, 294 * 1.1 + 100])


@pytest.mark.parametrize(("name", "symbol"), [("download.csv", "10107"), ("AAA.csv", "AAA")])
def test_crsp_without_tickers_goes_by_the_files_name_or_the_permno(tmp_path, name, symbol):
    _, tables = imported(tmp_path, "PERMNO,date,PRC\n10107.0,20240311,5\n", name)
    assert tables.securities["symbol", "id"].rows() == [(symbol, "10107")]


def test_text_that_is_no_ticker_is_named(tmp_path):
    report, _ = imported(tmp_path, "Symbol,Name\nAlpha Inc,AAA\nBBB,Beta\n")
    assert report.warnings == ["Taken for tickers, though they do not look it: 'ALPHA.INC'."]


def test_a_cumulative_factor_gives_splits(tmp_path):
    text = (
        "datadate,tic,prccd,ajexdi,cshoc\n"
        "20240311,AAA,30,0.3,10\n20240312,AAA,10,0.1,30\n20240313,AAA,100,1,3\n"
    )
    assert actions(imported(tmp_path, text)[1]) == [
        (TUE, "split", None, 3),
        (WED, "split", None, 0.1),
    ]


def test_polygons_dividends_and_splits(tmp_path):
    write(
        tmp_path,
        dividends="ticker,ex_dividend_date,cash_amount,dividend_type\n"
        "AAA,2024-03-11,0.5,CD\nAAA,2024-03-11,2,SC\nAAA,2024-03-12,0.1,LT\n",
        splits="ticker,execution_date,split_from,split_to\nAAA,2024-03-13,10,1\n",
    )
    reports = import_files([tmp_path / "dividends.csv", tmp_path / "splits.csv"], tmp_path / "out")
    assert actions(read_folder(tmp_path / "out", partial=True)) == [
        (MON, "dividend", 0.5, None),
        (MON, "special_dividend", 2, None),
        (WED, "split", None, 0.1),
    ]
    assert "LT" in reports[0].warnings[0]


@pytest.mark.parametrize("header", ["ACT Symbol,Company Name", "Symbol,Security", "ticker,name"])
def test_a_list_of_names_becomes_securities(tmp_path, header):
    _, tables = imported(tmp_path, f"{header}\nAAA,Alpha Common Stock\n", exchanges=["NYSE"])
    listed = tables.securities["symbol", "name", "type", "exchange"]
    assert listed.rows() == [("AAA", "Alpha Common Stock", "common", "XNYS")]


def test_a_history_whose_close_is_not_found_is_no_list_of_names(tmp_path):
    with pytest.raises(InputError, match="not recognised"):
        imported(tmp_path, "date,symbol,name,slotkoers\n2024-03-11,AAA,Alpha,10\n")


def test_a_stated_currency_and_an_unused_heading_are_not_lost(tmp_path, caplog):
    text = "datadate,tic,prccd,curcdd,trfd\n20240311,AAA,30,CAD,1.2\n"
    assert imported(tmp_path, text)[1].securities["symbol", "currency"].rows() == [("AAA", "CAD")]
    assert "not used: 'trfd'" in caplog.text
