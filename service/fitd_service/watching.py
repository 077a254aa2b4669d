"""Lets calls wait for a job to change."""

from __future__ import annotations

import random
import threading
from collections import Counter
from collections.abc import Generator

import grpc

from fitd.wire.errors import ServiceUnavailable
from fitd_service.access import owner

ANY_JOB = "*"
_POLLS = 125  # for one owner in a period; with more calls waiting, each looks less often


class Watchers:
    """The calls that wait."""

    def __init__(self, poll_seconds: float) -> None:
        self._poll_seconds = poll_seconds
        self._lock = threading.Lock()
        self._waiting: dict[str, set[threading.Event]] = {}
        self._of_owner = Counter[str]()
        self._closed = False
        self.anyone = threading.Event()  # set while a call waits

    def notify(self, job_id: str | None) -> None:
        """Wake the calls that wait for one job, or for any."""
        with self._lock:
            for id in self._waiting if job_id is None else [job_id, ANY_JOB]:
                for changed in self._waiting.get(id, ()):
                    changed.set()

    def close(self) -> None:
        """Send every waiting call away, to try again at another server or after a restart."""
        self._closed = True
        self.notify(None)

    def changes(self, job_id: str, context: grpc.ServicerContext) -> Generator[None, None, None]:
        """Yields at once, and again whenever the job may have changed, until the caller is gone."""
        changed, name = threading.Event(), owner.get()
        with self._lock:
            self._waiting.setdefault(job_id, set()).add(changed)
            self._of_owner[name] += 1
            self.anyone.set()
        try:
            context.add_callback(changed.set)
            while context.is_active():
                if self._closed:
                    raise ServiceUnavailable("the server is stopping; the job goes on", retry_delay=0.2)
                yield
                changed.wait(self._poll_seconds * max(self._of_owner[name] / _POLLS, 1) * random.uniform(0.8, 1))
                changed.clear()
        finally:
            with self._lock:
                self._waiting[job_id].remove(changed)
                self._of_owner[name] -= 1
                if not self._waiting[job_id]:
                    del self._waiting[job_id]
                if not self._waiting:
                    self.anyone.clear()
