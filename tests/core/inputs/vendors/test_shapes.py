"""Files that are told by their shape, and CRSP's delistings."""

from datetime import date

import pytest

from tests.core.inputs.vendors.test_vendors import imported


@pytest.mark.parametrize(
    "text",
    [
        "Dates,AAA US Equity,BBB US Equity\n2024-01-02,10,20\n",
        ",AAA,BBB\n,PX_LAST,PX_LAST\n2024-01-02,10,20\n",
        ",Close,Close,Volume,Volume\n,AAA,BBB,AAA,BBB\nDate,,,,\n2024-01-02,10,20,5,5\n",
        "T,v,vw,c,t\nAAA,1,9,10,1704229200000\nBBB,1,9,20,1704229200000\n",
        '{"bars": {"AAA": [{"t": "2024-01-02", "c": 10, "vw": 1}],'
        ' "BBB": [{"t": "2024-01-02", "c": 20, "vw": 1}]}, "next": null}',
    ],
)
def test_closes_of_several_symbols(tmp_path, text):
    prices = imported(tmp_path, text)[1].prices["date", "symbol", "close"]
    assert prices.rows() == [(date(2024, 1, 2), "AAA", 10), (date(2024, 1, 2), "BBB", 20)]


@pytest.mark.parametrize("text", ["AAA\nBBB\n", "Ticker\nAAA\nBBB\n", "AAA,A Inc\nBBB,B Inc\n"])
def test_bare_lists(tmp_path, text):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/prices.csv").write_text("date,symbol,close\n2024-01-02,AAA,1\n")
    assert imported(tmp_path, text)[1].securities["symbol"].to_list() == ["AAA", "BBB"]


def test_crsps_delistings(tmp_path):
    text = (
        "PERMNO,date,TICKER,PRC,DLSTCD,DLRET\n"
        "1,20240105,AAA,10,233,0.05\n"
        "2,20240104,BBB,20,,\n2,20240105,,,574,-0.3\n"
        "3,20240105,CCC,30,552,S\n4,20240105,DDD,40,100,A\n"
    )
    actions = imported(tmp_path, text)[1].actions.sort("symbol")
    assert actions["symbol", "ex_date", "type", "price"].rows() == [
        ("AAA", date(2024, 1, 8), "merger", 10.5),
        ("BBB", date(2024, 1, 5), "bankruptcy", 14),
        ("CCC", date(2024, 1, 8), "delisting", None),
    ]
