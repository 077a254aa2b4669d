"""What a server does to jobs: submit, read, list, cancel and delete. `fitd.jobs.tasks` has the workers' side."""

from __future__ import annotations

import bisect
import functools
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

from sqlalchemy import Connection, Double, Select, bindparam, case, delete, exists, func, insert, select, text, update

from fitd.jobs import schema
from fitd.jobs.commits import SharedCommits
from fitd.jobs.counters import Counters, Tally
from fitd.jobs.database import NOW, Database
from fitd.jobs.pieces import RESULT, add_payload, all_pieces, payload_name, whole
from fitd.jobs.prepared import Prepared
from fitd.jobs.schema import hidden, jobs, latest, payloads, results, tasks
from fitd.jobs.states import HIDDEN, LIVE, Job, State, Submission, new_id
from fitd.jobs.transitions import END_JOB, queue_fit
from fitd.wire.errors import JobNotFound, RequestIdReused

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
_NEXT_RESULTS = select(func.min(results.c.first_fit)).where(
    results.c.job_seq == bindparam("job"), results.c.first_fit > bindparam("fit")
)
_GET_WITH_LATEST = Prepared(
    select(jobs, latest.c.data)
    .outerjoin(latest, (latest.c.job_seq == jobs.c.seq) & (jobs.c.feed == LIVE))
    .where(jobs.c.id == bindparam("id"))
)
_OF_JOB = payloads.c.job_seq == bindparam("job")
_PAYLOAD = Prepared(select(payloads.c.fits, payloads.c.data).where(_OF_JOB, payloads.c.part == bindparam("part")))
_ADD_LABELS = Prepared(insert(schema.labels))
_EXPIRE_AT_ONCE = 50
_DELETE_SECONDS = 10.0  # a single fit may have gigabytes


