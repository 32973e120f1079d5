"""The schema's history, and programs that meet a database of another age."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlmodel import SQLModel

from indexloom.errors import PreconditionError
from indexloom_runtime.storage import schema
from indexloom_runtime.storage.database import Database
from indexloom_runtime.storage.migrations import alembic_config
from tests.support.services import outer_environ, run_cli
from tests.support.sources import modules_with

pytestmark = pytest.mark.integration


def test_models_and_revisions_describe_the_same_tables(resources):
    modules_with(r"table=True")
    with resources.database.read() as session:
        context = MigrationContext.configure(session.connection(), opts={"compare_type": True})
        assert compare_metadata(context, SQLModel.metadata) == []


def test_revisions_form_one_line_in_the_order_of_their_file_names():
    scripts = ScriptDirectory.from_config(alembic_config())
    assert [each.revision for each in scripts.walk_revisions()][::-1] == schema.revisions()


def test_an_older_database_is_refused_until_it_is_migrated(empty_url):
    environ = outer_environ() | {"INDEXLOOM_DATABASE_URL": empty_url}
    with closing(Database(empty_url)) as database:
        with database.write() as session:
            schema.upgrade(session.connection(), "0001_reference")
        with pytest.raises(
            PreconditionError, match=r"at revision 0001_reference.*indexloom migrate"
        ):
            schema.require_current(database)
        assert "went from 0001_reference" in run_cli("migrate", environ=environ).stdout
        assert "is already at" in run_cli("migrate", environ=environ).stdout
        schema.require_current(database)


@pytest.mark.parametrize("command", ["serve reference", "serve runs", "worker", "beat", "migrate"])
def test_a_program_older_than_its_database_refuses_to_start(services, command):
    with services.resources.database.write() as session:
        session.connection().execute(sa.text("UPDATE alembic_version SET version_num = '9999_x'"))
    result = services.cli(*command.split())
    assert (result.exit_code, "install the newer release" in result.stderr) == (2, True)


def test_a_failed_migration_leaves_nothing_behind(empty_url):
    with closing(Database(empty_url)) as database:
        with database.write() as session:
            session.connection().execute(sa.text("CREATE TABLE index_name (mine INTEGER)"))
        with pytest.raises(sa.exc.DBAPIError, match="index_name"):
            schema.migrate(database)
        assert sa.inspect(database.engine).get_table_names() == ["index_name"]


def test_writers_that_name_one_lock_take_turns(resources):
    with resources.database.write() as session:
        session.connection().execute(sa.text("CREATE TABLE tally (n INTEGER)"))

    def count_and_add(_):
        with resources.database.write("tally") as session:
            n = session.connection().scalar(sa.text("SELECT count(*) FROM tally"))
            session.connection().execute(sa.text("INSERT INTO tally VALUES (:n)"), {"n": n})
        return n

    with ThreadPoolExecutor(8) as pool:
        assert sorted(pool.map(count_and_add, range(40))) == list(range(40))
