"""Bad data is refused with its file, line, column, value and remedy."""

import gzip
import io
import zipfile
from datetime import date

import polars as pl
import pytest
import xlsxwriter

from indexloom.errors import InputError, NotFoundError
from indexloom.inputs import (
    BadRowsError,
    check_consistency,
    check_tables,
    limits,
    read_constituents,
    read_folder,
)
from indexloom.inputs.tables import Tables
from tests.core.inputs.folders import PRICES, read, refusal, write
from tests.support.services import run_cli

ACTIONS = "ex_date,symbol,type,amount,ratio,price,other_symbol,currency\n"
OVERRIDES = "date,index,author,reason,type,symbol,other_symbol,until,action,treatment\n"


@pytest.mark.parametrize("close", ["0", "-3", "inf", "-Infinity", "1e999", "(5)"])
def test_a_price_must_be_a_positive_number(tmp_path, close):
    assert refusal(tmp_path, prices=f"{PRICES}2024-01-04,BBB,{close}\n") == (
        f"prices.csv, line 4, column close: '{close}' for BBB is not a positive number. "
        "Correct the price, or leave it empty if there was no trade."
    )


@pytest.mark.parametrize("close", ["abc", "#DIV/0!", "about 5", "1.2.3", "5%", "12 34", "0x10"])
def test_text_is_not_a_price(tmp_path, close):
    message = refusal(tmp_path, prices=f"{PRICES}2024-01-04,BBB,{close}\n")
    assert f"line 4, column close: '{close}' for BBB is not a number" in message


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ("not a date,AAA,5", "line 4, column date: 'not a date' for AAA is not a date"),
        ("no date given,AAA,", "line 4, column date"),
        (",AAA,5", "line 4, column date: the value for AAA is missing"),
        ("2024-01-04,**AAA**,5", "line 4, column symbol: '**AAA**' is not a symbol"),
        ("2024-01-04,,5", "line 4, column symbol: the value is missing"),
        ("2024-01-04,AAA,1,234.50", "line 4, column 4: '234.50' lies beyond the header's 3"),
        ('2024-01-04,"AAA,5\n2024-01-05,AAA,6', "line 4: a quote is left open"),
        ('2024-01-04,AAA,1.5\n2024-01-05,AAA,"2,5"', "line 5, column close: '2,5'"),
    ],
)
def test_a_bad_last_row_is_not_taken_for_a_footer(tmp_path, row, expected):
    assert expected in refusal(tmp_path, prices=f"{PRICES}{row}\n")


@pytest.mark.parametrize(("result", "shown"), [("#DIV/0!", "#DIV/0!"), ("", "never calculated")])
def test_a_failed_formula_is_not_taken_for_no_trade(tmp_path, result, shown):
    data = io.BytesIO()
    with xlsxwriter.Workbook(data) as book:
        sheet = book.add_worksheet()
        sheet.write_row("A2", ["date", "symbol", "close"])
        sheet.write_row("A3", ["2024-01-02", "AAA"])
        sheet.write_formula("C3", "=1/0", None, result)
    message = refusal(tmp_path, prices=data.getvalue())
    assert "row 3, column close" in message
    assert shown in message


def test_a_download_that_was_cut_off_is_refused(tmp_path):
    text = "date,symbol,close,volume\n2024-01-02,AAA,125.5,900\n2024-01-03,AAA,12"
    assert "line 3: the file ends in the middle of a row" in refusal(tmp_path, prices=text)


def test_lines_are_counted_as_an_editor_counts_them(tmp_path):
    text = 'A title\n\nsymbol,name,type\nAAA,"Two\nlines",common\n\nBBB,Beta,comon\n'
    assert "securities.csv, line 7, column type: 'comon'" in refusal(tmp_path, securities=text)


def test_a_wide_file_names_the_symbols_column(tmp_path):
    message = refusal(tmp_path, prices="date,AAA,BBB\n2024-01-02,1,2\n2024-01-03,1,-2\n")
    assert "line 3, column BBB: '-2'" in message


