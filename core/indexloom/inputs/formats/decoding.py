"""From text in any encoding to UTF-8 with plain line ends."""

import codecs
import re

from indexloom.errors import InputError
from indexloom.inputs.mentions import mention

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Western text has its accents singly or in pairs, and never as well-formed UTF-8.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\xc2-\xc5][\x80-\xbf]")
_CONTROL_BYTES = re.compile(rb"[\x01-\x08\x0e-\x19]")
_SAMPLE = 4096


def to_utf8(source: str, data: bytes, encoding: str | None) -> bytes:
    """A mark or valid UTF-8 outranks `encoding`, which may be meant for another file."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if wide_or_marked := marked or _unmarked_utf16(data[:_SAMPLE]):
        data = _recode(source, data, wide_or_marked)
    elif _CONTROL_BYTES.search(data, 0, _SAMPLE):
        raise InputError(f"{source} is not text, xlsx, Parquet or gzip. Export it as CSV.")
    elif (bad_byte := _first_non_utf8(data)) is not None:
        if encoding is None and _NOT_WESTERN.search(data):
            raise _undecodable(source, data, bad_byte, "UTF-8")
        data = _recode(source, data, encoding or "cp1252")
        if encoding is None:
            mention(source, "not UTF-8, so read as cp1252. If names look wrong, pass --encoding.")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # DOS programs end a file with Ctrl-Z.
    return data.rstrip(b"\x1a")


def _unmarked_utf16(sample: bytes) -> str | None:
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if abs(even - odd) <= len(sample) / 4:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _first_non_utf8(data: bytes) -> int | None:
    try:
        if not data.isascii():
            data.decode()
    except UnicodeDecodeError as error:
        return error.start
    return None


def _recode(source: str, data: bytes, encoding: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except UnicodeError as error:
        raise _undecodable(source, data, getattr(error, "start", 0), encoding) from None


def _undecodable(source: str, data: bytes, position: int, encoding: str) -> InputError:
    line = data.count(b"\n", 0, position) + 1
    return InputError(
        f"{source}, line {line}: the bytes {data[position : position + 4].hex(' ')} are not "
        f"{encoding} text. Save the file as UTF-8, or name its encoding with --encoding "
        "(such as cp1252, cp1251, gbk, cp932 or cp949)."
    )
