"""Finds work that nobody is attending to. Every server sweeps; they do not get in each other's way."""

from __future__ import annotations

import logging
import time
from dataclasses import dataclass

from fitd.jobs.leases import Leases
from fitd.jobs.queue import Queue
from fitd.jobs.store import Store
from fitd.jobs.tasks import Tasks
from fitd.jobs.uploads import Uploads
from fitd.jobs.verdicts import Verdicts
from fitd.wire.errors import ServiceUnavailable

SWEEP_SECONDS = 1.0
_log = logging.getLogger(__name__)


@dataclass
class Sweeper:
    store: Store
    tasks: Tasks
    leases: Leases
    uploads: Uploads
    verdicts: Verdicts
    queue: Queue
    retention_days: float
    can_store: bool = True  # as the last sweep found

    def sweep(self) -> None:
        try:
            self._take_back_lost_work()
            self.uploads.renew()
            self._clear_up()
            self.can_store = self.leases.takes_writes()
        except ServiceUnavailable as error:
            _log.error("%s", error)
            self.can_store = False

    def _take_back_lost_work(self) -> None:
        for job in self.leases.sweep():
            _log.warning(job.error_message or "the lease ran out; queued again", extra={"job_id": job.id})
            self.queue.announce(job.id)
            if not job.done:
                self.queue.wake()
        if self.tasks.any_queued():  # its wake-up may have been lost
            self.queue.wake()

    def _clear_up(self) -> None:
        """In short transactions, for about one sweep's time. Others get half of that time to write."""
        end = time.monotonic() + SWEEP_SECONDS
        while (began := time.monotonic()) < end:
            expired = self.retention_days > 0 and self.store.expire_some(self.retention_days * 86400)
            if not (self.uploads.purge_some() or expired or self.verdicts.fill_in_some()):
                return
            time.sleep(time.monotonic() - began)
