"""The two places where a scan's points can be fitted."""

from __future__ import annotations

import contextlib
import logging
from typing import Any, NamedTuple

import numpy as np

import fitd
from fitd.bluesky.problem import Problem
from fitd.errors import FitdError, InvalidRequest
from fitd.result import FitResult

log = logging.getLogger("fitd.bluesky")


class Points(NamedTuple):
    x: dict[str, np.ndarray]
    y: np.ndarray
    sigma: np.ndarray | None

    def after(self, count: int) -> Points:
        x = {name: values[count:] for name, values in self.x.items()}
        return Points(x, self.y[count:], None if self.sigma is None else self.sigma[count:])


def fit_here(problem: Problem, points: Points, is_last: bool) -> FitResult:
    """Each fit begins at the user's start, so an early wrong minimum does not stick."""
    return fitd.fit(problem.model, points.x, points.y, sigma=points.sigma, **problem.keywords)


class OnService:
    """One run's live job. A job that fails is replaced by one that is sent all points, so none is lost or doubled."""

    def __init__(self, client: Any, run: str) -> None:
        self._client, self._labels = client, {"bluesky_run": run} if run else {}
        self._job: Any = None
        self._sent = 0

    def __call__(self, problem: Problem, points: Points, is_last: bool) -> FitResult | None:
        if self._job is not None:
            try:
                return self._fit(points, is_last)
            except InvalidRequest:
                raise
            except FitdError as error:  # it may have ended while the scan was paused
                log.info("the live job is replaced: %s", error)
        options = problem.job_options | {"labels": self._labels | dict(problem.job_options.get("labels") or {})}
        self._job, self._sent = self._client.live(problem.model, **problem.keywords, **options), 0
        return self._fit(points, is_last)

    def _fit(self, points: Points, is_last: bool) -> FitResult | None:
        job, self._job = self._job, None
        try:
            if len((new := points.after(self._sent)).y):
                job.append(new.x, new.y, sigma=new.sigma)
            self._sent = len(points.y)
            result = job.finish() if is_last else job.wait()
        except InvalidRequest:  # the service is there, and would otherwise keep the job until it has idled
            with contextlib.suppress(FitdError):
                job.cancel()
            raise
        self._job = None if is_last else job
        return result  # type: ignore[no-any-return]
