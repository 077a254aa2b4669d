"""What happens between the iterations of a long fit: progress, checkpoints, the deadline and letting go."""

from __future__ import annotations

import logging
import math
import threading
import time
from contextlib import suppress
from typing import Any

from fitd.jobs.queue import Queue
from fitd.jobs.states import Claim
from fitd.jobs.tasks import Tasks
from fitd.wire.errors import ServiceUnavailable
from fitd.wire.result import progress_message

_REPORT_SECONDS = 0.5
_CHECKPOINT_SECONDS = 1.0
_WORK_PER_PAUSE = 30  # a fit runs this many times as long as a write took before the next, which keeps them under 5 %
_TURN_PER_LOAD = 2
_WAITED_SECONDS = 0.02  # by then, an idle worker would have taken the task
_log = logging.getLogger(__name__)


class LeaseLost(Exception):
    """The job was cancelled or deleted, or another worker has it."""


class HandedOn(Exception):
    """This worker is stopping, or it is another owner's turn. The fit has been saved for later."""


class TooLate(Exception):
    """A batch's deadline has passed."""


class ChunkMonitor:
    """The `monitor` of a chunk or a refit. Those are short, so they have no checkpoints: they are begun again."""

    def __init__(self, claim: Claim, tasks: Tasks, stopping: threading.Event) -> None:
        self._lease, self._tasks, self._stopping = claim.lease, tasks, stopping
        now = time.monotonic()
        self._deadline, self._look_due = now + claim.seconds_left, now + _REPORT_SECONDS

    def __call__(self, _: object) -> None:
        now = time.monotonic()
        if now >= self._deadline:
            raise TooLate
        if self._stopping.is_set():
            raise HandedOn
        if now >= self._look_due:
            with suppress(ServiceUnavailable):  # the chunk needs no database until it ends
                if not self._tasks.holds(self._lease):
                    raise LeaseLost
            self._look_due = time.monotonic() + _REPORT_SECONDS


class Monitor:
    """The `monitor` of `fitd.fitting.pipeline.run`, for one attempt."""

    def __init__(self, claim: Claim, tasks: Tasks, queue: Queue, stopping: threading.Event) -> None:
        self._claim, self._tasks, self._queue, self._stopping = claim, tasks, queue, stopping
        now = time.monotonic()
        self._deadline = now + claim.seconds_left
        self._report_due = now + _REPORT_SECONDS
        self._checkpoint_due = now + _CHECKPOINT_SECONDS
        self._began, self._turn_end = now, math.nan
        self.seconds_spent = 0.0

    def __call__(self, progress: Any) -> bool:
        now = time.monotonic()
        if now >= self._deadline:
            return True
        if self._stopping.is_set() or self._must_give_way(now):
            self._report(progress, with_checkpoint=True)
            raise HandedOn
        if now >= self._report_due:
            with_checkpoint = now >= self._checkpoint_due
            self._report(progress, with_checkpoint)
            took = time.monotonic() - now
            self.seconds_spent += took
            # A large checkpoint delays the next one, but not the reports, which are how a cancellation is seen.
            self._report_due = now + took + _REPORT_SECONDS
            if with_checkpoint:
                self._checkpoint_due = now + max(_CHECKPOINT_SECONDS, _WORK_PER_PAUSE * took)
        return False

    def _must_give_way(self, now: float) -> bool:
        """Loading and saving a fit take time, so its turn lasts several times what it took to get here."""
        if math.isnan(self._turn_end):
            self._turn_end = now + (self._claim.lease.attempt > 1) * _TURN_PER_LOAD * (now - self._began)
        if now < self._turn_end:
            return False
        try:
            return self._tasks.is_anothers_turn(self._claim.job.owner, _WAITED_SECONDS)
        except ServiceUnavailable:
            self._turn_end = time.monotonic() + _CHECKPOINT_SECONDS
            return False

    def _report(self, progress: Any, with_checkpoint: bool) -> None:
        latest = progress_message(progress.latest).SerializeToString()
        try:
            held = self._tasks.report(self._claim, latest, progress.checkpoint() if with_checkpoint else None)
        except ServiceUnavailable as error:  # the fit needs no database until it ends
            _log.warning("progress was not saved: %s", error)
            return
        if not held:
            raise LeaseLost
        self._queue.announce(self._claim.job.id)
