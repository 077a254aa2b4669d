"""Values and errors as HTTP responses."""

from __future__ import annotations

import io
import json
import logging
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from starlette.exceptions import HTTPException
from starlette.responses import Response, StreamingResponse

from fitd.display.report import as_dict, batch_columns, plain
from fitd.display.sheets import block_of, write_sheet
from fitd.errors import InvalidRequest
from fitd.result import BatchResult, FitResult
from fitd.wire.errors import REASONS, ServiceError, clipped, reason_of

_STATUSES = {"INVALID_ARGUMENT": 400, "UNAUTHENTICATED": 401, "PERMISSION_DENIED": 403, "NOT_FOUND": 404}
_STATUSES |= {"ALREADY_EXISTS": 409, "FAILED_PRECONDITION": 409, "ABORTED": 422, "RESOURCE_EXHAUSTED": 429}
_STATUSES |= {"INTERNAL": 500, "UNAVAILABLE": 503}
_ROWS_AT_ONCE = 2000  # of a batch; between them, other threads get their turn
_log = logging.getLogger(__name__)


class HttpError(Exception):
    """A refusal that has a status of HTTP's own."""

    def __init__(self, status: int, cause: str | InvalidRequest) -> None:
        self.status, self.cause = status, InvalidRequest(cause) if isinstance(cause, str) else cause


def json_answer(value: Any, status: int = 200, **headers: str) -> Response:
    """`value` is plain already."""
    return Response(json.dumps(value, allow_nan=False), status, headers, "application/json")


def result_answer(result: FitResult | BatchResult, form: str = "json", **headers: str) -> Response:
    """What `fitd fit` prints with --json or --csv."""
    if form == "csv":
        return StreamingResponse(_csv_pieces(result), 200, headers, "text/csv")
    if isinstance(result, FitResult):
        return json_answer(as_dict(result), 200, **headers)
    return StreamingResponse(_joined(_json_pieces(result)), 200, headers, "application/json")


def error_answer(error: Exception) -> Response:
    status, headers = 0, dict[str, str]()
    if isinstance(error, HttpError):
        status, error, headers = error.status, error.cause, {"connection": "close"}
    elif isinstance(error, HTTPException):
        status, headers = error.status_code, dict(error.headers or {})
        error = InvalidRequest(f"{error.detail}; /v1/openapi.json lists the routes")
    elif not isinstance(error, InvalidRequest | ServiceError):
        _log.error("a request failed", exc_info=error)
        error = ServiceError("the server failed; its log has the cause")
    reason = reason_of(error)
    status = status or _STATUSES[REASONS[reason][1].name]
    if delay := getattr(error, "retry_delay", None):
        headers["retry-after"] = str(math.ceil(delay))
    if status == 401:
        headers["www-authenticate"] = "Bearer"
    about = {"reason": reason, "message": clipped(str(error)), "field": clipped(getattr(error, "field", ""), 200)}
    return json_answer({"error": about | {"job_id": getattr(error, "job_id", "")}}, status, **headers)


def _csv_pieces(result: FitResult | BatchResult) -> Iterator[str]:
    for first in range(0, len(result) if isinstance(result, BatchResult) else 1, _ROWS_AT_ONCE):
        part = result[first : first + _ROWS_AT_ONCE] if isinstance(result, BatchResult) else result
        write_sheet([block_of(part)], text := io.StringIO(), with_names=not first)
        yield text.getvalue()


def _json_pieces(value: Any) -> Iterator[str]:
    """A batch's text is many times the size of its arrays, so it is never whole."""
    if isinstance(value, BatchResult):
        value = batch_columns(value)
    if isinstance(value, dict) and value:
        for place, (key, item) in enumerate(value.items()):
            yield f"{', ' if place else '{'}{json.dumps(key)}: "
            yield from _json_pieces(item)
        yield "}"
    elif isinstance(value, np.ndarray) and len(value):
        for first in range(0, len(value), _ROWS_AT_ONCE):
            yield (", " if first else "[") + json.dumps(plain(value[first : first + _ROWS_AT_ONCE]))[1:-1]
        yield "]"
    else:
        yield json.dumps(plain(value))


def _joined(pieces: Iterator[str], size: int = 1 << 16) -> Iterator[str]:
    held = ""
    for piece in pieces:
        if len(held := held + piece) >= size:
            yield held
            held = ""
    yield held
