"""Every heading is used or named, and a heading is a symbol only on evidence."""

import io
import json
import logging
import tempfile
from pathlib import Path

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from indexloom.errors import InputError
from indexloom.inputs import read_folder, tables_from_frames, write_xlsx
from indexloom.inputs.mentions import recorded
from tests.core.inputs.folders import PRICES, read, refusal, write

DAYS = ["2024-01-02", "2024-01-03", "2024-01-04"]


def closes(tables):
    return tables.prices.select("symbol", "close").rows()


def test_canonical_tables_draw_no_notice(tmp_path, caplog):
    read(
        tmp_path,
        securities="date,symbol,exchange,currency,grade\n,AAA,XNYS,USD,B\n",
        shares="date,AAA\n2024-01-02,100\n",
        actions="ex_date,symbol,type,amount,ratio,price\n2024-01-03,AAA,dividend,1,,\n",
        fundamentals="date,symbol,cash,score\n2023-12-31,AAA,5,1\n",
        fx="date,currency,usd_per_unit\n2024-01-02,JPY,0.007\n",
    )
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("prices.csv", "date,PERMNO,RET,SHROUT\n2024-01-02,10001,0.01,500\n"),
        ("prices.csv", "Datum;Eröffnung;Hoch;Tief;Schluss\n2024-01-02;10,5;11;10;10,7\n"),
        ("prices.csv", "date,o,h,l,c\n2024-01-02,10.2,10.5,10,10.1\n"),
        ("prices.csv", "date,O,H,L,C\n2024-01-02,10.2,10.5,10,10.1\n"),
        ("prices.csv", "date,slot,stuks\n2024-01-02,10.2,51000\n"),
        ("prices.csv", "date,OPEN,HIGH,LOW,SETTLE\n2024-01-02,10.2,10.5,10,10.1\n"),
        ("prices/AAA.csv", "date,XO,XH,XC\n2024-01-02,10.2,10.5,10\n"),
        ("prices/acme.csv", "date,foo,bar\n2024-01-02,10.2,3.5\n"),
    ],
)
def test_one_securitys_figures_are_not_taken_for_symbols(tmp_path, name, text):
    with pytest.raises(InputError, match="missing column"):
        read_folder(write(tmp_path, **{name: text}))


@pytest.mark.parametrize(
    ("name", "headings", "symbols"),
    [
        ("prices.csv", "aapl,msft", ["AAPL", "MSFT"]),
        ("prices.csv", "Stock_A,Stock_B", ["STOCK_A", "STOCK_B"]),
        ("prices.csv", "7203.T,^DJI", ["7203.T", "^DJI"]),
        ("prices.csv", "AAA.Close,BBB.Close", ["AAA", "BBB"]),
        ("prices.csv", "Close_AAA,Close_BBB", ["AAA", "BBB"]),
        ("prices/2024.csv", "AAA,BBB", ["AAA", "BBB"]),
        ("prices/AAA.csv", "AAA,BBB", ["AAA", "BBB"]),
    ],
)
def test_headings_that_are_symbols(tmp_path, name, headings, symbols):
    tables = read_folder(write(tmp_path, **{name: f"date,{headings}\n2024-01-02,10.5,30\n"}))
    assert closes(tables) == list(zip(symbols, (10.5, 30), strict=True))


def test_a_doubtful_heading_that_becomes_a_symbol_is_named(tmp_path, caplog):
    tables = read(tmp_path, prices="date,hd,mas,low\n2024-01-02,1.5,20,9\n")
    assert closes(tables) == [("HD", 1.5), ("LOW", 9), ("MAS", 20)]
    assert "'hd', 'mas', 'low' became symbols" in caplog.text


def test_the_securities_table_settles_whether_a_word_is_a_ticker(tmp_path, caplog):
    prices = "date,LOW,OPEN\n2024-01-02,1,2\n"
    assert "list them in the securities table" in refusal(tmp_path, prices=prices)
    assert closes(read(tmp_path, prices=prices, securities="symbol\nLOW\n")) == [("LOW", 1)]
    assert "not used: 'OPEN'" in caplog.text


def test_each_symbol_goes_with_the_dates_to_its_left(tmp_path):
    text = "Date,AAA,Date,BBB\n2024-01-02,1,2024-01-03,2\n2024-01-03,3,,\n"
    found = read(tmp_path, prices=text).prices.select(pl.col("date").dt.day(), "symbol", "close")
    assert found.rows() == [(2, "AAA", 1), (3, "AAA", 3), (3, "BBB", 2)]


def test_a_row_of_tickers_reaches_over_their_fields(tmp_path, caplog):
    text = ",AAA,,BBB,\nDates,PX_LAST,PX_OPEN,PX_LAST,PX_OPEN\n2024-01-02,1,9,2,9\n"
    assert closes(read(tmp_path, prices=text)) == [("AAA", 1), ("BBB", 2)]
    assert "not used: 'PX_OPEN'." in caplog.text


