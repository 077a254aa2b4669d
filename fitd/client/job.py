"""A handle on a stored job. `fitd.client.blocking` makes `Job` of it."""

from __future__ import annotations

from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Sequence
from contextlib import aclosing
from typing import TYPE_CHECKING, Any

from fitd.client.connection import Connection, countdown
from fitd.client.downloads import batch_of, request_of, result_of
from fitd.client.scan import Scan
from fitd.errors import InvalidRequest
from fitd.result import FitResult
from fitd.v1 import job_pb2, pipeline_pb2, service_pb2
from fitd.values.points import first_points
from fitd.values.request import FitRequest
from fitd.wire.job import JobStatus, error_of, get_status

if TYPE_CHECKING:
    from os import PathLike

    from matplotlib.figure import Figure


class AsyncJob:
    """`Job` for asyncio: await its calls and `latest`, and use `async for` on `watch` and `refits`."""

    def __init__(
        self, connection: Connection, id: str, request: FitRequest | None = None, scan: Scan | None = None
    ) -> None:
        self.id = id
        self._connection, self._request, self._scan = connection, request, scan or Scan()

    def __repr__(self) -> str:
        return f"<Job {self.id} at {self._connection.address}>"

    async def status(self) -> JobStatus:
        """The job as it stands now."""
        return get_status((await self._get(omit_result=True)).job)

    def watch(self, timeout: float | None = None) -> AsyncIterator[JobStatus]:
        """The job now and after each change, until it has ended."""
        return (get_status(reply.job) async for reply in self._watch(timeout, omit_result=True))

    async def result(self, timeout: float | None = None, *, partial: bool = False) -> Any:
        """Wait for the `FitResult`, or a batch's `BatchResult`.

        Raises TimeoutError, JobFailed, JobCancelled or InvalidRequest if there is none. With `partial`, it neither
        waits nor raises, but gives `latest`: a batch's rows as they stand, with `finished` false for the others.
        """
        left = countdown(timeout)
        if partial:
            return await self._so_far(await self._get(timeout, with_latest=True), left())
        async for reply in self._watch(timeout):
            last = reply
        if error := error_of(last.job):
            raise error
        return await self._so_far(last, left())

    @property
    def latest(self) -> Awaitable[Any]:
        """What there is so far: a live job's newest fit, a batch's partial results, a fit's result; or None."""
        return self.result(partial=True)

    async def request(self) -> Any:
        """What the job was asked to fit, data included: a `FitRequest`, or a `BatchRequest` and its `BatchRows`.

        A single fit's result that is asked for afterwards carries it.
        """
        if self._request is not None:
            return self._request
        status, request = await self.status(), await request_of(self._connection, self.id)
        if status.kind == "fit" and not status.open:
            self._request = request
        return request

    async def plot(
        self,
        path: str | PathLike[str] | None = None,
        *,
        surface: Sequence[str] | None = None,
        level: float | None = None,
        xlabel: str | None = None,
        ylabel: str | None = None,
        shape: Sequence[int] | None = None,
    ) -> Figure:
        """Wait for the result and draw it, as `FitResult.plot` does, or with `shape` as `BatchResult.plot` does."""
        from fitd.display.plots.canvas import check_path

        check_path(path)
        of_fit = {"surface": surface, "level": level, "xlabel": xlabel, "ylabel": ylabel}
        kind = (await self.status()).kind
        own, other = ({"shape": shape}, of_fit) if kind == "batch" else (of_fit, {"shape": shape})
        for name, value in other.items():
            if value is not None:
                raise InvalidRequest(f"{name} does not apply to job {self.id}, which is a {kind}", name)
        if kind != "batch":
            await self.request()
        return (await self.result()).plot(path, **own)

    async def cancel(self) -> JobStatus:
        """End the job at once if it is unfinished, and give its status."""
        message = service_pb2.CancelJobRequest(id=self.id)
        return get_status((await self._connection.call(self._connection.stub.CancelJob, message)).job)

    async def delete(self) -> None:
        """Remove the job, its data and its result. Its request id is free again."""
        await self._connection.call(self._connection.stub.DeleteJob, service_pb2.DeleteJobRequest(id=self.id))

    async def append(self, x: Any, y: Any, *, timeout: float | None = None, **keywords: Any) -> None:
        """Add a point, or several, to a live job, and return once they are stored.

        If a fit would refuse a point, none is stored, and the job stays open. After ServiceUnavailable or
        TimeoutError, call it again with the same points: they are stored once.

        Args:
            x: A number or a list, or a mapping from variables to those.
            y: The measurement at each x.
            timeout: The seconds to wait at most.
            **keywords: `sigma`, `weight`, `sigma_x`, `bin_width`, `saturation`, `response` and `constants` for these
                points. Every call must bring the same ones.
        """
        await self._scan.append(self._connection, self.id, x, y, timeout, **keywords)

    async def wait(self, timeout: float | None = None) -> FitResult | None:
        """A live job's fit, once it has all the points that are stored now. None if they give none yet."""
        stored = None
        async with aclosing(self._watch(timeout, with_latest=True)) as replies:
            async for reply in replies:
                stored = self._live(reply).points if stored is None else stored
                if reply.job.live.points_fitted >= stored:
                    return await self._so_far(reply, None)
        raise error_of(reply.job)  # type: ignore[misc]

    async def refits(self, timeout: float | None = None) -> AsyncIterator[FitResult]:
        """A live job's newest fit, then each later one, and last its result. Quick changes may be skipped."""
        seen = None
        async with aclosing(self._watch(timeout, with_latest=True)) as replies:
            async for reply in replies:
                now = self._live(reply).points_fitted, reply.job.state == job_pb2.JOB_STATE_SUCCEEDED
                if now != seen and (result := await self._so_far(reply, None)):
                    yield result
                seen = now
        if error := error_of(reply.job):
            raise error

    async def finish(self, timeout: float | None = None) -> Any:
        """Close an open job and wait for its result. A live job's is that of one fit of all its points."""
        left, message = countdown(timeout), pipeline_pb2.FinishJobRequest(id=self.id)
        await self._connection.call(self._connection.stub.FinishJob, message, timeout)
        return await self.result(left())

    async def _get(self, timeout: float | None = None, **asked: bool) -> Any:
        message = service_pb2.GetJobRequest(id=self.id, **asked)
        return await self._connection.call(self._connection.stub.GetJob, message, timeout)

    def _watch(self, timeout: float | None, **asked: bool) -> AsyncGenerator[Any, None]:
        message = service_pb2.WatchJobRequest(id=self.id, **asked)
        return self._connection.stream(self._connection.stub.WatchJob, message, timeout)

    def _live(self, reply: Any) -> job_pb2.Live:
        if not reply.job.HasField("live"):
            raise InvalidRequest(f"id: job {self.id} is not a live fit; ask for its result", "id")
        return reply.job.live

    async def _so_far(self, reply: Any, timeout: float | None) -> Any:
        job, request, has_succeeded = reply.job, self._request, reply.job.state == job_pb2.JOB_STATE_SUCCEEDED
        if job.kind == job_pb2.JOB_KIND_BATCH:
            return await batch_of(self._connection, job, timeout, partial=not has_succeeded) if job.fits_total else None
        if not (has_succeeded or (job.live.points_fitted and not job.live.waiting)):
            return None
        if count := job.live.points_fitted:
            request = self._scan.request(count) or first_points(
                request or await request_of(self._connection, self.id), count
            )
        return await result_of(self._connection, reply, request, latest=not has_succeeded)


class Ended:
    """What a watch knows of a job beside its handle."""

    cursor: str
    _status: JobStatus

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(self._status, name):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return getattr(self._status, name)


class AsyncEndedJob(Ended, AsyncJob):
    """An `AsyncJob` that a watch gave. It also has its `cursor`, and the fields of its last `JobStatus`."""

    def __init__(self, connection: Connection, status: JobStatus, cursor: str) -> None:
        super().__init__(connection, status.id)
        self._status, self.cursor = status, cursor
