"""JSON: records, one record a line, columns, or any of them under one key."""

import json
from collections.abc import Collection
from typing import Any

import polars as pl

from indexloom.errors import InputError
from indexloom.inputs import limits
from indexloom.inputs.formats.frames import sheet_of
from indexloom.inputs.formats.sheet import Sheet
from indexloom.inputs.mentions import listed, mention

# Numbers stay text, so that they meet the same parser and the same messages as in a CSV file.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)


def read_json(source: str, data: bytes) -> Sheet:
    try:
        columns = _columns(source, _parse(source, data.decode()))
        series = [pl.Series(map(_text, cells), dtype=pl.String) for cells in columns.values()]
    except (RecursionError, UnicodeError):
        raise _not_a_table(source) from None
    if not columns or len({len(column) for column in series}) > 1:
        raise _not_a_table(source)
    return sheet_of(source, list(columns), series)


def _not_a_table(source: str) -> InputError:
    return InputError(
        f"{source} is JSON but not a table. Write a list of records, such as "
        '[{"date": "2024-01-02", "symbol": "AAA", "close": 10.5}].'
    )


def _parse(source: str, text: str) -> Any:
    try:
        try:
            return _DECODER.decode(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
        documents, position = [], 0
        while (position := text.find("{", position)) >= 0:
            document, end = _DECODER.raw_decode(text, position)
            documents.append(document)
            position = end
        return documents
    except json.JSONDecodeError as error:
        raise InputError(
            f"{source}, line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}). "
            "Export it again."
        ) from None


def _columns(source: str, document: Any) -> dict[str, list[Any]]:
    match document:
        case [dict(), *_] if all(isinstance(record, dict) for record in document):
            names = dict.fromkeys(name for record in document for name in record)
            limits.check_shape(source, len(document), len(names))
            return {name: [record.get(name) for record in document] for name in names}
        case [list(names), *rows] if all(_is_row(row, len(names)) for row in rows):
            return {str(name): [row[n] for row in rows] for n, name in enumerate(names)}
        case {"columns": list(names), "data": list(rows)}:
            _mention_keys(source, document, ("columns", "data", "index"))
            return _with_labels(document.get("index"), _columns(source, [names, *rows]))
        case dict():
            return _columns_of_object(source, document)
    raise _not_a_table(source)


def _columns_of_object(source: str, document: dict[str, Any]) -> dict[str, list[Any]]:
    values = list(document.values())
    tables = {k: v for k, v in document.items() if v and isinstance(v, list) and _nested(v[0])}
    if len(tables) == 1:
        [(key, table)] = tables.items()
        columns = _columns(source, table)
        symbol = (
            document.get("symbol") or document.get("ticker") or (key if key.isupper() else None)
        )
        rows = len(next(iter(columns.values()), ()))
        shared = {"symbol": symbol, "currency": document.get("currency")}
        taken = {key, *(name for name in (*shared, "ticker") if name not in columns)}
        _mention_keys(source, document, taken)
        return {name: [value] * rows for name, value in shared.items() if value} | columns
    if tables:  # a list of records for each symbol
        _mention_keys(source, document, tables)
        if not all(isinstance(row, dict) for rows in tables.values() for row in rows):
            raise _not_a_table(source)
        return _columns(
            source, [{"symbol": k, **row} for k, rows in tables.items() for row in rows]
        )
    inner = [k for k, v in document.items() if v and isinstance(v, dict) and _all_nested(v)]
    if len(inner) == 1:  # the table is one level down, beside notes about it
        _mention_keys(source, document, inner)
        return _columns(source, document[inner[0]])
    if all(isinstance(value, list) for value in values):
        return document
    if all(isinstance(value, dict) for value in values):
        if next(iter(document))[:1].isdigit():  # a record for each row label
            return _with_labels(list(document), _columns(source, values))
        labels = list(dict.fromkeys(label for column in values for label in column))
        limits.check_shape(source, len(labels), len(values))
        return _with_labels(labels, {k: list(map(v.get, labels)) for k, v in document.items()})
    return _columns(source, [document])


def _mention_keys(source: str, document: dict[str, Any], used: Collection[str]) -> None:
    if unused := [key for key in document if key not in used]:
        mention(source, f"not used: {listed(unused)}.")


def _with_labels(labels: Any, columns: dict[str, list[Any]]) -> dict[str, list[Any]]:
    """Row labels, as pandas writes them, become a first column without a name."""
    return {"": labels, **columns} if isinstance(labels, list) else columns


def _is_row(row: Any, width: int) -> bool:
    return isinstance(row, list) and len(row) == width


def _all_nested(document: dict[str, Any]) -> bool:
    return all(map(_nested, document.values()))


def _nested(value: Any) -> bool:
    return isinstance(value, dict | list)


def _text(value: Any) -> str | None:
    return value if value is None or isinstance(value, str) else json.dumps(value)
