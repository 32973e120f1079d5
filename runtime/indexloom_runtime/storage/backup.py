"""Backup and restore. A backup is a SQLite database, whichever kind it was taken from."""

import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from indexloom.errors import InputError, NotFoundError, PreconditionError
from indexloom_runtime.storage import schema
from indexloom_runtime.storage.columns import UtcDateTime
from indexloom_runtime.storage.database import Database

_ROWS_AT_ONCE = 200


def write_backup(database: Database, file: Path) -> int:
    """Copy every table as of one instant, and return the number of rows."""
    if file.exists():
        raise PreconditionError(f"{file} exists, and a backup overwrites nothing")
    schema.require_exists(database)
    try:
        # The file gets its name only when it is whole.
        with tempfile.TemporaryDirectory(prefix=".backup-", dir=file.parent) as folder:
            draft = Path(folder) / "backup.db"
            with closing(Database.at(draft)) as copy, database.snapshot() as source:
                revision = schema.revision_of(source)
                if revision is None:
                    raise PreconditionError(f"the database {database} is empty")
                with copy.write() as session:
                    rows = _copy(source, session.connection(), revision)
            # Without a write-ahead log, the file opens on read-only media too.
            with closing(sqlite3.connect(draft)) as connection:
                connection.execute("PRAGMA journal_mode = DELETE")
            draft.chmod(0o600)
            draft.rename(file)
    except OSError as error:
        raise InputError(f"cannot write {file}: {error.strerror}") from None
    return rows


def restore_backup(file: Path, database: Database) -> int:
    """Fill an empty database and bring it up to this release, all in one transaction."""
    if not file.is_file():
        raise NotFoundError(f"there is no file {file}")
    address = f"{file.resolve().as_uri()}?mode=ro"
    backup = sa.create_engine("sqlite://", creator=lambda: sqlite3.connect(address, uri=True))
    try:
        revision = _check(backup, file)
        database.make_folder()
        with backup.connect() as source, database.write(schema.LOCK) as session:
            target = session.connection()
            if schema.revision_of(target) is not None:
                raise PreconditionError(
                    f"the database {database} is not empty: restore into a new one, "
                    "before anything migrates it"
                )
            rows = _copy(source, target, revision)
            schema.upgrade(target, "head")
    finally:
        backup.dispose()
    return rows


def _check(backup: sa.Engine, file: Path) -> str:
    try:
        with backup.connect() as connection:
            verdict = connection.scalar(sa.text("PRAGMA integrity_check(1)"))
            revision = connection.scalar(sa.text("SELECT version_num FROM alembic_version"))
    except sa.exc.DBAPIError as error:
        verdict, revision = error.orig, None
    if verdict != "ok" or not isinstance(revision, str):
        raise InputError(f"{file} is not a backup, or is damaged: {verdict}")
    schema.require_known(revision, f"the backup {file}")
    return revision


def _copy(source: sa.Connection, target: sa.Connection, revision: str) -> int:
    schema.upgrade(target, revision)
    originals, rows = _reflect(source).tables, 0
    for table in _reflect(target).sorted_tables:
        if table.name == "alembic_version":
            continue
        if target.execute(table.select().limit(1)).first():  # A row that its revision put there.
            target.execute(table.delete())
        everything = originals[table.name].select().execution_options(yield_per=_ROWS_AT_ONCE)
        for some in source.execute(everything).mappings().partitions():
            target.execute(table.insert(), [dict(row) for row in some])
            rows += len(some)
        _continue_sequence(target, table)
    return rows


def _reflect(connection: sa.Connection) -> sa.MetaData:
    def portable(_inspector: object, _table: object, column: dict[str, Any]) -> None:
        if isinstance(column["type"], sa.DateTime):
            column["type"] = UtcDateTime()
        elif isinstance(column["type"], sa.JSON):
            column["type"] = sa.JSON(none_as_null=column["nullable"])

    metadata = sa.MetaData()
    sa.event.listen(metadata, "column_reflect", portable)
    metadata.reflect(connection)
    return metadata


def _continue_sequence(connection: sa.Connection, table: sa.Table) -> None:
    """PostgreSQL would otherwise hand out the copied ids again."""
    if connection.dialect.name == "postgresql" and (key := table.autoincrement_column) is not None:
        sequence = sa.func.pg_get_serial_sequence(f'"{table.name}"', key.name)
        connection.execute(sa.select(sa.func.setval(sequence, sa.func.max(key))))
