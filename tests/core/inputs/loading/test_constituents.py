"""Funds' holdings files, as the first members of an index."""

from datetime import date

import polars as pl
import pytest

from indexloom import backtest
from indexloom.errors import InputError
from indexloom.inputs import import_files, read_constituents, write_xlsx
from indexloom.rulebook import parse_rulebook
from tests.core.inputs.folders import write

BOOK = parse_rulebook('family = "T"\nweighting.by = "equal"\n[[indexes]]\nsymbol = "T"', "t.toml")
# CASH and USD are tickers too.
PRICES = pl.DataFrame(
    {
        "date": [date(2024, 3, 11), date(2024, 3, 12)],
        **{"AAA": [10, 11], "BRK.B": [5, 5], "CASH": [20, 20], "USD": [10, 12], "T^C": [9, 8]},
    }
)
# Each holds 600 of AAA, 300 of BRK.B and 100 of CASH, by value.
FUNDS = {
    "iShares": (
        'Sample ETF\nFund Holdings as of,"Mar 11, 2024"\nShares Outstanding,"1,000.00"\nCash,"-"\n'
        "\xa0\nTicker,Name,Sector,Asset Class,Weight (%),Notional Value,Quantity,Exchange\n"
        'AAA,ALPHA,Energy,Equity,59.90,600.00,"60.00",NASDAQ\n'
        'BRKB,BETA CLASS B,Financials,Equity,29.95,300.00,"60.00",New York Stock Exchange Inc.\n'
        'CASH,PATH FINANCIAL,Financials,Equity,9.98,100.00,"5.00",NASDAQ\n'
        'OLD,OLD CO CVR,Health Care,Equity,0.00,0.01,"7.00",NO MARKET (E.G. UNLISTED)\n'
        'USD,USD CASH,Cash and/or Derivatives,Cash,0.17,2.00,"-2.00",-\n'
        'ESH4,EMINI MAR 24,Cash and/or Derivatives,Futures,0.00,9.00,"1.00",CME\n'
        '\xa0\n"The content is owned by its issuer, and is no advice."\n',
        ["OLD CO CVR", "USD CASH", "ESH4"],
    ),
    "SPDR": (
        "Fund Name:,Sample ETF\nTicker Symbol:,SMP\nHoldings:,As of 11-Mar-2024\n\n"
        "Name,Ticker,Identifier,SEDOL,Weight,Sector,Shares Held,Local Currency\n"
        "ALPHA,AAA,1,1,59.9,-,60,USD\nBETA CL B,BRK.B,2,2,29.95,-,60,USD\n"
        "PATH FINANCIAL,CASH,3,3,9.98,-,5,USD\nUS DOLLAR,-,999USDZ92,-,0.1,-,1,USD\n"
        "SSI US GOV MONEY MARKET CLASS,-,4,-,0.05,-,1,USD\n"
        "XAF FINANCIAL MAR24,IXAH4,5,-,-0.01,-,2,USD\n"
        "CONTRA OLD CO,2602335D,6,-,0.000003,-,7,USD\nGONE INC,GONE,7,-,0.02,-,1,USD\n"
        "\nPast performance is no guarantee of future results.\n",
        ["US DOLLAR", "MONEY MARKET", "IXAH4", "CONTRA OLD CO"],
    ),
    "Vanguard": (
        "Holdings details\n\nSample ETF (SMP)\n\nEquity,as of 03/11/2024\n\n"
        ",SEDOL,HOLDINGS,TICKER,% OF FUNDS*,MARKET VALUE*,SHARES\n"
        ',1,Alpha,AAA,59.90%,"$600.00",60\n,2,Beta,BRK/B,29.95%,"$300.00",60\n'
        ',3,Path,CASH,9.98%,"$100.00",5\n,---,Old Co CVR,---,<0.01%,"$0.01",7\n\n'
        "Short-term reserves,as of 03/11/2024\n\n,SEDOL,HOLDINGS,TICKER,% OF FUNDS*,FACE AMOUNT\n"
        ',---,Liquidity Fund,MKTLIQ,0.10%,"$1.00"\n\n* Figures may not add up to 100%.\n',
        ["Old Co CVR", "Short-term reserves"],
    ),
    "Invesco": (
        "Ticker,Company,Share/ Par,% TNA,Class of shares,Market value\n"
        "AAA,Alpha,60,59.90%,Common Stock,$600\nBRK/B,Beta,60,29.95%,Common Stock,$300\n"
        "CASH,Path,5,9.98%,Common Stock,$100\n--,FUT,-1,-0.12%,Synthetic Cash,-$1\n"
        "USDPDV,Pending,0,--,Currency,$1\n\n# as of 2024-03-11\n",
        ["FUT", "USDPDV"],
    ),
}


