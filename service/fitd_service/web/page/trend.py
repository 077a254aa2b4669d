"""One parameter across the jobs of a label."""

from __future__ import annotations

from collections import Counter
from contextlib import suppress
from typing import Any, NamedTuple

from fitd.display.report import rounded, verdict
from fitd.v1 import result_pb2
from fitd.v1 import service_pb2 as pb
from fitd.wire.errors import JobNotFound
from fitd.wire.job import JobStatus, get_status
from fitd.wire.result import get_result
from fitd_service.web.local import LocalClient
from fitd_service.web.page.charts import chart, encoded, panel, trace

_JOBS = 1000
_LISTED = 15
_MOST_KEPT = 20 * _JOBS


class _Fit(NamedTuple):
    job: JobStatus
    verdict: str
    values: dict[str, tuple[float, float]]
    fixed: tuple[str, ...]


_kept: dict[str, _Fit] = {}  # by id; a result never changes, and a trend is asked for again and again


def view(client: LocalClient, labels: dict[str, str], model: str, parameter: str, page_token: str) -> bytes:
    page = client.stub.ListJobs(pb.ListJobsRequest(labels=labels, model=model, page_size=_JOBS, page_token=page_token))
    fits, left_out = [], Counter[str]()
    for message in page.jobs:
        if (job := _kept[message.id].job if message.id in _kept else get_status(message)).kind == "batch":
            left_out["batches"] += 1
        elif job.state != "succeeded":
            left_out[job.state] += 1
        else:
            with suppress(JobNotFound):  # deleted since it was listed
                fits.append(_fit_of(client, job))
    names = list(dict.fromkeys(name for fit in fits for name in fit.values))
    parameter = parameter or next((name for name in names if name not in fits[0].fixed), "")
    shown = [fit for fit in fits if parameter in fit.values]
    left_out[f"without {parameter}"] = len(fits) - len(shown)
    traces = [_points(role, name, shown, parameter) for role, name in (("data", "ok"), ("bad", "not ok"))]
    return encoded(
        {
            "parameters": names,
            "parameter": parameter,
            "count": len(shown),
            "not_ok": sum(bool(fit.verdict) for fit in shown),
            "models": list(dict.fromkeys(fit.job.model for fit in shown)),
            "left_out": +left_out,
            "newest": [_described(fit, parameter) for fit in shown[:_LISTED]],
            "charts": [chart(parameter, "submitted", [panel(parameter, traces)], id="trend", dates=True, size="large")],
            "next_page_token": page.next_page_token,
        }
    )


def _fit_of(client: LocalClient, job: JobStatus) -> _Fit:
    if job.id not in _kept:
        data = b"".join(piece.data for piece in client.stub.ReadResult(pb.ReadResultRequest(id=job.id)))
        result, values = get_result(result_pb2.FitResult.FromString(data)), dict[str, tuple[float, float]]()
        for name, value in (result.params | result.derived).items():
            error = (result.stderr | result.derived_stderr)[name]
            if isinstance(value, complex):
                values |= {f"{name}.real": (value.real, error.real), f"{name}.imag": (value.imag, error.imag)}
            else:
                values[name] = value, error
        if len(_kept) >= _MOST_KEPT:
            del _kept[next(iter(_kept))]
        _kept[job.id] = _Fit(job, verdict(result), values, result.fixed)
    return _kept[job.id]


def _milliseconds(job: Any) -> float:
    return 1000 * job.create_time.timestamp()


def _points(role: str, name: str, fits: list[_Fit], parameter: str) -> dict[str, Any]:
    fits = [fit for fit in fits if bool(fit.verdict) == (role == "bad")]
    values, errors = ([fit.values[parameter][part] for fit in fits] for part in (0, 1))
    times, jobs = [_milliseconds(fit.job) for fit in fits], [fit.job.id for fit in fits]
    return trace(role, name, times, values, error=errors, jobs=jobs)


def _described(fit: _Fit, parameter: str) -> dict[str, Any]:
    estimate = rounded(*fit.values[parameter])
    return {"id": fit.job.id, "time": _milliseconds(fit.job), "estimate": estimate, "verdict": fit.verdict}
