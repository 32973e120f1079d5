"""Users' text stays text in a spreadsheet, and numbers keep every digit."""

import csv
import zipfile

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from indexloom.errors import InputError
from indexloom.inputs import csv_text, inert, read_folder, write_csv, write_folder, write_xlsx
from tests.core.inputs.folders import read

FORMULAS = ["=1+1", "+cmd|' /C calc'!A0", "-2+3", "@SUM(A1)", "\t=1", " =1", "{=1}"]


def test_csv_cells_and_headings_do_not_start_a_formula(tmp_path):
    risky, safe = FORMULAS[:-1], ["-0.05", "+3%", "A-1", "it's"]
    write_csv(pl.DataFrame({"=name": risky + safe}), tmp_path / "new" / "out.csv")
    with (tmp_path / "new" / "out.csv").open() as file:
        cells = [cell for [cell] in csv.reader(file)]
    assert cells == ["'=name", *(f"'{text}" for text in risky), *safe]
    assert list(map(inert, risky + safe)) == cells[1:]


@given(st.lists(st.floats(allow_nan=False), min_size=1))
def test_floats_survive_exactly(numbers):
    assert list(map(float, csv_text(pl.DataFrame({"x": numbers})).split()[1:])) == numbers


def test_a_workbook_holds_no_formula_or_link(tmp_path):
    texts = [*FORMULAS, "http://example.com", "1234"]
    write_xlsx({"names": pl.DataFrame({"name": texts})}, tmp_path / "out.xlsx")
    with zipfile.ZipFile(tmp_path / "out.xlsx") as book:
        sheet = book.read("xl/worksheets/sheet1.xml").decode()
    assert sheet.count('t="s"') == len(texts) + 1
    assert "<f" not in sheet
    assert "hyperlink" not in sheet


def test_a_written_folder_reads_back_the_same(tmp_path):
    tables = read(
        tmp_path / "in",
        prices="date,symbol,close\n2024-01-02,=A,0.30000000000000004\n2024-01-02,NA,1.234\n",
        securities="symbol,name,note\n=A,=1+1,\"two\nlines\"\nNA,''=1,'quoted'\n",
    )
    assert tables.securities["name"].to_list() == ["=1+1", "'=1"]
    write_folder(tables, tmp_path / "out")
    for (_, before), (_, after) in zip(
        tables.items(), read_folder(tmp_path / "out").items(), strict=True
    ):
        assert after.equals(before)


def test_a_place_that_cannot_be_written_is_named(tmp_path):
    with pytest.raises(InputError, match="cannot be written"):
        write_csv(pl.DataFrame({"x": [1]}), tmp_path)
