"""Who is alive: wardens renew leases, and the sweeper takes back those that ran out and ends what is overdue.

Neither waits for a task's row, and neither holds one together with a row of `workers`, so they cannot deadlock.
"""

from __future__ import annotations

import math
import os
from collections.abc import Collection

from sqlalchemy import Connection, delete, exists, select, tuple_, update

from fitd.jobs.counters import Counters, Tally
from fitd.jobs.database import NOW, Database, replacing
from fitd.jobs.schema import jobs, tasks, workers
from fitd.jobs.states import LATE_BATCH, LATE_FEED, MISSED_DEADLINE, Failure, Job, Lease, State
from fitd.jobs.transitions import fail, requeue

LEASE_SECONDS = 10.0
SETTLE_SECONDS = 3.0  # after an outage or a stall, for living workers to renew the leases that ran out in it
_STALL_SECONDS = 5.0  # between two sweeps; a shorter one cannot make a healthy worker's lease run out
_DOWN_SECONDS = 30.0  # after a longer gap, open jobs get their whole idle time anew
_AT_ONCE = 500
_RUNNING = tasks.c.state == State.RUNNING.value


class Leases:
    def __init__(self, database: Database, worker: str = "", settle_seconds: float = SETTLE_SECONDS) -> None:
        self._database, self._counters = database, Counters(database)
        self._worker, self._settle_seconds = worker or os.urandom(8).hex(), settle_seconds
        self._beat = replacing(
            database.upsert(workers).values(lease_end=NOW + LEASE_SECONDS), "id", "processes", "lease_end"
        )
        self._swept = self._steady_since = -math.inf  # by the database's clock
        self._up = 0.0  # seconds that count against idle jobs

    def renew(self, leases: Collection[Lease], processes: int) -> list[Lease]:
        """Extend leases, and say how many of this worker's processes are ready. Returns the leases that are lost."""
        held = set[Lease]()
        if leases:
            own = select(tasks.c.id, tasks.c.attempt).where(_RUNNING, tasks.c.id.in_([each.task_id for each in leases]))
            own = own.where(tuple_(tasks.c.id, tasks.c.attempt).in_(leases))
            free = own.with_only_columns(tasks.c.id).with_for_update(skip_locked=True).correlate(None)
            with self._database.write(durable=False) as connection:
                connection.execute(update(tasks).where(tasks.c.id.in_(free)).values(lease_end=NOW + LEASE_SECONDS))
                held = {Lease(*row) for row in connection.execute(own)}
        with self._database.write(durable=False) as connection:
            connection.execute(self._beat, {"id": self._worker, "processes": processes})
        return sorted(set(leases) - held)

    def takes_writes(self) -> bool:
        """Whether the database takes a small write, and has refused none just now. A full disk still answers reads."""
        self.renew((), processes=0)
        return self._database.seconds_since_outage > self._settle_seconds

    def sweep(self) -> list[Job]:
        """Take back tasks whose lease ran out, and fail jobs that are late or abandoned. Returns their jobs."""
        some = select(tasks).limit(_AT_ONCE).with_for_update(skip_locked=True)
        with self._counters.write() as (connection, tally):
            now = connection.scalar(select(NOW)) or 0.0
            steady = self._steady_seconds(now)
            lapsed = some.where(_RUNNING, tasks.c.lease_end < now)  # not a later time, in case a stall begins here
            silent = connection.execute(lapsed).all() if steady >= self._settle_seconds else []
            changed = [requeue(connection, tally, task, "its worker stopped answering") for task in silent]
            late = connection.execute(some.where(tasks.c.deadline < NOW)).all()
            for seq, is_chunk in sorted({(task.job_seq, task.is_chunk) for task in late}):
                changed.append(fail(connection, tally, seq, LATE_BATCH if is_chunk else MISSED_DEADLINE))
            changed += _end_forgotten(connection, tally, self._up)
        with self._database.write(durable=False) as connection:
            gone = select(workers.c.id).where(workers.c.lease_end < now).with_for_update(skip_locked=True)
            connection.execute(delete(workers).where(workers.c.id.in_(gone.correlate(None))))
        return [job for job in changed if job]

    def _steady_seconds(self, now: float) -> float:
        """For how long the database has answered every sweep promptly. A stall raises no error; it leaves a gap."""
        if not 0 <= (gap := now - self._swept) <= _STALL_SECONDS:
            self._steady_since = now
        self._up = self._up + gap if 0 <= gap <= _DOWN_SECONDS else 0.0
        self._swept = now
        return min(now - self._steady_since, self._database.seconds_since_outage)


def _end_forgotten(connection: Connection, tally: Tally, up: float) -> list[Job | None]:
    """Nobody can append while the service is down, so only its time up counts. What was sent is fitted first."""
    is_idle = (jobs.c.idle_end < NOW) & (jobs.c.idle_seconds < up) & ~exists().where(tasks.c.job_seq == jobs.c.seq)
    is_late = jobs.c.deadline < NOW
    due = select(jobs.c.seq, jobs.c.idle_seconds, is_late).where(jobs.c.idle_end > 0, is_idle | is_late)
    return [
        fail(connection, tally, seq, LATE_FEED if late else _abandoned(seconds))
        for seq, seconds, late in connection.execute(due.limit(_AT_ONCE).with_for_update(skip_locked=True)).all()
    ]


def _abandoned(seconds: float) -> Failure:
    return Failure("ABANDONED", f"the job was left open, and got no data for idle_seconds = {seconds:g}")
