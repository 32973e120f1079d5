"""A rectangle of cells, before anything is known of what they mean."""

from dataclasses import dataclass

import polars as pl


@dataclass(frozen=True)
class Sheet:
    """`body` has a column for each position ("0", "1", ...) and the line of each row."""

    source: str
    body: pl.DataFrame
    header: tuple[str, ...] | None = None  # None: it is still among the rows
    symbols: tuple[str, ...] | None = None  # a second header row, with each column's symbol
    unit: str = "row"
    name: str = ""  # in a workbook
    separator: str = ""  # in a text file
    short_line: int | None = None  # a last line that lacks both its end and some of its fields

    @property
    def positions(self) -> list[str]:
        return [column for column in self.body.columns if column.isdigit()]
