"""The one path by which files, frames and gRPC requests become `Tables`."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path

import polars as pl

from indexloom.errors import InputError, NotFoundError
from indexloom.inputs.cells.text import squeeze
from indexloom.inputs.checks.consistency import find_inconsistencies
from indexloom.inputs.checks.repeats import without_repeats
from indexloom.inputs.checks.rows import checked
from indexloom.inputs.formats import read_sheets
from indexloom.inputs.formats.frames import read_frame
from indexloom.inputs.formats.sheet import Sheet
from indexloom.inputs.loading.folders import find_files
from indexloom.inputs.options import AUTOMATIC, ReadOptions
from indexloom.inputs.parsing.columns import LAYOUTS, Layout
from indexloom.inputs.parsing.headers import top_rows
from indexloom.inputs.parsing.rows import Rows
from indexloom.inputs.problems import ORIGIN, Problems
from indexloom.inputs.tables import KEYS, Tables, conform


def read_folder(
    path: str | Path,
    options: ReadOptions = AUTOMATIC,
    *,
    partial: bool = False,
    progress: Callable[[float], None] | None = None,
) -> Tables:
    """Read and check a data folder: all of it, or none.

    A `partial` folder adds to data held elsewhere. It needs no prices, and the caller runs
    `check_consistency` on the whole. `progress` is called with each further fraction that is done.
    """
    files = find_files(Path(path))
    if partial and not files:
        raise NotFoundError(f"{path} has no data: no file is named {', '.join(LAYOUTS)}.")
    if not partial and not any(file.table == "prices" for file in files):
        raise NotFoundError(
            f"{path} has no prices file. Add prices.csv with the columns date, symbol and close, "
            "or make a data folder from vendor files with `indexloom import`."
        )
    problems = Problems()
    sizes = [file.path.stat().st_size if file.path.exists() else 0 for file in files]
    total = sum(sizes) or 1
    advance = progress or (lambda _: None)

    def parts() -> Iterator[tuple[str, pl.DataFrame]]:
        for file, size in zip(files, sizes, strict=True):
            half = size / total / 2
            layout = LAYOUTS[file.table]
            sheet = read_sheet(file.path, layout, options)
            advance(half)
            yield file.table, checked(Rows(sheet, layout, options, problems, file.symbol))
            advance(half)

    tables = assemble(parts(), problems, partial=partial)
    return tables if partial else _require_prices(tables, str(path))


def tables_from_frames(
    frames: Mapping[str, object], options: ReadOptions = AUTOMATIC, *, partial: bool = False
) -> Tables:
    """Check pandas or Polars frames, keyed by table name, exactly as files are checked."""
    if unknown := sorted(set(frames) - set(LAYOUTS)):
        raise InputError(f"There is no table {unknown[0]!r}. The tables are {', '.join(LAYOUTS)}.")
    problems = Problems()
    sheets = {name: read_frame(name, frame) for name, frame in frames.items() if frame is not None}
    parts = (
        (name, checked(Rows(sheet, LAYOUTS[name], options, problems)))
        for name, sheet in sheets.items()
        if sheet.body.height
    )
    tables = assemble(parts, problems, partial=partial)
    return tables if partial else _require_prices(tables, "The data")


def check_tables(tables: Tables) -> Tables:
    """The same tables, checked one by one and made canonical. Any of them may be empty."""
    return tables_from_frames(dict(tables.items()), partial=True)


def read_sheet(path: Path, layout: Layout, options: ReadOptions) -> Sheet:
    """Of a workbook, the sheet named after the table, or else the only one with its columns."""
    sheets = read_sheets(path, options.encoding, layout.count_known)
    if len(sheets) == 1:
        return sheets[0]
    named = [sheet for sheet in sheets if squeeze(sheet.name) == layout.name]
    needed = min(2, len(layout.required))
    fitting = named or [s for s in sheets if max(map(layout.count_known, top_rows(s))) >= needed]
    if len(fitting) != 1:
        raise InputError(
            f"{path}: it is not clear which of the sheets {', '.join(s.name for s in sheets)} "
            f"holds the table. Name that sheet {layout.name}."
        )
    return fitting[0]


def assemble(
    parts: Iterable[tuple[str, pl.DataFrame]], problems: Problems, *, partial: bool
) -> Tables:
    """Join each table's checked parts, and raise every problem found on the way."""
    gathered: dict[str, list[pl.DataFrame]] = {}
    for table, part in parts:
        # A row without its key has been refused already, and would only conflict with its like.
        gathered.setdefault(table, []).append(part.drop_nulls(LAYOUTS[table].required))
    frames = {table: conform(table) for table in LAYOUTS}
    for table in list(gathered):
        joined = pl.concat(gathered.pop(table), how="diagonal")
        frames[table] = without_repeats(joined, KEYS[table], problems)
    if not partial:
        find_inconsistencies(frames, problems)
    problems.raise_if_any()
    return Tables(**{table: frame.drop(ORIGIN, strict=False) for table, frame in frames.items()})


def _require_prices(tables: Tables, source: str) -> Tables:
    if tables.prices.is_empty():
        raise InputError(f"{source} has no prices: the prices table has no row with a close.")
    return tables
