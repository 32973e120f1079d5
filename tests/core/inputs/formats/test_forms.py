"""An ordinary file gives the result of a clean one."""

import gzip
import io
import json
from datetime import date, datetime

import pandas as pd
import polars as pl
import pytest
import xlsxwriter

from indexloom.errors import InputError
from indexloom.inputs import ReadOptions, read_folder, tables_from_frames
from indexloom.market import build_market
from tests.core.inputs.folders import read, refusal, write

ROWS = [
    (date(2024, 1, 2), "BRK.B", 1234.5, 1_200_300.0),
    (date(2024, 1, 2), "NA", 20.25, 500.0),
    (date(2024, 1, 16), "BRK.B", 1240.125, 1_100_000.0),
    (date(2024, 1, 16), "NA", 21.0, 700.0),
]
COLUMNS = ["date", "symbol", "close", "volume"]
HEADER = "date,symbol,close,volume\n"
BODY = (
    "2024-01-02,BRK.B,1234.5,1200300\n2024-01-02,NA,20.25,500\n"
    "2024-01-16,BRK.B,1240.125,1100000\n2024-01-16,NA,21,700\n"
)
CLEAN = HEADER + BODY
FRAME = pl.DataFrame(ROWS, schema=COLUMNS, orient="row")
RECORDS = FRAME.with_columns(pl.col("date").cast(str)).to_dicts()
PANDAS = pd.DataFrame(ROWS, columns=COLUMNS).astype({"date": "datetime64[ns]"})


def each_line(change, text=CLEAN):
    return "".join(f"{change(line)}\n" for line in text.splitlines())


def with_numbers(separator, *cells):
    rows = (f"{day},{symbol}".split(",") for day, symbol, *_ in ROWS)
    lines = ([*row, *numbers.split("|")] for row, numbers in zip(rows, cells, strict=True))
    return "".join(separator.join(line) + "\n" for line in (COLUMNS, *lines))


