"""Finds work that nobody is attending to. Every server sweeps; they do not get in each other's way."""

from __future__ import annotations

import logging

from fitd.jobs.queue import Queue
from fitd.jobs.tasks import Tasks
from fitd.jobs.uploads import Uploads
from fitd.wire.errors import ServiceUnavailable

SWEEP_SECONDS = 1.0
_log = logging.getLogger(__name__)


def sweep(tasks: Tasks, uploads: Uploads, queue: Queue) -> bool:
    """Returns whether the database can store jobs."""
    try:
        for job in tasks.sweep():
            _log.warning(job.error_message or "the lease ran out; queued again", extra={"job_id": job.id})
            queue.announce(job.id)
            if not job.done:
                queue.wake()
        if tasks.any_queued():  # its wake-up may have been lost
            queue.wake()
        uploads.renew()
        uploads.purge(SWEEP_SECONDS)
        return tasks.takes_writes()
    except ServiceUnavailable as error:
        _log.error("%s", error)
        return False
