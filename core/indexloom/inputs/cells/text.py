"""Reading a column through its distinct values, which are few even when its rows are many."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass

import polars as pl

# How files say "not given" where a number, a date or a keyword belongs.
NOT_GIVEN = frozenset(
    ("", "n/a", "#n/a", "#n/a n/a", "na", "n.a.", "<na>", "nan", "nat", "null", "none", "nil")
) | {"-", "--", ".", "\u2013", "\u2014", "\\n"}

_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00\u200b\u200e\u200f\ufeff]")


class CellError(ValueError):
    """A value that its column cannot hold: what is wrong with it, and what to do."""

    def __init__(self, fault: str, remedy: str) -> None:
        super().__init__(fault, remedy)
        self.fault = fault
        self.remedy = remedy


@dataclass(frozen=True)
class Parsed:
    """A column's values, null where a cell is not given or is one of the `refused`."""

    values: pl.Series
    refused: tuple[tuple[pl.Series, CellError], ...] = ()
    currencies: pl.Series | None = None  # what each number's sign or code states
    assumed: str | None = None  # for a notice: what the cells themselves did not settle


def tidy(text: str) -> str:
    """Trim, drop invisible characters, and give accents and spaces one form."""
    if text.isascii() and text.isprintable():
        return text.strip()
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).replace("\xa0", " ").strip()


def snake_case(text: str) -> str:
    """`Ex-Date ` and `EX DATE` are both `ex_date`."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", tidy(text)).lower()).strip("_")


def squeeze(text: str) -> str:
    """`Ex-Date` and `exDate` are both `exdate`."""
    return snake_case(text).replace("_", "")


def parse_distinct(cells: pl.Series, parse: Callable[[str], object], dtype: pl.DataType) -> Parsed:
    """Apply `parse`, which may raise CellError, once to each distinct cell."""
    cells = cells.cast(pl.String)
    distinct = cells.drop_nulls().unique().to_list()
    values: list[object] = []
    refused: dict[tuple[str, str], list[str]] = {}
    for text in distinct:
        try:
            values.append(parse(tidy(text)))
        except CellError as error:
            values.append(None)
            refused.setdefault((error.fault, error.remedy), []).append(text)
    if values == distinct:
        return Parsed(cells.cast(dtype))
    return Parsed(
        cells.replace_strict(distinct, pl.Series(values, dtype=dtype), default=None),
        tuple((cells.is_in(texts), CellError(*why)) for why, texts in sorted(refused.items())),
    )
