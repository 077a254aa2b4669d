"""The Python client of the service."""

from __future__ import annotations

import math
import random
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import datetime, timedelta
from typing import Any, Self

import grpc

from fitd.arguments import fit_request
from fitd.errors import InvalidRequest
from fitd.request import FitRequest
from fitd.result import FitResult
from fitd.v1 import job_pb2, model_pb2, result_pb2, service_pb2, service_pb2_grpc, spec_pb2
from fitd.wire.errors import (
    JobCancelled,
    JobFailed,
    JobNotFound,
    ServiceBusy,
    ServiceError,
    ServiceUnavailable,
    exception_of,
)
from fitd.wire.job import JobStatus, error_of, get_status, state_number
from fitd.wire.model import ModelInfo, bounds_message, get_model
from fitd.wire.result import get_result
from fitd.wire.spec import get_spec, put_spec

__all__ = ["Client", "Job", "JobCancelled", "JobFailed", "JobNotFound", "ServiceBusy", "ServiceError"]
__all__ += ["ServiceUnavailable"]

_CHANNEL_OPTIONS = (
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1000),
    ("grpc.keepalive_time_ms", 30_000),  # notices a server that vanished during a long wait
    ("grpc.http2.max_pings_without_data", 0),
)
_FIRST_CONTACT_SECONDS = 5.0  # an address that has never answered is more likely wrong than restarting


class Client:
    """A connection to a fitd service; threads may share it.

    While the service is away or busy, a call is repeated for up to `retry_seconds`. That never makes a second
    job, since every submission carries a request id.
    """

    def __init__(
        self, address: str = "localhost:50051", token: str | None = None, *, retry_seconds: float = 60
    ) -> None:
        self.address = address
        self._retry_seconds = retry_seconds
        self._has_answered = False
        self._metadata = (("authorization", f"Bearer {token}"),) if token else None
        self._channel = grpc.insecure_channel(address, _CHANNEL_OPTIONS)
        self._stub = service_pb2_grpc.FitServiceStub(self._channel)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._channel.close()

    def fit(
        self, model: Any, x: Any = None, y: Any = None, *, timeout: float | None = None, **keywords: Any
    ) -> FitResult:
        """Fit on the service and wait. Takes the arguments of `submit`; `timeout` ends the wait, not the job."""
        message = service_pb2.FitRequest()
        request = _fill_submission(message, model, x, y, **keywords)
        return self._result(self._call(self._stub.Fit, message, timeout), request)

    def submit(self, model: Any, x: Any = None, y: Any = None, **keywords: Any) -> Job:
        """Hand in a fit, and return once it is stored.

        Takes the arguments of `fitd.fit`, and `request_id`, `priority` (higher starts first), `labels` (a mapping
        to list jobs by) and `deadline` (a datetime, or a timedelta or seconds from now).
        """
        message = service_pb2.SubmitFitRequest()
        request = _fill_submission(message, model, x, y, **keywords)
        return Job(self, self._call(self._stub.SubmitFit, message).job.id, request)

    def job(self, id: str) -> Job:
        """A handle on a job that was submitted earlier, by any client."""
        return Job(self, id)

    def jobs(
        self, *, states: Iterable[str] = (), labels: Mapping[str, str] | None = None, request_id: str = ""
    ) -> Iterator[JobStatus]:
        """The jobs that are in one of `states` and have all of `labels`, newest first."""
        numbers = [state_number(state) for state in ([states] if isinstance(states, str) else states)]
        message = service_pb2.ListJobsRequest(states=numbers, labels=_as_text(labels), request_id=request_id)
        return (get_status(job) for page in self._pages(self._stub.ListJobs, message) for job in page.jobs)

    def models(self) -> list[ModelInfo]:
        pages = self._pages(self._stub.ListModels, service_pb2.ListModelsRequest())
        return [get_model(model) for page in pages for model in page.models]

    def model(self, name: str, version: int = 0) -> ModelInfo:
        """One model; by default its latest version."""
        return get_model(self._call(self._stub.GetModel, service_pb2.GetModelRequest(name=name, version=version)).model)

    def register_model(
        self,
        name: str,
        formula: str,
        *,
        variables: Iterable[str] = (),
        defaults: Mapping[str, float] | None = None,
        bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
        description: str = "",
    ) -> ModelInfo:
        """Store a formula under a name. A changed definition becomes a new version."""
        ends = {parameter: bounds_message(*pair) for parameter, pair in (bounds or {}).items()}
        model = model_pb2.Model(
            name=name, formula=formula, variables=variables, defaults=defaults, bounds=ends, description=description
        )
        return get_model(self._call(self._stub.RegisterModel, service_pb2.RegisterModelRequest(model=model)).model)

    def status(self) -> service_pb2.GetStatusResponse:
        """The state of the queue and the workers, and running totals."""
        return self._call(self._stub.GetStatus, service_pb2.GetStatusRequest())

    def _call(
        self, method: Any, message: Any, timeout: float | None = None, read: Callable = lambda reply: reply
    ) -> Any:
        retries = _Retries(self, timeout)
        while True:
            try:
                reply = read(method(message, timeout=retries.begin(), metadata=self._metadata))
            except grpc.RpcError as error:
                retries.wait_or_raise(error)
            else:
                self._has_answered = True
                return reply

    def _pages(self, method: Any, message: Any) -> Iterator[Any]:
        while True:
            page = self._call(method, message)
            yield page
            if not page.next_page_token:
                return
            message.page_token = page.next_page_token

    def _watch(self, id: str, timeout: float | None, omit_result: bool) -> Iterator[service_pb2.WatchJobResponse]:
        retries = _Retries(self, timeout)
        message = service_pb2.WatchJobRequest(id=id, omit_result=omit_result)
        while True:
            call = self._stub.WatchJob(message, timeout=retries.begin(), metadata=self._metadata)
            try:
                for reply in call:
                    self._has_answered = True
                    yield reply
                return
            except grpc.RpcError as error:
                retries.wait_or_raise(error)
            finally:
                call.cancel()

    def _result(self, reply: Any, request: FitRequest | None) -> FitResult:
        if error := error_of(reply.job):
            raise error
        message = reply.result
        if not reply.HasField("result"):
            data = self._call(self._stub.ReadResult, service_pb2.ReadResultRequest(id=reply.job.id), read=_joined)
            message = result_pb2.FitResult.FromString(data)
        result = get_result(message)
        result.request = request
        return result


