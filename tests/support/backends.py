"""A fresh database and a Redis key prefix for a test, embedded or on the servers given by URL."""

import atexit
import os
import shutil
import tempfile
import uuid
from contextlib import ExitStack, closing, contextmanager
from datetime import datetime
from functools import cache
from pathlib import Path

import redis
import sqlalchemy as sa

from indexloom_cli.stack.processes import Guardian, Ports
from indexloom_cli.stack.valkey import Valkey
from indexloom_runtime.clock import EASTERN, DrivenClock
from indexloom_runtime.serving.tokens import issue_token
from indexloom_runtime.settings import Settings
from indexloom_runtime.storage.database import Database
from indexloom_runtime.storage.schema import migrate

START = datetime(2024, 1, 2, 8, tzinfo=EASTERN)
ROLES_OF = {
    "service": ["service"],
    "operator-a": ["operator"],
    "operator-b": ["operator", "approver"],
    "approver": ["approver"],
    "feed": ["feed"],
    "subscriber": ["subscriber"],
}

_SESSION = ExitStack()
atexit.register(_SESSION.close)


@contextmanager
def own_valkey(folder, durable=True):
    with closing(Ports()) as ports, closing(Guardian()) as guardian:
        server = Valkey(folder, ports.reserve(), folder / "log", guardian, durable)
        server.start()
        try:
            yield server
        finally:
            server.kill()


@cache
def _session_folder():
    return Path(_SESSION.enter_context(tempfile.TemporaryDirectory(prefix="indexloom-test-")))


@cache
def _shared_valkey():
    return _SESSION.enter_context(own_valkey(_session_folder() / "valkey", durable=False))


@cache
def _migrated_file():
    file = _session_folder() / "migrated.db"
    with closing(Database(f"sqlite:///{file}")) as database:
        migrate(database)
    return file


@cache
def tokens():
    """Each test user's token."""
    file = _session_folder() / "tokens.toml"
    return {user: issue_token(file, user, roles) for user, roles in ROLES_OF.items()}


@contextmanager
def fresh_database(folder, external=False, migrated=True):
    """The URL of a SQLite file or, if `external`, of a PostgreSQL schema of its own."""
    name = f"test_{uuid.uuid4().hex}"
    server = os.environ.get("INDEXLOOM_TEST_POSTGRES_URL")
    if not (external and server):
        if migrated:
            shutil.copy(_migrated_file(), folder / f"{name}.db")
        yield f"sqlite:///{folder / name}.db"
        return
    url = sa.make_url(server).update_query_dict({"options": f"-csearch_path={name}"})
    with closing(Database(url.render_as_string(hide_password=False))) as database:
        with database.engine.begin() as connection:
            connection.execute(sa.text(f"CREATE SCHEMA {name}"))
        try:
            if migrated:
                migrate(database)
            yield url.render_as_string(hide_password=False)
        finally:
            with database.engine.begin() as connection:
                connection.execute(sa.text(f"DROP SCHEMA {name} CASCADE"))


@contextmanager
def fresh_settings(folder, external=False):
    """Settings with the service's token and a clock file that stands at START."""
    redis_url = (external and os.environ.get("INDEXLOOM_TEST_REDIS_URL")) or _shared_valkey().url
    prefix = f"test-{uuid.uuid4().hex}:"
    DrivenClock(START, path=folder / "clock")
    with fresh_database(folder, external) as database_url:
        try:
            yield Settings.load(
                {
                    "INDEXLOOM_DATABASE_URL": database_url,
                    "INDEXLOOM_SQLITE_FSYNC": "false",
                    "INDEXLOOM_REDIS_URL": redis_url,
                    "INDEXLOOM_REDIS_PREFIX": prefix,
                    "INDEXLOOM_CLOCK_FILE": str(folder / "clock"),
                    "INDEXLOOM_TOKEN": tokens()["service"],
                    "INDEXLOOM_TOKENS_FILE": str(_session_folder() / "tokens.toml"),
                }
            )
        finally:
            with redis.Redis.from_url(redis_url) as client:
                if keys := list(client.scan_iter(f"{prefix}*", count=1000)):
                    client.unlink(*keys)
