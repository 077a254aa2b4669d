"""What SQLite needs: its settings, and a check at the start."""

from __future__ import annotations

import sqlite3
from typing import Any

from sqlalchemy import URL, Engine, create_engine, event

from fitd.errors import FitdError

_OLDEST = (3, 35)  # for RETURNING


def engine_for(address: URL, patience: float) -> Engine:
    if sqlite3.sqlite_version_info < _OLDEST:
        raise FitdError(
            f"this Python has SQLite {sqlite3.sqlite_version}, and fitd needs {_OLDEST[0]}.{_OLDEST[1]} or later; "
            "use a Python with a newer one, such as conda-forge's, or PostgreSQL"
        )
    driver = {"isolation_level": "IMMEDIATE", "timeout": patience}
    # The connection used last has the warmest page cache.
    pool = {"pool_size": 8, "max_overflow": 8, "pool_timeout": patience, "pool_use_lifo": True}
    engine = create_engine(address, connect_args=driver, hide_parameters=True, **pool)

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: Any) -> None:
        connection.execute("PRAGMA page_size=8192").close()  # of a new file; halves the time to write a batch
        if connection.execute("PRAGMA journal_mode=WAL").fetchall() != [("wal",)]:
            raise FitdError(f"SQLite cannot keep a write-ahead log for {address.database}; put it on a local disk")
        for pragma in "synchronous=FULL", "foreign_keys=ON", "journal_size_limit=67108864":
            connection.execute(f"PRAGMA {pragma}").close()

    return engine
