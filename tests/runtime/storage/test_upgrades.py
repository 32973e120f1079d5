"""Databases of released schemas, and backups, open whole and carry on."""

import gzip
import sqlite3
from contextlib import closing
from datetime import date, datetime
from pathlib import Path

import pytest
import sqlalchemy as sa

from indexloom_runtime.clock import EASTERN
from indexloom_runtime.settings import SERVICES
from indexloom_runtime.storage import schema
from indexloom_runtime.storage.database import Database
from tests.support import trio
from tests.support.chains import local_worker
from tests.support.services import LocalServices, outer_environ, run_cli

RELEASED = Path(__file__).parent / "released"
REVISIONS = sorted(file.name.removesuffix(".db.gz") for file in RELEASED.glob("*.db.gz"))


def unpack(revision, folder):
    file = folder / f"{revision}.db"
    file.write_bytes(gzip.decompress((RELEASED / f"{revision}.db.gz").read_bytes()))
    return file


def rows_of(file):
    with closing(sqlite3.connect(file)) as connection:
        names = connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
        return {
            name: sorted(connection.execute(f'SELECT * FROM "{name}"'), key=repr)
            for (name,) in names
        }


def on(url, *arguments):
    return run_cli(*arguments, environ=outer_environ() | {"INDEXLOOM_DATABASE_URL": url})


@pytest.fixture
def backup(tmp_path):
    return unpack(REVISIONS[-1], tmp_path)


def test_the_present_schema_has_a_fixture_with_rows_in_every_table(backup):
    assert REVISIONS[-1] == schema.revisions()[-1], (
        "run python -m tests.runtime.storage.write_released"
    )
    assert [name for name, rows in rows_of(backup).items() if not rows] == []


@pytest.mark.parametrize("revision", REVISIONS)
def test_a_released_revision_is_never_edited(tmp_path, revision):
    def layout(database):
        inspector = sa.inspect(database.engine)
        return repr((inspector.get_multi_columns(), inspector.get_multi_indexes()))

    with closing(Database.at(tmp_path / "new.db")) as new, new.write() as session:
        schema.upgrade(session.connection(), revision)
    with closing(Database.at(unpack(revision, tmp_path))) as released, closing(new):
        assert layout(new) == layout(released)


@pytest.mark.parametrize("revision", REVISIONS)
def test_migration_in_place_keeps_every_row(tmp_path, revision):
    file = unpack(revision, tmp_path)
    before = {name: len(rows) for name, rows in rows_of(file).items()}
    assert on(f"sqlite:///{file}", "migrate").exit_code == 0
    assert {name: len(rows) for name, rows in rows_of(file).items()}.items() >= before.items()


@pytest.mark.integration
@pytest.mark.parametrize("revision", REVISIONS)
def test_a_released_database_is_read_and_takes_its_announced_review_into_effect(
    tmp_path, settings, clock, empty_url, revision
):
    assert on(empty_url, "restore", unpack(revision, tmp_path)).exit_code == 0
    clock.set(datetime(2024, 3, 19, 18, tzinfo=EASTERN))
    restored = LocalServices(settings.model_copy(update={"database_url": empty_url}), clock)
    with closing(restored), local_worker(restored.start(*SERVICES).resources):
        cli, reference = restored.cli, restored.resources.reference
        assert reference.tables(2).prices["close"].to_list() == [1000.0]
        assert reference.tables().prices.equals(trio.tables().prices)
        assert cli("audit", "--caller", "operator", "--json").json()
        assert {run["state"] for run in cli("runs", "list", "--json").json()} == {"succeeded"}

        advanced = cli("advance", "TRIO", "--to", trio.END)
        assert advanced.exit_code == 0, advanced.stderr
        assert cli("verify", "TRIO").exit_code == 0
        history = cli("history", "TRIO", "--from", trio.LAUNCH, "--json").json()
    closes = {date.fromisoformat(row["day"]): row["level"] for row in history}
    assert len(closes) == 14
    assert closes == pytest.approx({day: trio.level(day) for day in closes}, rel=1e-12)


@pytest.mark.integration
def test_restore_and_backup_lose_nothing(tmp_path, backup, empty_url):
    assert on(empty_url, "restore", backup).exit_code == 0
    assert on(empty_url, "backup", tmp_path / "again.db").exit_code == 0
    assert rows_of(tmp_path / "again.db") == rows_of(backup)


@pytest.mark.integration
def test_a_backup_holds_no_half_finished_write(tmp_path, resources):
    url = resources.settings.required("database_url")
    with resources.database.write() as session:
        session.connection().execute(sa.text("INSERT INTO index_name VALUES ('DONE', 'A')"))
    with resources.database.write() as session:
        session.connection().execute(sa.text("INSERT INTO index_name VALUES ('PENDING', 'B')"))
        assert on(url, "backup", tmp_path / "live.db").exit_code == 0
    assert rows_of(tmp_path / "live.db")["index_name"] == [("DONE", "A")]


def test_neither_command_overwrites_anything(tmp_path, backup):
    home = tmp_path / "new" / "home"
    assert run_cli("restore", backup, "--home", home).exit_code == 0
    before = backup.read_bytes()
    for command, fault in (("restore", "is not empty"), ("backup", "overwrites nothing")):
        result = run_cli(command, backup, "--home", home)
        assert (result.exit_code, fault in result.stderr) == (2, True)
    assert backup.read_bytes() == before


def test_a_damaged_foreign_or_newer_backup_is_refused(tmp_path, backup):
    (tmp_path / "cut.db").write_bytes(backup.read_bytes()[:50_000])
    (tmp_path / "notes.txt").write_text("no database")
    with closing(sqlite3.connect(backup)) as connection, connection:
        connection.execute("UPDATE alembic_version SET version_num = '9999_x'")
    for file, fault in [
        (tmp_path / "cut.db", "damaged"),
        (tmp_path / "notes.txt", "not a backup"),
        (tmp_path / "absent.db", "there is no file"),
        (backup, "install the newer release"),
    ]:
        result = run_cli("restore", file, "--home", tmp_path / "home")
        assert (result.exit_code, fault in result.stderr) == (2, True), result.stderr
    assert not (tmp_path / "home").exists()
