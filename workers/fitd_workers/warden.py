"""Looks after worker processes from outside: renews their leases, enforces limits, and clears up after a death."""

from __future__ import annotations

import contextlib
import logging
import os
import signal
import socket
import time
from dataclasses import dataclass, field

import psutil

from fitd.jobs.database import Database
from fitd.jobs.leases import LEASE_SECONDS, Leases
from fitd.jobs.queue import Queue
from fitd.jobs.settings import Settings
from fitd.jobs.states import Failure, Lease
from fitd.jobs.tasks import Tasks
from fitd.wire.errors import ServiceUnavailable
from fitd_workers.slot import Slot

_RENEW_SECONDS = LEASE_SECONDS / 5
_RETRY_SECONDS = 0.5
_LET_GO_SECONDS = 5.0  # for a process to notice that its task is gone, before it is killed
_log = logging.getLogger(__name__)


@dataclass
class Ward:
    """What the warden knows of one worker process. `pid` is 0 while there is none."""

    slot: Slot = field(default_factory=Slot)
    pid: int = 0
    lease: Lease | None = None
    since: float = 0.0
    lost_since: float | None = None
    frozen_since: float | None = None
    killed_for: Failure | None = None


class Warden:
    def __init__(self, database: Database, settings: Settings) -> None:
        self._settings = settings
        self._tasks = Tasks(database)
        self._leases = Leases(database, f"{os.getpid()}-{os.urandom(3).hex()}@{socket.gethostname()}")
        self._queue = Queue(settings.broker)
        self._renewal_due = 0.0
        self._ready = 0
        self.wards = [Ward() for _ in range(settings.workers or _cores())]

    def patrol(self) -> None:
        """To be called several times a second."""
        now = time.monotonic()
        living = [ward for ward in self.wards if ward.pid]
        for ward in living:
            if (lease := ward.slot.lease) != ward.lease:
                ward.lease, ward.since, ward.lost_since = lease, now, None
            if ward.lease and not ward.killed_for and (offence := self._offence(ward, now)):
                ward.killed_for = offence
                os.kill(ward.pid, signal.SIGKILL)
        ready = sum(ward.slot.ready for ward in living)
        if now >= self._renewal_due or ready != self._ready:
            self._renewal_due, self._ready = now + _RENEW_SECONDS, ready
            for ward in living:
                _kill_if_frozen(ward, now)
            self._renew([ward for ward in living if ward.lease], now)

    def on_exit(self, ward: Ward, how: str, asked: bool) -> None:
        """Hand on the task of a process that has ended, without waiting for its lease to run out."""
        lease = ward.slot.lease
        offence = ward.killed_for if lease == ward.lease else None
        ward.pid, ward.lease, ward.killed_for, ward.slot.lease, ward.slot.ready = 0, None, None, None, False
        ward.frozen_since = None
        if lease is None:
            return
        try:
            if offence:
                job = self._tasks.fail(lease, offence)
            else:
                job = self._tasks.release(lease, "" if asked else f"the process {how}")
        except ServiceUnavailable as error:  # left to the sweeper
            _log.error("%s", error)
            return
        if job:
            _log.warning(job.error_message or f"its worker {how}; queued again", extra={"job_id": job.id})
            self._queue.announce(job.id)
            self._queue.wake()

    def close(self) -> None:
        self.patrol()
        self._queue.flush()

    def _offence(self, ward: Ward, now: float) -> Failure | None:
        seconds, megabytes = self._settings.max_run_seconds, self._settings.max_memory_mb
        if ward.lost_since is not None and now - ward.lost_since > _LET_GO_SECONDS:
            return Failure("JOB_CANCELLED", "the model did not return after its job was taken away")
        if now - ward.since > seconds:
            return Failure("RUN_TIME_EXCEEDED", f"the fit ran past the limit max_run_seconds = {seconds:g}")
        with contextlib.suppress(psutil.Error):
            if megabytes and psutil.Process(ward.pid).memory_info().rss > megabytes << 20:
                return Failure("WORKER_DIED", f"the fit took its worker past the limit max_memory_mb = {megabytes}")
        return None

    def _renew(self, busy: list[Ward], now: float) -> None:
        try:
            lost = self._leases.renew([ward.lease for ward in busy if ward.lease], self._ready)
        except ServiceUnavailable as error:
            _log.error("leases were not renewed: %s", error)
            self._renewal_due = time.monotonic() + _RETRY_SECONDS
            return
        for ward in busy:
            if ward.lease in lost and ward.lost_since is None:
                ward.lost_since = now


def _kill_if_frozen(ward: Ward, now: float) -> None:
    """A stopped process would keep its task for as long as its lease is renewed, and may hold SQLite's lock."""
    with contextlib.suppress(psutil.Error):
        if psutil.Process(ward.pid).status() != psutil.STATUS_STOPPED:
            ward.frozen_since = None
        elif ward.frozen_since is None:
            ward.frozen_since = now
        elif now - ward.frozen_since > _LET_GO_SECONDS:
            _log.warning("worker process %d is frozen; killing it", ward.pid)
            os.kill(ward.pid, signal.SIGKILL)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
