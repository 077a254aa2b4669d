"""SQLite has one writer at a time, and the others sleep for milliseconds; this lock wakes them at once."""

from __future__ import annotations

import fcntl
import os
import threading
import time
from concurrent.futures import Future
from queue import SimpleQueue


class WriterLock:
    """Excludes threads and processes. `flock` has no timeout and its holder may be frozen, so a thread waits."""

    def __init__(self, path: str) -> None:
        self._file = os.open(path, os.O_CREAT | os.O_RDWR, 0o600)
        self._turn = threading.Lock()
        self._requests: SimpleQueue[Future[None] | None] = SimpleQueue()
        threading.Thread(target=self._wait_for_others, name="writer lock", daemon=True).start()

    def acquire(self, seconds: float) -> bool:
        end = time.monotonic() + seconds
        if not self._turn.acquire(timeout=seconds):
            return False
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            locked: Future[None] = Future()
            self._requests.put(locked)
            try:
                locked.result(end - time.monotonic())
            except OSError:  # the time is up, or the system has no lock to give
                locked.add_done_callback(lambda _: self.release())
                return False
        return True

    def release(self) -> None:
        try:
            fcntl.flock(self._file, fcntl.LOCK_UN)
        finally:
            self._turn.release()

    def close(self) -> None:
        self._requests.put(None)

    def _wait_for_others(self) -> None:
        while locked := self._requests.get():
            try:
                fcntl.flock(self._file, fcntl.LOCK_EX)
            except OSError as error:
                locked.set_exception(error)
            else:
                locked.set_result(None)
        os.close(self._file)
