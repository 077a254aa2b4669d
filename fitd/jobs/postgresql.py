"""What PostgreSQL needs: connections that give up, settings that hold behind a pooler, and a check at the start."""

from __future__ import annotations

import logging
import math
import os
import re
import time
from collections.abc import Callable, Generator
from itertools import cycle
from typing import Any

import psycopg
from sqlalchemy import URL, Connection, Engine, create_engine, event

from fitd.errors import FitdError

_OLDEST = 120000
# For one transaction, since PgBouncer takes no start-up options and hands a session to others. A frozen worker must
# not hold its row locks for ever; and "accepted means stored" must not rest on the server's own synchronous_commit.
_SETTINGS = (
    "SELECT set_config('idle_in_transaction_session_timeout', %s, true), set_config('synchronous_commit', "
    "CASE WHEN %s THEN replace(current_setting('synchronous_commit'), 'off', 'on') ELSE 'off' END, true)"
)
_FACTS = (
    "SELECT current_setting('server_version_num')::int, current_setting('server_encoding'), current_setting('fsync')"
)
_READ_ONLY = "25006"
_FILE_ACCESS = ("md.c", "fd.c", "slru.c", "buffile.c")  # a quota or a size limit has no SQLSTATE of its own
_HOSTS = re.compile(r"(\w[\w+]*://(?:[^/@]*@)?)([^/?@]*,[^/?@]*)([^?]*)\??(.*)", re.DOTALL)
_log = logging.getLogger(__name__)


class Impatient(psycopg.Connection):
    """A frozen server still acknowledges packets, and enforces no timeout of its own; so the client keeps the time."""

    patience = math.inf
    on_silence: Callable[[], None] | None = None

    def wait(self, gen: Any, *arguments: Any, **keywords: Any) -> Any:
        return super().wait(self._timed(gen), *arguments, **keywords)

    def _timed(self, steps: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
        """psycopg resumes it ten times a second, ready or not. The time is that since the socket was last ready."""
        try:
            wanted, end = next(steps), time.monotonic() + self.patience
            while True:
                if ready := (yield wanted):
                    end = time.monotonic() + self.patience
                elif time.monotonic() > end:
                    self.pgconn.finish()
                    if self.on_silence:
                        self.on_silence()
                    raise Silent(f"it did not answer within {self.patience:g} s")
                wanted = steps.send(ready)
        except StopIteration as ended:
            return ended.value


class Silent(psycopg.OperationalError):
    """The server did not answer in time."""


class _Hosts:
    """The order in which to try a URL's hosts. Each try of one that has vanished takes the whole timeout."""

    def __init__(self) -> None:
        self._rank: dict[tuple[str, str], float] = {}

    def connect(self, arguments: Any, keywords: dict[str, Any]) -> Impatient:
        names, ports = (str(keywords.get(key) or "").split(",") for key in ("host", "port"))
        if len(names) == 1 or "hostaddr" in keywords or len(ports) not in (1, len(names)):
            return Impatient.connect(*arguments, **keywords)
        hosts = [(name, port or os.environ.get("PGPORT", "5432")) for name, port in zip(names, cycle(ports))]
        hosts.sort(key=lambda host: self._rank.get(host, 0.0))
        listed: Any = {"host": ",".join(name for name, _ in hosts), "port": ",".join(port for _, port in hosts)}
        connection = Impatient.connect(*arguments, **keywords | listed)
        reached = connection.info.host, str(connection.info.port)
        self._rank[reached] = -time.time()
        connection.on_silence = lambda: self._rank.update({reached: time.time()})
        return connection


def is_outage(error: object) -> bool:
    """Whether the server ended the session, takes no writes, or cannot use its files, under whatever class of error."""
    return isinstance(error, psycopg.Error) and (
        error.diag.severity_nonlocalized in ("FATAL", "PANIC")
        or error.sqlstate == _READ_ONLY
        or (error.sqlstate == "XX000" and error.diag.source_file in _FILE_ACCESS)
    )


def with_hosts_in_query(url: str) -> str:
    """libpq's `@a:5432,b:5433/` as SQLAlchemy takes it."""
    if not (found := _HOSTS.fullmatch(url)):
        return url
    front, hosts, path, query = found.groups()
    return f"{front}{path or '/'}?{'&'.join([*(f'host={host}' for host in hosts.split(',')), *filter(None, [query])])}"


def engine_for(address: URL, patience: float, connections: int) -> Engine:
    driver: dict[str, Any] = {"connect_timeout": math.ceil(patience), "target_session_attrs": "read-write"}
    driver |= {"application_name": "fitd", "keepalives_idle": 30}
    driver = {key: value for key, value in driver.items() if key not in address.query} | {"client_encoding": "utf8"}
    pool = {"pool_size": connections, "max_overflow": 0, "pool_timeout": patience, "pool_use_lifo": True}
    engine = create_engine(address, connect_args=driver, hide_parameters=True, **pool)
    hosts = _Hosts()

    @event.listens_for(engine, "do_connect")
    def connect(_: Any, __: Any, arguments: Any, keywords: Any) -> Impatient:
        connection = hosts.connect(arguments, keywords)
        connection.patience = patience
        try:
            # A pooler invents the process id that it tells, and may run the next transaction where nothing is prepared.
            if connection.execute("SELECT pg_backend_pid()").fetchone() != (connection.info.backend_pid,):
                connection.prepare_threshold = None
            connection.rollback()
        except BaseException:
            connection.close()
            raise
        return connection

    return engine


def set_up(connection: Connection, durable: bool, patience: float) -> None:
    """First in a transaction that takes locks."""
    connection.connection.cursor().execute(_SETTINGS, (str(math.ceil(1200 * patience)), durable))


def check(connection: Connection, name: str) -> str:
    """Refuses a server that is too old. Returns why its encoding will not do, if it will not."""
    version, encoding, fsync = connection.exec_driver_sql(_FACTS).one()
    if version < _OLDEST:
        raise FitdError(f"{name} is PostgreSQL {version // 10000}; fitd needs {_OLDEST // 10000} or later")
    if fsync == "off":
        _log.warning("PostgreSQL runs with fsync off, so a power cut can lose accepted jobs")
    if encoding in ("UTF8", "SQL_ASCII"):  # the second keeps bytes as they come
        return ""
    return (
        f"{name} has the encoding {encoding}, which cannot hold every label; make a database with "
        "`createdb --encoding=UTF8 --locale=C --template=template0 NEW`, and move its jobs by `pg_dump OLD | psql NEW`"
    )