class Store:
    """The jobs of one database. An owner sees only its own."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._counters = Counters(database)
        self.commits = SharedCommits(database)
        self._add_job = Prepared(
            database.upsert(jobs)
            .values(create_time=NOW, idle_end=NOW + bindparam("idle", type_=Double))
            .on_conflict_do_nothing(index_elements=["owner", "request_id"])
            .returning(jobs)
        )

    def submit(self, submission: Submission, id: str = "", is_same: Callable[[Job], bool] | None = None) -> Job:
        """Store a job and queue it, or return the one that has its request id."""
        while True:
            add = functools.partial(self._add, submission=submission, id=id or new_id())
            added = self.commits.run(add, len(submission.spec))
            # Unless it was deleted in between, another job has the request id.
            if job := added or self.repeated(submission.owner, submission.request_id, submission.digest, is_same):
                return job

    def requested(self, owner: str, request_id: str | None) -> Job | None:
        with self._database.read() as connection:
            row = connection.execute(_GET_REQUESTED, {"owner": owner, "request_id": request_id}).first()
        return Job.of(row) if row else None

    def repeated(
        self, owner: str, request_id: str | None, digest: bytes, is_same: Callable[[Job], bool] | None = None
    ) -> Job | None:
        """The job that the same request made before. `is_same` has the last word on one with another digest."""
        job = self.requested(owner, request_id)
        if job and job.digest != digest and not (is_same and is_same(job)):
            message = f"request_id {request_id!r} belongs to job {job.id}, which has other data; choose a new one"
            raise RequestIdReused(message, "request_id")
        return job

    def get(self, owner: str, id: str) -> Job:
        with self._database.read() as connection:
            return _find(connection, _GET, owner, id)[0]

    def get_with_result(self, owner: str, id: str, most: int) -> tuple[Job, bytes | None]:
        """A job, and its result if it is a single fit with one of at most `most` bytes, which is under a piece."""
        with self._database.read() as connection:
            return _find(connection, _GET_WITH_RESULT, owner, id, most=most)

    def get_with_latest(self, owner: str, id: str) -> tuple[Job, bytes | None]:
        """A job, and if it is live, the fit of its first `points_fitted` points."""
        with self._database.read() as connection:
            return _find(connection, _GET_WITH_LATEST, owner, id)

    def payloads(self, job: Job) -> Iterator[Iterator[bytes]]:
        """A job's spec, and then a batch's chunks, each in pieces."""
        part = done = 0
        while not part or done < job.fits_total:
            fits, data = self._payload(job, part)
            yield all_pieces(self._database, job.seq, payload_name(part), data)
            part, done = part + 1, done + fits

    def payload(self, job: Job, part: int) -> bytes:
        return whole(self._database, job.seq, payload_name(part), self._payload(job, part)[1])

    def result(self, job: Job) -> Iterator[bytes]:
        """That of a single fit, in pieces."""
        if (first := self.results_at(job, 0)) is None:
            raise not_found(job.id)
        return all_pieces(self._database, job.seq, RESULT, first)

    def chunk_at(self, job: Job, fit: int) -> tuple[int, bytes]:
        """The first fit and the rows of the chunk that has a fit. No index holds fits, so it bisects."""
        first = select(payloads.c.first_fit).where(_OF_JOB, payloads.c.part == bindparam("part"))
        with self._database.read() as connection:

            def first_fit(part: int) -> int:
                return connection.scalar(first, {"job": job.seq, "part": part}) or 0

            parts = connection.scalar(select(func.max(payloads.c.part)).where(_OF_JOB), {"job": job.seq}) or 0
            begins = first_fit(part := bisect.bisect_right(range(1, parts + 1), fit, key=first_fit))
        return begins, self.payload(job, part)

    def results_at(self, job: Job, fit: int) -> bytes | None:
        """The results of the chunk that has a fit, if it has been fitted."""
        with self._database.read() as connection:
            row = _GET_RESULTS.first(connection, job=job.seq, fit=fit)
        return None if row is None or row[0] <= fit else row[1]

    def next_results(self, job: Job, fit: int) -> int | None:
        """The first fit of the next chunk that has been fitted."""
        with self._database.read() as connection:
            return connection.scalar(_NEXT_RESULTS, {"job": job.seq, "fit": fit})

    def page(
        self,
        owner: str,
        size: int,
        before: int | None = None,
        states: Collection[State] = (),
        labels: Mapping[str, str] | None = None,
        request_id: str = "",
        model: str = "",
        not_ok: bool = False,
    ) -> list[Job]:
        """The newest jobs that match, among those whose `seq` is below `before`."""
        queries = _page_queries(owner, before, states or list(State), labels or {}, request_id, model, not_ok)
        with self._database.read() as connection:
            found = {row.seq: Job.of(row) for query in queries for row in connection.execute(query.limit(size))}
        return [found[seq] for seq in sorted(found, reverse=True)[:size]]

    def cancel(self, owner: str, id: str) -> Job:
        with self._counters.write() as (connection, tally):
            _cancel(connection, tally, _find(connection, _GET, owner, id)[0].seq)
            return _find(connection, _GET, owner, id)[0]

    def delete(self, owner: str, id: str) -> None:
        with self._counters.write(seconds=_DELETE_SECONDS) as (connection, tally):
            job = _find(connection, _GET, owner, id)[0]
            _cancel(connection, tally, job.seq)
            _remove(connection, [job.seq])

    def expire_some(self, seconds: float) -> bool:
        """Delete a few of the jobs that ended over `seconds` ago. False if there are none."""
        old = select(jobs.c.seq).where(jobs.c.finish_time < NOW - seconds, jobs.c.state != HIDDEN)
        with self._database.read() as connection:
            found = connection.scalars(old.order_by(jobs.c.finish_time).limit(_EXPIRE_AT_ONCE)).all()
        if found:
            with self._database.write(durable=False, seconds=_DELETE_SECONDS) as connection:
                free = select(jobs.c.seq).where(jobs.c.seq.in_(found)).with_for_update(skip_locked=True)
                _remove(connection, connection.scalars(free).all())
        return bool(found)

    def _payload(self, job: Job, part: int) -> tuple[int, bytes]:
        with self._database.read() as connection:
            if (row := _PAYLOAD.first(connection, job=job.seq, part=part)) is None:
                raise not_found(job.id)
        return row

    def _add(self, connection: Connection, submission: Submission, id: str) -> Job | None:
        """None if another job has the request id."""
        if not (row := self._add_job.first(connection, idle=submission.idle_seconds, **submission.row(id))):
            return None
        job = Job.of(row)
        add_payload(connection, job.seq, 0, 0, job.fits_total, submission.spec)
        if not job.feed:
            queue_fit(connection, job)
        _ADD_LABELS.run_many(connection, job.label_rows())
        return job


def _find(connection: Connection, query: Prepared, owner: str, id: str, **values: Any) -> tuple[Job, Any]:
    """A job, and the last column of its row."""
    row = query.first(connection, id=id, **values) if _JOB_ID.fullmatch(id) else None
    if row is None or (job := Job.of(row[: len(Job._fields)])).owner != owner or job.state == HIDDEN:
        raise not_found(id)
    return job, row[-1]


def not_found(id: str) -> JobNotFound:
    return JobNotFound(f"there is no job {id[:80]!r}; it may have been deleted")


def _cancel(connection: Connection, tally: Tally, seq: int) -> None:
    """Without its task, a worker's next write fails, and it lets go."""
    connection.execute(delete(tasks).where(tasks.c.job_seq == seq))
    end = END_JOB.values(state=State.CANCELLED).returning(jobs.c.model_label)
    for label in connection.scalars(end, {"job": seq}).all():
        tally.add("fitd_jobs_total", model=label, outcome=State.CANCELLED)


def _remove(connection: Connection, seqs: Collection[int]) -> None:
    """A batch is only hidden here; `Uploads.purge_some` removes it, a little at a time."""
    connection.execute(delete(jobs).where(jobs.c.seq.in_(seqs), jobs.c.kind == "fit"))
    hide = update(jobs).where(jobs.c.seq.in_(seqs), jobs.c.state != HIDDEN).values(state=HIDDEN, request_id=None)
    for seq in connection.scalars(hide.returning(jobs.c.seq)).all():
        connection.execute(insert(hidden).values(job_seq=seq, lease_end=0))


def _page_queries(
    owner: str,
    before: int | None,
    states: Collection[State],
    labels: Mapping[str, str],
    request_id: str,
    model: str,
    not_ok: bool,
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
    if model:
        query = query.where(jobs.c.model == model)
    if not_ok:
        query = query.where(text(schema.NOT_OK))
    if not (labels or request_id or model or not_ok):
        return [query.where(jobs.c.state == state).order_by(order.desc()) for state in set(states)]
    query = query.where(jobs.c.state.concat("").in_(states))  # an expression, or SQLite prefers the index on state
    return [query.where(jobs.c.request_id == request_id) if request_id else query.order_by(order.desc())]
