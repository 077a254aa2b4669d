"""What workers, wardens and the sweeper do to tasks. Each method is one transition, in one transaction."""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import Any, NamedTuple

from sqlalchemy import Connection, bindparam, delete, func, insert, select, update

from fitd.jobs.counters import Counters, Tally
from fitd.jobs.database import NOW, Database
from fitd.jobs.schema import checkpoints, jobs, payloads, results, tasks, workers
from fitd.jobs.states import MISSED_DEADLINE, Claim, Failure, Job, Lease, State
from fitd.wire.errors import clipped

LEASE_SECONDS = 10.0
MAX_FAILURES = 5  # workers that a task may lose without reaching a new checkpoint

_QUEUED, _RUNNING = tasks.c.state == State.QUEUED.value, tasks.c.state == State.RUNNING.value
_HELD = (tasks.c.id == bindparam("task")) & (tasks.c.attempt == bindparam("held")) & _RUNNING
_THE_JOB = jobs.c.seq == bindparam("job")
_NEXT = (
    select(tasks.c.id)
    .where(_QUEUED)
    .order_by(tasks.c.priority.desc(), tasks.c.is_chunk, tasks.c.id)
    .limit(1)
    .with_for_update(skip_locked=True)
    .correlate(None)
)
_TAKE = (
    update(tasks)
    .where(tasks.c.id == _NEXT.scalar_subquery())
    .values(state=State.RUNNING.value, attempt=tasks.c.attempt + 1, deadline=None, lease_end=NOW + bindparam("seconds"))
    .returning(tasks.c.id, tasks.c.attempt, tasks.c.job_seq, tasks.c.checkpoint_time, tasks.c.lease_end)
)
_START = (
    update(jobs)
    .where(_THE_JOB)
    .values(state=State.RUNNING.value, start_time=func.coalesce(jobs.c.start_time, NOW))
    .values(resumes=jobs.c.resumes + bindparam("resumed"))
    .returning(jobs)
)
_INPUT = (
    select(payloads.c.data, checkpoints.c.data)
    .select_from(tasks)
    .join(payloads, (payloads.c.job_seq == tasks.c.job_seq) & (payloads.c.part == tasks.c.part))
    .outerjoin(checkpoints, checkpoints.c.task_id == tasks.c.id)
    .where(_HELD)
)
_RENEW = update(tasks).where(_HELD).values(lease_end=NOW + bindparam("seconds"))
_RENEW_WITH_CHECKPOINT = _RENEW.values(checkpoint_time=NOW, failures=0)
_REMOVE = delete(tasks).where(_HELD)
_SET_JOB = update(jobs).where(_THE_JOB)
_END_JOB = _SET_JOB.values(finish_time=NOW, progress=None)
_ADD_RESULT = insert(results)


class Success(NamedTuple):
    """A single fit's result, and what it adds to the totals."""

    result: bytes  # a serialized FitResult
    converged: bool
    tally: Tally


class Backlog(NamedTuple):
    workers: int
    queued: int
    running: int
    oldest_queued_seconds: float


