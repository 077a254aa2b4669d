"""What a user calls."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Self

from fitd.client.connection import Connection, File, countdown, credentials
from fitd.client.job import Job, result_of
from fitd.client.submission import as_text, batch_upload, fill_submission
from fitd.display.progress import batch_progress
from fitd.result import BatchResult, FitResult
from fitd.v1 import model_pb2, service_pb2
from fitd.values.arguments import as_tables
from fitd.wire.arrays import put_tables
from fitd.wire.job import JobStatus, get_status, state_number
from fitd.wire.model import ModelInfo, bounds_message, get_model


class Client:
    """A connection to a fitd service; threads may share it.

    While the service is away or busy, a call is repeated for up to `retry_seconds`. That never makes a second
    job, since every submission carries a request id.

    `tls=True` trusts the public authorities, and `tls_ca` those in a PEM file. `tls_cert` and `tls_key` are the
    client's own, for mutual TLS.
    """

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
        self.address = address
        self._connection = Connection(address, token, credentials(tls, tls_ca, tls_cert, tls_key), retry_seconds)
        self._stub, self._call, self._pages = self._connection.stub, self._connection.call, self._connection.pages

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.channel.close()

    def fit(
        self, model: Any, x: Any = None, y: Any = None, *, timeout: float | None = None, **keywords: Any
    ) -> FitResult:
        """Fit on the service and wait. Takes the arguments of `submit`; `timeout` ends the wait, not the job."""
        message = service_pb2.FitRequest()
        request = fill_submission(message, model, x, y, keywords)
        return result_of(self._connection, self._call(self._stub.Fit, message, timeout), request)

    def submit(self, model: Any, x: Any = None, y: Any = None, **keywords: Any) -> Job:
        """Hand in a fit, and return once it is stored.

        Takes the arguments of `fitd.fit`, and `request_id`, `priority` (higher starts first), `labels` (a mapping
        to list jobs by) and `deadline` (a datetime, or a timedelta or seconds from now).
        """
        message = service_pb2.SubmitFitRequest()
        request = fill_submission(message, model, x, y, keywords)
        return Job(self._connection, self._call(self._stub.SubmitFit, message).job.id, request)

    def fit_batch(
        self, model: Any, x: Any, y: Any, *, timeout: float | None = None, progress: Any = False, **keywords: Any
    ) -> BatchResult:
        """Fit each row of y on the service and wait. Takes the arguments of `submit_batch`, and `progress`."""
        left = countdown(timeout)
        job = self.submit_batch(model, x, y, timeout=timeout, **keywords)
        with batch_progress(progress, len(y)) as monitor:
            for status in job.watch(left()) if monitor else ():
                monitor(status.fits_done)  # type: ignore[misc]
            return job.result(left())  # type: ignore[no-any-return]

    def submit_batch(self, model: Any, x: Any, y: Any, *, timeout: float | None = None, **keywords: Any) -> Job:
        """Hand in a batch as one job, and return once all of it is stored.

        Takes the arguments of `fitd.fit_batch`, and the job options of `submit`. The service's workers do the
        fitting, so `workers` has no effect.
        """
        reply = self._call(self._stub.SubmitBatch, batch_upload(model, x, y, keywords), timeout)
        return Job(self._connection, reply.job.id)

    def job(self, id: str) -> Job:
        """A handle on a job that was submitted earlier, by any client."""
        return Job(self._connection, id)

    def jobs(
        self, *, states: Iterable[str] = (), labels: Mapping[str, str] | None = None, request_id: str = ""
    ) -> Iterator[JobStatus]:
        """The jobs that are in one of `states` and have all of `labels`, newest first."""
        numbers = [state_number(state) for state in ([states] if isinstance(states, str) else states)]
        message = service_pb2.ListJobsRequest(states=numbers, labels=as_text(labels), request_id=request_id)
        return (get_status(job) for page in self._pages(self._stub.ListJobs, message) for job in page.jobs)

    def models(self) -> list[ModelInfo]:
        pages = self._pages(self._stub.ListModels, service_pb2.ListModelsRequest())
        return [get_model(model) for page in pages for model in page.models]

    def model(self, name: str, version: int = 0) -> ModelInfo:
        """One model; by default its latest version."""
        return get_model(self._call(self._stub.GetModel, service_pb2.GetModelRequest(name=name, version=version)).model)

    def register_model(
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
        """Store a formula under a name. A changed definition becomes a new version."""
        ends = {parameter: bounds_message(*pair) for parameter, pair in (bounds or {}).items()}
        model = model_pb2.Model(
            name=name, formula=formula, variables=variables, defaults=defaults, bounds=ends, description=description
        )
        put_tables(model.tables, as_tables(tables))
        return get_model(self._call(self._stub.RegisterModel, service_pb2.RegisterModelRequest(model=model)).model)

    def status(self) -> service_pb2.GetStatusResponse:
        """The state of the queue and the workers, and running totals."""
        return self._call(self._stub.GetStatus, service_pb2.GetStatusRequest())
