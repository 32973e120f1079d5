"""Files that are parsed together give what each would give alone."""

import gzip

import polars as pl
import pytest

from indexloom.errors import InputError
from indexloom.inputs import read_folder
from tests.core.inputs.folders import write

HEADER = "Date,Open,Close\n"
ROWS = "2024-01-16,1,{0}.5\n2024-01-17,1,{0}.75\n"


def read(folder, *texts):
    return read_folder(
        write(folder, **{f"prices/{s}.csv": t for s, t in zip("ABC", texts, strict=True)})
    )


@pytest.mark.parametrize(
    "second",
    [
        HEADER + ROWS.format(2),
        HEADER + ROWS.format(2).rstrip(),
        HEADER + ROWS.format(2) + "\n\n",
        HEADER + ROWS.format(2) + "Total,2,5.25\n",
        HEADER + ROWS.format(2).replace("\n", "\r\n"),
        HEADER + '16/01/2024,1,"2,5"\n17/01/2024,1,"2,75"\n',
        "A title\n" + HEADER + ROWS.format(2),
        "Price,Close\nTicker,B\nDate,\n2024-01-16,2.5\n2024-01-17,2.75\n",
        gzip.compress((HEADER + ROWS.format(2)).encode(), mtime=0),
    ],
)
def test_one_file_may_differ_from_the_rest(tmp_path, caplog, second):
    prices = read(tmp_path, HEADER + ROWS.format(1), second, HEADER + ROWS.format(3)).prices
    assert prices["symbol", "close"].rows() == [
        (symbol, n + part) for part in (0.5, 0.75) for n, symbol in enumerate("ABC", 1)
    ]
    assert caplog.text.count("not used: 'Open'") <= 2


@pytest.mark.parametrize("title", ["", "A title\n"])
def test_a_bad_row_is_found_in_its_own_file(tmp_path, title):
    top = title + HEADER
    with pytest.raises(InputError, match=rf"C\.csv, line {top.count(chr(10)) + 2}, column Close"):
        read(tmp_path, top + ROWS.format(1), top, top + "2024-01-16,1,1\n2024-01-17,1,-3\n")


def test_a_file_that_was_cut_off_is_refused_among_many(tmp_path):
    whole = "Date,Close,Volume\n2024-01-16,125.5,900\n"
    with pytest.raises(InputError, match=r"B\.csv, line 3: the file ends in the middle"):
        read(tmp_path, whole, whole + "2024-01-17,12", whole)


def test_downloads_that_name_their_own_ticker(tmp_path):
    top = "Price,Close,Open\nTicker,{0},{0}\nDate,,\n"
    texts = (top.format(s) + f"2024-01-16,{n},9\n" for n, s in enumerate(("X", "Y", "Z"), 1))
    assert read(tmp_path, *texts).prices["symbol", "close"].rows() == [("X", 1), ("Y", 2), ("Z", 3)]


@pytest.mark.parametrize(
    "columns", [["Date", "Close", "Volume"], ["Volume", "Close", "Date"], ["Date", "Close"]]
)
def test_parquet_files(tmp_path, columns):
    (folder := tmp_path / "prices").mkdir()
    rows = pl.DataFrame({"Date": ["2024-01-16", "2024-01-17"], "Close": [1.0, 2.0], "Volume": 7})
    rows.select(columns).write_parquet(folder / "A.parquet")
    rows.tail(1).write_parquet(folder / "B.parquet")
    found = read_folder(tmp_path).prices
    assert found["symbol", "close"].rows() == [("A", 1), ("A", 2), ("B", 2)]
    assert found["volume"][-1] == 7
    rows.with_columns(Close=pl.Series([1.0, -2.0])).write_parquet(folder / "C.parquet")
    with pytest.raises(InputError, match=r"C\.parquet, row 2, column Close"):
        read_folder(tmp_path)