def test_all_bad_rows_are_counted_and_every_kind_is_shown(tmp_path):
    bad = "".join(f"2024-01-02,S{n},-1\n" for n in range(500))
    with pytest.raises(BadRowsError) as raised:
        read(tmp_path, prices=PRICES + bad, shares="date,symbol,shares\n2024-01-02,AAA,0\n")
    assert (raised.value.total, len(raised.value.problems)) == (501, 50)
    assert {problem.column for problem in raised.value.problems} == {"close", "shares"}
    assert "and 451 more" in str(raised.value)


@pytest.mark.parametrize(
    ("prices", "expected"),
    [
        ("date,symbol,volume\n2024-01-02,AAA,5\n", "missing column close"),
        ("date,symbol,Adj Close\n2024-01-02,AAA,5\n", "An adjusted close will not do"),
        ("date,close\n2024-01-02,5\n", "missing column symbol"),
        ("date,foo,close\n2024-01-02,7,5\n", "missing column symbol"),
        ("2024-01-02,AAA,5\n", "missing column date, symbol, close"),
        ("date,symbol,close,Close\n2024-01-02,AAA,5,6\n", "columns 3 and 4 are both 'Close'"),
        ("date,symbol,close\n", "has no prices"),
        ("", "is empty"),
        ("[]", "JSON but not a table"),
        ('[{"date": "2024-01-02",\n"close": }]', "line 2, column 10: not valid JSON"),
        (gzip.compress(PRICES.encode(), mtime=0)[:-9], "damaged gzip"),
        (b"PAR1 and no more", "damaged Parquet"),
        (b"PK\x03\x04 and no more", "not a readable xlsx"),
        (bytes(range(256)), "is not text"),
    ],
)
def test_files_that_are_no_price_table(tmp_path, prices, expected):
    assert expected in refusal(tmp_path, prices=prices)


def test_missing_and_doubled_files(tmp_path):
    with pytest.raises(NotFoundError, match="does not exist"):
        read_folder(tmp_path / "absent")
    with pytest.raises(NotFoundError, match="no prices file"):
        read_folder(write(tmp_path, securities="symbol\nAAA\n"))
    assert read_folder(tmp_path, partial=True).securities.height == 1
    assert "the prices table twice" in refusal(tmp_path, **{"prices.tsv": PRICES})


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ("split,,0", "column ratio: '0' for AAA is not a positive number"),
        ("split,,-2", "column ratio: '-2' for AAA is not a positive number"),
        ("split,,inf", "column ratio: 'inf' for AAA is not a positive number"),
        ("split,2", "column ratio: the value for AAA is missing"),
        ("dividend,-1", "column amount: '-1' for AAA is negative"),
        ("dividend,inf", "column amount: 'inf' for AAA is not finite"),
        ("rights,,0.5,0", "column price: '0' for AAA is not a positive number"),
        ("delisting,,,-1", "column price: '-1' for AAA is negative"),
        ("spin_off,,0.5", "column other_symbol: the value for AAA is missing"),
        ("symbol_change,,,,AAA", "column other_symbol: 'AAA' for AAA is the security itself"),
        ("reverse split,,10", "column type: 'reverse split' for AAA is not an action type"),
        ("dividend,10", "column amount: the dividend of AAA on 2024-01-03 pays 10 a share, at or"),
        ("spin_off,,0.5,20,KID", "column price: the spin_off of AAA on 2024-01-03 pays 10"),
    ],
)
def test_bad_actions(tmp_path, row, expected):
    message = refusal(tmp_path, actions=f"{ACTIONS}2024-01-03,AAA,{row}\n")
    assert message.startswith(f"actions.csv, line 2, {expected}")


def test_a_days_payouts_are_added_up(tmp_path):
    rows = "2024-01-03,AAA,dividend,4\n2024-01-03,AAA,special_dividend,6\n"
    assert "10 with the day's others" in refusal(tmp_path, actions=ACTIONS + rows)


