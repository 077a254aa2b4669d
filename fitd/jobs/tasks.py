"""What workers, wardens and the sweeper do to tasks. Each method is one transition, in one transaction.

A task can outlive its job for a moment, if another transaction held it then. So a job changes only while unfinished.
"""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, bindparam, case, delete, exists, func, insert, select, update

from fitd.jobs.counters import Counters, Tally
from fitd.jobs.database import NOW, Database
from fitd.jobs.prepared import Prepared
from fitd.jobs.schema import checkpoints, jobs, latest, payloads, results, tasks, workers
from fitd.jobs.states import LATE_BATCH, LATE_FEED, MISSED_DEADLINE, REFIT, Claim, Failure, Job, Lease, State
from fitd.jobs.transitions import COUNTED, SET_JOB, fail, queue_chunks, queue_fit, succeed
from fitd.wire.errors import clipped

LEASE_SECONDS = 10.0
_SETTLE_SECONDS = 3.0  # after an outage, for living workers to renew the leases that ran out in it
MAX_FAILURES = 5  # workers that a task may lose without reaching a new checkpoint
WINDOW = 1024  # chunks of a batch that are tasks at once; each that ends queues the one so far behind it
_MOST_CLAIMS, _MOST_REFITS = 16, 5  # at once; refits may be slower, and someone is watching them
_SMALL_BYTES = 1 << 16  # a larger payload is read after the claim, without the write lock

_QUEUED, _RUNNING = tasks.c.state == State.QUEUED.value, tasks.c.state == State.RUNNING.value
_HELD = (tasks.c.id == bindparam("task")) & (tasks.c.attempt == bindparam("held")) & _RUNNING
_NEXT = (
    select(tasks.c.id)
    .where(_QUEUED)
    .order_by(tasks.c.priority.desc(), tasks.c.is_chunk, tasks.c.id)
    .limit(1)
    .with_for_update(skip_locked=True)
    .correlate(None)
)
_TAKE = Prepared(
    update(tasks)
    .where(tasks.c.id == _NEXT.scalar_subquery())
    .values(state=State.RUNNING.value, attempt=tasks.c.attempt + 1, deadline=None, lease_end=NOW + bindparam("seconds"))
    .returning(*tasks.c["id", "attempt", "job_seq", "part", "first_fit", "checkpoint_time", "lease_end"])
)
_OF_JOB = payloads.c.job_seq == bindparam("job")
_SMALL_SPEC = select(payloads.c.data).where(_OF_JOB, payloads.c.part == 0, func.length(payloads.c.data) < _SMALL_BYTES)
_START = Prepared(
    SET_JOB.values(
        state=State.RUNNING.value,
        start_time=func.coalesce(jobs.c.start_time, NOW),
        attempts=case((jobs.c.attempts > bindparam("attempt"), jobs.c.attempts), else_=bindparam("attempt")),
        resumes=jobs.c.resumes + bindparam("resumed"),
    ).returning(_SMALL_SPEC.scalar_subquery(), *jobs.c)
)
_INPUT = Prepared(
    select(payloads.c.data, checkpoints.c.data)
    .select_from(tasks)
    .join(payloads, (payloads.c.job_seq == tasks.c.job_seq) & (payloads.c.part == tasks.c.part))
    .outerjoin(checkpoints, checkpoints.c.task_id == tasks.c.id)
    .where(_HELD)
)
_RENEW = update(tasks).where(_HELD).values(lease_end=NOW + bindparam("seconds"))
_RENEW_WITH_CHECKPOINT = _RENEW.values(checkpoint_time=NOW, failures=0)
_REMOVE = Prepared(delete(tasks).where(_HELD).returning(tasks.c.job_seq))
_ADD_RESULT = Prepared(insert(results))
_COUNT_CHUNK = Prepared(SET_JOB.values(COUNTED).returning(jobs.c.fits_done, jobs.c.fits_total, jobs.c.idle_end))
_NOTE_REFIT = Prepared(SET_JOB.returning(jobs.c.points, jobs.c.idle_end))
_DROP_LATEST = Prepared(delete(latest).where(latest.c.job_seq == bindparam("job")))


class Success(NamedTuple):
    """A task's result, and what it adds to the totals."""

    result: bytes  # a serialized FitResult, or for a chunk BatchResults
    converged: int
    tally: Tally
    fits: int = 1
    carried: bytes | None = None  # in a chain, what the next chunk gets in place of a checkpoint
    ok: int = 0


class Refit(NamedTuple):
    """What a live job's points so far give: a serialized FitResult, or the reason for none."""

    result: bytes | None
    waiting: str = ""


