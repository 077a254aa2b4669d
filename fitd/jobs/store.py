"""What a server does to jobs: submit, read, list, cancel and delete. `fitd.jobs.tasks` has the workers' side."""

from __future__ import annotations

import re
import threading
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, Select, bindparam, case, delete, exists, insert, select, update

from fitd.jobs import schema
from fitd.jobs.counters import Counters, Tally
from fitd.jobs.database import NOW, PATIENCE_SECONDS, Database
from fitd.jobs.prepared import Prepared
from fitd.jobs.schema import hidden, jobs, payloads, results, tasks
from fitd.jobs.states import HIDDEN, UNFINISHED, Job, State, Submission, new_id
from fitd.wire.errors import JobNotFound, RequestIdReused, ServiceUnavailable

_JOB_ID = re.compile("[0-9a-f]{32}")
_GET = Prepared(select(jobs).where(jobs.c.id == bindparam("id")))
_GET_WITH_RESULT = Prepared(
    select(jobs, results.c.data)
    .outerjoin(
        results,
        (results.c.job_seq == case((jobs.c.kind == "fit", jobs.c.seq))) & (jobs.c.result_size <= bindparam("most")),
    )
    .where(jobs.c.id == bindparam("id"))
)
_GET_REQUESTED = select(jobs).where(jobs.c.owner == bindparam("owner"), jobs.c.request_id == bindparam("request_id"))
_GET_RESULTS = Prepared(
    select(results.c.first_fit + results.c.fits, results.c.data)
    .where(results.c.job_seq == bindparam("job"), results.c.first_fit <= bindparam("fit"))
    .order_by(results.c.first_fit.desc())
    .limit(1)
)
_ADD_PAYLOAD = Prepared(insert(payloads).values(part=0, first_fit=0, fits=1))
_ADD_LABELS = Prepared(insert(schema.labels))
_ADD_TASK = Prepared(
    insert(tasks)
    .inline()
    .values(part=0, is_chunk=False, first_fit=0, fits=1, attempt=0, failures=0)
    .values(state=State.QUEUED.value, queue_time=NOW)
)
_GROUP_BYTES = 1 << 20
_EXPIRE_AT_ONCE = 50


@dataclass(eq=False)
class _Arrival:
    """A submission that waits for its commit."""

    submission: Submission
    id: str
    is_written: bool = False
    job: Job | None = None  # None once written: another job has the request id