@pytest.mark.parametrize(
    "rows",
    [
        "2024-01-03,AAA,dividend,9.99",
        "2024-01-03,AAA,bankruptcy,,,0",
        "2024-01-03,AAA,dividend,100,,,,JPY",
        "2024-01-04,AAA,split,,0.1\n2024-01-05,AAA,dividend,20",
        "2024-01-04,AAA,delisting\n2025-01-06,AAA,dividend,20",
    ],
)
def test_payouts_that_the_price_can_bear(tmp_path, rows):
    fx = "date,currency,usd_per_unit\n2024-01-02,JPY,0.007\n"
    assert read(tmp_path, actions=ACTIONS + rows, fx=fx).actions.height == rows.count("AAA")


def test_a_foreign_payout_is_compared_in_the_prices_currency(tmp_path):
    fx = "date,currency,usd_per_unit\n2024-01-02,GBP,1.25\n"
    actions = f"{ACTIONS}2024-01-03,AAA,dividend,8,,,,GBP\n"
    assert "pays 10 a share" in refusal(tmp_path, actions=actions, fx=fx)


def test_an_action_listed_twice_counts_once(tmp_path):
    rows = "2024-01-03,AAA,split,,2\n20240103,aaa,Split,,2.0,,NA\n2024-01-03,AAA,dividend,0\n"
    assert read(tmp_path, actions=ACTIONS + rows).actions["type", "ratio"].rows() == [("split", 2)]


def test_an_action_on_a_holiday_and_on_the_next_session_is_refused(tmp_path):
    rows = "2024-01-15,AAA,split,,2\n2024-01-16,AAA,split,,2\n"
    assert "same session as the one dated 2024-01-15" in refusal(tmp_path, actions=ACTIONS + rows)


def test_conflicting_rows_are_both_shown(tmp_path):
    message = refusal(tmp_path, prices=f"{PRICES}2024-01-02,BRK-B,5\n2024-01-02,BRK/B,5.5\n")
    assert message.startswith(
        "prices.csv, line 5, column close: conflicting rows for 2024-01-02 BRK.B: "
        "5.5 here, but 5.0 at prices.csv, line 4."
    )


def test_two_removals_of_one_day_must_agree_on_the_price(tmp_path):
    rows = "2024-01-03,AAA,merger,,,9\n2024-01-03,AAA,delisting,,,0\n"
    assert "conflicting rows" in refusal(tmp_path, actions=ACTIONS + rows)


def test_twin_rows_fill_each_others_gaps(tmp_path):
    tables = read(tmp_path, securities="symbol,exchange,type\nAAA,NYSE,\nAAA,XNYS,common\n")
    assert tables.securities["exchange", "type"].rows() == [("XNYS", "common")]


def test_a_market_cap_of_zero_is_not_given(tmp_path):
    tables = read(tmp_path, prices="date,symbol,close,market_cap\n2024-01-02,AAA,5,0\n")
    assert tables.prices["close", "market_cap"].rows() == [(5, None)]


@pytest.mark.parametrize(
    ("table", "text", "expected"),
    [
        ("securities", "symbol,exchange\nAAA,Nasdack", "is not a known exchange"),
        ("securities", "symbol,bankrupt\nAAA,maybe", "is not true or false"),
        ("securities", "symbol,icb\nAAA,Banks", "is not an ICB code"),
        ("fundamentals", "date,symbol,free_float\n2024-01-02,AAA,85", "not between 0 and 1"),
        ("fx", "date,currency,usd_per_unit\n2024-01-02,EUR,0", "is not a positive number"),
        ("closures", "date,reason\n,storm", "column date: the value is missing"),
        ("overrides", f"{OVERRIDES}2024-01-03,HGX,,why,add,AAA", "column author"),
        ("overrides", f"{OVERRIDES}2024-01-03,HGX,operator-a,,add,AAA", "column reason"),
        ("overrides", f"{OVERRIDES}2024-01-03,HGX,operator-a,why,remove", "column symbol"),
        ("overrides", f"{OVERRIDES}2024-01-03,HGX,operator-a,why,nominate,AAA", "other_symbol"),
        ("overrides", f"{OVERRIDES}2024-01-03,HGX,operator-a,why,postpone", "column until"),
        ("overrides", f"{OVERRIDES}2024-01-03,HGX,operator-a,why,remove,AAA,,2024-01-02", "before"),
        (
            "overrides",
            f"{OVERRIDES}2024-01-03,HGX,operator-a,why,treat,AAA,,,rights,add_child",
            "does not suit a rights",
        ),
    ],
)
def test_other_tables(tmp_path, table, text, expected):
    assert expected in refusal(tmp_path, **{table: f"{text}\n"})


