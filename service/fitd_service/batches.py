"""Receives a batch that is sent whole."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from fitd.errors import InvalidRequest
from fitd.fitting.plan.batch import make_batch_plan
from fitd.jobs.catalogue import Catalogue
from fitd.jobs.queue import Queue
from fitd.jobs.states import Job
from fitd.jobs.store import Store
from fitd.jobs.uploads import Uploads
from fitd.v1 import service_pb2
from fitd.values.limits import Limits
from fitd.values.request import BatchRows
from fitd.wire.batch import get_batch_spec, get_rows
from fitd.wire.errors import ServiceUnavailable
from fitd_service.admission import check_options, submission_of
from fitd_service.backpressure import Backpressure
from fitd_service.chunks import Digest, chunk_size, cut

Messages = Iterator[service_pb2.SubmitBatchRequest]


@dataclass
class Batches:
    store: Store
    uploads: Uploads
    queue: Queue
    catalogue: Catalogue
    backpressure: Backpressure
    limits: Limits

    def submit(self, owner: str, messages: Messages) -> Job:
        opening = next(messages, None)
        if opening is None or not opening.HasField("header"):
            raise InvalidRequest("header: the first message of a batch must be its header", "header")
        header, request_id = opening.header, opening.header.job_options.request_id
        check_options(header.job_options)
        spec = header.spec.SerializeToString(deterministic=True)
        digest = Digest(spec)
        parts = _rows(messages, header.fits if header.HasField("fits") else None, digest)
        if request_id and self.store.requested(owner, request_id):
            for _ in parts:  # a repeat is only compared, not stored
                pass
        elif job := self._stored(owner, header, spec, parts, digest):
            return job
        if earlier := self.store.repeated(owner, request_id, digest.value()):
            return earlier
        raise ServiceUnavailable("the job that had this request_id was just deleted; send it again", retry_delay=0.1)

    def _stored(
        self, owner: str, header: service_pb2.BatchHeader, spec: bytes, parts: Iterator[BatchRows], digest: Digest
    ) -> Job | None:
        first = next(parts)
        plan = make_batch_plan(get_batch_spec(header.spec), first, self.catalogue.latest, self.limits)
        most = chunk_size(plan, first)
        self.backpressure.take_place(owner)

        def checked() -> Iterator[BatchRows]:
            for rows in itertools.chain([first], parts):
                plan.check(rows)
                yield rows

        submission = submission_of(owner, header.spec.fit, header.job_options, spec, b"", plan.label, plan.versions)
        with self.uploads.begin(submission) as upload, ThreadPoolExecutor(1, "upload") as writer:
            written = writer.submit(lambda: None)
            for chunk in cut(checked(), most):  # one is written while the next arrives
                written.result()
                written = writer.submit(self.uploads.add, upload, chunk)
            written.result()
            job = self.uploads.accept(upload, digest.value(), header.spec.chain)
        if job:
            self.queue.wake(1 if header.spec.chain else upload.parts)
        return job


def _rows(messages: Messages, expected: int | None, digest: Digest) -> Iterator[BatchRows]:
    """To gRPC a stream that broke off can look like one that was closed, so only the count shows that it is whole."""
    fits, has_ended = 0, False
    for message in messages:
        part = message.WhichOneof("part")
        if has_ended or part not in ("rows", "total_fits"):
            raise InvalidRequest("rows: a batch is one header, then rows, and at most one total_fits", "rows")
        if part == "total_fits":
            if expected not in (None, message.total_fits):
                raise InvalidRequest(f"fits is {expected} in the header, but {message.total_fits} at the end", "fits")
            expected, has_ended = message.total_fits, True
            continue
        rows = get_rows(message.rows)
        fits += len(rows)
        if expected is not None and fits > expected:
            raise InvalidRequest(f"fits is {expected}, but more were sent", "fits")
        digest.add(rows)
        yield rows
    if not fits:
        raise InvalidRequest("rows: the batch has no fits", "rows")
    if expected is None:
        raise InvalidRequest("fits: give the number of fits in the header, or end with total_fits", "fits")
    if fits != expected:
        raise InvalidRequest(f"fits is {expected}, but {fits} were sent", "fits")
