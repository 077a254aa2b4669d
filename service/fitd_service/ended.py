"""Sends jobs as they end."""

from __future__ import annotations

import re
import time
from collections.abc import Iterator

from fitd.errors import InvalidRequest
from fitd.jobs.endings import Endings
from fitd.v1.pipeline_pb2 import WatchEndedJobsRequest, WatchEndedJobsResponse
from fitd_service.admission import check_names
from fitd_service.messages import job_message

_PAUSE_SECONDS = 0.02  # between looks; on a busy service something has always changed
_CURSOR_SECONDS = 1.0  # between messages that have only a cursor


def ended_jobs(
    endings: Endings, owner: str, request: WatchEndedJobsRequest, changes: Iterator[None]
) -> Iterator[WatchEndedJobsResponse]:
    check_names("", request.labels)
    position, told, told_at = _position(endings, request.cursor), None, 0.0
    for _ in changes:
        while (last := endings.settled()) is None:
            time.sleep(10 * _PAUSE_SECONDS)
        position = last if position is None else position
        while True:
            if position != told and (told is None or time.monotonic() > told_at + _CURSOR_SECONDS):
                told, told_at = position, time.monotonic()
                yield WatchEndedJobsResponse(cursor=str(position))
            if position >= last:
                break
            found, position = endings.between(owner, request.labels, position, last)
            for told, job in found:
                yield WatchEndedJobsResponse(job=job_message(job), cursor=str(told))
        time.sleep(_PAUSE_SECONDS)


def _position(endings: Endings, cursor: str) -> int | None:
    if cursor in ("", "start"):
        return 0 if cursor else None
    if not re.fullmatch("[0-9]{1,18}", cursor):
        raise InvalidRequest(f'cursor: {cursor[:60]!r} is not one that a watch gave, nor "start"', "cursor")
    if int(cursor) > endings.greatest_ever():
        message = 'it is from another database, or later than the backup that this one was restored from; use "start"'
        raise InvalidRequest(f"cursor: {message}", "cursor")
    return int(cursor)
