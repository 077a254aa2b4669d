"""One worker process: a Celery worker with the solo pool, whose only task is to drain the database's queue."""

from __future__ import annotations

import gc
import logging
import os
import signal
import socket
import threading

from fitd.fitting import pipeline
from fitd.jobs.catalogue import Catalogue
from fitd.jobs.database import Database
from fitd.jobs.feeds import Feeds
from fitd.jobs.queue import WAKE, Queue
from fitd.jobs.settings import Settings
from fitd.jobs.tasks import Tasks
from fitd_workers.app import celery_app
from fitd_workers.runner import Runner
from fitd_workers.slot import Slot

_log = logging.getLogger(__name__)


def run(settings: Settings, slot: Slot) -> None:
    """Work until SIGTERM, then hand on the fit in hand and end the process."""
    name = f"{os.getpid()}@{socket.gethostname()}"
    database, queue, stopping = (
        Database(settings.database, settings.database_seconds),
        Queue(settings.broker),
        threading.Event(),
    )
    runner = Runner(
        Tasks(database, name), Feeds(database), queue, Catalogue(database, settings), settings.limits, slot, stopping
    )
    pipeline.warm_up(_log.info)
    app, busy = celery_app(settings.broker), threading.Lock()

    @app.task(name=WAKE)
    def wake() -> None:
        if busy.locked():  # with a task that polling found; the wake-up is of more use to another worker
            queue.wake()
        with busy:
            runner.drain()

    def poll() -> None:
        """In a thread, since Celery runs no timer while it waits for the broker."""
        try:
            while not stopping.is_set():
                if not busy.locked():
                    with busy:
                        runner.drain()
                stopping.wait(settings.poll_seconds)
            with busy:
                queue.flush()
                os._exit(0)  # Celery holds nothing of value, and its own shutdown waits for the broker
        except BaseException:
            _log.exception("the worker failed")
            os._exit(1)

    worker = app.WorkController(
        hostname=name, pool_cls="solo", concurrency=1, without_heartbeat=True, without_gossip=True, without_mingle=True
    )
    signal.signal(signal.SIGTERM, lambda *_: stopping.set())
    threading.Thread(target=poll, name="poll", daemon=True).start()
    gc.freeze()  # a full collection then passes over the libraries
    slot.ready = True
    worker.start()
