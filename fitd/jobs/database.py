"""Connections, transactions and the clock, alike for SQLite and PostgreSQL."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any

from psycopg.errors import ConnectionTimeout
from sqlalchemy import URL, Connection, Double, Table, exc, make_url
from sqlalchemy.dialects.postgresql import insert as postgresql_insert
from sqlalchemy.dialects.sqlite import insert as sqlite_insert
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.functions import FunctionElement

from fitd.errors import FitdError
from fitd.jobs import migrations, postgresql, sqlite
from fitd.jobs.settings import Settings
from fitd.jobs.writer_lock import WriterLock
from fitd.wire.errors import ServiceUnavailable

PATIENCE_SECONDS = 15  # for a turn to write
_REST_SECONDS = 0.5
_MIGRATION_SECONDS = 6 * 3600
_SLOWEST_BYTES_A_SECOND = 5_000_000


class _Now(FunctionElement[float]):
    type = Double()
    inherit_cache = True


@compiles(_Now, "sqlite")
def _sqlite_now(*_: Any, **__: Any) -> str:
    return "((julianday('now') - 2440587.5) * 86400.0)"


@compiles(_Now, "postgresql")
def _postgresql_now(*_: Any, **__: Any) -> str:
    return "date_part('epoch', statement_timestamp())"


NOW = _Now()


class Database:
    """An open database with a current schema. Threads may share it.

    A database that is down, frozen, locked or full raises ServiceUnavailable. `patience` and `connections` are for
    PostgreSQL: how long it may be silent, and how many connections this object may hold.
    """

    def __init__(self, url: str, patience: float = Settings.database_seconds, connections: int = 16) -> None:
        address = _parsed(url)
        self.name = address.set(query={}).render_as_string().replace("+psycopg", "", 1)  # without any password
        self.is_sqlite = address.get_backend_name() == "sqlite"
        self._patience = patience
        self._engine = (
            sqlite.engine_for(address, PATIENCE_SECONDS)
            if self.is_sqlite
            else postgresql.engine_for(address, patience, connections)
        )
        self._driver = self._engine.dialect.loaded_dbapi
        self._last_outage = self._resting_until = -math.inf
        self._cause = ""
        if self.is_sqlite:
            try:
                with suppress(FileExistsError):  # SQLite would let all read it, and gives its journal the same mode
                    Path(str(address.database)).touch(0o600, exist_ok=False)
                self._writer = WriterLock(f"{address.database}.lock")
            except OSError as error:
                raise FitdError(f"cannot open the database {address.database}: {error.strerror}") from None
        try:
            self._prepare()
        except BaseException as error:
            self.close()
            if isinstance(error, exc.DatabaseError):
                raise FitdError(f"cannot use the database {self.name}: {error.orig}") from None
            raise

    def _prepare(self) -> None:
        """Jobs in a database of the wrong encoding are migrated all the same, so that `pg_dump` can move them."""
        with self.read() as connection:
            fault = "" if self.is_sqlite else postgresql.check(connection, self.name)
            revision = migrations.revision_of(connection)
        if revision != migrations.HEAD and (revision or not fault):
            with self.write(seconds=_MIGRATION_SECONDS) as connection:
                migrations.upgrade(connection)
        if fault:
            raise FitdError(fault)

    def close(self) -> None:
        self._engine.dispose()
        if self.is_sqlite:
            self._writer.close()

    @property
    def seconds_since_outage(self) -> float:
        """Since this object last raised ServiceUnavailable."""
        return time.monotonic() - self._last_outage

    def upsert(self, table: Table) -> Any:
        """An INSERT that takes an ON CONFLICT clause."""
        return (sqlite_insert if self.is_sqlite else postgresql_insert)(table)

    def unless_duplicate(self) -> AbstractContextManager[None]:
        """Leaves the block quietly if it breaks a unique index."""
        return suppress(exc.IntegrityError)

    @contextmanager
    def read(self) -> Iterator[Connection]:
        if time.monotonic() < self._resting_until:
            raise self._unavailable(self._cause)
        try:
            with self._engine.connect() as connection:
                try:
                    yield connection
                except (exc.DBAPIError, self._driver.Error) as error:
                    # The other connections lead to the same server, which may be dead, or read-only for good.
                    if self._is_outage(getattr(error, "orig", error)):
                        connection.invalidate()
                        self._engine.dispose()
                    raise
        except (exc.DBAPIError, exc.TimeoutError, self._driver.Error) as error:
            if not self._is_outage(cause := getattr(error, "orig", error)):
                raise
            if isinstance(cause, postgresql.Silent | ConnectionTimeout):  # those in line need not each wait as long
                self._resting_until, self._cause = time.monotonic() + _REST_SECONDS, str(cause)
            raise self._unavailable(cause) from error

    @contextmanager
    def write(self, *, durable: bool = True, seconds: float = 0) -> Iterator[Connection]:
        """A transaction, which is on disk when the block ends; if not `durable`, once a later one is.

        `seconds` is how much longer than usual one of its statements may take.
        """
        with (
            self._writer_turn(seconds),
            self.read() as connection,
            self._waiting(connection, seconds),
            connection.begin(),
        ):
            if not self.is_sqlite:
                postgresql.set_up(connection, durable, self._patience + seconds)
            elif connection.info.get("durable", True) != durable:
                connection.connection.cursor().execute(f"PRAGMA synchronous={'FULL' if durable else 'NORMAL'}")
                connection.info["durable"] = durable
            yield connection

    @contextmanager
    def _waiting(self, connection: Connection, seconds: float) -> Iterator[None]:
        if self.is_sqlite or not seconds:
            yield
            return
        driver: Any = connection.connection.driver_connection
        driver.patience = self._patience + seconds
        try:
            yield
        finally:
            driver.patience = self._patience

    @contextmanager
    def _writer_turn(self, seconds: float) -> Iterator[None]:
        if not self.is_sqlite:
            yield
            return
        if not self._writer.acquire(PATIENCE_SECONDS + seconds):
            raise self._unavailable("another writer holds it")
        try:
            yield
        finally:
            self._writer.release()

    def _is_outage(self, error: object) -> bool:
        kinds = self._driver.OperationalError, self._driver.InterfaceError, exc.TimeoutError
        return isinstance(error, kinds) or postgresql.is_outage(error)

    def _unavailable(self, cause: object) -> ServiceUnavailable:
        self._last_outage = time.monotonic()
        return ServiceUnavailable(f"the database is unavailable: {str(cause).partition(chr(10))[0]}", retry_delay=1.0)


def _parsed(url: str) -> URL:
    try:
        address = make_url(postgresql.with_hosts_in_query(url))
    except (exc.ArgumentError, ValueError):
        pass
    else:
        if address.drivername in ("postgres", "postgresql", "postgresql+psycopg"):
            if url.count("@") > 1:  # the end of a password would be taken for the host, and be named in errors
                raise FitdError("the database's URL has more than one @; in a password, write @ as %40 and % as %25")
            return address.set(drivername="postgresql+psycopg")
        if address.drivername == "sqlite" and address.database not in (None, "", ":memory:"):
            return address
    raise FitdError("the database must be given as sqlite:///FILE or postgresql://USER:PASSWORD@HOST/NAME")


def seconds_for(size: int) -> float:
    """What a write of so many bytes may take beyond the usual: its commit flushes them all, and a standby may wait."""
    return size // _SLOWEST_BYTES_A_SECOND


def replacing(upsert: Any, key: str, *columns: str) -> Any:
    return upsert.on_conflict_do_update(index_elements=[key], set_={name: upsert.excluded[name] for name in columns})
