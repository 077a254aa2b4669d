"""A handle on a stored job."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from fitd.client.connection import Connection, countdown
from fitd.client.models import JobModels
from fitd.errors import InvalidRequest
from fitd.result import BatchResult, FitResult, batch_result, fit_result
from fitd.v1 import batch_pb2, job_pb2, result_pb2, service_pb2, spec_pb2
from fitd.values.batch_record import COLUMNS, empty_record
from fitd.values.request import FitRequest
from fitd.wire.batch import get_batch_spec, get_results, get_rows, joined_rows
from fitd.wire.errors import ServiceError
from fitd.wire.job import JobStatus, error_of, get_status
from fitd.wire.result import get_result
from fitd.wire.spec import get_spec

if TYPE_CHECKING:
    from os import PathLike

    from matplotlib.figure import Figure


class Job:
    """A handle on a job that the service has stored."""

    def __init__(self, connection: Connection, id: str, request: FitRequest | None = None) -> None:
        self.id = id
        self._connection, self._stub, self._request = connection, connection.stub, request

    def __repr__(self) -> str:
        return f"<Job {self.id} at {self._connection.address}>"

    def status(self) -> JobStatus:
        message = service_pb2.GetJobRequest(id=self.id, omit_result=True)
        return get_status(self._connection.call(self._stub.GetJob, message).job)

    def watch(self, timeout: float | None = None) -> Iterator[JobStatus]:
        """The job now and after each change, until it has ended."""
        message = service_pb2.WatchJobRequest(id=self.id, omit_result=True)
        return (get_status(reply.job) for reply in self._connection.stream(self._stub.WatchJob, message, timeout))

    def result(self, timeout: float | None = None) -> Any:
        """Wait for the `FitResult`, or a batch's `BatchResult`.

        Raises TimeoutError, JobFailed, JobCancelled or InvalidRequest if there is none.
        """
        left = countdown(timeout)
        for reply in self._connection.stream(self._stub.WatchJob, service_pb2.WatchJobRequest(id=self.id), timeout):
            last = reply
        if last.job.kind == job_pb2.JOB_KIND_BATCH and last.job.state == job_pb2.JOB_STATE_SUCCEEDED:
            return self._batch_result(last.job.fits_total, left())
        return result_of(self._connection, last, self._request)

    def request(self) -> Any:
        """What the job was asked to fit, data included: a `FitRequest`, or a `BatchRequest` and its `BatchRows`.

        A single fit's result that is asked for afterwards carries it.
        """
        if self._request is None:
            spec, *chunks = self._connection.call(
                self._stub.ReadSpec, service_pb2.ReadSpecRequest(id=self.id), read=_parts
            )
            if chunks:
                rows = joined_rows([get_rows(batch_pb2.BatchRows.FromString(chunk)) for chunk in chunks])
                return get_batch_spec(batch_pb2.BatchSpec.FromString(spec)), rows
            self._request = get_spec(spec_pb2.FitSpec.FromString(spec))
        return self._request

    def plot(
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
        kind = self.status().kind
        own, other = ({"shape": shape}, of_fit) if kind == "batch" else (of_fit, {"shape": shape})
        for name, value in other.items():
            if value is not None:
                raise InvalidRequest(f"{name} does not apply to job {self.id}, which is a {kind}", name)
        if kind != "batch":
            self.request()
        return self.result().plot(path, **own)

    def cancel(self) -> JobStatus:
        return get_status(self._connection.call(self._stub.CancelJob, service_pb2.CancelJobRequest(id=self.id)).job)

    def delete(self) -> None:
        self._connection.call(self._stub.DeleteJob, service_pb2.DeleteJobRequest(id=self.id))

    def _batch_result(self, fits: int, timeout: float | None) -> BatchResult:
        message, whole = service_pb2.ReadBatchResultsRequest(id=self.id), None
        for reply in self._connection.stream(self._stub.ReadBatchResults, message, timeout):
            part, first = get_results(reply.results), reply.results.first_fit
            if whole is None:
                names = part.names, part.derived_names, part.fixed
                whole = empty_record(fits, *names, part.errors_scaled, part.covariance is not None)
                whole.estimator, whole.loss = part.estimator, part.loss
            for name in COLUMNS:
                if (column := getattr(part, name)) is not None:
                    getattr(whole, name)[first : first + len(part)] = column
            message.first_fit = first + len(part)  # where a broken download goes on
        if whole is None or message.first_fit != fits:
            raise ServiceError(f"the service sent {message.first_fit} of the batch's {fits} results", job_id=self.id)
        return batch_result(whole)


def result_of(connection: Connection, reply: Any, request: FitRequest | None) -> FitResult:
    """From the last reply about a job."""
    if error := error_of(reply.job):
        raise error
    message = reply.result
    if not reply.HasField("result"):
        data = connection.call(connection.stub.ReadResult, service_pb2.ReadResultRequest(id=reply.job.id), read=_joined)
        message = result_pb2.FitResult.FromString(data)
    result = fit_result(get_result(message))
    if request is not None:
        result.request, result.registry = request, JobModels(connection, reply.job.model_versions)
    return result


def _parts(pieces: Iterable[Any]) -> list[bytes]:
    return [_joined(part) for _, part in itertools.groupby(pieces, lambda piece: piece.part)]


def _joined(pieces: Iterable[Any]) -> bytes:
    return b"".join(piece.data for piece in pieces)