def workbook(**sheets):
    data = io.BytesIO()
    with xlsxwriter.Workbook(data, {"default_date_format": "m/d/yy"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return data.getvalue()


def parquet(frame):
    data = io.BytesIO()
    frame.write_parquet(data)
    return data.getvalue()


TEXT_FORMS = {
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "semicolons": CLEAN.replace(",", ";"),
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "spaces after separators": CLEAN.replace(",", ", "),
    "all quoted": each_line(lambda line: ",".join(f'"{c}"' for c in line.split(","))),
    "quoted and padded": each_line(lambda line: " , ".join(f'"{c}"' for c in line.split(","))),
    "trailing separator": each_line(lambda line: f"{line},"),
    "columns reversed": each_line(lambda line: ",".join(line.split(",")[::-1])),
    "rows reversed": HEADER + "".join(BODY.splitlines(keepends=True)[::-1]),
    "unknown column": each_line(lambda line: f'{line},5" remark'),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "gzip under a plain name": gzip.compress(CLEAN.encode()),
    "header case and spacing": " DATE , Symbol,CLOSE ,Volume\n" + BODY,
    "synonyms": "Trade Date,Ticker,Close/Last,Vol.\n" + BODY,
    "units in headings": "Date (yyyy-mm-dd),Symbol,Close (USD),Volume [shares]\n" + BODY,
    "units row": HEADER + ",,USD,shares\n" + BODY,
    "group row": "Keys,,Values,\n" + CLEAN,
    "titles": "Closing prices, by day\nDate,2024-02-01\n# Source: a vendor\n\n" + CLEAN,
    "blank rows": "\n" + CLEAN.replace("500\n", "500\n\n,,,\n   \n") + "\n\n",
    "total row": CLEAN + "Total,,2515.875,2301500\n",
    "footer": CLEAN + "\nSource: Vendor, Inc.\nFile Creation Time: 0116202418:00\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "joined with itself": CLEAN + CLEAN,
    "class spellings": CLEAN.replace("BRK.B", "brk-b", 1).replace("BRK.B", "BRK/B "),
    "class with a space": CLEAN.replace("BRK.B", "BRK B"),
    "no trade": CLEAN + "2024-01-03,NA,,0\n2024-01-04,NA,NaN,\n2024-01-05,NA,n/a,n/a\n",
    "dollars": with_numbers(
        ",", '"$1,234.50"|"1,200,300"', "$20.25|500", '"$1,240.125"|"1,100,000"', "$ 21|700"
    ),
    "decimal commas": with_numbers(
        ";", "1.234,5|1.200.300", "20,25|500", "1.240,125|1.100.000", "21|700"
    ),
    "spaces between thousands": with_numbers(
        ";", "1\xa0234,5|1 200 300", "20,25|500", "1\u202f240,125|1'100'000", "21|700"
    ),
    "suffixes and exponents": with_numbers(
        ",", "1.2345E+03|1.2003M", "20.25|0.5k", "1240.125|1.1 million", "21.0|700.0"
    ),
    "scale in heading": with_numbers(
        ",", "1234.5|1200.3", "20.25|0.5", "1240.125|1100", "21|0.7"
    ).replace("volume", "Volume (000s)"),
}
FILE_FORMS = {
    "PRICES.CSV": CLEAN,
    "prices.tsv.gz": gzip.compress(CLEAN.replace(",", "\t").encode()),
    "prices.parquet": parquet(FRAME.cast({"date": pl.Datetime, "close": pl.Float32})),
    "prices.xlsx": workbook(Notes=[["Read me"]], Data=[["Closes"], [], COLUMNS, *ROWS]),
    "prices.json": json.dumps(RECORDS, indent=1),
    "prices.jsonl": "\n".join(map(json.dumps, RECORDS)),
}
JSON_FORMS = {
    "under a key": json.dumps({"status": "ok", "data": RECORDS}),
    "code fence": f"```json\n{json.dumps(RECORDS)}\n```\n",
    "lists": json.dumps({name: [row[name] for row in RECORDS] for name in COLUMNS}),
    "by symbol": json.dumps({s: [r for r in RECORDS if r["symbol"] == s] for s in ("NA", "BRK.B")}),
    **{
        f"pandas {form}": PANDAS.to_json(orient=form, date_format="iso")
        for form in ("columns", "index", "split", "table")
    },
}


def prices(tables, columns=COLUMNS):
    return tables.prices.select(columns).rows()


@pytest.mark.parametrize("form", TEXT_FORMS)
def test_text_forms(tmp_path, form):
    assert prices(read(tmp_path, prices=TEXT_FORMS[form])) == ROWS


@pytest.mark.parametrize("name", FILE_FORMS)
def test_file_formats(tmp_path, name):
    assert prices(read_folder(write(tmp_path, **{name: FILE_FORMS[name]}))) == ROWS


@pytest.mark.parametrize("form", JSON_FORMS)
def test_json_forms(tmp_path, form):
    assert prices(read_folder(write(tmp_path, **{"prices.json": JSON_FORMS[form]}))) == ROWS


@pytest.mark.parametrize("folder", ["prices/", ""])
def test_a_file_for_each_symbol(tmp_path, folder):
    files = {
        f"{folder}{name}.csv": "Date,Open,Close,Volume\n"
        + "".join(f"{d},1,{close},{volume}\n" for d, s, close, volume in ROWS if s == symbol)
        for name, symbol in (("BRK-B", "BRK.B"), ("NA", "NA"))
    }
    assert prices(read_folder(write(tmp_path, **files))) == ROWS


@pytest.mark.parametrize("corner", ["Date", ""])
def test_a_column_for_each_symbol(tmp_path, corner):
    wide = f"{corner},BRK/B,NA\n2024-01-02,1234.5,20.25\n2024-01-03,,\n2024-01-16,1240.125,21\n"
    assert prices(read(tmp_path, prices=wide), COLUMNS[:3]) == [row[:3] for row in ROWS]


def test_wide_symbols_may_look_like_headings(tmp_path):
    tables = read(tmp_path, prices="date,LOW,CLOSE,HD,MAS,DHI\n2024-01-02,1,2,3,4,5\n")
    assert dict(prices(tables, ["symbol", "close"])) == {
        "LOW": 1, "CLOSE": 2, "HD": 3, "MAS": 4, "DHI": 5
    }  # fmt: skip


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.lazy().cast({"symbol": pl.Categorical}),
        PANDAS,
        PANDAS.set_index(["date", "symbol"]),
        PANDAS.assign(date=PANDAS["date"].dt.tz_localize("America/New_York")).convert_dtypes(),
        PANDAS.pivot(index="date", columns="symbol"),
        PANDAS.pivot(index="date", columns="symbol").swaplevel(axis=1),
    ],
)
def test_frames(frame):
    assert prices(tables_from_frames({"prices": frame})) == ROWS


def test_a_wide_pandas_frame_with_gaps():
    wide = pd.DataFrame(
        {"AAA": [1.5, None], 1234: [2, 3]}, index=pd.date_range("2024-01-02", periods=2)
    )
    assert prices(tables_from_frames({"prices": wide}), ["symbol", "close"]) == [
        ("1234", 2), ("AAA", 1.5), ("1234", 3)
    ]  # fmt: skip


def test_tickers_stay_text(tmp_path):
    tickers = ["0700", "1234", "1E5", "INF", "NA", "NAN", "NONE", "NULL", "SUM", "TOTAL", "TRUE"]
    tables = read(
        tmp_path,
        prices="date,symbol,close\n" + "".join(f"2024-01-02,{t},1\n" for t in tickers),
        securities="symbol\n" + "\n".join(tickers[:-1]),
    )
    assert tables.prices["symbol"].to_list() == tickers
    assert tables.securities["symbol"].to_list() == tickers[:-1]


def test_a_ticker_listed_again_after_a_removal_is_a_new_security(tmp_path):
    tables = read(
        tmp_path,
        prices="date,symbol,close\n2024-01-02,BRK-B,10\n2024-01-03,BRK/B,11\n2024-02-01,BRK B,90\n",
        actions="ex_date,symbol,type\n2024-01-04,brk.b,merger\n",
    )
    market = build_market(tables)
    first, second, later = (market.find("BRK.B", day) for day in tables.prices["date"])
    assert first == second != later


