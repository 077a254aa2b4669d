"""What a user calls. `fitd.client.blocking` makes `Client` of it."""

from __future__ import annotations

from collections.abc import AsyncIterable, AsyncIterator, Iterable, Mapping
from contextlib import aclosing
from typing import Any, Self

from fitd.client.connection import Connection, File, countdown, credentials
from fitd.client.downloads import result_of
from fitd.client.job import AsyncEndedJob, AsyncJob
from fitd.client.runtimes import Asyncio
from fitd.client.scan import Scan
from fitd.client.streaming import Stream
from fitd.client.submission import Idle, Upload, as_text, fill_submission, live_opening, stream_opening
from fitd.display.progress import batch_progress
from fitd.errors import InvalidRequest
from fitd.result import BatchResult, FitResult
from fitd.v1 import model_pb2, service_pb2
from fitd.v1.pipeline_pb2 import WatchEndedJobsRequest
from fitd.values.arguments import as_tables
from fitd.wire.arrays import put_tables
from fitd.wire.job import JobStatus, get_status, state_number
from fitd.wire.model import ModelInfo, bounds_message, get_model


class AsyncClient:
    """`fitd.Client` for asyncio: await what that waits for, and use `async for` where that iterates."""

    def __init__(
        self,
        address: str = "localhost:50051",
        token: str | None = None,
        *,
        tls: bool = False,
        tls_ca: File = None,
        tls_cert: File = None,
        tls_key: File = None,
        retry_seconds: float = 60,
    ) -> None:
        self._use(Connection(address, token, credentials(tls, tls_ca, tls_cert, tls_key), retry_seconds, Asyncio()))

    def _use(self, connection: Connection) -> None:
        self.address, self._connection = connection.address, connection
        self._call, self._pages = connection.call, connection.pages

    @property
    def _stub(self) -> Any:
        return self._connection.stub

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        """Close the connection. Stored jobs go on."""
        await self._connection.close()

    async def fit(
        self, model: Any, x: Any = None, y: Any = None, *, timeout: float | None = None, **keywords: Any
    ) -> FitResult:
        """Fit on the service and wait. Takes the arguments of `submit`; `timeout` ends the wait, not the job."""
        message = service_pb2.FitRequest()
        request = fill_submission(message, model, x, y, keywords)
        return await result_of(self._connection, await self._call(self._stub.Fit, message, timeout), request)

    async def submit(self, model: Any, x: Any = None, y: Any = None, **keywords: Any) -> AsyncJob:
        """Hand in a fit, and return once it is stored. Takes the arguments of `fitd.fit`, and these.

        Keyword Args:
            request_id: A name of your own. Sending it again with the same data gives the same job.
            priority: Among one owner's jobs, a higher one starts first.
            labels: A mapping of text to list jobs by.
            deadline: A datetime, or a timedelta or seconds from now. A job that has not started by then fails, and a
                running fit stops with its best point.
        """
        message = service_pb2.SubmitFitRequest()
        request = fill_submission(message, model, x, y, keywords)
        return AsyncJob(self._connection, (await self._call(self._stub.SubmitFit, message)).job.id, request)

    async def fit_batch(
        self, model: Any, x: Any, y: Any, *, timeout: float | None = None, progress: Any = False, **keywords: Any
    ) -> BatchResult:
        """Fit each row of y on the service and wait. Takes the arguments of `submit_batch`, and `progress`."""
        left = countdown(timeout)
        job = await self.submit_batch(model, x, y, timeout=timeout, **keywords)
        with batch_progress(progress, len(y)) as monitor:
            if monitor:
                async for status in job.watch(left()):
                    monitor(status.fits_done)
            return await job.result(left())  # type: ignore[no-any-return]

    async def submit_batch(
        self, model: Any, x: Any, y: Any, *, timeout: float | None = None, **keywords: Any
    ) -> AsyncJob:
        """Hand in a batch as one job, and return once all of it is stored.

        Takes the arguments of `fitd.fit_batch`, and the job options of `submit`. The service's workers do the
        fitting, so `workers` has no effect.
        """
        reply = await self._call(self._stub.SubmitBatch, Upload(model, x, y, keywords), timeout)
        return AsyncJob(self._connection, reply.job.id)

    async def live(self, model: Any, *, idle_seconds: Idle = None, **keywords: Any) -> AsyncJob:
        """Open a fit that takes points as they are measured: `append` them, look at `latest`, then `finish`.

        Takes the arguments of `submit`, without those that differ from point to point. The same `request_id` gives the
        same job again. A job that gets no point for `idle_seconds`, by default an hour, fails as abandoned.
        """
        message, request = live_opening(model, idle_seconds, keywords)
        reply = await self._call(self._stub.OpenLive, message)
        return AsyncJob(self._connection, reply.job.id, scan=Scan(request))

    def stream_batch(
        self,
        model: Any,
        x: Any,
        blocks: Any,
        *,
        idle_seconds: Idle = None,
        timeout: float | None = None,
        **keywords: Any,
    ) -> AsyncIterator[BatchResult]:
        """Fit rows while `blocks` still yields them, and give a `BatchResult` for each block, in order.

        A block is an array with a row for each fit, or a dict of such a `y` and those rows' own `x`, `sigma`, `start`,
        `bounds`, `sigma_x` or `bin_width`. The other arguments are those of `submit_batch`, and hold for all rows.
        Leaving the loop early cancels the job, unless it has a `request_id`: then the same call resumes it.
        """
        if not isinstance(blocks, Iterable | AsyncIterable) or isinstance(blocks, Mapping | str):
            raise InvalidRequest("blocks must yield arrays of rows; give a generator or a list", "blocks")
        keeps_job = bool(keywords.get("request_id"))
        stream = Stream(self._connection, stream_opening(model, x, idle_seconds, keywords), countdown(timeout))
        return stream.results(blocks, keeps_job)

    async def cursor(self) -> str:
        """The present moment, for `watch` to go on from."""
        async with aclosing(
            self._connection.stream(self._stub.WatchEndedJobs, WatchEndedJobsRequest(), None)
        ) as replies:
            return (await anext(replies)).cursor

    async def watch(
        self, labels: Mapping[str, str] | None = None, *, cursor: str | None = None, timeout: float | None = None
    ) -> AsyncIterator[AsyncEndedJob]:
        """As `Client.watch`, but without a cursor it begins when the loop over it does."""
        message = WatchEndedJobsRequest(labels=as_text(labels), cursor="" if cursor is None else str(cursor))
        async with aclosing(self._connection.stream(self._stub.WatchEndedJobs, message, timeout)) as replies:
            async for reply in replies:
                message.cursor = reply.cursor  # where a broken watch goes on
                if reply.HasField("job"):
                    yield AsyncEndedJob(self._connection, get_status(reply.job), reply.cursor)

    def job(self, id: str) -> AsyncJob:
        """A handle on a job that was submitted earlier, by any client."""
        return AsyncJob(self._connection, id)

    def jobs(
        self,
        *,
        states: Iterable[str] = (),
        labels: Mapping[str, str] | None = None,
        request_id: str = "",
        model: str = "",
        not_ok: bool = False,
    ) -> AsyncIterator[JobStatus]:
        """The jobs that meet every condition given, newest first.

        Args:
            states: Any of `"queued"`, `"running"`, `"succeeded"`, `"failed"` and `"cancelled"`.
            labels: Only those that have all of these.
            request_id: Only the one with this request id.
            model: Only those of this model, as it was written.
            not_ok: Only those that failed, or have a fit that is not ok.
        """
        numbers = [state_number(state) for state in ([states] if isinstance(states, str) else states)]
        message = service_pb2.ListJobsRequest(
            states=numbers, labels=as_text(labels), request_id=request_id, model=model, not_ok=bool(not_ok)
        )
        return (get_status(job) async for page in self._pages(self._stub.ListJobs, message) for job in page.jobs)

    async def models(self) -> list[ModelInfo]:
        """Every model that the service knows by name: built-in, stored and Python ones."""
        pages = self._pages(self._stub.ListModels, service_pb2.ListModelsRequest())
        return [get_model(model) async for page in pages for model in page.models]

    async def model(self, name: str, version: int = 0) -> ModelInfo:
        """One model; by default its latest version."""
        reply = await self._call(self._stub.GetModel, service_pb2.GetModelRequest(name=name, version=version))
        return get_model(reply.model)

    async def register_model(
        self,
        name: str,
        formula: str,
        *,
        variables: Iterable[str] = (),
        defaults: Mapping[str, float] | None = None,
        bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
        description: str = "",
        tables: Mapping[str, Any] | None = None,
    ) -> ModelInfo:
        """Store a formula under a name. A changed definition becomes a new version.

        Args:
            name: What fits will call the model.
            formula: Its text.
            variables: The names in it that are variables, not parameters.
            defaults: Starts by name.
            bounds: `{name: (low, high)}`, with None for no bound.
            description: What `fitd models` shows.
            tables: Measured shapes that the formula calls, as for `fitd.fit`.
        """
        ends = {parameter: bounds_message(*pair) for parameter, pair in (bounds or {}).items()}
        model = model_pb2.Model(
            name=name, formula=formula, variables=variables, defaults=defaults, bounds=ends, description=description
        )
        put_tables(model.tables, as_tables(tables))
        reply = await self._call(self._stub.RegisterModel, service_pb2.RegisterModelRequest(model=model))
        return get_model(reply.model)

    async def status(self) -> service_pb2.GetStatusResponse:
        """The state of the queue and the workers, and running totals."""
        return await self._call(self._stub.GetStatus, service_pb2.GetStatusRequest())
