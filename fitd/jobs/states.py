"""Jobs and tasks as plain values."""

from __future__ import annotations

from enum import StrEnum
from typing import NamedTuple


class State(StrEnum):
    """Where a job stands. A task is only ever queued or running: it is deleted when it ends."""

    QUEUED = "queued"  # waits for a worker, for the first time or again
    RUNNING = "running"  # a worker holds its lease
    SUCCEEDED = "succeeded"  # has a result, converged or not
    FAILED = "failed"
    CANCELLED = "cancelled"


UNFINISHED = (State.QUEUED, State.RUNNING)


class Failure(NamedTuple):
    """Why a job has no result. `reason` is a key of `fitd.wire.errors.REASONS`."""

    reason: str
    message: str
    field: str = ""


MISSED_DEADLINE = Failure("DEADLINE_EXCEEDED", "the deadline passed before a worker took the job up", "deadline")


class Submission(NamedTuple):
    """A fit that has passed admission."""

    owner: str
    request_id: str | None
    spec: bytes  # a serialized FitSpec
    digest: bytes  # of `spec`; tells a repeated request from a reused request id
    model: str
    model_label: str
    model_versions: dict[str, int]
    priority: int
    labels: dict[str, str]
    deadline: float | None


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

    @property
    def done(self) -> bool:
        return self.state not in UNFINISHED


class Lease(NamedTuple):
    """One attempt at a task. Every write of a worker is conditional on it."""

    task_id: int
    attempt: int


class Claim(NamedTuple):
    """A task that a worker has taken up."""

    lease: Lease
    job: Job
    seconds_left: float  # to the job's deadline; infinite without one
