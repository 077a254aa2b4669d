"""Wakes workers for single fits. In a flood of them it lets some gather, which then share a task and a commit."""

from __future__ import annotations

import threading
import time

from fitd.jobs.queue import Queue

_GATHER_SECONDS = 0.025
_AT_ONCE = 2  # wake-ups in that time that are not held back


class Waking:
    def __init__(self, queue: Queue) -> None:
        self._queue, self._lock = queue, threading.Lock()
        self._began, self._sent = 0.0, 0
        self._timer: threading.Timer | None = None

    def soon(self) -> None:
        """For a job that nobody waits for yet."""
        with self._lock:
            if self._timer:
                return
            if (now := time.monotonic()) > self._began + _GATHER_SECONDS:
                self._began, self._sent = now, 0
            if self._sent >= _AT_ONCE:
                self._timer = threading.Timer(_GATHER_SECONDS, self._release)
                self._timer.daemon = True
                self._timer.start()
                return
            self._sent += 1
        self._queue.wake()

    def now(self) -> None:
        self._queue.wake()

    def hurry(self) -> None:
        """Somebody has begun to wait for a job that is queued."""
        if self._timer:
            self._queue.wake()

    def _release(self) -> None:
        with self._lock:
            self._timer, self._began = None, time.monotonic()  # so that a flood that goes on is held back at once
        self._queue.wake()
