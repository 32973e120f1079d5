"""Adding vendors' files to a data folder: all of them, or none."""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import polars as pl

from indexloom.errors import InputError
from indexloom.inputs.checks.currencies import is_foreign
from indexloom.inputs.checks.rows import checked
from indexloom.inputs.loading import constituents
from indexloom.inputs.loading.data_sets import assemble, read_sheet
from indexloom.inputs.loading.folders import find_files
from indexloom.inputs.options import AUTOMATIC, ReadOptions
from indexloom.inputs.parsing.columns import LAYOUTS
from indexloom.inputs.parsing.headers import find_header
from indexloom.inputs.parsing.rows import Rows
from indexloom.inputs.problems import ORIGIN, Problems
from indexloom.inputs.tables import KEYS, Tables, conform
from indexloom.inputs.vendors.recognition import recognise, supply
from indexloom.inputs.writing import unwritable, write_csv, write_folder

_MEMBERS = constituents.LAYOUT.name
# Vendors word these differently without disagreeing, so the first wording stands.
_WORDINGS = ("name", "sector", "industry", "type")

Parts = list[tuple[str, pl.DataFrame]]


@dataclass(frozen=True)
class Imported:
    """What was made of one file. `rows` counts the rows that it gave to each table."""

    file: str
    layout: str
    rows: dict[str, int]
    notes: list[str]
    warnings: list[str]


def import_files(
    paths: Sequence[str | Path],
    out: str | Path,
    options: ReadOptions = AUTOMATIC,
    *,
    symbols: Sequence[str] = (),
    dates: Sequence[date] = (),
    exchanges: Sequence[str] = (),
) -> list[Imported]:
    """Add vendors' files to the data folder `out`, which keeps the rows that it has.

    `symbols`, `dates` and `exchanges` go in order to the files that lack them. One date or one
    exchange serves all.
    """
    files = [recognise(Path(path), options) for path in paths]
    problems = Problems()
    parts: Parts = []
    reports = []
    for file, given in zip(files, supply(files, symbols, dates, exchanges), strict=True):
        rows = Rows(file.sheet, file.vendor.layout, options, problems, given.symbol)
        extract = file.vendor.extract(rows, given)
        tables = {name: frame for name, frame in extract.tables.items() if frame.height}
        if not tables and not problems.total:
            raise InputError(f"{file.path} ({file.vendor.name}) has no rows of data.")
        parts += tables.items()
        counts = {name: frame.height for name, frame in tables.items()}
        notes = [f"The symbol is {given.symbol}."] * bool(given.symbol) + extract.notes
        reports.append(Imported(str(file.path), file.vendor.name, counts, notes, extract.warnings))

    folder = Path(out)
    changed = {name for name, _ in parts}
    if any(name == "prices" and is_foreign(frame) for name, frame in parts):
        changed.add("securities")  # which is where a close's currency is kept
    members = _one_membership([frame for name, frame in parts if name == _MEMBERS], folder)
    new = [(name, conform(name, frame)) for name, frame in parts if name != _MEMBERS]
    held = _held_parts(folder, changed, options, problems)
    merged = assemble(
        _first_wording([*held, *new]), problems, partial=False, calendar=options.calendar
    )
    _write(Tables(**{name: t for name, t in merged.items() if name in changed}), members, folder)
    return reports


def _held_parts(folder: Path, changed: set[str], options: ReadOptions, problems: Problems) -> Parts:
    """What the folder has already. A file that we could not write back whole is left alone."""
    parts = []
    for file in find_files(folder, named_only=True) if folder.exists() else ():
        layout = LAYOUTS[file.table]
        sheet = find_header(read_sheet(file.path, layout, options), layout)
        rows = Rows(sheet, layout, options, problems, file.symbol)
        is_ours = file.path == folder / f"{file.table}.csv" and all(
            map(rows.has, sheet.header or ())
        )
        if file.table in changed and not is_ours:
            raise InputError(
                f"{file.path} is not in the form that import writes, and would lose by being "
                "rewritten. Import into another folder, naming that file too."
            )
        parts.append((file.table, checked(rows)))
    return parts


def _first_wording(parts: Parts) -> Parts:
    listings = [frame for name, frame in parts if name == "securities"]
    if len(listings) < 2:
        return parts
    joined = pl.concat(listings, how="diagonal")
    worded = [name for name in _WORDINGS if name in joined.columns]
    first = pl.col(worded).first(ignore_nulls=True).over(KEYS["securities"])
    others = [(name, frame) for name, frame in parts if name != "securities"]
    return [*others, ("securities", joined.with_columns(first))]


def _one_membership(lists: list[pl.DataFrame], folder: Path) -> pl.DataFrame | None:
    if not lists:
        return None
    first, *others = (frame.drop(ORIGIN) for frame in lists)
    if (path := folder / f"{_MEMBERS}.csv").exists():
        others.append(constituents.read_constituents(path))
    if not all(map(first.equals, others)):
        raise InputError(
            f"{path} can hold one fund's holdings only. Import each into a folder of its own."
        )
    return first


def _write(tables: Tables, members: pl.DataFrame | None, folder: Path) -> None:
    """Files are finished aside and then moved in, so a full disk damages none."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder, prefix=".import-") as aside:
            write_folder(tables, aside)
            if members is not None:
                write_csv(members, Path(aside) / f"{_MEMBERS}.csv")
            for path in Path(aside).iterdir():
                path.replace(folder / path.name)
    except OSError as error:
        raise unwritable(folder, error) from None
