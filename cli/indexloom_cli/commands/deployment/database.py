"""`indexloom migrate`, `backup` and `restore`. They work on the database itself, not over gRPC."""

from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from indexloom_cli.options import DatabaseHome, database_url
from indexloom_cli.output import progress

if TYPE_CHECKING:
    from indexloom_runtime.storage.database import Database


def migrate(home: DatabaseHome = None) -> None:
    """Create the database's tables, or bring them up to this release. `up` does this by itself.

    Example: INDEXLOOM_DATABASE_URL=postgresql://indexloom@db/indexloom indexloom migrate
    """
    from indexloom_runtime.storage import schema

    with _open(home) as database:
        before, now = schema.migrate(database), schema.revisions()[-1]
    change = "is already at" if before == now else f"went from {before or 'empty'} to"
    typer.echo(f"The database {database} {change} revision {now}.")


def backup(
    file: Annotated[Path, typer.Argument(help="The file to write. It must not exist yet.")],
    home: DatabaseHome = None,
) -> None:
    """Copy the database, as of one instant, into one file. The stack may keep running.

    Example: indexloom backup friday.db
    """
    from indexloom_runtime.storage.backup import write_backup

    with _open(home) as database, progress("Copying"):
        rows = write_backup(database, file)
    typer.echo(f"Wrote {rows:,} rows of {database} to {file}.")


def restore(
    file: Annotated[Path, typer.Argument(help="A file written by `indexloom backup`.")],
    home: DatabaseHome = None,
) -> None:
    """Fill an empty database, SQLite or PostgreSQL, from a backup of either.

    Example: indexloom restore friday.db --home restored
    """
    from indexloom_runtime.storage.backup import restore_backup

    with _open(home) as database, progress("Restoring"):
        rows = restore_backup(file, database)
    typer.echo(f"Restored {rows:,} rows from {file} into {database}.")


def _open(home: Path | None) -> closing["Database"]:
    from indexloom_runtime.storage.database import Database

    return closing(Database(database_url(home)))


def register(app: typer.Typer) -> None:
    for command in (migrate, backup, restore):
        app.command()(command)
