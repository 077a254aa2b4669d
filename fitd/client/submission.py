"""The messages that hand in a fit or a batch."""

from __future__ import annotations

import time
import uuid
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from typing import Any

from fitd.errors import InvalidRequest
from fitd.v1 import job_pb2, pipeline_pb2, service_pb2
from fitd.values.arguments import as_number, fit_request
from fitd.values.batch_arguments import as_workers, batch_request
from fitd.values.blocks import stream_request
from fitd.values.points import check_has_no_points
from fitd.values.request import FitRequest
from fitd.wire.batch import bytes_per_row, put_batch_spec, put_rows
from fitd.wire.spec import put_spec

MESSAGE_BYTES = 1 << 20
Idle = float | timedelta | None
_JOB_OPTIONS = ("request_id", "priority", "deadline", "labels")


def fill_submission(
    message: service_pb2.FitRequest | service_pb2.SubmitFitRequest, model: Any, x: Any, y: Any, keywords: dict[str, Any]
) -> FitRequest:
    _put_job_options(message.job_options, **_taken(keywords))
    request = fit_request(model, x, y, **keywords)
    put_spec(message.spec, request)
    return request


class Upload:
    """A batch's messages. Calling it begins them anew, as often as the upload has to be tried."""

    def __init__(self, model: Any, x: Any, y: Any, keywords: dict[str, Any]) -> None:
        self._opening = service_pb2.SubmitBatchRequest()
        _put_job_options(self._opening.header.job_options, **_taken(keywords))
        as_workers(keywords.pop("workers", None))
        request, self._rows = batch_request(model, x, y, **keywords)
        put_batch_spec(self._opening.header.spec, request)
        self._opening.header.fits = len(self._rows)

    def __call__(self) -> Iterator[service_pb2.SubmitBatchRequest]:
        yield self._opening
        step = max(MESSAGE_BYTES // bytes_per_row(self._rows), 1)
        for first in range(0, len(self._rows), step):
            message = service_pb2.SubmitBatchRequest()
            put_rows(message.rows, self._rows[first : first + step])
            yield message

    def ByteSize(self) -> int:
        """About that of the largest."""
        return max(self._opening.ByteSize(), MESSAGE_BYTES, bytes_per_row(self._rows))


def live_opening(model: Any, idle: Idle, keywords: dict[str, Any]) -> tuple[pipeline_pb2.OpenLiveRequest, FitRequest]:
    message = pipeline_pb2.OpenLiveRequest(idle_seconds=_idle_seconds(idle))
    _put_job_options(message.job_options, **_taken(keywords))
    check_has_no_points(request := fit_request(model, **keywords))
    put_spec(message.spec, request)
    return message, request


def stream_opening(model: Any, x: Any, idle: Idle, keywords: dict[str, Any]) -> pipeline_pb2.OpenBatchRequest:
    message = pipeline_pb2.OpenBatchRequest(idle_seconds=_idle_seconds(idle))
    _put_job_options(message.job_options, **_taken(keywords))
    as_workers(keywords.pop("workers", None))
    put_batch_spec(message.spec, stream_request(model, x, **keywords))
    return message


def _idle_seconds(idle: Idle) -> float:
    if idle is None:
        return 0.0
    if not (seconds := idle.total_seconds() if isinstance(idle, timedelta) else as_number(idle, "idle_seconds")) > 0:
        raise InvalidRequest(f"idle_seconds must be above 0, not {seconds:g}", "idle_seconds")
    return seconds


def _taken(keywords: dict[str, Any]) -> dict[str, Any]:
    return {name: keywords.pop(name) for name in _JOB_OPTIONS if name in keywords}


def _put_job_options(
    options: job_pb2.JobOptions,
    request_id: str | None = None,
    priority: int = 0,
    deadline: datetime | timedelta | float | None = None,
    labels: Mapping[str, str] | None = None,
) -> None:
    options.request_id = str(request_id or uuid.uuid4().hex)
    options.labels.update(as_text(labels))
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


def as_text(labels: Mapping[str, Any] | None) -> dict[str, str]:
    if labels is not None and not hasattr(labels, "items"):
        raise InvalidRequest('labels must be a mapping, such as {"run": "7"}', "labels")
    return {str(key): str(value) for key, value in (labels or {}).items()}
