"""What the service says of a job, as a plain value."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from fitd.errors import FitdError, InvalidRequest, suggest
from fitd.v1 import job_pb2
from fitd.values.record import Iteration
from fitd.wire.errors import JobCancelled, exception_for
from fitd.wire.result import get_progress

STATES = {name.removeprefix("JOB_STATE_").lower(): number for name, number in job_pb2.JobState.items() if number}
KINDS = {name.removeprefix("JOB_KIND_").lower(): number for name, number in job_pb2.JobKind.items() if number}
STATE_NAMES = {number: name for name, number in STATES.items()}
_KIND_NAMES = {number: name for name, number in KINDS.items()}


@dataclass(frozen=True)
class JobStatus:
    """A job at one moment. The fields are those of the message `fitd.v1.Job`.

    Attributes:
        id: The job's id, for `Client.job`.
        kind: "fit" or "batch".
        state: "queued", "running", "succeeded", "failed" or "cancelled".
        error: What asking for the result raises, or None.
        progress: A running fit's newest `Iteration`, or None.
        fits_total: The fits in the job.
        fits_done: Those that have been fitted.
        fits_converged: Those that converged.
        fits_ok: Those that are ok; None for a job of 0.1.0 that the service has yet to count.
        open: Whether it is a live fit or a streamed batch that takes more data.
        points: The points that a live fit has stored; None for other jobs.
        points_fitted: Those that its last refit had.
        waiting: Why those give no fit.

    It also has `request_id`, `model`, `model_versions`, `priority`, `labels`, `deadline`, `create_time`, `start_time`,
    `finish_time`, `attempts` and `resumes`.
    """

    id: str
    request_id: str
    kind: str  # "fit" or "batch"
    state: str  # "queued", "running", "succeeded", "failed" or "cancelled"
    model: str
    model_versions: dict[str, int]
    priority: int
    labels: dict[str, str]
    deadline: datetime | None
    create_time: datetime | None
    start_time: datetime | None
    finish_time: datetime | None
    attempts: int
    resumes: int
    fits_total: int
    fits_done: int
    fits_converged: int
    progress: Iteration | None
    error: FitdError | None  # what asking for the result raises
    open: bool = False  # a live fit or a streamed batch that takes more data
    points: int | None = None  # that a live fit has stored; None for other jobs
    points_fitted: int | None = None  # that its last refit had
    waiting: str = ""  # why those give no fit
    fits_ok: int | None = None  # of `fits_done`; None for a job of 0.1.0 that the service has yet to count

    @property
    def done(self) -> bool:
        """Whether the job has ended: succeeded, failed or been cancelled."""
        return self.state not in ("queued", "running")


def state_number(name: str) -> Any:
    if name not in STATES:
        raise InvalidRequest(f"states: {name!r} is unknown; {suggest(name, STATES)}", "states")
    return STATES[name]


def error_of(job: job_pb2.Job) -> FitdError | None:
    """Why a job that has ended has no result."""
    if job.state == job_pb2.JOB_STATE_CANCELLED:
        return JobCancelled(f"job {job.id} was cancelled", job_id=job.id)
    if job.state == job_pb2.JOB_STATE_FAILED:
        return exception_for(job.error.reason, job.error.message, job.error.field, job.id)
    return None


def get_status(job: Any) -> JobStatus:
    plain = (
        "id",
        "request_id",
        "model",
        "priority",
        "attempts",
        "resumes",
        "fits_total",
        "fits_done",
        "fits_converged",
        "open",
    )
    times = ("deadline", "create_time", "start_time", "finish_time")
    given: dict[str, Any] = {name: getattr(job, name) for name in plain}
    given |= {name: getattr(job, name).ToDatetime(UTC) if job.HasField(name) else None for name in times}
    given["fits_ok"] = job.fits_ok if job.HasField("fits_ok") else None
    if job.HasField("live"):
        given |= {name: getattr(job.live, name) for name in ("points", "points_fitted", "waiting")}
    return JobStatus(
        kind=_KIND_NAMES[job.kind],
        state=STATE_NAMES[job.state],
        model_versions=dict(job.model_versions),
        labels=dict(job.labels),
        progress=get_progress(job.progress) if job.HasField("progress") else None,
        error=error_of(job),
        **given,
    )