def test_typed_tables_meet_the_same_checks():
    day = date(2024, 1, 2)
    prices = pl.DataFrame(
        {"date": day, "symbol": ["brk-b", "X"], "close": [5, float("nan")]}, strict=False
    )
    checked = check_tables(Tables(prices=prices))
    assert checked.prices["symbol", "close"].rows() == [("BRK.B", 5)]
    assert check_tables(checked).prices.equals(checked.prices)
    with pytest.raises(InputError, match=r"prices, row 1, column close: '-5\.0' for BRK"):
        check_tables(Tables(prices=prices.with_columns(-pl.col("close"))))

    payout = {"ex_date": [date(2024, 1, 3)], "symbol": "BRK.B", "type": "dividend", "amount": 5}
    actions = check_tables(Tables(actions=pl.DataFrame(payout))).actions
    with pytest.raises(InputError, match="at or above its last close"):
        check_consistency(Tables(prices=checked.prices, actions=actions))


def test_constituents(tmp_path):
    holdings = (
        'Fund holdings as of,"Jan 31, 2024"\n\nTicker,Name,Asset Class,Weight (%),Quantity\n'
        'NA ,Nano,Equity,60,"1,200"\nBRK B,Beta,Equity,39,"25,000.00"\nUSD,Dollar,Cash,1,-5\n'
    )
    write(tmp_path, fund=holdings, plain="symbol\nM\nK\nM\n", half="symbol,shares\nA,1\nB,\n")
    assert read_constituents(tmp_path / "fund.csv").rows() == [("BRK.B", 25_000), ("NA", 1200)]
    assert read_constituents(tmp_path / "plain.csv").rows() == [("K",), ("M",)]
    with pytest.raises(InputError, match="line 3, column shares: the value for B is missing"):
        read_constituents(tmp_path / "half.csv")


def test_a_file_over_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "prices.csv").open("wb") as sparse:
        sparse.truncate(limits.FILE_BYTES.most + 1)
    with pytest.raises(InputError, match="the limit is 2,147,483,648 bytes"):
        read_folder(tmp_path)


def test_a_gzip_bomb_is_refused_long_before_its_end(tmp_path):
    four_gigabytes = gzip.compress(b"\n" * 2**24) * 256
    assert "too large once decompressed" in refusal(tmp_path, prices=four_gigabytes)


def test_a_zip_bomb_is_refused(tmp_path):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", b" " * (2**26 + 1))
    assert "too large once decompressed" in refusal(tmp_path, prices=data.getvalue())


def test_a_workbook_with_one_far_cell_is_refused(tmp_path):
    data = io.BytesIO()
    with xlsxwriter.Workbook(data) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["date", "symbol", "close"])
        sheet.write("XFD1048576", 1)
    assert "the limit is 300,000,000 cells" in refusal(tmp_path, prices=data.getvalue())


def test_too_many_rows_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "ROWS", limits.Limit(2, "rows"))
    assert "the limit is 2 rows" in refusal(tmp_path)


def test_commands_exit_2_with_one_message_and_write_nothing(tmp_path):
    data = write(tmp_path / "data", prices=f"{PRICES}2024-01-04,AAA,-1\n")
    out, days = tmp_path / "out", ["--from", "2024-01-02", "--to", "2024-01-04"]
    for command in (["check", data], ["backtest", "HGX", "--data", data, *days]):
        result = run_cli(*command, "--out", out)
        assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (2, "", 1)
        assert "line 4, column close: '-1' for AAA" in result.stderr
    assert not out.exists()