def run(constituents):
    return backtest(BOOK, PRICES, constituents=constituents)


def started(folder, text):
    return run(write(folder, fund=text) / "fund.csv")


@pytest.mark.parametrize("fund", FUNDS)
def test_a_funds_shares_start_the_index_and_its_other_lines_are_named(tmp_path, caplog, fund):
    text, left_out = FUNDS[fund]
    assert started(tmp_path, text).levels["level"].to_list() == pytest.approx([1000, 1060])
    assert all(line in caplog.text for line in left_out)
    [report] = import_files([tmp_path / "fund.csv"], tmp_path / "out")
    assert report.layout == f"{fund} fund holdings"
    assert run(tmp_path / "out/constituents.csv").levels["level"][-1] == pytest.approx(1060)


def test_a_workbook_of_holdings(tmp_path):
    lines = {"Name": ["ALPHA", "US DOLLAR"], "Ticker": ["AAA", "-"], "Weight": [99.9, 0.1]}
    write_xlsx({"holdings": pl.DataFrame(lines)}, tmp_path / "fund.xlsx")
    assert read_constituents(tmp_path / "fund.xlsx").rows() == [("AAA", 99.9)]


@pytest.mark.parametrize(
    ("heading", "weights", "said"),
    [
        ("weight", (0.9, 0.1), ""),
        ("Weight (%)", (90, 10), ""),
        ("% of net assets", ("90%", "10%"), ""),
        ("weight", (45, 5), "add up to 50"),
    ],
)
def test_weights_without_shares_start_the_index(tmp_path, caplog, heading, weights, said):
    result = started(tmp_path, "symbol,{}\nAAA,{}\nCASH,{}\n".format(heading, *weights))
    assert result.levels["level"].to_list() == pytest.approx([1000, 1090])
    assert said in caplog.text if said else not caplog.text and result.warnings.is_empty()


@pytest.mark.parametrize(
    ("text", "kind", "level"),
    [
        ("symbol,weight\nAAA,49\nCASH,49\nGONE,2\n", "not_listed", 1050),
        ("symbol\nAAA\nBRKB\n", "other_spelling", 1050),
        ("symbol\nAAA US Equity\nCASH UW\n", "other_spelling", 1050),
        ("symbol,shares,weight\nAAA,1,50\nCASH,2,50\n", "weights_differ", 1020),
    ],
)
def test_what_is_assumed_of_a_line_is_a_warning_of_the_run(tmp_path, text, kind, level):
    result = started(tmp_path, text)
    assert result.levels["level"][-1] == pytest.approx(level)
    assert result.warnings["kind"].to_list() == [kind]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("symbol,weight\nAAA,90\nGONE,10\n", "GONE are not listed"),
        ("symbol,shares\nAAA,900\nGONE,1\n", "GONE are not listed"),
        ("symbol\nAAA\nTC\n", "TC are not listed"),
        ("symbol\nBRK.B\nBRKB\n", "BRKB are not listed"),
        ("symbol,weight\nAAA,90\nCASH,\n", "Give weight for every member"),
        ("symbol,weight\nAAA,110\nCASH,-10\n", "is negative"),
        ("symbol,name,weight\nAAA,Alpha,70\n,Beta,30\n", "line 3, column symbol"),
    ],
)
def test_a_gap_that_would_move_the_level_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        started(tmp_path, text)
