"""Tables out. Users' text never becomes a formula, and floats keep every digit."""

from collections.abc import Mapping
from pathlib import Path

import polars as pl

from indexloom.errors import InputError
from indexloom.inputs.formats.formulas import inert_frame
from indexloom.inputs.parsing.columns import LAYOUTS
from indexloom.inputs.tables import Tables

_XLSX_ROWS = 1_048_575


def csv_text(frame: pl.DataFrame) -> str:
    return inert_frame(frame).write_csv()


def write_csv(frame: pl.DataFrame, path: str | Path) -> None:
    """Write a CSV file, making its folder if need be."""
    try:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        with Path(path).open("wb") as file:
            inert_frame(frame).write_csv(file)
    except OSError as error:
        raise unwritable(path, error) from None


def write_xlsx(sheets: Mapping[str, pl.DataFrame], path: str | Path) -> None:
    """Write a workbook in which text is stored as text, whatever it looks like."""
    import xlsxwriter

    for name, frame in sheets.items():
        if frame.height > _XLSX_ROWS:
            raise InputError(f"{name} has more rows than a worksheet holds. Write it as CSV.")
    options = {
        "nan_inf_to_errors": True,
        "default_date_format": "yyyy-mm-dd",
        "remove_timezone": True,
    }
    try:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        with Path(path).open("wb") as file, xlsxwriter.Workbook(file, options) as book:
            for name, frame in sheets.items():
                sheet = book.add_worksheet(name)
                sheet.add_write_handler(str, type(sheet).write_string)
                sheet.freeze_panes(1, 0)
                for number, row in enumerate((frame.columns, *frame.iter_rows())):
                    sheet.write_row(number, 0, row)
                sheet.autofit()
    except OSError as error:
        raise unwritable(path, error) from None


def write_folder(tables: Tables, path: str | Path) -> None:
    """Write each table that has rows as `NAME.csv`, without its empty columns."""
    for name, frame in tables.items():
        if frame.height:
            required = LAYOUTS[name].required
            used = [c.name for c in frame if c.name in required or c.null_count() < frame.height]
            write_csv(frame.select(used), Path(path) / f"{name}.csv")


def unwritable(path: str | Path, error: OSError) -> InputError:
    return InputError(f"{path} cannot be written: {error.strerror or error}.")
