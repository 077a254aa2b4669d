"""A process of `fitd_service.web.aside`: `python -m fitd_service.web.beside DESCRIPTOR PARENT_PID`."""

from __future__ import annotations

import importlib
import logging
import os
import sys
import threading
import time
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

from fitd.errors import FitdError, InvalidRequest
from fitd.fitting import pipeline
from fitd.jobs import logs
from fitd.jobs.settings import Settings
from fitd.wire.errors import ServiceError, reason_of
from fitd_service.access import owner
from fitd_service.assembly import assemble
from fitd_service.web.aside import SideClient

_NICENESS = 10
_log = logging.getLogger("fitd_service.web.beside")


def _end_with(parent: int) -> None:
    """Even from within a model that hangs."""
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(0)


def _described(error: Exception) -> tuple[Any, ...]:
    """The arguments of `exception_for`."""
    if isinstance(error, InvalidRequest):
        return reason_of(error), str(error), error.field
    if isinstance(error, ServiceError):
        return error.reason, str(error), "", error.job_id, error.retry_delay
    if isinstance(error, FitdError):
        return "MODEL_ERROR", str(error)
    if isinstance(error, MemoryError):
        return "LIMIT_EXCEEDED", "that needs more memory than the server has", "data"
    _log.error("a view failed", exc_info=error)
    return "INTERNAL", "the server failed; its log has the cause"


def main(descriptor: int, parent: int) -> None:
    os.nice(_NICENESS)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    line = Connection(descriptor)
    settings = Settings.from_json(line.recv())
    logs.configure("web", settings.log_level)
    parts = assemble(settings)
    pipeline.warm_up(_log.info)
    importlib.import_module("fitd_service.web.page.views")  # now, so that the first view does not wait for it
    while True:
        name, work, arguments = line.recv()
        owner.set(name)
        answer: tuple[Any, Any]
        try:
            answer = work(SideClient(parts), *arguments), None
        except Exception as error:
            answer = None, _described(error)
        line.send(answer)


if __name__ == "__main__":
    with suppress(EOFError, ConnectionError):
        main(*map(int, sys.argv[1:]))
