"""One row of a stored batch as a single fit, with the parameters that the batch found."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from fitd.jobs.states import Job
from fitd.v1 import batch_pb2
from fitd.values.batch_record import BatchRecord
from fitd.values.record import HISTORY_COLUMNS, FitRecord, History
from fitd.values.request import OF_X, BatchRows, FitRequest
from fitd.wire.batch import get_rows
from fitd_service.assembly import Assembly


def request_of_row(parts: Assembly, job: Job, row: int) -> FitRequest:
    plan, own = parts.service.batch_results.plans.of(job)[0], _stored_row(parts, job, row)
    shared, shape = plan.shared, plan.template.rows[0].shape

    def shaped(values: np.ndarray) -> np.ndarray:
        values = values.astype(complex if values.dtype.kind == "c" else float)
        return values.reshape(shape if values.size == math.prod(shape) else ())

    data = dataclasses.replace(shared.data[0], y=shaped(own.y))
    if own.sigma is not None:
        data.sigma = shaped(own.sigma)
    if x := {key: shaped(own.x[key]) for key in plan.variables}:
        data.x = data.x | x if isinstance(data.x, dict) else x[""]
    for field in OF_X:
        setattr(data, field, getattr(data, field) | {key: shaped(each) for key, each in getattr(own, field).items()})
    bounds: dict[str, Any] = {
        end: getattr(shared, end) | {name: getattr(own, end)[key].item() for key, name in plan.names[end].items()}
        for end in ("lower", "upper")
    }
    return dataclasses.replace(shared, data=(data,), **bounds)


def _stored_row(parts: Assembly, job: Job, row: int) -> BatchRows:
    first, chunk = parts.service.store.chunk_at(job, row)
    return get_rows(batch_pb2.BatchRows.FromString(chunk))[row - first : row - first + 1]


def record_of_row(row: BatchRecord, request: FitRequest) -> FitRecord:
    """`row` is a batch of one. What a batch does not keep is NaN or empty."""
    y: Any = request.data[0].y
    named = ("params", "stderr", "derived", "derived_stderr")
    counted = ("chi2", "dof", "r_squared", "converged", "n_iterations", "n_evaluations", "n_jacobians")
    given: dict[str, Any] = {key: {name: each.item() for name, each in getattr(row, key).items()} for key in named}
    given |= {key: getattr(row, key).item() for key in counted}
    given |= {key: getattr(row, key)[0] for key in ("stop_reason", "warnings", "notes")}
    given |= {key: getattr(row, key) for key in ("names", "fixed", "errors_scaled", "estimator", "loss")}
    given |= dict.fromkeys(("aic", "bic", "chi2_probability"), math.nan)
    return FitRecord(
        covariance=np.full((len(row.names),) * 2, np.nan) if row.covariance is None else row.covariance[0],
        n_points=int(np.isfinite(y).sum()),
        message=f"Stop reason: {given['stop_reason'].replace('_', ' ')}",
        history=History((), np.zeros((0, len(HISTORY_COLUMNS)))),
        n_difference_jacobians=0,
        n_broyden_updates=0,
        model=str(request.data[0].model),
        loss_scale=request.loss_scale or math.nan,
        request=request,
        **given,
    )