def test_spreadsheet_cells_keep_their_digits_and_tickers(tmp_path):
    rows = [
        COLUMNS[:3],
        [datetime.fromisoformat("2024-01-02 16:00"), 1234, 1 / 3],
        [45294, True, 1.5e-11],
    ]
    tables = read_folder(write(tmp_path, **{"prices.xlsx": workbook(Sheet=rows)}))
    assert prices(tables, COLUMNS[:3]) == [
        (date(2024, 1, 2), "1234", 1 / 3), (date(2024, 1, 3), "TRUE", 1.5e-11)
    ]  # fmt: skip


def test_keywords_in_everyday_words(tmp_path):
    securities = (
        "Ticker,Company,Exchange,Security Type,ICB Code,Country,Currency,Optionable,ESG Grade\n"
        "AAA,Soci\xe9t\xe9 A,Nasdaq GS,Common Stock,40202010.0,United States,usd,Yes,B+\n"
        "BBB,n/a,NYSE American,Closed-End Fund,533,Atlantis,,0,\n"
        "CCC,NA,NYSE Arca,ETF,,NA,n/a,,\n"
    )
    columns = ["name", "exchange", "type", "icb", "country", "currency", "optionable", "esg_grade"]
    assert read(tmp_path, securities=securities.encode("cp1252")).securities[columns].rows() == [
        ("Soci\xe9t\xe9 A", "XNAS", "common", "40202010", "US", "USD", True, "B+"),
        (None, "XASE", "closed_end_fund", "0533", "Atlantis", None, False, None),
        ("NA", "ARCX", "etf", None, "NA", None, None, None),
    ]


@pytest.mark.parametrize(
    ("name", "encoding"), [("\u0421\u0431\u0435\u0440", "cp1251"), ("\u817e\u8baf", "gbk")]
)
def test_other_code_pages_are_asked_for(tmp_path, name, encoding):
    message = refusal(tmp_path, securities=f"symbol,name\nAAA,{name}\n".encode(encoding))
    assert "securities.csv, line 2" in message
    assert "--encoding" in message
    assert read_folder(tmp_path, ReadOptions(encoding=encoding)).securities["name"][0] == name


def test_fundamentals_keep_further_numbers_but_not_remarks(tmp_path):
    text = "date,symbol,cash,minority interest,free float,Sales,Remark\n"
    text += "2024-01-02,AAA,27.3B,(12),85%,$1.5m,ok\n"
    row = read(tmp_path, fundamentals=text).fundamentals.row(0, named=True)
    assert [row[name] for name in ("cash", "minority_interest", "free_float", "sales")] == [
        27_300_000_000, -12, 0.85, 1_500_000
    ]  # fmt: skip
    assert "remark" not in row


@pytest.mark.parametrize(("written", "ratio"), [("3:2", 1.5), ("1-for-10", 0.1), ("4/1", 4)])
def test_split_ratios(tmp_path, written, ratio):
    actions = f"ex_date,symbol,type,ratio\n2024-01-03,AAA,Stock Split,{written}\n"
    assert read(tmp_path, actions=actions).actions["ratio"][0] == ratio


@pytest.mark.parametrize(
    ("text", "as_point", "as_comma"),
    [("2024-01-02;AAA;1,234", 1234, 1.234), ("2024-01-02;AAA;1.234", 1.234, 1234)],
)
def test_an_unsettled_decimal_mark_is_asked_for(tmp_path, text, as_point, as_comma):
    assert "--decimal point or --decimal comma" in refusal(
        tmp_path, prices=f"date;symbol;close\n{text}"
    )
    for mark, close in (("point", as_point), ("comma", as_comma)):
        assert read_folder(tmp_path, ReadOptions(decimal=mark)).prices["close"][0] == close


def test_one_column_settles_the_decimal_mark_of_another(tmp_path):
    tables = read(tmp_path, prices="date;symbol;close;volume\n2024-01-02;AAA;12,5;1.234\n")
    assert prices(tables, ["close", "volume"]) == [(12.5, 1234)]


def test_the_decimal_option_leaves_alone_a_file_that_settles_it(tmp_path):
    write(tmp_path, prices=CLEAN, shares="date;symbol;shares\n2024-01-02;NA;1.234\n")
    tables = read_folder(tmp_path, ReadOptions(decimal="comma"))
    assert (prices(tables), tables.shares["shares"][0]) == (ROWS, 1234)


def test_several_sheets_that_fit_are_not_guessed_between(tmp_path):
    write(tmp_path, **{"prices.xlsx": workbook(Old=[COLUMNS, *ROWS], New=[COLUMNS, *ROWS])})
    with pytest.raises(InputError, match="Name that sheet prices"):
        read_folder(tmp_path)


def test_a_table_under_a_near_name_is_mentioned(tmp_path, caplog):
    assert read(
        tmp_path, action="ex_date,symbol,type\n", published="date,close\n"
    ).actions.is_empty()
    assert "action.csv was not read" in caplog.text
    assert "published" not in caplog.text
