"""From a file of any format to sheets of cells. The content decides the format, not the name."""

import gzip
import io
import os
import re
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path

from indexloom.errors import InputError, NotFoundError
from indexloom.inputs import limits
from indexloom.inputs.formats.decoding import to_utf8
from indexloom.inputs.formats.delimited import read_delimited
from indexloom.inputs.formats.frames import read_parquet
from indexloom.inputs.formats.records import read_json
from indexloom.inputs.formats.sheet import Sheet
from indexloom.inputs.formats.workbook import read_workbook

SUFFIXES = (
    *(".csv", ".tsv", ".tab", ".psv", ".txt"),
    *(".xlsx", ".xlsm", ".parquet", ".pq", ".json", ".jsonl", ".ndjson"),
)
PARQUET = b"PAR1"
_DATA_NAME = re.compile(
    rf"(?!\.|~\$)(.+)(?:{'|'.join(map(re.escape, SUFFIXES))})(?:\.gz)?", re.IGNORECASE | re.DOTALL
)
_JSON_START = re.compile(rb'(```\w*\n)?\s*(\{\s*["}]|\[\s*[\[{\]]|//)')
_UNPACK_STEP = 2**24


def data_stem(path: Path) -> str | None:
    """`BRK.B` for `BRK.B.csv.gz`. None if the name is not that of a data file."""
    match = _DATA_NAME.fullmatch(path.name)
    return match and match[1]


def read_sheets(
    path: Path, encoding: str | None, count_known: Callable[[Sequence[str]], int]
) -> list[Sheet]:
    """Every sheet of a file. `count_known` scores a row as a header, to tell the separator."""
    return sheets_in(str(path), content(path), encoding, count_known)


def sheets_in(
    source: str, data: bytes, encoding: str | None, count_known: Callable[[Sequence[str]], int]
) -> list[Sheet]:
    if data.startswith(PARQUET):
        return [read_parquet(source, data)]
    if data.startswith(b"PK\x03\x04"):
        return read_workbook(source, data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source} is an old or encrypted Excel file. Save it as plain .xlsx.")
    data = to_utf8(source, data, encoding)
    if not data or data.isspace():
        raise InputError(f"{source} is empty. Export it again, or remove it.")
    if start := _JSON_START.match(data):
        # The lines of a code fence are emptied and not removed, so that line numbers hold.
        fenced = b"\n" + data[start.end(1) :].rstrip().removesuffix(b"```") if start[1] else data
        return [read_json(source, fenced)]
    return [read_delimited(source, data, count_known)]


def content(path: Path) -> bytes:
    """A file's bytes, unpacked."""
    try:
        with io.FileIO(path) as file:
            limits.FILE_BYTES.check(str(path), os.fstat(file.fileno()).st_size)
            data = file.readall()
    except FileNotFoundError:
        raise NotFoundError(f"There is no file {path}.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    return _gunzip(str(path), data) if data.startswith(b"\x1f\x8b") else data


def _gunzip(source: str, packed: bytes) -> bytes:
    consumed, unpacked = io.BytesIO(packed), io.BytesIO()
    try:
        with gzip.GzipFile(fileobj=consumed) as stream:
            while unpacked.write(stream.read(_UNPACK_STEP)):
                limits.check_unpacked(source, consumed.tell(), unpacked.tell())
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{source} is a damaged gzip file ({error}). Fetch it again.") from None
    return unpacked.getvalue()
