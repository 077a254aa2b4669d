"""Connections, transactions and the clock, alike for SQLite and PostgreSQL."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Double, Engine, Table, create_engine, event, exc, make_url
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.functions import FunctionElement

from fitd.errors import FitdError
from fitd.jobs import migrations
from fitd.jobs.writer_lock import WriterLock
from fitd.wire.errors import ServiceUnavailable

PATIENCE_SECONDS = 15
_OUTAGE_STATES = ("25P03", "25006")  # PostgreSQL ended a session that stood still, or is a read-only standby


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

    A database that is down, locked or full raises ServiceUnavailable.
    """

    def __init__(self, url: str) -> None:
        address = _parsed(url)
        self.name = address.set(query={}).render_as_string().replace("+psycopg", "", 1)  # without any password
        self.is_sqlite = address.get_backend_name() == "sqlite"
        self._engine = _sqlite_engine(address) if self.is_sqlite else _postgresql_engine(address)
        self._driver = self._engine.dialect.loaded_dbapi
        self._last_outage = -math.inf
        if self.is_sqlite:
            try:
                with suppress(FileExistsError):  # SQLite would let all read it, and gives its journal the same mode
                    Path(str(address.database)).touch(0o600, exist_ok=False)
                self._writer = WriterLock(f"{address.database}.lock")
            except OSError as error:
                raise FitdError(f"cannot open the database {address.database}: {error.strerror}") from None
        try:
            with self.write() as connection:
                migrations.upgrade(connection)
        except exc.DatabaseError as error:
            raise FitdError(f"cannot use the database {self.name}: {error.orig}") from None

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
        return (sqlite if self.is_sqlite else postgresql).insert(table)

    def unless_duplicate(self) -> AbstractContextManager[None]:
        """Leaves the block quietly if it breaks a unique index."""
        return suppress(exc.IntegrityError)

    @contextmanager
    def read(self) -> Iterator[Connection]:
        try:
            with self._engine.connect() as connection:
                try:
                    yield connection
                except self._driver.Error as error:  # from a `Prepared`, so SQLAlchemy has not seen it
                    if self._is_outage(error):
                        connection.invalidate()
                        self._engine.dispose()
                    raise
        except (exc.DBAPIError, exc.TimeoutError, self._driver.Error) as error:
            if self._is_outage(cause := getattr(error, "orig", error)):
                raise self._unavailable(cause) from error
            raise

    @contextmanager
    def write(self, *, durable: bool = True) -> Iterator[Connection]:
        """A transaction, which is on disk when the block ends; if not `durable`, once a later one is."""
        with self._writer_turn(), self.read() as connection, connection.begin():
            if self.is_sqlite and connection.info.get("durable", True) != durable:
                connection.connection.cursor().execute(f"PRAGMA synchronous={'FULL' if durable else 'NORMAL'}")
                connection.info["durable"] = durable
            elif not (self.is_sqlite or durable):
                connection.exec_driver_sql("SET LOCAL synchronous_commit = off")
            yield connection

    @contextmanager
    def _writer_turn(self) -> Iterator[None]:
        if not self.is_sqlite:
            yield
            return
        if not self._writer.acquire(PATIENCE_SECONDS):
            raise self._unavailable("another writer holds it")
        try:
            yield
        finally:
            self._writer.release()

    def _is_outage(self, error: object) -> bool:
        kinds = self._driver.OperationalError, self._driver.InterfaceError, exc.TimeoutError
        return isinstance(error, kinds) or getattr(error, "sqlstate", None) in _OUTAGE_STATES

    def _unavailable(self, cause: object) -> ServiceUnavailable:
        self._last_outage = time.monotonic()
        return ServiceUnavailable(f"the database is unavailable: {str(cause).partition(chr(10))[0]}", retry_delay=1.0)


def _parsed(url: str) -> URL:
    try:
        address = make_url(url)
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


def _sqlite_engine(address: URL) -> Engine:
    driver = {"isolation_level": "IMMEDIATE", "timeout": PATIENCE_SECONDS}
    # The connection used last has the warmest page cache.
    engine = _engine(address, driver, pool_size=8, max_overflow=8, pool_use_lifo=True)

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: Any) -> None:
        connection.execute("PRAGMA page_size=8192").close()  # of a new file; halves the time to write a batch
        for pragma in "journal_mode=WAL", "synchronous=FULL", "foreign_keys=ON", "journal_size_limit=67108864":
            connection.execute(f"PRAGMA {pragma}").close()

    return engine


def _postgresql_engine(address: URL) -> Engine:
    driver = {
        "connect_timeout": 5,
        "tcp_user_timeout": PATIENCE_SECONDS * 1000,
        # A frozen worker must not hold its row locks for ever.
        "options": f"-c idle_in_transaction_session_timeout={PATIENCE_SECONDS * 1000}",
    }
    driver = {key: value for key, value in driver.items() if key not in address.query}
    return _engine(address, driver, pool_size=10, max_overflow=6)


def _engine(address: URL, driver: dict[str, Any], **pool: Any) -> Engine:
    """Its errors leave out a statement's values, which are users' data."""
    return create_engine(address, connect_args=driver, hide_parameters=True, pool_timeout=PATIENCE_SECONDS, **pool)
