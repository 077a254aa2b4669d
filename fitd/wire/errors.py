"""The errors that only a service has, and how any error crosses the wire."""

from __future__ import annotations

from typing import Any

import grpc

from fitd.errors import FitdError, InvalidRequest, LimitExceeded, UnknownModel
from fitd.wire import status

DOMAIN = "fitd"
WAITING_KEY = "fitd-job-id"  # a header of the answer to a `Fit` that is stored, and has to wait
SIZE_KEY = "fitd-message-bytes"  # a header of a request: the size of its largest message
LARGE_BYTES = 2 << 20  # a server bounds the sum of larger messages
_MAX_TEXT_BYTES = 1000  # a status travels in headers, which clients cap at 8 KiB
_DETAILS_KEY = "grpc-status-details-bin"


class ServiceError(FitdError):
    """The service did not do what was asked. `reason` is stable; `retry_delay`, in seconds, says that it may pass."""

    default_reason = "INTERNAL"

    def __init__(self, message: str, reason: str = "", job_id: str = "", retry_delay: float | None = None) -> None:
        super().__init__(message)
        self.reason = reason or self.default_reason
        self.job_id = job_id
        self.retry_delay = retry_delay


class ServiceUnavailable(ServiceError):
    """The service or its database cannot be reached."""

    default_reason = "UNAVAILABLE"


class ServiceBusy(ServiceError):
    """The queue is full, or too many watches, transfers or large requests are open."""

    default_reason = "QUEUE_FULL"


class AccessDenied(ServiceError):
    """The token is missing or not valid, or lacks the right."""

    default_reason = "UNAUTHENTICATED"


class JobNotFound(ServiceError):
    """No job has the id."""

    default_reason = "JOB_NOT_FOUND"


class JobFailed(ServiceError):
    """The job ended without a result."""


class JobCancelled(ServiceError):
    """The job was cancelled."""

    default_reason = "JOB_CANCELLED"


class RequestIdReused(InvalidRequest):
    """The request id belongs to a job with other data."""


_Code = grpc.StatusCode
REASONS: dict[str, tuple[type[InvalidRequest] | type[ServiceError], grpc.StatusCode]] = {
    "INVALID_REQUEST": (InvalidRequest, _Code.INVALID_ARGUMENT),
    "LIMIT_EXCEEDED": (LimitExceeded, _Code.INVALID_ARGUMENT),
    "UNKNOWN_MODEL": (UnknownModel, _Code.NOT_FOUND),
    "REQUEST_ID_REUSED": (RequestIdReused, _Code.ALREADY_EXISTS),
    "UNAUTHENTICATED": (AccessDenied, _Code.UNAUTHENTICATED),
    "PERMISSION_DENIED": (AccessDenied, _Code.PERMISSION_DENIED),
    "JOB_NOT_FOUND": (JobNotFound, _Code.NOT_FOUND),
    "NO_RESULT": (ServiceError, _Code.FAILED_PRECONDITION),
    "JOB_CLOSED": (ServiceError, _Code.FAILED_PRECONDITION),
    "QUEUE_FULL": (ServiceBusy, _Code.RESOURCE_EXHAUSTED),
    "TOO_MANY_WATCHES": (ServiceBusy, _Code.RESOURCE_EXHAUSTED),
    "TOO_MANY_TRANSFERS": (ServiceBusy, _Code.RESOURCE_EXHAUSTED),
    "TOO_MANY_BYTES": (ServiceBusy, _Code.RESOURCE_EXHAUSTED),
    "UNAVAILABLE": (ServiceUnavailable, _Code.UNAVAILABLE),
    "JOB_CANCELLED": (JobCancelled, _Code.ABORTED),
    "MODEL_ERROR": (JobFailed, _Code.ABORTED),
    "MODEL_UNAVAILABLE": (JobFailed, _Code.ABORTED),
    "WORKER_DIED": (JobFailed, _Code.ABORTED),
    "RUN_TIME_EXCEEDED": (JobFailed, _Code.ABORTED),
    "DEADLINE_EXCEEDED": (JobFailed, _Code.ABORTED),
    "ABANDONED": (JobFailed, _Code.ABORTED),
    "INTERNAL": (ServiceError, _Code.INTERNAL),
}
_REASON_OF_REFUSAL = {kind: reason for reason, (kind, _) in REASONS.items() if issubclass(kind, InvalidRequest)}


