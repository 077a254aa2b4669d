"""Open jobs, which take data while they run: live fits and streamed batches.

A live fit has a refit task exactly while it is open and has points that no refit has seen. Both are decided under the
lock on the job's row, so an append never waits for a task, and points that arrive during a refit share the next.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import Connection, Text, bindparam, delete, exists, func, insert, select, update

from fitd.jobs.commits import SharedCommits
from fitd.jobs.counters import Counters
from fitd.jobs.database import NOW, Database, seconds_for
from fitd.jobs.pieces import add_payload
from fitd.jobs.prepared import Prepared
from fitd.jobs.schema import checkpoints, jobs, latest, points, tasks
from fitd.jobs.states import LIVE, REFIT, Chunk, Job
from fitd.jobs.transitions import queue_chunks, queue_fit, succeed
from fitd.values.points import Layout, bytes_per_point

_JOB = jobs.c.seq == bindparam("job")
_LOCKED = Prepared(select(jobs).where(_JOB).with_for_update())
_GROW = update(jobs).where(_JOB).values(idle_end=NOW + jobs.c.idle_seconds)
_SAME_ID = (points.c.job_seq == bindparam("job")) & (points.c.append_id == bindparam("append"))
_LAYOUT, _POINTS_THEN = bindparam("layout", type_=Text), jobs.c.points + bindparam("more")
_GROW_POINTS = Prepared(
    _GROW.where(jobs.c.idle_end.is_not(None), func.coalesce(jobs.c.point_layout, _LAYOUT) == _LAYOUT)
    .where(bindparam("most") >= _POINTS_THEN, ~exists().where(_SAME_ID))
    .values(points=_POINTS_THEN, point_layout=_LAYOUT)
    .returning(jobs.c.points, jobs.c.points_fitted)
)
_GROW_ROWS = Prepared(_GROW)
_APPENDED = Prepared(select(points.c.first_point, points.c.data).where(_SAME_ID))
_ADD_POINTS = Prepared(insert(points))
_POINTS = Prepared(
    select(points.c.data)
    .where(points.c.job_seq == bindparam("job"), points.c.first_point < bindparam("count"))
    .order_by(points.c.first_point)
)
_LATEST = Prepared(select(latest.c.data).where(latest.c.job_seq == bindparam("job")))


class Appended(NamedTuple):
    first_point: int
    is_due: bool = False  # a refit was queued
    earlier: bytes | None = None  # what the append's id had stored before


class Feeds:
    def __init__(self, database: Database, commits: SharedCommits | None = None) -> None:
        self._database, self._counters = database, Counters(database)
        # PostgreSQL shares commits by itself, and there a transaction that locks several jobs could deadlock.
        self._commits = commits if database.is_sqlite else None

    def append_points(self, job: Job, append_id: str, layout: Layout, data: bytes, most: int) -> Appended | None:
        """Store points. None if the job is closed or gone, has another layout, or would have more than `most`."""
        more, its = len(data) // bytes_per_point(layout), {"job": job.seq, "append": append_id}
        text = job.point_layout or json.dumps(layout)

        def write(connection: Connection) -> Appended | None:
            if not (grown := _GROW_POINTS.first(connection, more=more, most=most, layout=text, **its)):
                earlier = _APPENDED.first(connection, **its)
                return Appended(earlier[0], earlier=earlier[1]) if earlier else None
            first, fitted = grown[0] - more, grown[1]
            _ADD_POINTS.run(connection, job_seq=job.seq, first_point=first, append_id=append_id or None, data=data)
            if first == fitted:
                queue_fit(connection, job, REFIT)
            return Appended(first, first == fitted)

        if self._commits:
            return self._commits.run(write, len(data))
        with self._database.write() as connection:
            _locked(connection, job)  # so that the next statement sees a repeat that was just ahead of this one
            return write(connection)

    def append_rows(self, job: Job, chunks: Sequence[Chunk], chain: bool) -> bool:
        """Store and queue chunks, unless the batch has been closed or has grown since `job` was read."""
        with self._database.write(seconds=seconds_for(sum(len(chunk.data) for chunk in chunks))) as connection:
            if (now := _locked(connection, job)) is None or not now.is_open or now.fits_total != job.fits_total:
                return False
            fits = now.fits_total
            for part, chunk in enumerate(chunks, now.parts + 1):
                add_payload(connection, job.seq, part, fits, *chunk)
                fits += chunk.fits
            first, last = now.parts + 1, now.parts + len(chunks)
            _GROW_ROWS.run(connection, job=job.seq, parts=last, fits_total=fits)
            if not chain:
                queue_chunks(connection, now, first, last)
            elif now.fits_done == now.fits_total:  # otherwise the chunk before it queues it
                (task_id,) = queue_chunks(connection, now, first, first)
                if carried := _LATEST.first(connection, job=job.seq):
                    connection.execute(insert(checkpoints).values(task_id=task_id, data=carried[0]))
        return True

    def close(self, job: Job) -> Job | None:
        """Take no more data. A live fit becomes an ordinary one, of all its points."""
        with self._counters.write() as (connection, tally):
            if (now := _locked(connection, job)) is None or not now.is_open:
                return now
            connection.execute(update(jobs).where(jobs.c.seq == job.seq).values(idle_end=None))
            if now.feed == LIVE:
                free = select(tasks.c.id).where(tasks.c.job_seq == job.seq).with_for_update(skip_locked=True)
                connection.execute(delete(tasks).where(tasks.c.id.in_(free.correlate(None))))
                queue_fit(connection, now)
            elif now.fits_done == now.fits_total:
                succeed(connection, tally, now)
            return _locked(connection, job)

    def points(self, job: Job) -> bytes | None:
        """As many as `job` counts, unless it was deleted."""
        with self._database.read() as connection:
            data = b"".join([part for (part,) in _POINTS.rows(connection, job=job.seq, count=job.points)])
        return data if len(data) == job.points * bytes_per_point(job.layout) else None

    def latest(self, job: Job) -> bytes | None:
        """A live fit's newest result."""
        with self._database.read() as connection:
            return (_LATEST.first(connection, job=job.seq) or [None])[0]


def _locked(connection: Connection, job: Job) -> Job | None:
    row = _LOCKED.first(connection, job=job.seq)
    return Job.of(row) if row else None
