"""`indexloom import`, on files that we write in each vendor's layout and on the vendors' own."""

from datetime import date

import polars as pl
import pytest

from indexloom import backtest
from indexloom.errors import InputError
from indexloom.inputs import import_files, read_constituents, read_folder
from indexloom.rulebook import parse_rulebook
from tests.core.inputs.folders import PRICES, write
from tests.support.services import run_cli

# One history in several layouts: a dividend of 2 on the 3rd, and on the 5th a 2-for-1 split
# with a dividend of 1 for each old share.
DAYS = [date(2024, 1, day) for day in (2, 3, 4, 5)]
CLOSES, VOLUMES = [100, 99, 100, 51], [10, 20, 30, 80]
ACTIONS = [
    (DAYS[1], "dividend", 2, None),
    (DAYS[3], "dividend", 1, None),
    (DAYS[3], "split", None, 2),
]
ALPHA_VANTAGE = """timestamp,close,adjusted_close,volume,dividend_amount,split_coefficient
2024-01-05,51,51,80,0.5,2.0
2024-01-04,100,49.51,30,0.0,1.0
2024-01-03,99,49.02,20,2.0,1.0
2024-01-02,100,48.53,10,0.0,1.0
"""
# Yahoo halves all before the split, and scales by 1 - 0.5/50 and then by 1 - 1/50.
HISTORIES = {
    "Alpha Vantage": ALPHA_VANTAGE,
    "Tiingo": "date,close,adjClose,volume,divCash,splitFactor\n" + ALPHA_VANTAGE.split("\n", 1)[1],
    "Quandl": "Date,Close,Adj. Close,Volume,Ex-Dividend,Split Ratio\n"
    + ALPHA_VANTAGE.split("\n", 1)[1],
    "Yahoo": "date,close,adj_close,volume,dividend,split_factor\n"
    + ALPHA_VANTAGE.split("\n", 1)[1],
    "yfinance history": """Date,Close,Volume,Dividends,Stock Splits
2024-01-02 00:00:00-05:00,48.51,20,0.0,0.0
2024-01-03 00:00:00-05:00,49.005,40,1.0,0.0
2024-01-04 00:00:00-05:00,49.5,60,0.0,0.0
2024-01-05 00:00:00-05:00,51.0,80,0.5,2.0
""",
    "yfinance": """Date;Close;Adj Close;Volume;Dividends;Stock Splits
2024-01-02;50;48,51;20;0;0
2024-01-03;49,5;49,005;40;1;0
2024-01-04;50;49,5;60;0;0
2024-01-05;51;51;80;0,5;2
""",
}
YAHOO = """Date,Close,Adj Close,Volume
2024-01-02,50.000000,48.510000,20
2024-01-03,49.500000,49.005000,40
2024-01-04,50.000000,49.500000,60
2024-01-05,51.000000,51.000000,80
"""
SCREENER = """Symbol,Name,Last Sale,Net Change,% Change,Market Cap,Country,Volume,Sector
NA,Nano Class A Ordinary Shares,$1.25,0.1,8.7%,0.00,China,500,Technology
AAA/B ,"Alpha, Inc. Common Stock","$1,200.50",0,0%,27.3B,United States,70,
AAAW,Alpha Warrants to buy Common Stock,n/a,,,,,,
"""
DIRECTORY = """ACT Symbol|Security Name|Exchange|ETF|Test Issue
AAA.B|Alpha Class B Common Stock|N|N|N
AAA$C|Alpha 6% Preferred Stock Series C|A|N|N
FND|Some Index Fund|P|Y|N
TST|A test|N|N|Y
File Creation Time: 0102202418:00||||
"""


def imported(folder, text, name="download.csv", **options):
    [report] = import_files([write(folder, **{name: text}) / name], folder / "out", **options)
    return report, read_folder(folder / "out", partial=True)


def actions(tables):
    return tables.actions["ex_date", "type", "amount", "ratio"].rows()


@pytest.mark.parametrize("vendor", HISTORIES)
def test_each_history_gives_the_closes_as_traded_and_the_actions(tmp_path, vendor):
    report, tables = imported(tmp_path, HISTORIES[vendor], symbols=["brk-b"])
    assert report.layout.startswith(vendor)
    assert report.warnings == []
    expected = [(d, "BRK.B", c, v) for d, c, v in zip(DAYS, CLOSES, VOLUMES, strict=True)]
    assert tables.prices["date", "symbol", "close", "volume"].rows() == expected
    assert actions(tables) == ACTIONS


def test_yahoo_dividends_are_recovered_and_its_splits_are_said_to_be_lost(tmp_path):
    report, tables = imported(tmp_path, YAHOO, "AAA.csv")
    assert tables.prices["symbol", "close"].row(0) == ("AAA", 50)
    assert actions(tables) == [(DAYS[1], "dividend", 1, None), (DAYS[3], "dividend", 0.5, None)]
    assert "already adjusted for splits" in report.warnings[0]


