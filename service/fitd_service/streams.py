"""Opens streamed batches, and takes their rows."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fitd.errors import InvalidRequest
from fitd.fitting.plan.batch import BatchPlan, make_batch_plan
from fitd.jobs.catalogue import Catalogue
from fitd.jobs.feeds import Feeds
from fitd.jobs.queue import Queue
from fitd.jobs.settings import Settings
from fitd.jobs.states import STREAM, Job
from fitd.jobs.store import Store
from fitd.v1 import batch_pb2, pipeline_pb2
from fitd.values.request import BatchRows
from fitd.wire.batch import arrays_of, get_batch_spec, get_rows
from fitd.wire.errors import RequestIdReused, ServiceUnavailable
from fitd_service.admission import check_options, submission_of
from fitd_service.backpressure import Backpressure
from fitd_service.batch_plans import BatchPlans
from fitd_service.chunks import chunk_size, cut
from fitd_service.live import closed, idle_seconds

_CHUNKS_AHEAD = 256  # of the workers; then an append waits


@dataclass
class Streams:
    store: Store
    feeds: Feeds
    plans: BatchPlans
    queue: Queue
    catalogue: Catalogue
    backpressure: Backpressure
    settings: Settings

    def open(self, owner: str, message: pipeline_pb2.OpenBatchRequest) -> Job:
        options, data = message.job_options, message.spec.SerializeToString(deterministic=True)
        check_options(options)
        digest, rows = hashlib.sha256(STREAM.encode() + data).digest(), get_rows(message.rows)
        idle = idle_seconds(message.idle_seconds, self.settings)
        job = self.store.repeated(owner, options.request_id, digest) if options.request_id else None
        if job and job.parts:
            plan, most = self.plans.of(job)
        else:
            registry = self.catalogue.pinned(job.model_versions) if job else self.catalogue.latest
            plan = make_batch_plan(get_batch_spec(message.spec), rows, registry, self.settings.limits)
            most = chunk_size(plan, rows)
            self.backpressure.take_place(owner)
            submission = submission_of(owner, message.spec.fit, options, data, digest, plan.label, plan.versions)
            job = job or self.store.submit(submission._replace(feed=STREAM, idle_seconds=idle))
        while not self._took(job, plan, most, 0, rows):
            job = self.store.get(owner, job.id)
        return self.store.get(owner, job.id)

    def append(self, owner: str, message: pipeline_pb2.AppendRowsRequest, changes: Iterator[None]) -> None:
        """Returns once the rows are stored. While the workers are far behind, it waits for `changes`."""
        rows = get_rows(message.rows)
        for _ in changes:
            if (job := self.store.get(owner, message.id)).feed != STREAM or not job.parts:
                raise InvalidRequest(f"id: job {job.id} is not a batch that OpenBatch made", "id")
            plan, most = self.plans.of(job)
            if job.done or job.fits_total - job.fits_done < _CHUNKS_AHEAD * most:
                while not self._took(job, plan, most, message.first_fit, rows):
                    job = self.store.get(owner, job.id)
                return
        raise ServiceUnavailable("the call was cut off; send the rows again")

    def _took(self, job: Job, plan: BatchPlan, most: int, first: int, rows: BatchRows) -> bool:
        """False if the job has changed since it was read."""
        plan.check(rows)
        if not 0 <= first <= job.fits_total:
            raise InvalidRequest(f"first_fit is {first}, but the batch has {job.fits_total} fits", "first_fit")
        self._compare(job, first, rows[: job.fits_total - first])
        if not len(rows := rows[job.fits_total - first :]):
            return True
        if not job.is_open:
            raise closed(job)
        self.backpressure.take_place(job.owner)
        chunks = list(cut([rows], most, job.fits_total))
        if took := self.feeds.append_rows(job, chunks, plan.request.chain):
            self.queue.wake(1 if plan.request.chain else len(chunks))
        return took

    def _compare(self, job: Job, first: int, rows: BatchRows) -> None:
        """Rows that are sent again must be those that are stored."""
        while len(rows):
            begins, data = self.store.chunk_at(job, first)
            stored = get_rows(batch_pb2.BatchRows.FromString(data))[first - begins :][: len(rows)]
            for (_, old), (_, new) in zip(arrays_of(stored), arrays_of(rows[: len(stored)]), strict=True):
                if not np.array_equal(old, new, equal_nan=True):
                    message = f"job {job.id} has other rows from {first} on; for other data, choose a new request_id"
                    raise RequestIdReused(f"rows: {message}", "rows")
            first, rows = first + len(stored), rows[len(stored) :]
