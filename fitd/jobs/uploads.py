"""Jobs that nobody can see: batches that are still arriving, and those that are being removed.

Both take many short transactions, so that a batch of any size holds nobody up.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from sqlalchemy import Connection, bindparam, delete, insert, select, tuple_, update

from fitd.jobs.database import NOW, Database, seconds_for
from fitd.jobs.pieces import add_payload
from fitd.jobs.prepared import Prepared
from fitd.jobs.schema import hidden, jobs, labels, payloads, pieces, results
from fitd.jobs.states import HIDDEN, Chunk, Job, State, Submission, new_id
from fitd.jobs.tasks import WINDOW
from fitd.jobs.transitions import queue_chunks
from fitd.wire.errors import ServiceUnavailable

UPLOAD_LEASE_SECONDS = 30.0
_FLUSH_SECONDS = 10.0  # for chunks that are not on disk yet
_ROWS_AT_ONCE = 8  # chunks, of up to a few megabytes each
# The count shows whether a database that crashed has lost chunks, which are not flushed one by one.
_INTACT = (jobs.c.seq == bindparam("job")) & (jobs.c.fits_total == bindparam("stored"))
_GROW = Prepared(update(jobs).where(_INTACT))
_ARRIVING = (hidden.c.job_seq == bindparam("job")) & (hidden.c.lease_end > 0)
_RENEW = Prepared(update(hidden).where(_ARRIVING).values(lease_end=NOW + bindparam("seconds")))


@dataclass
class Upload:
    seq: int
    submission: Submission
    parts: int = 0
    fits: int = 0


class Uploads:
    """The uploads of one server. It renews their leases; what has none is removed by any server."""

    def __init__(self, database: Database, lease_seconds: float = UPLOAD_LEASE_SECONDS) -> None:
        self._database, self._lease_seconds = database, lease_seconds
        self._open: set[int] = set()

    @contextmanager
    def begin(self, submission: Submission) -> Iterator[Upload]:
        """Unless the upload is accepted within the block, it is given up."""
        row = submission.row(new_id()) | {"kind": "batch", "state": HIDDEN, "request_id": None, "fits_total": 0}
        with self._database.write(seconds=seconds_for(len(submission.spec))) as connection:
            seq = connection.execute(insert(jobs).values(create_time=NOW).returning(jobs.c.seq), row).scalar_one()
            connection.execute(insert(hidden).values(job_seq=seq, lease_end=NOW + self._lease_seconds))
            add_payload(connection, seq, 0, 0, 0, submission.spec)
        self._open.add(seq)
        try:
            yield Upload(seq, submission)
        finally:
            self._open.discard(seq)
            with suppress(ServiceUnavailable), self._database.write(durable=False) as connection:
                connection.execute(update(hidden).where(hidden.c.job_seq == seq).values(lease_end=0))

    def add(self, upload: Upload, chunk: Chunk) -> None:
        seq, fits = upload.seq, upload.fits + chunk.fits
        with self._database.write(durable=False) as connection:
            self._hold(connection, upload, fits)
            add_payload(connection, seq, upload.parts + 1, upload.fits, *chunk)
        upload.parts, upload.fits = upload.parts + 1, fits

    def accept(self, upload: Upload, digest: bytes, chain: bool) -> Job | None:
        """Flush the upload to disk, and make it a job. None if another job has taken its request id."""
        given = upload.submission
        shown = {"state": State.QUEUED.value, "request_id": given.request_id, "digest": digest, "create_time": NOW}
        with self._database.unless_duplicate(), self._database.write(seconds=_FLUSH_SECONDS) as connection:
            self._hold(connection, upload, upload.fits)
            connection.execute(delete(hidden).where(hidden.c.job_seq == upload.seq))
            show = update(jobs).where(jobs.c.seq == upload.seq).values(shown).returning(jobs)
            job = Job.of(connection.execute(show).one())
            if job.labels:
                connection.execute(insert(labels), job.label_rows())
            queue_chunks(connection, job, 1, 1 if chain else WINDOW)
            return job
        return None

    def renew(self) -> None:
        """Keep the uploads whose clients are slow."""
        if rows := [{"job": seq, "seconds": self._lease_seconds} for seq in self._open.copy()]:
            with self._database.write(durable=False) as connection:
                _RENEW.run_many(connection, rows)

    def purge_some(self) -> bool:
        """Remove a little of a broken upload or a deleted batch. False if there is none."""
        lapsed = hidden.c.lease_end < NOW
        with self._database.read() as connection:
            seq = connection.scalar(select(hidden.c.job_seq).where(lapsed).limit(1))
        if seq is None:
            return False
        with self._database.write(durable=False) as connection:
            if not connection.execute(
                update(hidden).where(hidden.c.job_seq == seq, lapsed).values(lease_end=0)
            ).rowcount:
                return True
            for table in pieces, payloads, results:
                key = [*table.primary_key][1:]
                some = select(*key).where(table.c.job_seq == seq).order_by(*key).limit(_ROWS_AT_ONCE).correlate(None)
                if connection.execute(delete(table).where(table.c.job_seq == seq, tuple_(*key).in_(some))).rowcount:
                    return True
            connection.execute(delete(jobs).where(jobs.c.seq == seq))
        return True

    def _hold(self, connection: Connection, upload: Upload, fits: int) -> None:
        held = _RENEW.run(connection, job=upload.seq, seconds=self._lease_seconds)
        if not (held and _GROW.run(connection, job=upload.seq, stored=upload.fits, fits_total=fits)):
            raise ServiceUnavailable("the upload was lost while the database was away; send it again", retry_delay=0.2)
