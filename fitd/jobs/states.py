"""Jobs and tasks as plain values."""

from __future__ import annotations

import functools
import json
import os
import time
from collections.abc import Sequence
from enum import StrEnum
from typing import Any, NamedTuple

from fitd.values.points import Column, Layout


class State(StrEnum):
    """Where a job stands. A task is only ever queued or running: it is deleted when it ends."""

    QUEUED = "queued"  # waits for a worker, for the first time or again
    RUNNING = "running"  # a worker holds its lease
    SUCCEEDED = "succeeded"  # has a result, converged or not
    FAILED = "failed"
    CANCELLED = "cancelled"


UNFINISHED = (State.QUEUED, State.RUNNING)
HIDDEN = "hidden"  # the stored state of a batch that is still arriving, or is being removed
LIVE, STREAM = "live", "stream"  # the feeds of jobs that take data while they run
REFIT = -1  # the part of a task that fits a live job's points so far


def new_id() -> str:
    """Starts with the time, so that the index grows at its end."""
    return f"{time.time_ns() // 1_000_000:012x}{os.urandom(10).hex()}"


class Failure(NamedTuple):
    """Why a job has no result. `reason` is a key of `fitd.wire.errors.REASONS`."""

    reason: str
    message: str
    field: str = ""


MISSED_DEADLINE = Failure("DEADLINE_EXCEEDED", "the deadline passed before a worker took the job up", "deadline")
LATE_BATCH = Failure(
    "DEADLINE_EXCEEDED", "the deadline passed before the batch was fitted; its partial results can be read", "deadline"
)
LATE_FEED = Failure("DEADLINE_EXCEEDED", "the deadline passed while the job was still open", "deadline")
_NEW_JOB = {"kind": "fit", "state": State.QUEUED.value, "fits_total": 1}
_NEW_JOB |= dict.fromkeys(("attempts", "resumes", "fits_done", "fits_converged", "fits_ok", "result_size"), 0)
_NEW_JOB |= dict.fromkeys(("parts", "points", "points_fitted"))
_NEW_FEED: dict[str | None, dict[str, Any]] = {
    None: {},
    LIVE: {"state": State.RUNNING.value, "points": 0, "points_fitted": 0},
    STREAM: {"state": State.RUNNING.value, "kind": "batch", "fits_total": 0, "parts": 0},
}


class Submission(NamedTuple):
    """A fit or a batch that has passed admission."""

    owner: str
    request_id: str | None
    spec: bytes | memoryview  # a serialized FitSpec or BatchSpec
    digest: bytes  # of `spec`; tells a repeated request from a reused request id
    model: str
    model_label: str
    model_versions: dict[str, int]
    priority: int
    labels: dict[str, str]
    deadline: float | None
    feed: str | None = None
    idle_seconds: float | None = None

    def row(self, id: str) -> dict[str, Any]:
        """For the table `jobs`."""
        row = self._asdict() | _NEW_JOB | _NEW_FEED[self.feed]
        del row["spec"]
        return row | {"id": id, "model_versions": json.dumps(self.model_versions), "labels": json.dumps(self.labels)}


class Chunk(NamedTuple):
    fits: int
    data: bytes  # a serialized BatchRows


class Job(NamedTuple):
    """A row of the table `jobs`. Times are seconds since 1970 by the database's clock."""

    seq: int
    id: str
    owner: str
    request_id: str | None
    digest: bytes
    kind: str
    state: str
    model: str
    model_label: str
    model_versions: dict[str, int]
    priority: int
    labels: dict[str, str]
    deadline: float | None
    create_time: float
    start_time: float | None
    finish_time: float | None
    attempts: int
    resumes: int
    fits_total: int
    fits_done: int
    fits_converged: int
    progress: bytes | None
    error_reason: str | None
    error_message: str | None
    error_field: str | None
    result_size: int
    feed: str | None
    parts: int  # this and the rest are None where the feed has no use for them
    idle_seconds: float
    idle_end: float | None
    point_layout: str | None
    points: int
    points_fitted: int
    waiting: str | None
    fits_ok: int | None

    @classmethod
    def of(cls, row: Sequence[Any]) -> Job:
        values = list(row)
        for place in _AS_JSON:
            values[place] = {} if values[place] == "{}" else json.loads(values[place])
        return cls._make(values)

    def label_rows(self) -> list[dict[str, Any]]:
        return [{"job_seq": self.seq, "owner": self.owner, "key": k, "value": v} for k, v in self.labels.items()]

    @property
    def done(self) -> bool:
        return self.state not in UNFINISHED

    @property
    def is_open(self) -> bool:
        return self.idle_end is not None

    @property
    def layout(self) -> Layout:
        return _layout(self.point_layout or "[]")


@functools.lru_cache(256)
def _layout(text: str) -> Layout:
    return tuple(Column(*column) for column in json.loads(text))


_AS_JSON = Job._fields.index("model_versions"), Job._fields.index("labels")


class Lease(NamedTuple):
    """One attempt at a task. Every write of a worker is conditional on it."""

    task_id: int
    attempt: int


class Claim(NamedTuple):
    """A task that a worker has taken up."""

    lease: Lease
    job: Job
    seconds_left: float  # to the job's deadline; infinite without one
    part: int  # 0 for a single fit, or REFIT
    first_fit: int
    spec: bytes | None  # the job's, if it is small

    @property
    def is_chunk(self) -> bool:
        return self.part > 0

    @property
    def is_refit(self) -> bool:
        return self.part == REFIT