class Store:
    """The jobs of one database. An owner sees only its own."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._counters = Counters(database)
        self._arrivals: list[_Arrival] = []
        self._committing = threading.Lock()
        self._add_job = Prepared(
            database.upsert(jobs)
            .values(create_time=NOW)
            .on_conflict_do_nothing(index_elements=["owner", "request_id"])
            .returning(jobs)
        )

    def submit(self, submission: Submission, id: str = "") -> Job:
        """Store a job and queue it, or return the one that has its request id."""
        while True:
            arrival = _Arrival(submission, id or new_id())
            self._commit(arrival)
            # Unless it was deleted in between, another job has the request id.
            if job := arrival.job or self.repeated(submission.owner, submission.request_id, submission.digest):
                return job

    def requested(self, owner: str, request_id: str | None) -> Job | None:
        with self._database.read() as connection:
            row = connection.execute(_GET_REQUESTED, {"owner": owner, "request_id": request_id}).first()
        return Job.of(row) if row else None

    def repeated(self, owner: str, request_id: str | None, digest: bytes) -> Job | None:
        """The job that the same request made before."""
        job = self.requested(owner, request_id)
        if job and job.digest != digest:
            message = f"request_id {request_id!r} belongs to job {job.id}, which has other data; choose a new one"
            raise RequestIdReused(message, "request_id")
        return job

    def get(self, owner: str, id: str) -> Job:
        with self._database.read() as connection:
            return _find(connection, _GET, owner, id)[0]

    def get_with_result(self, owner: str, id: str, most: int) -> tuple[Job, bytes | None]:
        """A job, and its result if it is a single fit with one of at most `most` bytes."""
        with self._database.read() as connection:
            return _find(connection, _GET_WITH_RESULT, owner, id, most=most)

    def payloads(self, owner: str, id: str) -> Iterator[bytes]:
        """A job's spec, and then a batch's chunks."""
        job, part, done = self.get(owner, id), 0, 0
        query = select(payloads.c.fits, payloads.c.data).where(payloads.c.job_seq == job.seq)
        while done < job.fits_total:
            with self._database.read() as connection:
                row = connection.execute(query.where(payloads.c.part == part)).first()
            if row is None:
                raise _not_found(id)
            yield row.data
            part, done = part + 1, done + row.fits

    def results_at(self, job: Job, fit: int) -> bytes:
        """The results of the chunk that has a fit."""
        with self._database.read() as connection:
            row = _GET_RESULTS.first(connection, job=job.seq, fit=fit)
        if row is None or row[0] <= fit:
            raise _not_found(job.id)
        return row[1]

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
            found = {row.seq: Job.of(row) for query in queries for row in connection.execute(query.limit(size))}
        return [found[seq] for seq in sorted(found, reverse=True)[:size]]

    def cancel(self, owner: str, id: str) -> Job:
        with self._counters.write() as (connection, tally):
            _cancel(connection, tally, _find(connection, _GET, owner, id)[0].seq)
            return _find(connection, _GET, owner, id)[0]

    def delete(self, owner: str, id: str) -> None:
        with self._counters.write() as (connection, tally):
            job = _find(connection, _GET, owner, id)[0]
            _cancel(connection, tally, job.seq)
            _remove(connection, [job.seq])

    def expire_some(self, seconds: float) -> bool:
        """Delete a few of the jobs that ended over `seconds` ago. False if there are none."""
        old = select(jobs.c.seq).where(jobs.c.finish_time < NOW - seconds, jobs.c.state != HIDDEN)
        with self._database.read() as connection:
            found = connection.scalars(old.order_by(jobs.c.finish_time).limit(_EXPIRE_AT_ONCE)).all()
        if found:
            with self._database.write(durable=False) as connection:
                free = select(jobs.c.seq).where(jobs.c.seq.in_(found)).with_for_update(skip_locked=True)
                _remove(connection, connection.scalars(free).all())
        return bool(found)

    def _commit(self, arrival: _Arrival) -> None:
        """Submissions that arrive during a commit share the next. If that fails, the next in turn tries again."""
        if len(arrival.submission.spec) > _GROUP_BYTES:
            self._write(arrival, shared=False)
            return
        self._arrivals.append(arrival)
        has_turn = self._committing.acquire(timeout=PATIENCE_SECONDS)
        try:
            if not arrival.is_written:
                if not has_turn:
                    raise ServiceUnavailable("the database is unavailable: it is slow to commit", retry_delay=1.0)
                self._write(arrival, shared=True)
        finally:
            self._arrivals.remove(arrival)
            if has_turn:
                self._committing.release()

    def _write(self, own: _Arrival, shared: bool) -> None:
        with self._database.write() as connection:
            group = [arrival for arrival in self._arrivals.copy() if not arrival.is_written] if shared else [own]
            added = [self._add(connection, arrival) for arrival in group]
        for arrival, job in zip(group, added, strict=True):
            arrival.job, arrival.is_written = job, True

    def _add(self, connection: Connection, arrival: _Arrival) -> Job | None:
        if not (row := self._add_job.first(connection, **arrival.submission.row(arrival.id))):
            return None
        job = Job.of(row)
        _ADD_PAYLOAD.run(connection, job_seq=job.seq, data=arrival.submission.spec)
        _ADD_TASK.run(connection, job_seq=job.seq, priority=job.priority, deadline=job.deadline)
        _ADD_LABELS.run_many(connection, job.label_rows())
        return job


def _find(connection: Connection, query: Prepared, owner: str, id: str, **values: Any) -> tuple[Job, Any]:
    """A job, and the last column of its row."""
    row = query.first(connection, id=id, **values) if _JOB_ID.fullmatch(id) else None
    if row is None or (job := Job.of(row[: len(Job._fields)])).owner != owner or job.state == HIDDEN:
        raise _not_found(id)
    return job, row[-1]


def _not_found(id: str) -> JobNotFound:
    return JobNotFound(f"there is no job {id[:80]!r}; it may have been deleted")


def _cancel(connection: Connection, tally: Tally, seq: int) -> None:
    """Without its task, a worker's next write fails, and it lets go."""
    connection.execute(delete(tasks).where(tasks.c.job_seq == seq))
    end = update(jobs).where(jobs.c.seq == seq, jobs.c.state.in_(UNFINISHED))
    end = end.values(state=State.CANCELLED, finish_time=NOW, progress=None)
    for label in connection.scalars(end.returning(jobs.c.model_label)).all():
        tally.add("fitd_jobs_total", model=label, outcome=State.CANCELLED)


def _remove(connection: Connection, seqs: Collection[int]) -> None:
    """A batch is only hidden here; `Uploads.purge_some` removes it, a little at a time."""
    connection.execute(delete(jobs).where(jobs.c.seq.in_(seqs), jobs.c.kind == "fit"))
    hide = update(jobs).where(jobs.c.seq.in_(seqs), jobs.c.state != HIDDEN).values(state=HIDDEN, request_id=None)
    for seq in connection.scalars(hide.returning(jobs.c.seq)).all():
        connection.execute(insert(hidden).values(job_seq=seq, lease_end=0))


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
