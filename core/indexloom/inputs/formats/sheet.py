"""A rectangle of cells, before anything is known of what they mean."""

from dataclasses import dataclass

import polars as pl

from indexloom.inputs.problems import LINE, SOURCE, with_origin


@dataclass(frozen=True)
class Joined:
    """The files that a sheet has end to end. Each one's lines are counted on from its offset."""

    sources: list[str]
    names: list[str | None]
    offsets: list[int]

    def file_of(self, lines: pl.Series) -> pl.Series:
        return pl.Series(self.offsets, dtype=lines.dtype).search_sorted(lines, "left") - 1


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
    joined: Joined | None = None

    @property
    def positions(self) -> list[str]:
        return [column for column in self.body.columns if column.isdigit()]

    def first_file(self) -> pl.DataFrame:
        if self.joined is None:
            return self.body
        return self.body.head(self.body[LINE].search_sorted(self.joined.offsets[1], "right"))

    def with_names(self, rows: pl.DataFrame, name: str) -> pl.DataFrame:
        """Give `rows` their file's name as their symbol."""
        if self.joined is None:
            return rows.with_columns(symbol=pl.lit(name))
        names = pl.Series(self.joined.names, dtype=pl.String)
        return rows.with_columns(symbol=names.gather(self.joined.file_of(rows[LINE])))

    def with_origin(self, rows: pl.DataFrame) -> pl.DataFrame:
        rows = with_origin(rows, self.source, self.unit)
        if self.joined is None:
            return rows
        file = self.joined.file_of(rows[LINE])
        return rows.with_columns(
            pl.Series(SOURCE, self.joined.sources, pl.Categorical).gather(file),
            rows[LINE] - pl.Series(self.joined.offsets, dtype=rows[LINE].dtype).gather(file),
        )