class Tasks:
    """The unfinished work of one database, as seen by `worker`."""

    def __init__(self, database: Database, worker: str = "", lease_seconds: float = LEASE_SECONDS) -> None:
        self._database = database
        self._counters = Counters(database)
        self._worker = worker
        self._lease_seconds = lease_seconds
        self._save = _replacing(database.upsert(checkpoints), "task_id", "data")
        beat = database.upsert(workers).values(lease_end=NOW + lease_seconds)
        self._beat = _replacing(beat, "id", "processes", "lease_end")

    def claim(self) -> Claim | None:
        """Take the task whose turn it is: by priority, then single fits before chunks, then the oldest."""
        with self._counters.write() as (connection, tally):
            return self._claim(connection, tally)

    def input(self, lease: Lease) -> tuple[bytes, bytes | None] | None:
        """A task's payload and checkpoint, unless the lease is lost."""
        with self._database.read() as connection:
            row = connection.execute(_INPUT, _held(lease)).first()
        return (row[0], row[1]) if row else None

    def report(self, claim: Claim, progress: bytes, checkpoint: bytes | None = None) -> bool:
        """Record where a fit stands. False if the lease is lost."""
        with self._counters.write() as (connection, tally):
            renew = _RENEW if checkpoint is None else _RENEW_WITH_CHECKPOINT
            if not connection.execute(renew, _held(claim.lease) | {"seconds": self._lease_seconds}).rowcount:
                return False
            if checkpoint is not None:
                connection.execute(self._save, {"task_id": claim.lease.task_id, "data": checkpoint})
                tally.add("fitd_checkpoints_total")
            connection.execute(_SET_JOB, {"job": claim.job.seq, "progress": progress})
            return True

    def finish(self, claim: Claim, outcome: Success | Failure, *, claim_next: bool = False) -> Claim | None:
        """End a job, unless the lease is lost. Claiming the next task in the same commit spares one."""
        with self._counters.write() as (connection, tally):
            if connection.execute(_REMOVE, _held(claim.lease)).rowcount:
                if isinstance(outcome, Failure):
                    _fail(connection, tally, claim.job.seq, outcome)
                else:
                    _succeed(connection, tally, claim.job, outcome)
            return self._claim(connection, tally) if claim_next else None

    def release(self, lease: Lease, cause: str = "") -> Job | None:
        """Queue a task again. A `cause` says how its worker was lost, which may happen only so often."""
        with self._counters.write() as (connection, tally):
            task = connection.execute(select(tasks).where(_HELD).with_for_update(), _held(lease)).first()
            return _requeue(connection, tally, task, cause) if task else None

    def fail(self, lease: Lease, failure: Failure) -> Job | None:
        """Fail a job on behalf of a worker that was killed for it."""
        with self._counters.write() as (connection, tally):
            seq = connection.scalar(_REMOVE.returning(tasks.c.job_seq), _held(lease))
            return None if seq is None else _fail(connection, tally, seq, failure)

    def renew(self, leases: Collection[Lease], processes: int) -> list[Lease]:
        """Extend leases, and say how many of this worker's processes are ready. Returns the leases that are lost."""
        with self._database.write() as connection:
            connection.execute(self._beat, {"id": self._worker, "processes": processes})
            term = {"seconds": self._lease_seconds}
            return [lease for lease in sorted(leases) if not connection.execute(_RENEW, _held(lease) | term).rowcount]

    def sweep(self) -> list[Job]:
        """Take back tasks whose lease ran out, and fail those that missed their deadline. Returns their jobs."""
        some = select(tasks).limit(500).with_for_update(skip_locked=True)
        with self._counters.write() as (connection, tally):
            silent = connection.execute(some.where(_RUNNING, tasks.c.lease_end < NOW)).all()
            changed = [_requeue(connection, tally, task, "its worker stopped answering") for task in silent]
            late = connection.execute(some.where(tasks.c.deadline < NOW)).all()
            changed += [_fail(connection, tally, task.job_seq, MISSED_DEADLINE) for task in late]
            connection.execute(delete(workers).where(workers.c.lease_end < NOW))
        return changed

    def any_queued(self) -> bool:
        with self._database.read() as connection:
            return connection.scalar(select(tasks.c.id).where(_QUEUED).limit(1)) is not None

    def backlog(self) -> Backlog:
        alive = select(func.sum(workers.c.processes)).where(workers.c.lease_end >= NOW)
        with self._database.read() as connection:
            queued, age = connection.execute(
                select(func.count(), NOW - func.min(tasks.c.queue_time)).where(_QUEUED)
            ).one()
            running = connection.scalar(select(func.count()).where(_RUNNING))
            return Backlog(connection.scalar(alive) or 0, queued, running or 0, max(age or 0.0, 0.0))

    def _claim(self, connection: Connection, tally: Tally) -> Claim | None:
        task = connection.execute(_TAKE, {"worker": self._worker, "seconds": self._lease_seconds}).first()
        if task is None:
            return None
        resumed = int(task.checkpoint_time is not None)
        tally.add("fitd_resumes_total", resumed)
        job = Job._make(
            connection.execute(_START, {"job": task.job_seq, "attempts": task.attempt, "resumed": resumed}).one()
        )
        now = task.lease_end - self._lease_seconds
        return Claim(Lease(task.id, task.attempt), job, math.inf if job.deadline is None else job.deadline - now)


def _held(lease: Lease) -> dict[str, Any]:
    return {"task": lease.task_id, "held": lease.attempt}


def _replacing(upsert: Any, key: str, *columns: str) -> Any:
    return upsert.on_conflict_do_update(index_elements=[key], set_={name: upsert.excluded[name] for name in columns})


def _succeed(connection: Connection, tally: Tally, job: Job, success: Success) -> None:
    connection.execute(_ADD_RESULT, {"job_seq": job.seq, "first_fit": 0, "fits": 1, "data": success.result})
    counts = {"fits_done": 1, "fits_converged": int(success.converged), "result_size": len(success.result)}
    connection.execute(_END_JOB, {"job": job.seq, "state": State.SUCCEEDED.value, **counts})
    tally.update(success.tally)
    tally.add("fitd_jobs_total", model=job.model_label, outcome=State.SUCCEEDED)
    tally.observe("fitd_waiting_seconds", (job.start_time or job.create_time) - job.create_time)


def _fail(connection: Connection, tally: Tally, seq: int, failure: Failure) -> Job:
    connection.execute(delete(tasks).where(tasks.c.job_seq == seq))
    error = {f"error_{name}": clipped(value, 4000) for name, value in failure._asdict().items()}
    job = Job._make(
        connection.execute(_END_JOB.returning(jobs), {"job": seq, "state": State.FAILED.value, **error}).one()
    )
    tally.add("fitd_jobs_total", model=job.model_label, outcome=State.FAILED)
    return job


def _requeue(connection: Connection, tally: Tally, task: Any, cause: str) -> Job:
    failures = task.failures + bool(cause)
    tally.add("fitd_lost_attempts_total", bool(cause))
    if failures >= MAX_FAILURES:
        message = f"the fit lost its worker {failures} times without making progress; the last time, {cause}"
        return _fail(connection, tally, task.job_seq, Failure("WORKER_DIED", message))
    waiting = {"state": State.QUEUED.value, "queue_time": NOW, "worker": None, "lease_end": None, "failures": failures}
    connection.execute(update(tasks).where(tasks.c.id == task.id).values(waiting))
    return Job._make(
        connection.execute(_SET_JOB.returning(jobs), {"job": task.job_seq, "state": State.QUEUED.value}).one()
    )
