"""Lets writes that arrive during a commit share the next one, and so its wait for the disk."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from sqlalchemy import Connection

from fitd.jobs.database import PATIENCE_SECONDS, Database
from fitd.wire.errors import ServiceUnavailable

_SHARED_BYTES = 1 << 20
_T = TypeVar("_T")


@dataclass(eq=False)
class _Arrival:
    write: Callable[[Connection], Any]
    is_written: bool = False
    outcome: Any = None


class SharedCommits:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._arrivals: list[_Arrival] = []
        self._committing = threading.Lock()

    def run(self, write: Callable[[Connection], _T], size: int) -> _T:
        """What `write` returns, once it is on disk. It may run in another thread, so it must not raise a refusal.

        If a commit fails, the next in turn tries again.
        """
        if size > _SHARED_BYTES:
            with self._database.write() as connection:
                return write(connection)
        self._arrivals.append(arrival := _Arrival(write))
        has_turn = self._committing.acquire(timeout=PATIENCE_SECONDS)
        try:
            if not arrival.is_written:
                if not has_turn:
                    raise ServiceUnavailable("the database is unavailable: it is slow to commit", retry_delay=1.0)
                self._write_all()
        finally:
            self._arrivals.remove(arrival)
            if has_turn:
                self._committing.release()
        return arrival.outcome

    def _write_all(self) -> None:
        with self._database.write() as connection:
            group = [arrival for arrival in self._arrivals.copy() if not arrival.is_written]
            outcomes = [arrival.write(connection) for arrival in group]
        for arrival, outcome in zip(group, outcomes, strict=True):
            arrival.outcome, arrival.is_written = outcome, True