@pytest.mark.parametrize("heading", ["Unadjusted Close", "raw_close", "uClose", "Close (unadj.)"])
def test_the_close_as_traded_outranks_the_plain_one(tmp_path, caplog, heading):
    text = f"date,symbol,close,{heading}\n2024-01-02,AAA,5,10\n"
    assert closes(read(tmp_path, prices=text)) == [("AAA", 10)]
    assert "not used: 'close'" in caplog.text


@pytest.mark.parametrize(
    ("table", "text", "named"),
    [
        ("prices", "All in pence\n" + PRICES, "above the headings: 'All in pence'"),
        ("prices", ",date,symbol,close\n7,2024-01-02,AAA,1\n", "not used: 'column 1'"),
        ("prices", "date,symbol,close,Splits\n2024-01-02,AAA,1,2\n", "indexloom import"),
        ("prices", "date,symbol,close,volume\n2024-01-02,AAA,1,\n2024-01-03,AAA,,9\n", "volume"),
        ("prices", '{"unit": "k", "data": [{"date": "2024-01-02", "AAA": 1}]}', "used: 'unit'"),
        ("fundamentals", "date,symbol,Remark\n2024-01-02,AAA,ok\n", "not numbers: 'Remark'"),
        (
            "actions",
            "ex_date,symbol,type,ratio,other_symbol\n2024-01-03,AAA,symbol_change,2,BBB\n",
            "line 2 (AAA): 'ratio' was not used: a symbol_change",
        ),
        (
            "actions",
            "ex_date,symbol,type,amount\n" + "2024-01-03,AAA,special,1\n" * 2,
            "listed twice was counted once: 'AAA 2024-01-03 1.0'",
        ),
        (
            "overrides",
            "date,index,type,symbol,price,author,reason\n2024-01-03,X,add,AAA,5,me,why\n",
            "'price' was not used",
        ),
    ],
)
def test_what_is_not_used_is_named(tmp_path, caplog, table, text, named):
    read(tmp_path, **{table: text})
    assert named in caplog.text


FILES = {
    "prices": {"date": DAYS, "symbol": ["AAA", "BBB", "AAA"], "close": [1.5, 20.0, 2.5]},
    "wide": {"date": DAYS, "AAA": [1.5, 2.5, 3.5], "BBB": [20.0, 21.0, 22.0]},
    "prices/AAA": {"Date": DAYS, "Close": [1.5, 2.5, 3.5]},
    "shares": {"date": DAYS, "symbol": ["AAA"] * 3, "shares": [5, 6, 7]},
    "actions": {"ex_date": DAYS, "symbol": ["AAA"] * 3, "type": ["halt", "resume", "halt"]},
    "fx": {"date": DAYS, "currency": ["EUR"] * 3, "usd_per_unit": [1.1, 1.2, 1.1]},
}
FIELDS = [
    *("Open", "High", "VOL", "PERMNO", "SHROUT", "Adj Close", "Total", "TOTAL", "Weekday", "ISIN"),
    *("Notes", "Dividends", "Split Ratio", "5. volume", "Last", "Price", "Code", "Security"),
]
HEADINGS = st.sampled_from(FIELDS) | st.from_regex(
    r"[a-zA-Z][a-z]{2,7}( [a-z]{2,5})?", fullmatch=True
)
CELLS = st.sampled_from([[10.1, 10.2, 10.3], [900, 1200, 800], ["so so", "good", None], [None] * 3])


def _encoded(frame, form, folder):
    if form == "xlsx":
        write_xlsx({"Sheet": frame}, folder / "sheet")
        return (folder / "sheet").read_bytes()
    if form == "parquet":
        frame.write_parquet(data := io.BytesIO())
        return data.getvalue()
    return json.dumps(frame.to_dicts()) if form == "json" else frame.write_csv()


def _read_as(file, frame, form):
    name = "prices" if file == "wide" else file
    if form == "frame" and "/" not in name:
        return tables_from_frames({name: frame}, partial=True)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        return read_folder(write(folder, **{name: _encoded(frame, form, folder)}), partial=True)


def _members(tables):
    return {s for _, frame in tables.items() if "symbol" in frame.columns for s in frame["symbol"]}


@settings(max_examples=80, deadline=None)
@given(
    st.sampled_from(list(FILES)),
    st.sampled_from(["csv", "json", "parquet", "xlsx", "frame"]),
    HEADINGS,
    CELLS,
    st.integers(0, 3),
)
def test_adding_a_column_never_changes_the_members_and_is_never_silent(file, form, new, cells, at):
    plain = pl.DataFrame(FILES[file])
    if new in plain.columns:
        return
    added = plain.clone().insert_column(min(at, plain.width), pl.Series(new, cells))
    before, refused = _read_as(file, plain, form), ""
    with recorded() as said:
        try:
            after = _read_as(file, added, form)
        except InputError as error:
            refused = str(error)
    if refused:
        assert new in refused
        return
    assert _members(after) == _members(before)
    is_used = any(
        not a.equals(b) for (_, a), (_, b) in zip(before.items(), after.items(), strict=True)
    )
    # An empty column of the table's own is used: it says that nothing is given.
    is_own = cells == [None] * 3 and new in ("VOL", "5. volume", "Price", "Split Ratio")
    assert is_used or is_own or any(new in notice for notice in said)
