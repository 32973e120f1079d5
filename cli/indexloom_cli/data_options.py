"""What every command that reads market data shares: options, a progress bar and warnings."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from indexloom.reading import DateOrder, DecimalMark, ReadOptions

if TYPE_CHECKING:
    from indexloom.inputs import DataWarnings
    from indexloom.tables import Tables

_PANEL = "Reading files"

DateOrderOption = Annotated[
    DateOrder | None,
    typer.Option(
        "--date-order",
        help="How to read 01/02/2024 when the file and the trading calendar do not settle it.",
        rich_help_panel=_PANEL,
    ),
]
DecimalOption = Annotated[
    DecimalMark | None,
    typer.Option(
        "--decimal",
        help="The decimal mark, when the file does not settle what 1,234 means.",
        rich_help_panel=_PANEL,
    ),
]
EncodingOption = Annotated[
    str | None,
    typer.Option(
        "--encoding",
        help="The code page of files that are not Unicode, such as cp1251 or gbk.",
        rich_help_panel=_PANEL,
    ),
]


def read_with_progress(path: Path, options: ReadOptions, partial: bool = False) -> "Tables":
    """Read a data folder, with a progress bar if standard error is a terminal."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    from indexloom.inputs import read_folder

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Reading", total=None)

        def show(done: int, total: int, name: str) -> None:
            bar.update(task, completed=done, total=total, description=f"Reading {escape(name)}")

        return read_folder(path, options, partial=partial, progress=show)


def report_warnings(found: "DataWarnings", path: Path) -> None:
    """Write the full list to `path`, and its summary to standard error."""
    found.write(path)
    if found:
        typer.echo("\n".join((*found.summary(), f"The full list is in {path}.")), err=True)
