"""Brings a database up to this release's schema."""

from __future__ import annotations

from pathlib import Path

from sqlalchemy import Connection, inspect, text

from fitd.errors import FitdError

HEAD = "0004"  # revisions count up, so one from a newer release is known as such
_ADVISORY_LOCK = int.from_bytes(b"fitd")


def revision_of(connection: Connection) -> str:
    """Empty for a new database."""
    known = inspect(connection).has_table("alembic_version")
    return (connection.scalar(text("SELECT version_num FROM alembic_version")) if known else None) or ""


def upgrade(connection: Connection) -> None:
    """Migrate within the caller's transaction. Of several parts that start together, one does the work."""
    if connection.dialect.name == "sqlite":
        connection.exec_driver_sql("BEGIN IMMEDIATE")  # the driver opens no transaction for DDL
    else:
        connection.execute(text("SELECT pg_advisory_xact_lock(:key)"), {"key": _ADVISORY_LOCK})
    if (revision := revision_of(connection)) > HEAD:
        raise FitdError(f"the database has schema {revision}, from a newer fitd than this one ({HEAD}); upgrade fitd")
    if revision < HEAD:
        from alembic import command, config  # slow to import, and seldom needed

        settings = config.Config(attributes={"connection": connection})
        settings.set_main_option("script_location", str(Path(__file__).parent).replace("%", "%%"))
        command.upgrade(settings, "head")
