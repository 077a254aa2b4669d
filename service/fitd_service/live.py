"""Opens live fits, checks their points, and closes any open job."""

from __future__ import annotations

import functools
import hashlib
from dataclasses import dataclass

from fitd.errors import InvalidRequest, LimitExceeded
from fitd.fitting.plan.live import are_plainly_usable, bind_without_points, check_points
from fitd.jobs.catalogue import Catalogue
from fitd.jobs.feeds import Feeds
from fitd.jobs.queue import Queue
from fitd.jobs.settings import Settings
from fitd.jobs.states import LIVE, Job, State
from fitd.jobs.store import Store, not_found
from fitd.v1 import pipeline_pb2, spec_pb2
from fitd.values.points import PER_POINT, layout_of, packed, with_points
from fitd.values.request import FitRequest
from fitd.wire.errors import RequestIdReused, ServiceBusy, ServiceError
from fitd.wire.job import error_of
from fitd.wire.spec import get_data, get_spec, put_spec
from fitd_service.admission import check_options, check_text, submission_of
from fitd_service.backpressure import Backpressure
from fitd_service.messages import job_message

_MOST_IDLE_SECONDS = 366 * 86400.0
_MOST_APPEND_BYTES = 64 << 20  # it is stored as one value
_SPECS_KEPT = 256


def idle_seconds(asked: float, settings: Settings) -> float:
    if not 0 <= asked <= _MOST_IDLE_SECONDS:
        raise InvalidRequest(f"idle_seconds must be above 0 and at most a year, not {asked:g}", "idle_seconds")
    return asked or settings.idle_seconds


def closed(job: Job) -> Exception:
    """Why a job takes no more data."""
    if job.done and job.state != State.SUCCEEDED:
        return error_of(job_message(job))  # type: ignore[return-value]
    return ServiceError(f"job {job.id} was finished, and takes no more data", "JOB_CLOSED", job.id)


@dataclass
class _Opened:
    """Read only for what never changes: of the job, its models and, once it has one, its layout."""

    job: Job
    request: FitRequest


@dataclass(eq=False)
class Live:
    store: Store
    feeds: Feeds
    queue: Queue
    catalogue: Catalogue
    backpressure: Backpressure
    settings: Settings

    def __post_init__(self) -> None:
        self._opened = functools.lru_cache(_SPECS_KEPT)(self._read)

    def open(self, owner: str, message: pipeline_pb2.OpenLiveRequest) -> Job:
        options, data = message.job_options, message.spec.SerializeToString(deterministic=True)
        check_options(options)
        digest, idle = hashlib.sha256(LIVE.encode() + data).digest(), idle_seconds(message.idle_seconds, self.settings)
        try:
            binding = bind_without_points(get_spec(message.spec), self.catalogue.latest, self.settings.limits)
            self.backpressure.take_place(owner)
        except (InvalidRequest, ServiceBusy):
            if options.request_id and (earlier := self.store.repeated(owner, options.request_id, digest)):
                return earlier
            raise
        submission = submission_of(owner, message.spec, options, data, digest, binding.label, binding.versions)
        return self.store.submit(submission._replace(feed=LIVE, idle_seconds=idle))

    def append(self, owner: str, message: pipeline_pb2.AppendPointsRequest) -> int:
        """The position of the first point."""
        check_text(message.append_id, 0, 200, "append_id", "append_id")
        for field, _ in message.points.ListFields():
            if field.name not in (*PER_POINT, "variables"):
                raise InvalidRequest(f"{field.name} is for the whole fit; give it when the job is opened", field.name)
        opened, points = self._opened(owner, message.id), get_data(message.points)
        if not opened.job.point_layout:
            opened.job = self.store.get(owner, message.id)
        job, request = opened.job, opened.request
        layout, limits = job.layout or layout_of(points), self.settings.limits
        if len(data := packed(points, layout)) > _MOST_APPEND_BYTES:
            raise LimitExceeded(
                f"points: one append holds up to {_MOST_APPEND_BYTES >> 20} MiB; send fewer at a time", "points"
            )
        if not (job.point_layout and are_plainly_usable(layout, data, request)):
            registry = self.catalogue.pinned(job.model_versions)
            check_points(request, layout, data, registry, limits, are_first=not job.point_layout)
        if (appended := self.feeds.append_points(job, message.append_id, layout, data, limits.max_points)) is None:
            if not (job := self.store.get(owner, message.id)).is_open:
                raise closed(job)
            if job.layout not in ((), layout):  # another client's points came first
                return self.append(owner, message)
            raise LimitExceeded(f"y: the job is at the limit max_points = {limits.max_points:,}", "y")
        if appended.earlier not in (None, data):
            raise RequestIdReused(f"append_id {message.append_id!r} was used for other points", "append_id")
        if appended.is_due:
            self.queue.wake()
        return appended.first_point

    def finish(self, owner: str, id: str) -> Job:
        if not (job := self.store.get(owner, id)).feed:
            raise InvalidRequest(f"id: job {id} was submitted whole; only an open job is finished", "id")
        if (now := self.feeds.close(job)) is None:
            raise not_found(id)
        self.queue.announce(id)
        if job.feed == LIVE and not now.done:
            self.queue.wake()
        return now

    def spec(self, job: Job) -> bytes:
        """With the points so far."""
        if (data := self.feeds.points(job)) is None:
            raise not_found(job.id)
        put_spec(message := spec_pb2.FitSpec(), with_points(self._opened(job.owner, job.id).request, job.layout, data))
        return message.SerializeToString()

    def _read(self, owner: str, id: str) -> _Opened:
        if (job := self.store.get(owner, id)).feed != LIVE:
            raise InvalidRequest(f"id: job {id} is not a live fit", "id")
        return _Opened(job, get_spec(spec_pb2.FitSpec.FromString(self.store.payload(job, 0))))
