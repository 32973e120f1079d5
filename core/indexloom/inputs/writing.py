"""Tables out. Users' text never becomes a formula, and floats keep every digit."""

import re
from collections.abc import Mapping
from pathlib import Path

import polars as pl

from indexloom.errors import InputError
from indexloom.tables import Tables

# A spreadsheet runs a cell that starts like this, unless an apostrophe comes first. Text that
# already starts with apostrophes gets one more, so that readers can always take one away.
_FORMULA = r"'*(?:[\t\r]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20])"
_NUMBER = r"[+-]?[0-9]+(?:\.[0-9]*)?(?:[eE][+-]?[0-9]+)?%?"
ESCAPED = f"^'({_FORMULA})"

_XLSX_ROWS = 1_048_575


def inert(text: str) -> str:
    """`text` as a CSV cell that a spreadsheet shows and does not run."""
    return f"'{text}" if re.match(_FORMULA, text) and not re.fullmatch(_NUMBER, text) else text


def _inert_frame(frame: pl.DataFrame) -> pl.DataFrame:
    columns = []
    for column in frame:
        if column.dtype in (pl.String, pl.Categorical, pl.Enum):
            column = column.cast(pl.String)
            risky = column.filter(column.str.contains(f"^{_FORMULA}")).unique()
            if len(risky):
                column = column.replace({text: inert(text) for text in risky})
        columns.append(column.alias(inert(column.name)))
    return pl.DataFrame(columns)


def csv_text(frame: pl.DataFrame) -> str:
    return _inert_frame(frame).write_csv()


def write_csv(frame: pl.DataFrame, path: str | Path) -> None:
    """Write a CSV file, making its folder if need be."""
    try:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        with Path(path).open("wb") as file:
            _inert_frame(frame).write_csv(file)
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
    from indexloom.inputs.layouts import LAYOUTS

    for name, frame in tables.items():
        if frame.height:
            required = LAYOUTS[name].required
            used = [c.name for c in frame if c.name in required or c.null_count() < frame.height]
            write_csv(frame.select(used), Path(path) / f"{name}.csv")


def unwritable(path: str | Path, error: OSError) -> InputError:
    return InputError(f"{path} cannot be written: {error.strerror or error}.")