class Job:
    """A handle on a job that the service has stored."""

    def __init__(self, client: Client, id: str, request: FitRequest | None = None) -> None:
        self.id = id
        self._client = client
        self._request = request

    def __repr__(self) -> str:
        return f"<Job {self.id} at {self._client.address}>"

    def status(self) -> JobStatus:
        message = service_pb2.GetJobRequest(id=self.id, omit_result=True)
        return get_status(self._client._call(self._client._stub.GetJob, message).job)

    def watch(self, timeout: float | None = None) -> Iterator[JobStatus]:
        """The job now and after each change, until it has ended."""
        return (get_status(reply.job) for reply in self._client._watch(self.id, timeout, omit_result=True))

    def result(self, timeout: float | None = None) -> FitResult:
        """Wait for the result. Raises TimeoutError, JobFailed, JobCancelled or InvalidRequest if there is none."""
        for reply in self._client._watch(self.id, timeout, omit_result=False):
            last = reply
        return self._client._result(last, self._request)

    def request(self) -> FitRequest:
        """What the job was asked to fit, data included. A result that is asked for afterwards carries it."""
        if self._request is None:
            data = self._client._call(
                self._client._stub.ReadSpec, service_pb2.ReadSpecRequest(id=self.id), read=_joined
            )
            self._request = get_spec(spec_pb2.FitSpec.FromString(data))
        return self._request

    def cancel(self) -> JobStatus:
        return get_status(
            self._client._call(self._client._stub.CancelJob, service_pb2.CancelJobRequest(id=self.id)).job
        )

    def delete(self) -> None:
        self._client._call(self._client._stub.DeleteJob, service_pb2.DeleteJobRequest(id=self.id))


class _Retries:
    """The clock of one call: its timeout, and how long it has been failing."""

    _HELD_SECONDS = 2.0  # a try that lasted this long had reached the service, so its failure is a new outage

    def __init__(self, client: Client, timeout: float | None) -> None:
        self._client = client
        self._end = math.inf if timeout is None else time.monotonic() + timeout
        self._failing_since: float | None = None
        self._pause = 0.05

    def begin(self) -> float | None:
        """Note the start of a try, and return the time that it may take."""
        self._began = time.monotonic()
        return None if self._end == math.inf else max(self._end - self._began, 0.0)

    def wait_or_raise(self, failure: grpc.RpcError) -> None:
        client, now = self._client, time.monotonic()
        error = exception_of(failure, client.address)
        if not isinstance(error, ServiceUnavailable | ServiceBusy):
            raise error from None
        held = now - self._began > self._HELD_SECONDS and "failed to connect" not in str(error)
        client._has_answered |= held or error.retry_delay is not None
        if self._failing_since is None or (held and error.retry_delay is None):
            self._failing_since = now
        patience = client._retry_seconds if client._has_answered else min(client._retry_seconds, _FIRST_CONTACT_SECONDS)
        pause = (error.retry_delay or self._pause) * random.uniform(0.8, 1.2)
        if now + pause > min(self._failing_since + patience, self._end):
            raise error from None
        self._pause = min(2 * self._pause, 1.0)
        time.sleep(pause)


def _fill_submission(
    message: service_pb2.FitRequest | service_pb2.SubmitFitRequest,
    model: Any,
    x: Any,
    y: Any,
    *,
    request_id: str | None = None,
    priority: int = 0,
    deadline: datetime | timedelta | float | None = None,
    labels: Mapping[str, str] | None = None,
    **keywords: Any,
) -> FitRequest:
    request = fit_request(model, x, y, **keywords)
    put_spec(message.spec, request)
    message.job_options.CopyFrom(_job_options(request_id, priority, deadline, labels))
    return request


def _job_options(
    request_id: str | None,
    priority: int,
    deadline: datetime | timedelta | float | None,
    labels: Mapping[str, str] | None,
) -> job_pb2.JobOptions:
    options = job_pb2.JobOptions(request_id=str(request_id or uuid.uuid4().hex), labels=_as_text(labels))
    try:
        options.priority = priority
    except (TypeError, ValueError):
        raise InvalidRequest(f"priority must be a whole number of 32 bits, not {priority!r}", "priority") from None
    try:
        if isinstance(deadline, datetime):
            options.deadline.FromNanoseconds(int(deadline.timestamp() * 1e9))
        elif deadline is not None:
            seconds = deadline.total_seconds() if isinstance(deadline, timedelta) else deadline
            options.deadline.FromNanoseconds(int((time.time() + seconds) * 1e9))
    except (TypeError, ValueError, OverflowError):
        raise InvalidRequest(f"deadline must be a datetime or seconds from now, not {deadline!r}", "deadline") from None
    return options


def _as_text(labels: Mapping[str, Any] | None) -> dict[str, str]:
    return {str(key): str(value) for key, value in (labels or {}).items()}


def _joined(pieces: Iterable[Any]) -> bytes:
    return b"".join(piece.data for piece in pieces)