def test_an_unadjusted_close_beside_an_adjusted_one_gives_a_split_and_no_huge_dividend(tmp_path):
    text = "date,close,adjClose\n2024-01-02,100,49\n2024-01-03,99,49.5\n2024-01-04,51,51\n"
    report, tables = imported(tmp_path, text, "AAA.csv")
    assert actions(tables) == [(DAYS[1], "dividend", 2, None), (DAYS[2], "split", None, 2)]
    [warning] = report.warnings  # 99 x (49.5 / 99 / 0.49 - 1) is as round
    assert "is 2.02 and not 2" in warning


def test_a_rounded_adjusted_close_gives_no_dividends(tmp_path):
    text = "Date,Close,Adj Close\n2024-01-02,3,2.71\n2024-01-03,3.1,2.81\n2024-01-04,3.2,2.89\n"
    assert actions(imported(tmp_path, text, "AAA.csv")[1]) == []


def test_a_history_that_ends_before_its_adjustments_is_called_out(tmp_path):
    text = "Date,Close,Dividends,Stock Splits\n2024-01-02,48.5137,0,0\n2024-01-03,49.0062,0,0\n"
    report, _ = imported(tmp_path, text, "AAA.csv")
    assert "after the file's last day" in report.warnings[0]


@pytest.mark.parametrize(
    ("text", "closes", "warning"),
    [
        ("Date,Close/Last,Volume\n01/16/2024,$5.25,9\n", [("AAA", 5.25)], "adjusted for splits,"),
        (
            "Price,Close,Close,Low,Low\nTicker,^X,Y,^X,Y\nDate,,,,\n2024-01-02,5,6,1,1\n",
            [("Y", 6), ("^X", 5)],
            "adjusted for splits and dividends",
        ),
        ("day,last price\n2024-01-02,5\n", [("AAA", 5)], "does not say whether"),
    ],
)
def test_closes_that_cannot_be_unadjusted_are_said_to_be(tmp_path, text, closes, warning):
    report, tables = imported(tmp_path, text, "AAA.csv")
    assert tables.prices["symbol", "close"].rows() == closes
    assert warning in report.warnings[0]


@pytest.mark.parametrize(
    ("old", "new", "kept"),
    [("30,0.0,1.0", "30,0.0,1.99", ACTIONS), ("80,0.5,", "80,51,", [ACTIONS[0], ACTIONS[2]])],
)
def test_a_split_that_the_vendor_lists_twice_is_applied_once(tmp_path, old, new, kept):
    report, tables = imported(tmp_path, ALPHA_VANTAGE.replace(old, new), "AAA.csv")
    assert actions(tables) == kept
    assert "listed again" in report.warnings[0]


def test_a_screener(tmp_path):
    _, tables = imported(tmp_path, SCREENER, dates=[DAYS[0]], exchanges=["Nasdaq"])
    assert tables.prices.rows() == [
        (DAYS[0], "AAA.B", 1200.5, 70, 27.3e9),
        (DAYS[0], "NA", 1.25, 500, None),
    ]
    assert tables.securities["symbol", "exchange", "type", "country"].rows() == [
        ("AAA.B", "XNAS", "common", "US"),
        ("AAAW", "XNAS", "warrant", None),
        ("NA", "XNAS", "ordinary", "CN"),
    ]


def test_a_symbol_directory(tmp_path):
    _, tables = imported(tmp_path, DIRECTORY, "listed.txt")
    assert tables.securities["date", "symbol", "exchange", "type"].rows() == [
        (None, "AAA.B", "XNYS", "common"),
        (None, "AAA^C", "XASE", "preferred"),
        (None, "FND", "ARCX", "etf"),
    ]


def test_a_directory_gives_a_screener_its_exchanges(tmp_path):
    write(tmp_path, screener=SCREENER, listed=DIRECTORY)
    files = [tmp_path / "screener.csv", tmp_path / "listed.csv"]
    import_files(files, tmp_path / "out", dates=[DAYS[0]], exchanges=["unknown"])
    securities = read_folder(tmp_path / "out").securities
    assert securities["symbol", "exchange", "country"].row(0) == ("AAA.B", "XNYS", "US")


def test_fund_holdings(tmp_path):
    write(tmp_path, fund='Fund Ticker,Holding Ticker,Shares/Par Value\nFND,NA ,"1,200"\n')
    import_files([tmp_path / "fund.csv"], tmp_path / "out")
    assert read_constituents(tmp_path / "out/constituents.csv").rows() == [("NA", 1200)]


