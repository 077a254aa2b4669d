"""Sends a batch's results: all of them, those that there are, or each as it comes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from fitd.errors import InvalidRequest
from fitd.jobs.states import Job, State
from fitd.jobs.store import Store, not_found
from fitd.v1 import batch_pb2, service_pb2
from fitd.values.batch_record import mark_unfitted
from fitd.values.codes import Stop
from fitd.wire.batch import get_batch_spec, get_results, results_message
from fitd.wire.errors import ServiceError, ServiceUnavailable
from fitd_service.batch_plans import BatchPlans
from fitd_service.chunks import most_results
from fitd_service.live import closed

_ALL = 2**62
Results = Iterator[batch_pb2.BatchResults]


@dataclass
class BatchResults:
    store: Store
    plans: BatchPlans

    def read(self, owner: str, request: service_pb2.ReadBatchResultsRequest, changes: Iterator[None]) -> Results:
        job, first = self.store.get(owner, request.id), request.first_fit
        if job.kind != "batch":
            raise ServiceError(f"job {job.id} is a single fit; call ReadResult", "NO_RESULT")
        if job.state != State.SUCCEEDED and not (request.partial or request.follow):
            raise ServiceError(f"job {job.id} has no result; its state is {job.state}", "NO_RESULT")
        if request.partial and request.follow:
            raise InvalidRequest("partial and follow are both set; choose one", "follow")
        if not 0 <= first <= job.fits_total:
            raise InvalidRequest(f"first_fit is {first}, but the batch has {job.fits_total} fits", "first_fit")
        if request.fits < 0:
            raise InvalidRequest(f"fits is {request.fits}; it cannot be negative", "fits")
        end = min(first + request.fits, _ALL) if request.fits else _ALL
        return self._followed(job, first, end, changes) if request.follow else self._as_they_are(job, first, end)

    def _as_they_are(self, job: Job, first: int, end: int) -> Results:
        while first < (end := min(end, job.fits_total)):
            if (message := self._stored(job, first, end)) is None:
                if self.store.get(job.owner, job.id) and job.state == State.SUCCEEDED:
                    raise not_found(job.id)
                message = self._unfinished(job, first, min(end, self.store.next_results(job, first) or end))
            first += message.fits
            yield message

    def _followed(self, job: Job, first: int, end: int, changes: Iterator[None]) -> Results:
        for _ in changes:
            job = self.store.get(job.owner, job.id)
            while first < min(end, job.fits_total) and (message := self._stored(job, first, end)):
                first += message.fits
                yield message
            if first == end or (job.state == State.SUCCEEDED and first == job.fits_total):
                return
            if job.done:
                raise not_found(job.id) if job.state == State.SUCCEEDED else closed(job)
        raise ServiceUnavailable("the call was cut off; the job goes on", job_id=job.id)

    def _stored(self, job: Job, first: int, end: int) -> batch_pb2.BatchResults | None:
        if (data := self.store.results_at(job, first)) is None:
            return None
        message = batch_pb2.BatchResults.FromString(data)
        if not message.estimator:  # 0.1.0 stored these two only with the request
            request = get_batch_spec(batch_pb2.BatchSpec.FromString(self.store.payload(job, 0))).fit
            message.estimator, message.loss = request.estimator, request.loss
        # One that was stored without `ok` gets it on the way.
        if (begins := message.first_fit) < first or begins + message.fits > end or not message.ok:
            message = results_message(get_results(message)[first - begins : end - begins], first)
        return message

    def _unfinished(self, job: Job, first: int, end: int) -> batch_pb2.BatchResults:
        plan, _ = self.plans.of(job)
        record = plan.empty_record(min(end - first, most_results(plan)))
        mark_unfitted(record, slice(None), Stop.UNFINISHED)
        return results_message(record, first)
