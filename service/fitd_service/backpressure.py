"""Refuses submissions while the queue is full."""

from __future__ import annotations

import threading
import time

from fitd.jobs.tasks import Tasks
from fitd.wire.errors import ServiceBusy

_RETRY_SECONDS = 1.0


class Backpressure:
    """Counting a long queue is slow, so a server spends the room that it last found, for up to a second."""

    def __init__(self, tasks: Tasks, most: int) -> None:
        self._tasks, self._most = tasks, most
        self._lock = threading.Lock()
        self._room, self._recount_due = 0, 0.0

    def take_place(self) -> None:
        with self._lock:
            if (began := time.monotonic()) >= self._recount_due:
                self._room = self._most - self._tasks.count_queued(self._most)
                now = time.monotonic()
                self._recount_due = now + (1.0 if self._room else 10 * (now - began))
            if not self._room:
                message = f"the queue is full, at the limit max_queued = {self._most:,}; try again later"
                raise ServiceBusy(message, retry_delay=_RETRY_SECONDS)
            self._room -= 1
            if not self._room:
                self._recount_due = 0.0
