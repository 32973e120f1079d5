"""The typed rows of one sheet, which remember their cells so that a refusal can quote them."""

from dataclasses import replace

import polars as pl

from indexloom.inputs.cells import words
from indexloom.inputs.cells.dates import parse_dates
from indexloom.inputs.cells.numbers import is_words, parse_numbers
from indexloom.inputs.cells.text import Parsed, parse_distinct
from indexloom.inputs.formats.sheet import Sheet
from indexloom.inputs.options import ReadOptions
from indexloom.inputs.parsing.columns import Layout, split_unit
from indexloom.inputs.parsing.headers import find_header
from indexloom.inputs.parsing.shapes import arrange
from indexloom.inputs.problems import ORIGIN, Problem, Problems, Row, quoted


class Rows:
    """`frame` has every column of the layout, and each row's origin."""

    def __init__(
        self,
        sheet: Sheet,
        layout: Layout,
        options: ReadOptions,
        problems: Problems,
        symbol: str | None = None,
    ) -> None:
        self.layout = layout
        self.problems = problems
        self._cells = arrange(find_header(sheet, layout), layout, problems, symbol)
        self._refused: dict[str, pl.Series] = {}
        parsed = self._parse(options)
        self.frame = self._cells.frame.select(ORIGIN).with_columns(
            **{name: column.values for name, column in parsed.items()},
            **{n: pl.lit(None, dtype) for n, dtype in layout.types.items() if n not in parsed},
        )
        for name, column in parsed.items():
            for cells, error in column.refused:
                self.refuse(cells, name, error.fault, error.remedy)

    def has(self, column: str) -> bool:
        return column in self._cells.frame.columns

    def skip(self, where: pl.Expr) -> int:
        """Leave out the rows that meet `where`, and count them."""
        kept = self.frame.select(~where.fill_null(False)).to_series()
        self.frame = self.frame.filter(kept)
        self._cells = replace(self._cells, frame=self._cells.frame.filter(kept))
        self._refused = {column: cells.filter(kept) for column, cells in self._refused.items()}
        return len(kept) - self.frame.height

    def refuse(self, where: pl.Expr | pl.Series, column: str, fault: str, remedy: str) -> None:
        """Record a problem with `column` in each row that meets `where`, once for each cell."""
        bad = self.frame.select(where).to_series() if isinstance(where, pl.Expr) else where
        if not bad.any():
            return
        bad = bad.fill_null(False)
        if (earlier := self._refused.get(column)) is not None:
            bad &= ~earlier
        self._refused[column] = bad if earlier is None else bad | earlier
        cells = self._cells.frame[column].filter(bad) if self.has(column) else pl.lit(None)

        def describe(row: Row) -> Problem:
            cell, symbol = row["#cell"], row.get("symbol")
            what = "the value" if cell is None or cell == "" else quoted(cell)
            whose = f" for {symbol}" if symbol and column != "symbol" else ""
            heading = self._cells.headings.get(column, symbol if self.has(column) else column)
            return Problem.at(row, str(heading), cell, f"{what}{whose} {fault}", remedy)

        self.problems.add(self.frame.filter(bad).with_columns(cells.alias("#cell")), describe)

    def _parse(self, options: ReadOptions) -> dict[str, Parsed]:
        layout, cells = self.layout, self._cells
        columns = {column.name: column for column in cells.frame.drop(ORIGIN)}
        types = {name: layout.types.get(name, layout.others) for name in columns}
        parsed = parse_numbers(
            {name: column for name, column in columns.items() if types[name] == pl.Float64},
            {name: split_unit(heading)[1] for name, heading in cells.headings.items()},
            options.decimal,
            cells.separator,
        )
        parsed = {
            n: found for n, found in parsed.items() if n in layout.types or not is_words(found)
        }
        for name, column in columns.items():
            if types[name] == pl.Date:
                parsed[name] = parse_dates(column, options.date_order, sessions=layout.sessions)
            elif types[name] == pl.Boolean:
                parsed[name] = parse_distinct(column, words.flag, pl.Boolean())
            elif types[name] == pl.String:
                parsed[name] = parse_distinct(column, layout.reader(name), pl.String())
        return parsed
