"""The view of one job: a fit, a batch, or a row of a batch. Only a side process imports this."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from fitd.display.plots.scene import Scene, Series
from fitd.display.report import status_as_dict
from fitd.errors import InvalidRequest
from fitd.values.record import FitRecord
from fitd.values.request import DataSet, FitRequest
from fitd.wire.job import JobStatus
from fitd_service.access import owner
from fitd_service.web.api import batch_rows
from fitd_service.web.aside import SideClient
from fitd_service.web.page.asking import Asked, Window
from fitd_service.web.page.batch_report import BatchReport
from fitd_service.web.page.charts import Chart, encoded
from fitd_service.web.page.data_charts import Drawing, drawings
from fitd_service.web.page.fit_report import report
from fitd_service.web.page.rows import record_of_row, request_of_row

_MOST_PARTS = 12
_kept: dict[str, tuple[Hashable, Any]] = {}


class _Fit(NamedTuple):
    result: FitRecord | None
    scene: Scene | None
    series: list[Series]
    notes: Sequence[tuple[str, bool]] = ()


@np.errstate(all="ignore")
def job_view(client: SideClient, id: str, asked: Asked) -> bytes:
    status = client.job(id).status()  # first, so that the view is at least as new as the status that it comes with
    if asked.row is not None and (status.kind != "batch" or asked.row >= status.fits_total):
        rows = f"has {status.fits_total:,} rows, from 0" if status.kind == "batch" else "is no batch"
        raise InvalidRequest(f"row: there is no row {asked.row}; the job {rows}", "row")
    view = _batch_view if status.kind == "batch" and asked.row is None else _fit_view
    about = status_as_dict(status) | {"error_field": getattr(status.error, "field", "")}
    return encoded({"job": about} | view(client, status, asked))


def _remembered(slot: str, status: JobStatus, row: int | None, make: Callable[[], Any]) -> Any:
    """The last fit and the last batch stay, so that a zoom need not read them again."""
    key = status.id, row, status.state, status.fits_total, status.fits_done, status.points, status.points_fitted
    if _kept.get(slot, (None,))[0] != key:
        _kept.pop(slot, None)
        _kept[slot] = key, make()
    return _kept[slot][1]


def _charts(names: Sequence[str], drawings_of: Callable[[int], list[Drawing]], asked: Asked) -> dict[str, Any]:
    """Of one page of parts, which are data sets or quantities."""
    found: list[Chart] = []
    for part in range(asked.first, min(asked.first + _MOST_PARTS, len(names))):
        if asked.chart and not asked.chart.startswith(f"{part}."):
            continue
        for number, draw in enumerate(drawings_of(part)):
            if asked.chart in ("", id := f"{part}.{number}"):
                found.append(draw(asked.window if asked.chart else Window()) | {"id": id, "part": names[part]})
    firsts = range(0, len(names), _MOST_PARTS)
    return {"charts": found, "pages": [(at, names[at], names[at : at + _MOST_PARTS][-1]) for at in firsts]}


def _batch_view(client: SideClient, status: JobStatus, asked: Asked) -> dict[str, Any]:
    if not status.fits_done:
        return {"charts": [], "pages": []}
    batch = _remembered("batch", status, None, lambda: BatchReport(client.job(status.id).latest))
    found = _charts(batch.quantities, lambda part: batch.drawings(batch.quantities[part], asked.width), asked)
    return found if asked.chart else found | {"batch": batch.summary(asked.cause)}


def _fit_view(client: SideClient, status: JobStatus, asked: Asked) -> dict[str, Any]:
    fit = _remembered("fit", status, asked.row, lambda: _read_fit(client, status, asked.row))
    names = [f"Data set {each.number + 1}: {each.model[:60]}" * (len(fit.series) > 1) for each in fit.series]
    found = _charts(names, lambda part: drawings(fit.series[part], fit.scene), asked)
    return found if asked.chart else found | {"fit": fit.result and report(fit.result), "notes": fit.notes}


def _read_fit(client: SideClient, status: JobStatus, row: int | None) -> _Fit:
    service, job = client.parts.service, client.job(status.id)
    result: FitRecord | None
    if row is not None:
        request = request_of_row(client.parts, service.store.get(owner.get(), status.id), row)
        stored = batch_rows(client, status, row, 1)
        result = record_of_row(stored, request) if stored.finished[0] else None
    elif status.points == 0:
        return _Fit(None, None, [])
    else:
        stored_request = job.request() if status.points is None else None  # a live job's fit brings its own points
        result = job.latest if status.done or status.points is not None else None  # it may have ended since `status`
        request = (result and result.request) or stored_request or job.request()
    if result is None or not np.isfinite(list(result.params.values())).all():
        return _Fit(result, None, _data_alone(request))
    result.registry = service.catalogue.pinned(status.model_versions)
    lacks_scale = result.loss != "linear" and math.isnan(result.loss_scale)
    scene = Scene(dataclasses.replace(result, converged=False) if lacks_scale else result, None)  # then it has no bands
    notes = scene.notes + [("There are no bands, as a batch does not keep its robust scales.", False)] * lacks_scale
    if not scene.series:
        return _Fit(result, None, _data_alone(request), notes)
    if left_out := sum(int((~each.used).sum()) for each in scene.series):
        notes.append((f"Points not fitted: {left_out:,} of {sum(len(each.used) for each in scene.series):,}.", False))
        if row is not None:
            result.n_points = len(scene.series[0].used) - left_out
    return _Fit(result, scene, scene.series, notes)


def _data_alone(request: FitRequest) -> list[Series]:
    return [_series(number, data, data.y) for number, data in enumerate(request.data) if data.y is not None]


def _series(number: int, data: DataSet, y: np.ndarray) -> Series:
    variables = {}
    for name, x in (data.x if isinstance(data.x, dict) else {} if data.x is None else {"x": data.x}).items():
        with suppress(ValueError):
            if x.size > 1 and x.dtype.kind != "c":
                variables[name] = np.broadcast_to(x, y.shape).ravel()
    used = np.isfinite(y.ravel())
    return Series(number, str(data.model), y.shape, variables, y.ravel(), used, used & False, None, None, False)
