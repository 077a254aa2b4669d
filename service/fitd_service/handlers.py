"""The calls of `fitd.v1.FitService`. Errors become statuses in `interceptors`."""

from __future__ import annotations

import math
import re
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass

from grpc import ServicerContext

import fitd
from fitd.errors import InvalidRequest
from fitd.jobs.catalogue import Catalogue
from fitd.jobs.counters import COUNTERS, Counters
from fitd.jobs.endings import Endings
from fitd.jobs.queue import Queue
from fitd.jobs.states import LIVE, Job, State, new_id
from fitd.jobs.store import Store
from fitd.jobs.tasks import Tasks
from fitd.v1 import pipeline_pb2 as piped
from fitd.v1 import service_pb2 as pb
from fitd.v1.service_pb2_grpc import FitServiceServicer
from fitd.wire.errors import WAITING_KEY, ServiceError, ServiceUnavailable
from fitd.wire.job import STATE_NAMES, error_of
from fitd.wire.model import model_message
from fitd_service.access import owner
from fitd_service.admission import Admission, check_names, check_text
from fitd_service.batch_results import BatchResults
from fitd_service.batches import Batches
from fitd_service.ended import ended_jobs
from fitd_service.intake import Unparsed
from fitd_service.live import Live
from fitd_service.messages import (
    MAX_BODY_BYTES,
    MAX_PAGE_SIZE,
    fitting_page,
    job_message,
    job_response,
    page_size,
    pieces,
)
from fitd_service.streams import Streams
from fitd_service.watching import ANY_JOB, Watchers

_NO_RESULT = -1
_TELL_SECONDS = 0.4  # a quicker fit is spared the message


