"""Brings a job's request and results here."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from typing import Any

from fitd.client.connection import Connection
from fitd.client.models import job_models
from fitd.result import BatchResult, FitResult, batch_result, fit_result
from fitd.v1 import batch_pb2, job_pb2, result_pb2, service_pb2, spec_pb2
from fitd.values.batch_record import COLUMNS, empty_record
from fitd.values.request import FitRequest
from fitd.wire.batch import get_batch_spec, get_results, get_rows, joined_rows
from fitd.wire.errors import ServiceError
from fitd.wire.job import error_of
from fitd.wire.result import get_result
from fitd.wire.spec import get_spec


async def request_of(connection: Connection, id: str) -> Any:
    pieces = await connection.call(connection.stub.ReadSpec, service_pb2.ReadSpecRequest(id=id), gathered=True)
    spec, *chunks = (_joined(part) for _, part in itertools.groupby(pieces, lambda piece: piece.part))
    if not chunks:
        return get_spec(spec_pb2.FitSpec.FromString(spec))
    rows = joined_rows([get_rows(batch_pb2.BatchRows.FromString(chunk)) for chunk in chunks])
    return get_batch_spec(batch_pb2.BatchSpec.FromString(spec)), rows


async def result_of(connection: Connection, reply: Any, request: FitRequest | None, latest: bool = False) -> FitResult:
    """From the last reply about a job; or with `latest`, from any about a live job that has a fit."""
    if not latest and (error := error_of(reply.job)):
        raise error
    message = getattr(reply, field := "latest" if latest else "result")
    if not reply.HasField(field):
        asked = service_pb2.ReadResultRequest(id=reply.job.id, latest=latest)
        pieces = await connection.call(connection.stub.ReadResult, asked, gathered=True)
        message = result_pb2.FitResult.FromString(_joined(pieces))
    result = fit_result(get_result(message))
    if request is not None:
        result.request, result.registry = request, await job_models(connection, reply.job.model_versions)
    return result


async def batch_of(connection: Connection, job: job_pb2.Job, timeout: float | None, partial: bool) -> BatchResult:
    """The rows that `job` counts."""
    fits, whole = job.fits_total, None
    message = service_pb2.ReadBatchResultsRequest(id=job.id, fits=fits, partial=partial)
    async for reply in connection.stream(connection.stub.ReadBatchResults, message, timeout):
        part, first = get_results(reply.results), reply.results.first_fit
        if whole is None:
            names = part.names, part.derived_names, part.fixed
            whole = empty_record(fits, *names, part.errors_scaled, part.covariance is not None)
            whole.estimator, whole.loss = part.estimator, part.loss
        for name in COLUMNS:
            if (column := getattr(part, name)) is not None:
                getattr(whole, name)[first : first + len(part)] = column
        message.first_fit, message.fits = first + len(part), fits - first - len(part)  # where a broken download goes on
        if partial and not message.fits:  # asking again for 0 would bring the rows that came since
            break
    if whole is None or message.first_fit != fits:
        raise ServiceError(f"the service sent {message.first_fit} of the batch's {fits} results", job_id=job.id)
    return batch_result(whole)


def _joined(pieces: Iterable[Any]) -> bytes:
    return b"".join(piece.data for piece in pieces)
