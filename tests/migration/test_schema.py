from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import text

from fitd.errors import FitdError
from fitd.jobs import migrations, schema
from fitd.jobs.database import Database
from fitd.jobs.states import Job


def test_the_migrations_give_the_schema(database_url):
    with closing(Database(database_url)) as database, database.read() as connection:
        context = MigrationContext.configure(connection)
        assert compare_metadata(context, schema.metadata) == []
        assert context.get_current_revision() == migrations.HEAD


def test_a_job_has_the_columns_of_its_table():
    assert list(Job._fields) == schema.jobs.columns.keys()


def test_parts_that_start_together_migrate_once(database_url):
    with ThreadPoolExecutor(4) as pool:
        databases = list(pool.map(Database, [database_url] * 4))
    for database in databases:
        with closing(database), database.read() as connection:
            assert connection.scalar(text("SELECT count(*) FROM alembic_version")) == 1


def test_a_database_from_a_newer_release_is_refused(database_url):
    with closing(Database(database_url)) as database, database.write() as connection:
        connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(FitdError, match="newer fitd"):
        Database(database_url)


def test_a_file_that_is_no_database_is_refused(tmp_path):
    (tmp_path / "notes").write_text("not a database\n" * 100)
    with pytest.raises(FitdError, match="not a database"):
        Database(f"sqlite:///{tmp_path}/notes")