def reason_of(error: InvalidRequest | ServiceError) -> str:
    if isinstance(error, ServiceError):
        return error.reason
    return next(_REASON_OF_REFUSAL[kind] for kind in type(error).__mro__ if kind in _REASON_OF_REFUSAL)


def exception_for(
    reason: str, message: str, field: str = "", job_id: str = "", delay: float | None = None
) -> FitdError:
    kind = REASONS.get(reason, REASONS["INTERNAL"])[0]
    if issubclass(kind, InvalidRequest):
        refusal = kind(message, field)
        vars(refusal)["job_id"] = job_id
        return refusal
    return (JobFailed if kind is ServiceError and job_id else kind)(message, reason, job_id, delay)


def clipped(text: str, size: int = _MAX_TEXT_BYTES) -> str:
    """At most `size` bytes of `text`, in a form that protobuf and every database accept."""
    data = text.replace("\0", "\\0").encode(errors="replace")
    return data.decode() if len(data) <= size else data[: size - 3].decode(errors="ignore") + "..."


def abort(context: grpc.ServicerContext, error: InvalidRequest | ServiceError) -> None:
    """End a call with the status and the details that stand for `error`."""
    reason, message = reason_of(error), clipped(str(error))
    code = REASONS[reason][1]
    job_id = getattr(error, "job_id", "")
    metadata = [{"key": "job_id", "value": job_id}] if job_id else []
    details: dict[str, Any] = {"ErrorInfo": {"reason": reason, "domain": DOMAIN, "metadata": metadata}}
    if isinstance(error, InvalidRequest):
        details["BadRequest"] = {"field_violations": [{"field": clipped(error.field, 200), "description": message}]}
    elif error.retry_delay is not None:
        seconds, milliseconds = divmod(round(error.retry_delay * 1000), 1000)
        details["RetryInfo"] = {"retry_delay": {"seconds": seconds, "nanos": milliseconds * 10**6}}
    context.set_trailing_metadata(((_DETAILS_KEY, status.packed(code.value[0], message, details)),))
    context.abort(code, message)


def exception_of(error: grpc.RpcError, address: str) -> Exception:
    """The exception that a failed call stands for."""
    trailers: dict[str, bytes] = dict(error.trailing_metadata() or ())  # type: ignore[arg-type]
    info, bad, retry = status.unpacked(trailers.get(_DETAILS_KEY, b""), "ErrorInfo", "BadRequest", "RetryInfo")
    code, message = error.code(), error.details() or ""
    if info.domain == DOMAIN:
        field = bad.field_violations[0].field if bad.field_violations else ""
        delay = retry.retry_delay.seconds + retry.retry_delay.nanos / 1e9 if retry.HasField("retry_delay") else None
        job_id = next((entry.value for entry in info.metadata if entry.key == "job_id"), "")
        return exception_for(info.reason, message, field, job_id, delay)
    if code in (_Code.UNAVAILABLE, _Code.CANCELLED):  # a server that is stopping cancels the calls it has not begun
        return ServiceUnavailable(
            f"cannot reach fitd at {address}; is it running there, with the same TLS? ({message})"
        )
    if code is _Code.DEADLINE_EXCEEDED:
        return TimeoutError("the timeout has passed; a job that was accepted goes on")
    if code is _Code.RESOURCE_EXHAUSTED and "larger than max" in message:
        return LimitExceeded(f"data: the request is past the limit max_message_bytes ({message})", "data")
    return ServiceError(message, code.name)
