"""What a server does to jobs: submit, read, list, cancel and delete. `fitd.jobs.tasks` has the workers' side."""

from __future__ import annotations

import os
import re
import time
from collections.abc import Collection, Mapping
from typing import Any

from sqlalchemy import Connection, Select, bindparam, delete, exists, insert, select, update

from fitd.jobs import schema
from fitd.jobs.counters import Counters, Tally
from fitd.jobs.database import NOW, Database
from fitd.jobs.schema import jobs, payloads, results, tasks
from fitd.jobs.states import UNFINISHED, Job, State, Submission
from fitd.wire.errors import JobNotFound, RequestIdReused

_JOB_ID = re.compile("[0-9a-f]{32}")
_OWNED = jobs.c.owner == bindparam("owner")
_GET = select(jobs).where(jobs.c.id == bindparam("id"))
_GET_WITH_RESULT = (
    select(jobs, results.c.data)
    .outerjoin(
        results, (results.c.job_seq == jobs.c.seq) & (jobs.c.result_size <= bindparam("most")) & (jobs.c.kind == "fit")
    )
    .where(jobs.c.id == bindparam("id"))
)
_GET_REQUESTED = select(jobs).where(_OWNED, jobs.c.request_id == bindparam("request_id"))
_ADD_PAYLOAD = insert(payloads)
_ADD_LABELS = insert(schema.labels)
_ADD_TASK = insert(tasks).inline().values(queue_time=NOW)
_NEW_JOB = {"kind": "fit", "state": State.QUEUED.value, "fits_total": 1}
_NEW_JOB |= dict.fromkeys(("attempts", "resumes", "fits_done", "fits_converged", "result_size"), 0)
_NEW_TASK = {"part": 0, "is_chunk": False, "first_fit": 0, "fits": 1, "state": State.QUEUED.value}
_NEW_TASK |= {"attempt": 0, "failures": 0}


class Store:
    """The jobs of one database. An owner sees only its own."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._counters = Counters(database)
        self._add_job = (
            database.upsert(jobs)
            .values(create_time=NOW)
            .on_conflict_do_nothing(index_elements=["owner", "request_id"])
            .returning(jobs)
        )

    def submit(self, submission: Submission) -> Job:
        """Store a job and queue it, or return the one that has its request id."""
        row = submission._asdict() | _NEW_JOB | {"id": _new_id()}
        del row["spec"]
        while True:
            with self._database.write() as connection:
                if added := connection.execute(self._add_job, row).first():
                    job = Job._make(added)
                    _enqueue(connection, job, submission.spec)
                    return job
            # Unless it was deleted in between, another job has the request id.
            if earlier := self.repeated(submission.owner, submission.request_id, submission.digest):
                return earlier

    def repeated(self, owner: str, request_id: str | None, digest: bytes) -> Job | None:
        """The job that the same request made before."""
        with self._database.read() as connection:
            row = connection.execute(_GET_REQUESTED, {"owner": owner, "request_id": request_id}).first()
        if row and row.digest != digest:
            message = f"request_id {request_id!r} belongs to job {row.id}, which has other data; choose a new one"
            raise RequestIdReused(message, "request_id")
        return Job._make(row) if row else None

    def get(self, owner: str, id: str) -> Job:
        with self._database.read() as connection:
            return Job._make(_find(connection, _GET, owner, id))

    def get_with_result(self, owner: str, id: str, most: int) -> tuple[Job, bytes | None]:
        """A job, and its result if it is a single fit with one of at most `most` bytes."""
        with self._database.read() as connection:
            *job, result = _find(connection, _GET_WITH_RESULT, owner, id, most=most)
        return Job._make(job), result

    def spec(self, owner: str, id: str) -> bytes:
        query = (
            select(jobs.c.owner, payloads.c.data)
            .join(payloads)
            .where(jobs.c.id == bindparam("id"), payloads.c.part == 0)
        )
        with self._database.read() as connection:
            return _find(connection, query, owner, id).data

    def page(
        self,
        owner: str,
        size: int,
        before: int | None = None,
        states: Collection[State] = (),
        labels: Mapping[str, str] | None = None,
        request_id: str = "",
    ) -> list[Job]:
        """The newest jobs that match, among those whose `seq` is below `before`."""
        queries = _page_queries(owner, before, states or list(State), labels or {}, request_id)
        with self._database.read() as connection:
            found = {row.seq: Job._make(row) for query in queries for row in connection.execute(query.limit(size))}
        return [found[seq] for seq in sorted(found, reverse=True)[:size]]

    def cancel(self, owner: str, id: str) -> Job:
        with self._counters.write() as (connection, tally):
            _cancel(connection, tally, _find(connection, _GET, owner, id).seq)
            return Job._make(_find(connection, _GET, owner, id))

    def delete(self, owner: str, id: str) -> None:
        with self._counters.write() as (connection, tally):
            seq = _find(connection, _GET, owner, id).seq
            _cancel(connection, tally, seq)
            connection.execute(delete(jobs).where(jobs.c.seq == seq))


def _new_id() -> str:
    """Starts with the time, so that the index grows at its end."""
    return f"{time.time_ns() // 1_000_000:012x}{os.urandom(10).hex()}"


def _enqueue(connection: Connection, job: Job, spec: bytes) -> None:
    connection.execute(_ADD_PAYLOAD, {"job_seq": job.seq, "part": 0, "data": spec})
    connection.execute(_ADD_TASK, _NEW_TASK | {"job_seq": job.seq, "priority": job.priority, "deadline": job.deadline})
    if job.labels:
        rows = [{"job_seq": job.seq, "owner": job.owner, "key": k, "value": v} for k, v in job.labels.items()]
        connection.execute(_ADD_LABELS, rows)


def _find(connection: Connection, query: Select, owner: str, id: str, **values: Any) -> Any:
    row = connection.execute(query, {"id": id, **values}).first() if _JOB_ID.fullmatch(id) else None
    if row is None or row.owner != owner:
        raise JobNotFound(f"there is no job {id[:80]!r}; it may have been deleted")
    return row


def _cancel(connection: Connection, tally: Tally, seq: int) -> None:
    """Without its task, a worker's next write fails, and it lets go."""
    connection.execute(delete(tasks).where(tasks.c.job_seq == seq))
    end = update(jobs).where(jobs.c.seq == seq, jobs.c.state.in_(UNFINISHED))
    end = end.values(state=State.CANCELLED, finish_time=NOW, progress=None)
    for label in connection.scalars(end.returning(jobs.c.model_label)).all():
        tally.add("fitd_jobs_total", model=label, outcome=State.CANCELLED)


def _page_queries(
    owner: str, before: int | None, states: Collection[State], labels: Mapping[str, str], request_id: str
) -> list[Select]:
    """Queries that each walk one index backwards, so that none sorts the table."""
    query, order = select(jobs).where(jobs.c.owner == owner), jobs.c.seq
    for position, (key, value) in enumerate(sorted(labels.items())):
        label = schema.labels.alias()
        matches = (label.c.job_seq == jobs.c.seq) & (label.c.key == key) & (label.c.value == value)
        if position == 0 and not request_id:
            query, order = query.join(label, matches & (label.c.owner == owner)), label.c.job_seq
        else:
            query = query.where(exists().where(matches))
    if before is not None:
        query = query.where(order < before)
    if not (labels or request_id):
        return [query.where(jobs.c.state == state).order_by(order.desc()) for state in set(states)]
    query = query.where(jobs.c.state.concat("").in_(states))  # an expression, or SQLite prefers the index on state
    return [query.where(jobs.c.request_id == request_id) if request_id else query.order_by(order.desc())]
