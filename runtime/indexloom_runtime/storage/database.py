"""The SQL database: SQLite shared by the processes of one machine, or PostgreSQL."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy import exc
from sqlmodel import Session

from indexloom.errors import InputError, UnavailableError

_LOCK_WAIT_SECONDS = 60
_CONNECT_SECONDS = 3
# SQLite reports a statement that is wrong in the same class as a file that it cannot use.
_SQLITE_OUTAGES = ("BUSY", "LOCKED", "CANTOPEN", "IOERR", "FULL", "READONLY", "NOTADB", "CORRUPT")


class Database:
    def __init__(self, url: str, connections: int = 10, fsync: bool = True) -> None:
        parsed = _parse(url)
        is_sqlite = parsed.get_backend_name() == "sqlite"
        self.file = Path(parsed.database or "") if is_sqlite else None
        self.engine = sa.create_engine(
            parsed,
            pool_size=connections,
            max_overflow=connections,
            pool_pre_ping=not is_sqlite,
            hide_parameters=True,
            connect_args=(
                {"timeout": _LOCK_WAIT_SECONDS, "isolation_level": None}
                if is_sqlite
                else {"connect_timeout": _CONNECT_SECONDS, "tcp_user_timeout": 15_000}
            ),
        )
        if is_sqlite:
            sa.event.listen(self.engine, "connect", partial(_prepare_sqlite, fsync))
            sa.event.listen(self.engine, "begin", _begin_sqlite)

    @classmethod
    def at(cls, file: Path) -> "Database":
        return cls(sqlite_url(file))

    @contextmanager
    def read(self) -> Iterator[Session]:
        with self._translated(), Session(self.engine, expire_on_commit=False) as session:
            yield session

    @contextmanager
    def write(self, lock: str | None = None) -> Iterator[Session]:
        """One transaction, committed on exit. Writers that name the same lock take turns."""
        with self.read() as session, session.begin():
            connection = session.connection(execution_options={"writing": True})
            if lock is not None and self.file is None:
                connection.execute(
                    sa.text("SELECT pg_advisory_xact_lock(hashtext(current_schema()), :key)"),
                    {"key": zlib.crc32(lock.encode()) >> 1},
                )
            yield session

    @contextmanager
    def snapshot(self) -> Iterator[sa.Connection]:
        """A connection that sees all tables as of one instant, as any SQLite transaction does."""
        options = {} if self.file else {"isolation_level": "REPEATABLE READ"}
        with self.read() as session:
            yield session.connection(execution_options=options)

    def make_folder(self) -> None:
        """Make the folder of a SQLite file."""
        try:
            if self.file:
                self.file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the database {self}: {error.strerror}") from None

    def ping(self) -> None:
        with self.read() as session:
            session.connection().execute(sa.text("SELECT 1 FROM alembic_version"))

    def close(self) -> None:
        self.engine.dispose()

    def __str__(self) -> str:
        url = self.engine.url
        return str(self.file or f"{url.host or 'localhost'}:{url.port or 5432}/{url.database}")

    @contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except exc.TimeoutError:
            raise UnavailableError(f"every connection to the database {self} is busy") from None
        except exc.DataError as error:
            raise InputError(f"the database cannot hold a value: {_cause(error)}") from None
        except exc.DBAPIError as error:
            if not _is_outage(error):
                raise
            raise UnavailableError(f"cannot use the database {self}: {_cause(error)}") from None


def sqlite_url(file: Path) -> str:
    return sa.URL.create("sqlite", database=str(file)).render_as_string()


def _parse(url: str) -> sa.URL:
    try:
        parsed = sa.make_url(url)
    except (exc.ArgumentError, ValueError):
        parsed = sa.URL.create("unknown")
    if parsed.get_backend_name() in ("postgres", "postgresql"):
        return parsed.set(drivername="postgresql+psycopg")
    if parsed.drivername == "sqlite" and parsed.database not in (None, "", ":memory:"):
        return parsed
    raise InputError(
        "the database URL must look like sqlite:///FILE or postgresql://USER:PASSWORD@HOST/DATABASE"
    )


def _prepare_sqlite(fsync: bool, connection: Any, _: object) -> None:
    # WAL lets readers go on beside a writer. FULL keeps a commit through a power cut.
    synchronous = "FULL" if fsync else "OFF"
    for pragma in ("journal_mode = WAL", f"synchronous = {synchronous}", "foreign_keys = ON"):
        connection.execute(f"PRAGMA {pragma}")


def _begin_sqlite(connection: sa.Connection) -> None:
    # A writer takes the lock first: upgrading a read lock fails at once instead of waiting.
    writing = connection.get_execution_options().get("writing")
    connection.exec_driver_sql("BEGIN IMMEDIATE" if writing else "BEGIN")


def _is_outage(error: exc.DBAPIError) -> bool:
    if name := getattr(error.orig, "sqlite_errorname", None):
        return name.split("_")[1] in _SQLITE_OUTAGES
    return error.connection_invalidated or isinstance(error, exc.OperationalError)


def _cause(error: exc.DBAPIError) -> str:
    return str(error.orig).partition("\n")[0]
