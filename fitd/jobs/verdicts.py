"""Counts the fits that are ok in jobs that 0.1.0 stored without that count. A migration would take too long."""

from __future__ import annotations

from contextlib import suppress

from sqlalchemy import bindparam, select, update

from fitd.jobs.database import Database
from fitd.jobs.schema import jobs
from fitd.jobs.states import HIDDEN, Job
from fitd.jobs.store import Store
from fitd.v1 import batch_pb2, result_pb2
from fitd.wire.batch import get_results
from fitd.wire.errors import JobNotFound
from fitd.wire.result import get_result

_DUE = select(jobs).where(jobs.c.fits_ok.is_(None), jobs.c.finish_time.is_not(None), jobs.c.state != HIDDEN)
_SET = update(jobs).where(jobs.c.seq == bindparam("job"))
_JOBS_AT_ONCE, _READS_AT_ONCE = 200, 20


class Verdicts:
    def __init__(self, database: Database, store: Store) -> None:
        self._database, self._store = database, store
        self._reached = 0, 0, 0  # the batch that is partly counted, its next fit, and the count so far

    def fill_in_some(self) -> bool:
        """The newest first. False if there is none to do."""
        with self._database.read() as connection:
            due = [Job.of(row) for row in connection.execute(_DUE.order_by(jobs.c.seq.desc()).limit(_JOBS_AT_ONCE))]
        counted = []
        for job in due:
            if (ok := self._of_fit(job) if job.kind == "fit" else self._of_batch(job)) is not None:
                counted.append({"job": job.seq, "fits_ok": ok})
            if job.kind == "batch":
                break
        if counted:
            with self._database.write(durable=False) as connection:
                connection.execute(_SET, counted)
        return bool(due)

    def _of_fit(self, job: Job) -> int:
        with suppress(JobNotFound):
            message = result_pb2.FitResult.FromString(b"".join(self._store.result(job)))
            message.ClearField("curves")
            return int(get_result(message).ok)
        return 0

    def _of_batch(self, job: Job) -> int | None:
        first, ok = self._reached[1:] if self._reached[0] == job.seq else (0, 0)
        for _ in range(_READS_AT_ONCE):
            if data := self._store.results_at(job, first):
                results = get_results(batch_pb2.BatchResults.FromString(data))
                first, ok = first + len(results), ok + int(results.ok.sum())
            elif (following := self._store.next_results(job, first)) is None:
                return ok
            else:
                first = following
        self._reached = job.seq, first, ok
        return None
