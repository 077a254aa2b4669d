"""Steps that several transactions share. Each changes a job only while it is unfinished."""

from __future__ import annotations

from typing import Any

from sqlalchemy import Connection, bindparam, delete, insert, literal, select, true, update

from fitd.jobs.counters import Tally
from fitd.jobs.database import NOW
from fitd.jobs.prepared import Prepared
from fitd.jobs.schema import jobs, payloads, tasks
from fitd.jobs.states import Failure, Job, State
from fitd.wire.errors import clipped

MAX_FAILURES = 5  # workers that a task may lose without reaching a new checkpoint
SET_JOB = update(jobs).where(jobs.c.seq == bindparam("job"), jobs.c.finish_time.is_(None))
END_JOB = SET_JOB.values(finish_time=NOW, progress=None, idle_end=None)
COUNTED = {
    "fits_done": jobs.c.fits_done + bindparam("fits"),
    "fits_converged": jobs.c.fits_converged + bindparam("converged"),
    "fits_ok": jobs.c.fits_ok + bindparam("ok"),
    "result_size": jobs.c.result_size + bindparam("size"),
}
_SUCCEED = Prepared(END_JOB.values(state=State.SUCCEEDED.value, points_fitted=jobs.c.points, waiting=None, **COUNTED))
_ADD_TASK = Prepared(
    insert(tasks)
    .inline()
    .values(is_chunk=False, first_fit=0, fits=1, attempt=0, failures=0, state=State.QUEUED.value, queue_time=NOW)
)
_CHUNK_TASK: dict[str, Any] = {name: payloads.c[name] for name in ("job_seq", "part", "first_fit", "fits")}
_CHUNK_TASK |= {name: bindparam(f"its_{name}", type_=tasks.c[name].type) for name in ("priority", "deadline", "owner")}
_CHUNK_TASK |= {"is_chunk": true(), "state": literal(State.QUEUED.value), "queue_time": NOW}
_CHUNK_TASK |= {"attempt": literal(0), "failures": literal(0)}
_CHUNKS = select(*_CHUNK_TASK.values()).where(
    payloads.c.job_seq == bindparam("job"), payloads.c.part.between(bindparam("first"), bindparam("last"))
)
_QUEUE_CHUNKS = Prepared(
    insert(tasks).from_select(list(_CHUNK_TASK), _CHUNKS.order_by(payloads.c.part)).returning(tasks.c.id)
)


def queue_fit(connection: Connection, job: Job, part: int = 0) -> None:
    deadline = None if part else job.deadline  # an open job's is the sweeper's to keep
    _ADD_TASK.run(connection, job_seq=job.seq, part=part, owner=job.owner, priority=job.priority, deadline=deadline)


def queue_chunks(connection: Connection, job: Job, first: int, last: int) -> list[int]:
    """Make tasks of those of the parts `first` to `last` that the batch has, and return their ids."""
    its = {"its_priority": job.priority, "its_deadline": job.deadline, "its_owner": job.owner}
    return [id for (id,) in _QUEUE_CHUNKS.rows(connection, job=job.seq, first=first, last=last, **its)]


def succeed(connection: Connection, tally: Tally, job: Job, **counts: int) -> bool:
    """`counts` are what COUNTED adds."""
    if not _SUCCEED.run(connection, job=job.seq, **{"fits": 0, "converged": 0, "ok": 0, "size": 0} | counts):
        return False
    tally.add("fitd_jobs_total", model=job.model_label, outcome=State.SUCCEEDED)
    tally.observe("fitd_waiting_seconds", 0 if job.feed else (job.start_time or job.create_time) - job.create_time)
    return True


def fail(connection: Connection, tally: Tally, seq: int, failure: Failure) -> Job | None:
    # Waiting for a task would deadlock with its worker, if that fails the job too.
    free = select(tasks.c.id).where(tasks.c.job_seq == seq).with_for_update(skip_locked=True).correlate(None)
    connection.execute(delete(tasks).where(tasks.c.id.in_(free)))
    error = {f"error_{name}": clipped(value, 4000) for name, value in failure._asdict().items()}
    row = connection.execute(END_JOB.returning(jobs), {"job": seq, "state": State.FAILED.value, **error}).first()
    if row is None:
        return None
    tally.add("fitd_jobs_total", model=row.model_label, outcome=State.FAILED)
    return Job.of(row)


def requeue(connection: Connection, tally: Tally, task: Any, cause: str) -> Job | None:
    failures = task.failures + bool(cause)
    tally.add("fitd_lost_attempts_total", bool(cause))
    if failures >= MAX_FAILURES:
        what = f"rows {task.first_fit} to {task.first_fit + task.fits - 1} lost their" if task.is_chunk else ""
        message = (
            f"{what or 'the fit lost its'} worker {failures} times without making progress; the last time, {cause}"
        )
        return fail(connection, tally, task.job_seq, Failure("WORKER_DIED", message))
    waiting = {"state": State.QUEUED.value, "queue_time": NOW, "worker": None, "lease_end": None, "failures": failures}
    connection.execute(update(tasks).where(tasks.c.id == task.id).values(waiting))
    state = State.RUNNING if task.part else State.QUEUED
    row = connection.execute(SET_JOB.returning(jobs), {"job": task.job_seq, "state": state.value}).first()
    return Job.of(row) if row else None
