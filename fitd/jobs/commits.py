"""Lets writes that arrive during a commit share the next one, and so its wait for the disk."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from sqlalchemy import Connection

from fitd.jobs.database import PATIENCE_SECONDS, Database, seconds_for
from fitd.wire.errors import ServiceUnavailable

_SHARED_BYTES = 1 << 20
_T = TypeVar("_T")


@dataclass(eq=False)
class _Arrival:
    write: Callable[[Connection], Any]
    called: threading.Lock = field(default_factory=threading.Lock)  # released once it is written, or is to lead
    is_written: bool = False
    outcome: Any = None


class SharedCommits:
    """The first in line writes for all, then wakes them together: in turn, each would hold up the next commit."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._line: list[_Arrival] = []
        self._lock = threading.Lock()

    def run(self, write: Callable[[Connection], _T], size: int) -> _T:
        """What `write` returns, once it is on disk. It may run in another thread, so it must not raise a refusal.

        If a commit fails, the next in turn tries again.
        """
        if size > _SHARED_BYTES:
            with self._database.write(seconds=seconds_for(size)) as connection:
                return write(connection)
        (arrival := _Arrival(write)).called.acquire()
        with self._lock:
            self._line.append(arrival)
            leads = len(self._line) == 1
        if not (leads or arrival.called.acquire(timeout=PATIENCE_SECONDS)):
            with self._lock:
                if not arrival.is_written and self._line[0] is not arrival:
                    self._line.remove(arrival)
                    raise ServiceUnavailable("the database is unavailable: it is slow to commit", retry_delay=1.0)
        if not arrival.is_written:
            self._lead(arrival)
        return arrival.outcome

    def _lead(self, own: _Arrival) -> None:
        written: list[_Arrival] = []
        try:
            with self._database.write() as connection:
                for arrival in (group := self._line.copy()):
                    arrival.outcome = arrival.write(connection)
            written = group
        finally:
            with self._lock:
                for arrival in written:
                    arrival.is_written = True
                self._line = [each for each in self._line if not (each.is_written or each is own)]
                for arrival in *self._line[:1], *written[1:]:
                    arrival.called.release()