@dataclass
class FitService(FitServiceServicer):
    admission: Admission
    batches: Batches
    live: Live
    streams: Streams
    batch_results: BatchResults
    endings: Endings
    store: Store
    tasks: Tasks
    counters: Counters
    catalogue: Catalogue
    queue: Queue
    watchers: Watchers

    def Fit(self, request: pb.FitRequest | Unparsed, context: ServicerContext) -> pb.FitResponse:
        id = new_id()
        with closing(self.watchers.changes(id, context)) as changes:
            next(changes, None)  # watching from before the job exists spares reading it before it has changed
            job = self.admission.submit(owner.get(), request, id)
            tell_at = time.monotonic() + _TELL_SECONDS
            for _ in changes if job.id == id else self.watchers.changes(job.id, context):
                job, result = self.store.get_with_result(owner.get(), job.id, MAX_BODY_BYTES)
                if job.done:
                    response = job_response(pb.FitResponse, job, result)
                    if error := error_of(response.job):
                        raise error
                    return response
                if time.monotonic() > tell_at:
                    context.send_initial_metadata(((WAITING_KEY, job.id),))
                    tell_at = math.inf
        raise ServiceUnavailable("the call was cut off; the job goes on", job_id=job.id)

    def SubmitFit(self, request: pb.SubmitFitRequest | Unparsed, context: ServicerContext) -> pb.SubmitFitResponse:
        return pb.SubmitFitResponse(job=job_message(self.admission.submit(owner.get(), request)))

    def SubmitBatch(
        self, requests: Iterator[pb.SubmitBatchRequest], context: ServicerContext
    ) -> pb.SubmitBatchResponse:
        return pb.SubmitBatchResponse(job=job_message(self.batches.submit(owner.get(), requests)))

    def OpenLive(self, request: piped.OpenLiveRequest, context: ServicerContext) -> piped.OpenLiveResponse:
        return piped.OpenLiveResponse(job=job_message(self.live.open(owner.get(), request)))

    def AppendPoints(self, request: piped.AppendPointsRequest, context: ServicerContext) -> piped.AppendPointsResponse:
        return piped.AppendPointsResponse(first_point=self.live.append(owner.get(), request))

    def OpenBatch(self, request: piped.OpenBatchRequest, context: ServicerContext) -> piped.OpenBatchResponse:
        return piped.OpenBatchResponse(job=job_message(self.streams.open(owner.get(), request)))

    def AppendRows(self, request: piped.AppendRowsRequest, context: ServicerContext) -> piped.AppendRowsResponse:
        with closing(self.watchers.changes(request.id, context)) as changes:
            self.streams.append(owner.get(), request, changes)
        return piped.AppendRowsResponse()

    def FinishJob(self, request: piped.FinishJobRequest, context: ServicerContext) -> piped.FinishJobResponse:
        return piped.FinishJobResponse(job=job_message(self.live.finish(owner.get(), request.id)))

    def GetJob(self, request: pb.GetJobRequest, context: ServicerContext) -> pb.GetJobResponse:
        return job_response(pb.GetJobResponse, *self._standing(request))

    def WatchJob(self, request: pb.WatchJobRequest, context: ServicerContext) -> Iterator[pb.WatchJobResponse]:
        last = None
        for _ in self.watchers.changes(request.id, context):
            job, *results = self._standing(request)
            if last is None and job.state == State.QUEUED:
                self.admission.waking.hurry()
            if job != last:
                yield job_response(pb.WatchJobResponse, job, *results)
            if job.done:
                return
            last = job

    def WatchEndedJobs(
        self, request: piped.WatchEndedJobsRequest, context: ServicerContext
    ) -> Iterator[piped.WatchEndedJobsResponse]:
        with closing(self.watchers.changes(ANY_JOB, context)) as changes:
            yield from ended_jobs(self.endings, owner.get(), request, changes)

    def ListJobs(self, request: pb.ListJobsRequest, context: ServicerContext) -> pb.ListJobsResponse:
        check_names(request.request_id, request.labels)
        check_text(request.model, 0, 200, "model", "model")
        if not re.fullmatch("[0-9]{0,18}", request.page_token):
            raise InvalidRequest("page_token is not one that ListJobs returned", "page_token")
        if unknown := set(request.states) - set(STATE_NAMES):
            raise InvalidRequest(f"states: {min(unknown)} is not a job's state", "states")
        size, before = page_size(request.page_size, 50), int(request.page_token) if request.page_token else None
        states = {State(STATE_NAMES[number]) for number in request.states}
        found = self.store.page(
            owner.get(), size + 1, before, states, request.labels, request.request_id, request.model, request.not_ok
        )
        page = fitting_page(map(job_message, found[:size]))
        token = str(found[len(page) - 1].seq) if len(page) < len(found) else ""
        return pb.ListJobsResponse(jobs=page, next_page_token=token)

    def CancelJob(self, request: pb.CancelJobRequest, context: ServicerContext) -> pb.CancelJobResponse:
        job = self.store.cancel(owner.get(), request.id)
        self.queue.announce(job.id)
        return pb.CancelJobResponse(job=job_message(job))

    def DeleteJob(self, request: pb.DeleteJobRequest, context: ServicerContext) -> pb.DeleteJobResponse:
        self.store.delete(owner.get(), request.id)
        self.queue.announce(request.id)
        return pb.DeleteJobResponse()

    def ReadResult(self, request: pb.ReadResultRequest, context: ServicerContext) -> Iterator[pb.ReadResultResponse]:
        job, latest = self.store.get_with_latest(owner.get(), request.id)
        if job.kind == "batch":
            raise ServiceError(f"job {job.id} is a batch; call ReadBatchResults", "NO_RESULT")
        if job.state != State.SUCCEEDED and not (request.latest and latest):
            raise ServiceError(f"job {job.id} has no result; its state is {job.state}", "NO_RESULT")
        for piece in pieces(self.store.result(job) if job.state == State.SUCCEEDED else [latest or b""]):
            yield pb.ReadResultResponse(data=piece)

    def ReadBatchResults(
        self, request: pb.ReadBatchResultsRequest, context: ServicerContext
    ) -> Iterator[pb.ReadBatchResultsResponse]:
        with closing(self.watchers.changes(request.id, context)) as changes:
            for results in self.batch_results.read(owner.get(), request, changes):
                yield pb.ReadBatchResultsResponse(results=results)

    def ReadSpec(self, request: pb.ReadSpecRequest, context: ServicerContext) -> Iterator[pb.ReadSpecResponse]:
        job = self.store.get(owner.get(), request.id)
        for part, data in enumerate([[self.live.spec(job)]] if job.feed == LIVE else self.store.payloads(job)):
            for piece in pieces(data):
                yield pb.ReadSpecResponse(data=piece, part=part)

    def ListModels(self, request: pb.ListModelsRequest, context: ServicerContext) -> pb.ListModelsResponse:
        names = [name for name in self.catalogue.names() if name > request.page_token]
        size = page_size(request.page_size, MAX_PAGE_SIZE)
        page = fitting_page(model_message(self.catalogue.get(name), with_tables=False) for name in names[:size])
        return pb.ListModelsResponse(models=page, next_page_token=page[-1].name if len(page) < len(names) else "")

    def GetModel(self, request: pb.GetModelRequest, context: ServicerContext) -> pb.GetModelResponse:
        return pb.GetModelResponse(model=model_message(self.catalogue.get(request.name, request.version)))

    def RegisterModel(self, request: pb.RegisterModelRequest, context: ServicerContext) -> pb.RegisterModelResponse:
        return pb.RegisterModelResponse(model=model_message(self.catalogue.register(owner.get(), request.model)))

    def GetStatus(self, request: pb.GetStatusRequest, context: ServicerContext) -> pb.GetStatusResponse:
        return pb.GetStatusResponse(
            version=fitd.__version__,
            broker_reachable=self.queue.is_listening,
            totals=[pb.Total(**total._asdict()) for total in self.counters.totals() if total.name in COUNTERS],
            **self.tasks.backlog()._asdict(),
        )

    def _standing(self, request: pb.GetJobRequest | pb.WatchJobRequest) -> tuple[Job, bytes | None, bytes | None]:
        """A job, with its result or its newest refit, as far as they are asked for."""
        if request.with_latest:
            job, latest = self.store.get_with_latest(owner.get(), request.id)
            if job.state != State.SUCCEEDED:
                return job, None, latest
        most = _NO_RESULT if request.omit_result else MAX_BODY_BYTES
        return *self.store.get_with_result(owner.get(), request.id, most), None
