"""Refuses submissions while the queue is full."""

from __future__ import annotations

import functools
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from fitd.jobs.tasks import Tasks
from fitd.wire.errors import ServiceBusy

_RETRY_SECONDS = 1.0
_SHARES = 10  # each owner is sure of so small a part of the limit


@dataclass
class _Room:
    """Counting a long queue is slow, so a server spends the room that it last found, for up to a second."""

    count: Callable[[int], int]
    most: int
    left: int = 0
    recount_due: float = 0.0

    def take(self) -> bool:
        if (began := time.monotonic()) >= self.recount_due:
            self.left = self.most - self.count(self.most)
            now = time.monotonic()
            self.recount_due = now + (1.0 if self.left else 10 * (now - began))
        if not self.left:
            return False
        self.left -= 1
        if not self.left:
            self.recount_due = 0.0
        return True


class Backpressure:
    """When the queue is full, an owner who has little in it still gets a place."""

    def __init__(self, tasks: Tasks, most: int) -> None:
        self._tasks, self._lock, self._all = tasks, threading.Lock(), _Room(tasks.count_queued, most)
        self._own: dict[str, _Room] = {}

    def take_place(self, owner: str) -> None:
        with self._lock:
            if self._all.take():
                self._own.clear()
                return
            if owner not in self._own:
                count = functools.partial(self._tasks.count_queued, owner=owner)
                self._own[owner] = _Room(count, max(self._all.most // _SHARES, 1))
            if not self._own[owner].take():
                message = f"the queue is full, at the limit max_queued = {self._all.most:,}; try again later"
                raise ServiceBusy(message, retry_delay=_RETRY_SECONDS)
