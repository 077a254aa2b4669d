"""What workers do to tasks. Each method is one transition, in one transaction.

A task can outlive its job for a moment, if another transaction held it then. So a job changes only while unfinished.
"""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from sqlalchemy import Connection, Text, bindparam, case, delete, func, insert, select, update

from fitd.jobs.counters import Counters, Tally
from fitd.jobs.database import NOW, Database, replacing, seconds_for
from fitd.jobs.leases import LEASE_SECONDS
from fitd.jobs.pieces import CHECKPOINT, RESULT, first_piece, payload_name, whole
from fitd.jobs.prepared import Prepared
from fitd.jobs.schema import checkpoints, jobs, latest, payloads, pieces, results, tasks, workers
from fitd.jobs.states import REFIT, Claim, Failure, Job, Lease, State
from fitd.jobs.transitions import COUNTED, SET_JOB, fail, queue_chunks, queue_fit, requeue, succeed
from fitd.wire.errors import JobNotFound, clipped

WINDOW = 1024  # chunks of a batch that are tasks at once; each that ends queues the one so far behind it
_MOST_CLAIMS = 16  # at once
_SMALL_BYTES = 1 << 16  # a larger payload is read after the claim, without the write lock

_QUEUED, _RUNNING = tasks.c.state == State.QUEUED.value, tasks.c.state == State.RUNNING.value
_HELD = (tasks.c.id == bindparam("task")) & (tasks.c.attempt == bindparam("held")) & _RUNNING


def _taking(*conditions: Any) -> Prepared:
    turn = select(tasks.c.id).where(_QUEUED, *conditions).limit(1).with_for_update(skip_locked=True).correlate(None)
    turn = turn.order_by(tasks.c.owner, tasks.c.priority.desc(), tasks.c.is_chunk, tasks.c.id)
    return Prepared(
        update(tasks)
        .where(tasks.c.id == turn.scalar_subquery())
        .values(state=State.RUNNING.value, attempt=tasks.c.attempt + 1, deadline=None)
        .values(lease_end=NOW + bindparam("seconds"))
        .returning(*tasks.c["id", "attempt", "job_seq", "part", "first_fit", "checkpoint_time", "lease_end"])
    )


