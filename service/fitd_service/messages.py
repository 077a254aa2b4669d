"""Stored jobs as messages, and the sizes that keep every response under the 4 MiB that clients accept."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from fitd.errors import InvalidRequest
from fitd.jobs.states import LIVE, Job
from fitd.v1 import job_pb2
from fitd.wire.job import KINDS, STATES
from fitd.wire.result import get_result

MAX_BODY_BYTES = 3 << 20
MAX_PAGE_SIZE = 1000
_PIECE_BYTES = 1 << 20
_AS_STORED = (
    *("id", "request_id", "owner", "model", "model_versions", "priority", "labels"),
    *("attempts", "resumes", "fits_total", "fits_done", "fits_converged", "fits_ok", "result_size"),
)
_TIMES = ("deadline", "create_time", "start_time", "finish_time")


def job_message(job: Job) -> job_pb2.Job:
    fields: dict[str, Any] = {name: getattr(job, name) for name in _AS_STORED}
    fields |= {"kind": KINDS[job.kind], "state": STATES[job.state]}
    for name in _TIMES:
        if (seconds := getattr(job, name)) is not None:
            fields[name] = {"seconds": int(seconds), "nanos": min(round(seconds % 1 * 1e6), 999_999) * 1000}
    if job.feed:
        fields["open"] = job.is_open
    if job.feed == LIVE:
        fields["live"] = {"points": job.points, "points_fitted": job.points_fitted, "waiting": job.waiting}
    if job.error_reason:
        fields["error"] = {"reason": job.error_reason, "message": job.error_message, "field": job.error_field}
    message = job_pb2.Job(**fields)
    if job.progress:
        message.progress.ParseFromString(job.progress)
    return message


def job_response(kind: Any, job: Job, result: bytes | None, latest: bytes | None = None) -> Any:
    response = kind(job=job_message(job))
    if latest is not None and len(latest) <= MAX_BODY_BYTES:
        response.latest.ParseFromString(latest)
    if result is not None:
        response.result.ParseFromString(result)
        if not response.result.HasField("ok"):  # it was stored without
            response.result.ok = get_result(response.result).ok
    return response


def pieces(stored: Iterable[bytes]) -> Iterator[bytes]:
    return (data[start : start + _PIECE_BYTES] for data in stored for start in range(0, len(data), _PIECE_BYTES))


def page_size(asked: int, default: int) -> int:
    if asked < 0:
        raise InvalidRequest(f"page_size is {asked}; it cannot be negative", "page_size")
    return min(asked or default, MAX_PAGE_SIZE)


def fitting_page(messages: Iterable[Any]) -> list[Any]:
    """The first of `messages`, and as many more as fit in a response."""
    page: list[Any] = []
    size = 0
    for message in messages:
        size += message.ByteSize()
        if page and size > MAX_BODY_BYTES:
            break
        page.append(message)
    return page
