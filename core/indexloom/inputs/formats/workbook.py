"""Excel workbooks."""

import io
import re
import zipfile
import zlib

import fastexcel
import polars as pl

from indexloom.errors import InputError
from indexloom.inputs import limits
from indexloom.inputs.formats.sheet import Sheet
from indexloom.inputs.problems import LINE

_CELL_COLUMN = re.compile(rb'<(?:\w+:)?c [^>]*?r="([A-Z]+)\d')
_ROW_NUMBER = re.compile(rb'<(?:\w+:)?row [^>]*?r="(\d+)"')
_UNCALCULATED = re.compile(rb'(<c r="\w+"(?: s="\d+")?)><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


def read_workbook(source: str, data: bytes) -> list[Sheet]:
    try:
        book = fastexcel.read_excel(_prepared(source, data))
        sheets = [_read_sheet(source, book, name) for name in book.sheet_names]
    except (fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error, RuntimeError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"{source} is not a readable xlsx workbook ({cause}). "
            "Save it again, or unpack it if it is a zip archive."
        ) from None
    if not (filled := [sheet for sheet in sheets if sheet.body.height]):
        raise InputError(f"{source} is empty. Export it again, or remove it.")
    return filled


def _prepared(source: str, data: bytes) -> bytes:
    """The workbook once its size is checked, with its failed formulas spelled out."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        limits.check_unpacked(source, len(data), sum(part.file_size for part in archive.infolist()))
        changed = {}
        for name in archive.namelist():
            if "worksheets/" in name and name.endswith(".xml"):
                xml = archive.read(name)
                _check_extent(source, xml)
                if (spelled := _spell_failures(xml)) != xml:
                    changed[name] = spelled
        if not changed:
            return data
        copy = io.BytesIO()
        with zipfile.ZipFile(copy, "w") as rewritten:
            for name in archive.namelist():
                rewritten.writestr(name, changed.get(name) or archive.read(name))
        return copy.getvalue()


def _spell_failures(xml: bytes) -> bytes:
    """The reader takes #DIV/0! for an empty cell, which in a price column would be no trade."""
    xml = _UNCALCULATED.sub(rb'\1 t="str"><v>#formula never calculated</v></c>', xml)
    return re.sub(rb'(<c [^>]*?)t="e"', rb'\1t="str"', xml) if b't="e"' in xml else xml


def _check_extent(source: str, xml: bytes) -> None:
    """The reader allocates a sheet's whole rectangle, however few of its cells are filled."""
    columns = {match[1] for match in _CELL_COLUMN.finditer(xml)}
    rows = max((int(match[1]) for match in _ROW_NUMBER.finditer(xml)), default=0)
    limits.check_shape(source, rows, max(map(_column_number, columns), default=0))


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("@")) * 26**n for n, letter in enumerate(reversed(letters)))


def _read_sheet(source: str, book: fastexcel.ExcelReader, name: str) -> Sheet:
    # Read as text, a number is rounded to nine decimals, so its digits come from a second pass.
    texts = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string").to_polars()
    numbers = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="float").to_polars()
    columns = [
        pl.when(text.cast(pl.Float64, strict=False) != number)
        .then(number.cast(pl.String))
        .otherwise(text)
        .alias(str(n))
        for n, (text, number) in enumerate(zip(texts, numbers, strict=True))
    ]
    label = source if len(book.sheet_names) == 1 else f"{source}, sheet {name}"
    return Sheet(label, pl.select(columns).with_row_index(LINE, offset=1), name=name)