_SERVED = bindparam("served", type_=Text)  # the owner whose task this worker took last
_TAKE_OF_FIRST, _TAKE_OF_NEXT, _TAKE_OF_SAME = (
    _taking(),
    _taking(tasks.c.owner > _SERVED),
    _taking(tasks.c.owner == _SERVED),
)
_WAITING = select(tasks.c.owner, NOW - tasks.c.queue_time).where(_QUEUED).order_by(tasks.c.owner).limit(1)
_OTHERS_WAITING = Prepared(_WAITING.where(tasks.c.owner > _SERVED)), Prepared(_WAITING.where(tasks.c.owner < _SERVED))
_COUNT_RUNNING = Prepared(select(func.count()).where(_RUNNING, tasks.c.owner == _SERVED))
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
        self._save = replacing(database.upsert(checkpoints), "task_id", "data")
        self._keep_latest = Prepared(replacing(database.upsert(latest), "job_seq", "data"))
        self._served = ""

    def claim(self) -> Claim | None:
        """Take the task whose turn it is: the next owner's, in a round of all who have some.

        Within an owner it goes by priority, then single fits before chunks, then the oldest.
        A claim that a power cut undoes only has the task fitted twice; it is still finished once.
        """
        with self._counters.write(durable=False) as (connection, tally):
            return self._claim(connection, tally)

    def claim_several(self, is_quick: Callable[[Claim], bool]) -> list[Claim]:
        """The next task, and another after each that is quick."""
        with self._counters.write(durable=False) as (connection, tally):
            return self._claim_several(connection, tally, is_quick)

    def input(self, claim: Claim) -> tuple[bytes, bytes | None] | None:
        """A task's payload and checkpoint, unless the lease is lost."""
        with self._database.read() as connection:
            if (row := _INPUT.first(connection, **_held(claim.lease))) is None:
                return None
        seq, (payload, checkpoint) = claim.job.seq, row
        try:
            payload = whole(self._database, seq, payload_name(claim.part), payload)
            return payload, checkpoint and whole(self._database, seq, CHECKPOINT, checkpoint)
        except JobNotFound:
            return None

    def spec(self, job: Job) -> bytes | None:
        """What the chunks of a batch share, unless it was deleted."""
        with self._database.read() as connection:
            first = connection.scalar(select(payloads.c.data).where(_OF_JOB, payloads.c.part == 0), {"job": job.seq})
        with suppress(JobNotFound):
            return first and whole(self._database, job.seq, payload_name(0), first)
        return None

    def is_anothers_turn(self, owner: str, seconds: float) -> bool:
        """Whether an owner who has fewer workers than this one has had a task waiting for so long."""
        with self._database.read() as connection:
            waiting = [row for query in _OTHERS_WAITING if (row := query.first(connection, served=owner))]
            counts = [
                _COUNT_RUNNING.first(connection, served=each)[0]
                for each in (owner, *(other for other, waited in waiting if waited > seconds))
                if waiting
            ]
        return any(count < counts[0] for count in counts[1:])

    def holds(self, lease: Lease) -> bool:
        with self._database.read() as connection:
            return connection.scalar(select(tasks.c.id).where(_HELD), _held(lease)) is not None

    def report(self, claim: Claim, progress: bytes, checkpoint: bytes | None = None) -> bool:
        """Record where a fit stands. False if the lease is lost."""
        with self._counters.write(seconds=seconds_for(len(checkpoint or b""))) as (connection, tally):
            renew = _RENEW if checkpoint is None else _RENEW_WITH_CHECKPOINT
            if not connection.execute(renew, _held(claim.lease) | {"seconds": self._lease_seconds}).rowcount:
                return False
            if checkpoint is not None:
                connection.execute(delete(pieces).where(pieces.c.task_id == (task_id := claim.lease.task_id)))
                first = first_piece(connection, claim.job.seq, CHECKPOINT, checkpoint, task_id)
                connection.execute(self._save, {"task_id": task_id, "data": first})
                tally.add("fitd_checkpoints_total")
            connection.execute(SET_JOB, {"job": claim.job.seq, "progress": progress})
            return True

    def finish(self, ended: Sequence[Ending], is_quick: Callable[[Claim], bool] | None = None) -> list[Claim]:
        """End one chunk or several single fits, each unless its lease is lost.

        With `is_quick`, also claim the next task, and another after each that is quick. That spares their commits.
        """
        # A refit that a power cut undoes is simply due again.
        durable = not all(isinstance(outcome, Refit) for _, outcome in ended)
        size = sum(len(outcome.result) for _, outcome in ended if isinstance(outcome, Success))
        with self._counters.write(durable=durable, seconds=seconds_for(size)) as (connection, tally):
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
        return self.claim_several(is_quick)

    def hand_on(self, leases: Sequence[Lease]) -> None:
        """Queue tasks again. If a power cut undoes this, their leases run out."""
        with self._counters.write(durable=False) as (connection, tally):
            for lease in leases:
                _release(connection, tally, lease, "")

    def release(self, lease: Lease, cause: str = "") -> Job | None:
        """Queue a task again. A `cause` says how its worker was lost, which may happen only so often."""
        with self._counters.write() as (connection, tally):
            return _release(connection, tally, lease, cause)

    def fail(self, lease: Lease, failure: Failure) -> Job | None:
        """Fail a job on behalf of a worker that was killed for it."""
        with self._counters.write() as (connection, tally):
            task = _REMOVE.first(connection, **_held(lease))
            return fail(connection, tally, task[0], failure) if task else None

    def count_queued(self, most: int, owner: str | None = None) -> int:
        some = select(tasks.c.id).where(_QUEUED, *[tasks.c.owner == owner] * (owner is not None)).limit(most).subquery()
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

    def _claim_several(self, connection: Connection, tally: Tally, is_quick: Callable[[Claim], bool]) -> list[Claim]:
        """Of one owner, whose results then wait for no other's."""
        claims, claim = [], self._claim(connection, tally)
        while claim:
            claims.append(claim)
            if not is_quick(claim) or len(claims) >= _MOST_CLAIMS:
                break
            claim = self._take(connection, tally, _TAKE_OF_SAME)
        return claims

    def _claim(self, connection: Connection, tally: Tally) -> Claim | None:
        return self._take(connection, tally, _TAKE_OF_NEXT) or self._take(connection, tally, _TAKE_OF_FIRST)

    def _take(self, connection: Connection, tally: Tally, take: Prepared) -> Claim | None:
        while task := take.first(connection, worker=self._worker, seconds=self._lease_seconds, served=self._served):
            id, attempt, seq, part, first_fit, checkpoint_time, lease_end = task
            lease, resumed = Lease(id, attempt), int(checkpoint_time is not None)
            if row := _START.first(connection, job=seq, attempt=attempt, resumed=resumed):
                tally.add("fitd_resumes_total", resumed)
                job, now = Job.of(row[1:]), lease_end - self._lease_seconds
                seconds_left, self._served = math.inf if job.deadline is None else job.deadline - now, job.owner
                return Claim(lease, job, seconds_left, part, first_fit, row[0])
            _REMOVE.first(connection, **_held(lease))
        return None

    def _succeed(self, connection: Connection, tally: Tally, claim: Claim, success: Success) -> None:
        job, counts = claim.job, {"fits": success.fits, "converged": int(success.converged), "ok": success.ok}
        counts["size"] = len(success.result)
        if claim.is_chunk:
            if not (counted := _COUNT_CHUNK.first(connection, job=job.seq, **counts)):
                return
            self._queue_following(connection, claim, success.carried)
            done, total, idle_end = counted
            if done == total and idle_end is None:
                succeed(connection, tally, job)
        elif not succeed(connection, tally, job, **counts):
            return
        first = first_piece(connection, job.seq, RESULT, success.result)  # a chunk's is never that large
        _ADD_RESULT.run(connection, job_seq=job.seq, first_fit=claim.first_fit, fits=success.fits, data=first)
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


def _release(connection: Connection, tally: Tally, lease: Lease, cause: str) -> Job | None:
    task = connection.execute(select(tasks).where(_HELD).with_for_update(), _held(lease)).first()
    return requeue(connection, tally, task, cause) if task else None


def _held(lease: Lease) -> dict[str, Any]:
    return {"task": lease.task_id, "held": lease.attempt}
