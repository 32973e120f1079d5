"""CSV and its kin: commas, tabs, semicolons and pipes."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice, zip_longest

import polars as pl

from indexloom.errors import InputError
from indexloom.inputs import limits
from indexloom.inputs.formats.formulas import ESCAPED
from indexloom.inputs.formats.sheet import Sheet
from indexloom.inputs.problems import LINE

_SEPARATORS = ",\t;|"
_SAMPLE_LINES = 60
_SAMPLE_BYTES = 2**20
_BATCH_ROWS = 50_000


def read_delimited(source: str, data: bytes, count_known: Callable[[Sequence[str]], int]) -> Sheet:
    sample = data[:_SAMPLE_BYTES].decode(errors="ignore").split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES]
    splits = {mark: [_split(line, mark) for line in sample] for mark in _SEPARATORS}
    separator = max(splits, key=lambda mark: max(map(count_known, splits[mark])))
    if not any(map(count_known, splits[separator])):
        separator = max(splits, key=lambda mark: sum(len(row) > 1 for row in splits[mark]))
    width = max(map(len, splits[separator]))
    lines = data.count(b"\n") + (not data.endswith(b"\n"))
    limits.check_shape(source, lines, width)

    body = _read_regular(data, separator, width, lines)
    if body is None:
        body = pl.concat(_read_irregular(source, data, separator, lines), how="diagonal")
    body = _unescaped(body, data)
    *_, before, last = "", *data[-_SAMPLE_BYTES:].decode(errors="ignore").rsplit("\n", 2)
    is_short = last and len(_split(last, separator)) < len(_split(before, separator))
    short_line = lines if is_short else None
    return Sheet(source, body, unit="line", separator=separator, short_line=short_line)


def read_regular_lines(data: bytes, separator: str, width: int, lines: int) -> pl.DataFrame | None:
    """Rows alone, in UTF-8. None if they need more care than that."""
    if b"\r" in data and b"\r" in (data := data.replace(b"\r\n", b"\n")):
        return None
    body = _read_regular(data, separator, width, lines)
    return None if body is None else _unescaped(body, data)


def _unescaped(body: pl.DataFrame, data: bytes) -> pl.DataFrame:
    return body.with_columns(pl.col(pl.String).str.replace(ESCAPED, "$1")) if b"'" in data else body


def _split(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return line.split(separator)


def _read_regular(data: bytes, separator: str, width: int, lines: int) -> pl.DataFrame | None:
    """The fast way, for a file with one row a line and quotes only around whole fields."""
    if b'"' in data and (f'{separator} "'.encode() in data or b'  "' in data):
        return None
    positions = separator.join(map(str, range(width))).encode()
    try:
        body = pl.read_csv(b"\n".join((positions, data)), separator=separator, infer_schema=False)
    except pl.exceptions.PolarsError:
        return None
    return body.with_row_index(LINE, offset=1) if body.height == lines else None


def _read_irregular(source: str, data: bytes, separator: str, lines: int) -> Iterator[pl.DataFrame]:
    rows = _numbered_rows(source, data, separator)
    while batch := list(islice(rows, _BATCH_ROWS)):
        numbers, cells = zip(*batch, strict=True)
        limits.check_shape(source, lines, max(map(len, cells)))
        columns = (pl.Series(str(n), c, pl.String) for n, c in enumerate(zip_longest(*cells)))
        yield pl.DataFrame([pl.Series(LINE, numbers, pl.UInt32), *columns])


def _numbered_rows(source: str, data: bytes, separator: str) -> Iterator[tuple[int, list[str]]]:
    unpadded = re.sub(rb'" +(?=[%b\n])' % separator.encode(), b'"', data)
    text = io.TextIOWrapper(io.BytesIO(unpadded), encoding="utf-8", newline="\n")
    reader = csv.reader(text, delimiter=separator, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{source}, line {line}: a quote is left open or stands inside a value ({error}). "
            'Put the whole value in quotes, and write a quote within it as "".'
        ) from None
