"""Processes beside the server, for work that may hang, crash, or hold the GIL: models, files and large pictures."""

from __future__ import annotations

import logging
import os
import socket
import subprocess
import sys
import threading
from collections.abc import Callable
from multiprocessing.connection import Connection
from queue import Empty, LifoQueue
from typing import Any, TypeVar

from fitd.jobs.settings import Settings
from fitd.wire.errors import ServiceBusy, ServiceError, exception_for
from fitd_service.assembly import Assembly
from fitd_service.web.local import Caller, LocalClient, Stub

_T = TypeVar("_T")
_PROCESSES = 2  # the second starts when it is first needed
_SECONDS = 60.0
_log = logging.getLogger(__name__)


class SideClient(LocalClient):
    """What work in a side process gets. `parts` reach what no call gives: Python models, and one row of a batch."""

    def __init__(self, parts: Assembly) -> None:
        super().__init__(Stub(parts.service, (), Caller()))
        self.parts = parts


class _Process:
    def __init__(self, settings: Settings) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            command = [sys.executable, "-P", "-m", "fitd_service.web.beside", str(theirs.fileno()), str(os.getpid())]
            self._process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=sys.stderr, pass_fds=[theirs.fileno()]
            )
        self.line = Connection(ours.detach())
        self.line.send(settings.to_json())

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def end(self) -> None:
        self._process.kill()
        self._process.wait()


class Aside:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._lock = settings, threading.Lock()
        self._all: list[_Process] = []
        self._idle: LifoQueue[_Process | None] = LifoQueue()
        for process in *[None] * (_PROCESSES - 1), self._started():
            self._idle.put(process)

    def run(self, owner: str, work: Callable[..., _T], arguments: tuple[Any, ...]) -> _T:
        try:
            process = self._idle.get(timeout=_SECONDS)
        except Empty:
            raise ServiceBusy("too many views are being drawn", "TOO_MANY_TRANSFERS", retry_delay=1.0) from None
        try:
            process = process if process and process.is_alive else self._started()
            process.line.send((owner, work, arguments))
            if not process.line.poll(_SECONDS):
                raise TimeoutError
            value, error = process.line.recv()
        except (OSError, EOFError) as failure:
            if process:
                process.end()
            cause = f"took over {_SECONDS:g} s" if isinstance(failure, TimeoutError) else "crashed its process"
            _log.warning("%s %s", work.__name__, cause)
            raise ServiceError(f"the model or the file {cause}", "MODEL_ERROR") from None
        finally:
            self._idle.put(process)
        if error:
            raise exception_for(*error)
        return value

    def close(self) -> None:
        for process in self._all:
            process.end()

    def _started(self) -> _Process:
        with self._lock:
            self._all = [*(each for each in self._all if each.is_alive), process := _Process(self._settings)]
        return process