Outcome = Success | Refit | Failure
Ending = tuple[Claim, Outcome]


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
        self._worker = worker or os.urandom(8).hex()
        self._lease_seconds = lease_seconds
        self._save = _replacing(database.upsert(checkpoints), "task_id", "data")
        self._keep_latest = Prepared(_replacing(database.upsert(latest), "job_seq", "data"))
        self._began = time.monotonic()
        beat = database.upsert(workers).values(lease_end=NOW + lease_seconds)
        self._beat = _replacing(beat, "id", "processes", "lease_end")

    def claim(self) -> Claim | None:
        """Take the task whose turn it is: by priority, then single fits before chunks, then the oldest.

        A claim that a power cut undoes only has the task fitted twice; it is still finished once.
        """
        with self._counters.write(durable=False) as (connection, tally):
            return self._claim(connection, tally)

    def input(self, lease: Lease) -> tuple[bytes, bytes | None] | None:
        """A task's payload and checkpoint, unless the lease is lost."""
        with self._database.read() as connection:
            return _INPUT.first(connection, **_held(lease))

    def spec(self, job: Job) -> bytes | None:
        """What the chunks of a batch share, unless it was deleted."""
        with self._database.read() as connection:
            return connection.scalar(select(payloads.c.data).where(_OF_JOB, payloads.c.part == 0), {"job": job.seq})

    def holds(self, lease: Lease) -> bool:
        with self._database.read() as connection:
            return connection.scalar(select(tasks.c.id).where(_HELD), _held(lease)) is not None

    def report(self, claim: Claim, progress: bytes, checkpoint: bytes | None = None) -> bool:
        """Record where a fit stands. False if the lease is lost."""
        with self._counters.write() as (connection, tally):
            renew = _RENEW if checkpoint is None else _RENEW_WITH_CHECKPOINT
            if not connection.execute(renew, _held(claim.lease) | {"seconds": self._lease_seconds}).rowcount:
                return False
            if checkpoint is not None:
                connection.execute(self._save, {"task_id": claim.lease.task_id, "data": checkpoint})
                tally.add("fitd_checkpoints_total")
            connection.execute(SET_JOB, {"job": claim.job.seq, "progress": progress})
            return True

    def finish(self, ended: Sequence[Ending], is_quick: Callable[[Claim], bool] | None = None) -> list[Claim]:
        """End one chunk or several single fits, each unless its lease is lost.

        With `is_quick`, also claim the next task, and another after each that is quick. That spares their commits.
        """
        # A refit that a power cut undoes is simply due again.
        with self._counters.write(durable=not all(isinstance(outcome, Refit) for _, outcome in ended)) as (
            connection,
            tally,
        ):
            for claim, outcome in ended:
                if not _REMOVE.first(connection, **_held(claim.lease)):
                    continue
                if isinstance(outcome, Failure):
                    fail(connection, tally, claim.job.seq, outcome)
                elif isinstance(outcome, Refit):
                    self._note_refit(connection, tally, claim.job, outcome)
                else:
                    self._succeed(connection, tally, claim, outcome)
            if is_quick is None:
                return []
            if not ended[0][0].is_chunk:  # two workers that each lock two batches could deadlock
                return self._claim_several(connection, tally, is_quick)
        return [following] if (following := self.claim()) else []

    def release(self, lease: Lease, cause: str = "") -> Job | None:
        """Queue a task again. A `cause` says how its worker was lost, which may happen only so often."""
        with self._counters.write() as (connection, tally):
            task = connection.execute(select(tasks).where(_HELD).with_for_update(), _held(lease)).first()
            return _requeue(connection, tally, task, cause) if task else None

    def fail(self, lease: Lease, failure: Failure) -> Job | None:
        """Fail a job on behalf of a worker that was killed for it."""
        with self._counters.write() as (connection, tally):
            task = _REMOVE.first(connection, **_held(lease))
            return fail(connection, tally, task[0], failure) if task else None

    def renew(self, leases: Collection[Lease], processes: int) -> list[Lease]:
        """Extend leases, and say how many of this worker's processes are ready. Returns the leases that are lost."""
        with self._database.write(durable=False) as connection:
            connection.execute(self._beat, {"id": self._worker, "processes": processes})
            term = {"seconds": self._lease_seconds}
            return [lease for lease in sorted(leases) if not connection.execute(_RENEW, _held(lease) | term).rowcount]

    def sweep(self) -> list[Job]:
        """Take back tasks whose lease ran out, and fail jobs that are late or abandoned. Returns their jobs."""
        some = select(tasks).limit(500).with_for_update(skip_locked=True)
        with self._counters.write() as (connection, tally):
            silent = connection.execute(some.where(_RUNNING, tasks.c.lease_end < NOW)).all() if self._settled() else []
            changed = [_requeue(connection, tally, task, "its worker stopped answering") for task in silent]
            late = connection.execute(some.where(tasks.c.deadline < NOW)).all()
            for seq, is_chunk in sorted({(task.job_seq, task.is_chunk) for task in late}):
                changed.append(fail(connection, tally, seq, LATE_BATCH if is_chunk else MISSED_DEADLINE))
            changed += self._end_forgotten(connection, tally)
            connection.execute(delete(workers).where(workers.c.lease_end < NOW))
        return [job for job in changed if job]

    def takes_writes(self) -> bool:
        """Whether the database takes a small write, and has refused none just now. A full disk still answers reads."""
        self.renew((), processes=0)
        return self._settled()

    def count_queued(self, most: int) -> int:
        some = select(tasks.c.id).where(_QUEUED).limit(most).subquery()
        with self._database.read() as connection:
            return connection.scalar(select(func.count()).select_from(some)) or 0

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

    def _settled(self) -> bool:
        return self._database.seconds_since_outage > _SETTLE_SECONDS

    def _claim_several(self, connection: Connection, tally: Tally, is_quick: Callable[[Claim], bool]) -> list[Claim]:
        claims: list[Claim] = []
        while len(claims) < _MOST_CLAIMS and (claim := self._claim(connection, tally)):
            claims.append(claim)
            if not is_quick(claim) or (claim.is_refit and len(claims) >= _MOST_REFITS):
                break
        return claims

    def _claim(self, connection: Connection, tally: Tally) -> Claim | None:
        while task := _TAKE.first(connection, worker=self._worker, seconds=self._lease_seconds):
            id, attempt, seq, part, first_fit, checkpoint_time, lease_end = task
            lease, resumed = Lease(id, attempt), int(checkpoint_time is not None)
            if row := _START.first(connection, job=seq, attempt=attempt, resumed=resumed):
                tally.add("fitd_resumes_total", resumed)
                job, now = Job.of(row[1:]), lease_end - self._lease_seconds
                seconds_left = math.inf if job.deadline is None else job.deadline - now
                return Claim(lease, job, seconds_left, part, first_fit, row[0])
            _REMOVE.first(connection, **_held(lease))
        return None

    def _succeed(self, connection: Connection, tally: Tally, claim: Claim, success: Success) -> None:
        job, counts = (
            claim.job,
            {"fits": success.fits, "converged": int(success.converged), "ok": success.ok, "size": len(success.result)},
        )
        if claim.is_chunk:
            if not (counted := _COUNT_CHUNK.first(connection, job=job.seq, **counts)):
                return
            self._queue_following(connection, claim, success.carried)
            done, total, idle_end = counted
            if done == total and idle_end is None:
                succeed(connection, tally, job)
        elif not succeed(connection, tally, job, **counts):
            return
        _ADD_RESULT.run(connection, job_seq=job.seq, first_fit=claim.first_fit, fits=success.fits, data=success.result)
        tally.include(success.tally)

    def _queue_following(self, connection: Connection, claim: Claim, carried: bytes | None) -> None:
        if claim.job.feed and carried is None:  # its chunks are queued as they arrive
            return
        following = claim.part + (WINDOW if carried is None else 1)
        queued = queue_chunks(connection, claim.job, following, following)
        if carried and queued:
            connection.execute(self._save, {"task_id": queued[0], "data": carried})
        elif carried and claim.job.feed:
            self._keep_latest.run(connection, job_seq=claim.job.seq, data=carried)

    def _note_refit(self, connection: Connection, tally: Tally, job: Job, refit: Refit) -> None:
        waiting = clipped(refit.waiting) or None
        if not (now := _NOTE_REFIT.first(connection, job=job.seq, points_fitted=job.points, waiting=waiting)):
            return
        if refit.result is None:
            _DROP_LATEST.run(connection, job=job.seq)
        else:
            self._keep_latest.run(connection, job_seq=job.seq, data=refit.result)
        tally.add("fitd_refits_total")
        points, idle_end = now
        if points > job.points and idle_end is not None:
            queue_fit(connection, job, REFIT)

    def _end_forgotten(self, connection: Connection, tally: Tally) -> list[Job | None]:
        """Nobody can append while the service is down, so only its time up counts. What was sent is fitted first."""
        up = min(time.monotonic() - self._began, self._database.seconds_since_outage)
        is_idle = (jobs.c.idle_end < NOW) & (jobs.c.idle_seconds < up) & ~exists().where(tasks.c.job_seq == jobs.c.seq)
        is_late = jobs.c.deadline < NOW
        due = select(jobs.c.seq, jobs.c.idle_seconds, is_late).where(jobs.c.idle_end > 0, is_idle | is_late)
        return [
            fail(connection, tally, seq, LATE_FEED if late else _abandoned(seconds))
            for seq, seconds, late in connection.execute(due.limit(500).with_for_update(skip_locked=True)).all()
        ]


def _abandoned(seconds: float) -> Failure:
    return Failure("ABANDONED", f"the job was left open, and got no data for idle_seconds = {seconds:g}")


def _held(lease: Lease) -> dict[str, Any]:
    return {"task": lease.task_id, "held": lease.attempt}


def _replacing(upsert: Any, key: str, *columns: str) -> Any:
    return upsert.on_conflict_do_update(index_elements=[key], set_={name: upsert.excluded[name] for name in columns})


def _requeue(connection: Connection, tally: Tally, task: Any, cause: str) -> Job | None:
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