@pytest.mark.parametrize(
    ("text", "asked"),
    [
        (YAHOO, ["--symbol"]),
        (SCREENER, ["--date", "--exchange"]),
        ("a,b\n1,2\n", ["not recognised"]),
    ],
)
def test_what_a_file_lacks_is_asked_for(tmp_path, text, asked):
    write(tmp_path, download=text)
    result = run_cli("import", tmp_path / "download.csv", "--out", tmp_path / "out")
    assert result.exit_code == 2
    assert all(option in result.stderr for option in asked)
    assert not (tmp_path / "out").exists()


def test_symbols_go_to_files_in_order_and_one_does_not_serve_two(tmp_path):
    write(tmp_path, one=YAHOO, two=ALPHA_VANTAGE)
    command = ["import", tmp_path / "one.csv", tmp_path / "two.csv", "--out", tmp_path / "out"]
    assert "once for each" in run_cli(*command, "--symbol", "ONE").stderr
    result = run_cli(*command, "--symbol", "ONE", "--symbol", "TWO")
    assert (
        "two.csv: recognised as Alpha Vantage daily adjusted; 4 prices, 3 actions" in result.stdout
    )
    assert read_folder(tmp_path / "out").prices["symbol", "close"].rows()[:2] == [
        ("ONE", 50),
        ("TWO", 100),
    ]


def test_a_folder_keeps_its_rows_and_a_repeat_or_a_conflict_changes_nothing(tmp_path):
    def contents():
        return {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}

    imported(tmp_path, YAHOO, "ONE.csv")
    _, tables = imported(tmp_path, ALPHA_VANTAGE, "TWO.csv")
    assert tables.prices.height == 8
    before = contents()
    imported(tmp_path, ALPHA_VANTAGE, "TWO.csv")
    with pytest.raises(InputError, match="conflicting rows for 2024-01-02 TWO"):
        imported(tmp_path, YAHOO, "TWO.csv")
    assert contents() == before


def test_a_users_own_file_is_not_rewritten(tmp_path):
    write(tmp_path / "out", prices=PRICES.replace("close", "close,remark"))
    with pytest.raises(InputError, match="Import into another folder"):
        imported(tmp_path, YAHOO, "ONE.csv")


@pytest.mark.slow
def test_every_real_vendor_file_is_recognised(outside_data, tmp_path):
    for path in (outside_data / "data/vendor-files").iterdir():
        options = {"symbols": ["AAA"], "dates": [DAYS[0]], "exchanges": ["NYSE"]}
        [report] = import_files([path], tmp_path / path.name, **options)
        assert report.layout != "price history"
        assert all(report.rows.values())


def test_undoing_yfinance_gives_another_vendors_unadjusted_closes(outside_data, tmp_path):
    vendors = outside_data / "data/vendor-files"
    import_files([vendors / "yfinance_history_actions_DHI.csv"], tmp_path, symbols=["DHI"])
    theirs = pl.read_csv(vendors / "alphavantage_daily_adjusted_DHI.csv", try_parse_dates=True)
    both = read_folder(tmp_path).prices.join(theirs, left_on="date", right_on="timestamp")
    errors = (both["close"] / both["close_right"] - 1).abs()
    assert len(errors) > 5000
    # The vendors' own closes differ on a few days, and before decimal prices by their rounding.
    assert errors.median() < 1e-5
    assert errors.quantile(0.99) < 1e-3


CHECKED_SYMBOLS = ["DHI", "AAPL", "ARCC", "EPD"]
ONE_SECURITY = """
family = "ONE"
name = "One security"
base_date = 2010-01-04
base_value = 100
[[indexes]]
symbol = "ONE"
total_return = "ONETR"
[universe]
symbols = ["{symbol}"]
[weighting]
by = "price"
"""


@pytest.fixture(scope="module")
def alpha_vantage(outside_data, tmp_path_factory):
    path = outside_data / "data/vendor-files/alphavantage_211_symbols_2010_2020.csv.gz"
    folder = tmp_path_factory.mktemp("alpha_vantage")
    vendor = pl.read_csv(path, infer_schema=False).filter(pl.col("symbol").is_in(CHECKED_SYMBOLS))
    vendor.write_csv(folder / "download.csv")
    import_files([folder / "download.csv"], folder / "out")
    return read_folder(folder / "out"), vendor.cast({"adjusted_close": pl.Float64})


@pytest.mark.parametrize("symbol", CHECKED_SYMBOLS)
def test_total_return_equals_the_vendors_adjusted_close(alpha_vantage, symbol):
    tables, vendor = alpha_vantage
    own = pl.col("symbol") == symbol
    data = {"prices": tables.prices.filter(own), "actions": tables.actions.filter(own)}
    levels = backtest(parse_rulebook(ONE_SECURITY.format(symbol=symbol), "one.toml"), data).levels
    adjusted = vendor.filter(own).sort("timestamp")["adjusted_close"]
    total_return = levels.filter(pl.col("index") == "ONETR")["level"]
    assert total_return.to_list() == pytest.approx(
        (100 * adjusted / adjusted[0]).to_list(), rel=1e-9
    )
