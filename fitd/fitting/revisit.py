"""A finished fit taken up again, for its bands and its picture."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from fitd.errors import FitdError, InvalidRequest
from fitd.fitting.pipeline import sized
from fitd.fitting.plan import Plan, make_plan
from fitd.fitting.residuals.probe import Probe
from fitd.fitting.residuals.problem import Problem
from fitd.fitting.result.curves import curves_of
from fitd.fitting.runs.runner import Runner
from fitd.fitting.solve import stand_at
from fitd.solver.solutions import Solutions
from fitd.values.arguments import as_number, as_variables
from fitd.values.options import DEFAULT_OPTIONS, Options
from fitd.values.record import Curve, FitRecord


def scale_of(result: FitRecord) -> float:
    """Of a robust loss; or else of the noise, which points that are only limits are judged by."""
    if result.loss != "linear":
        return result.loss_scale
    return math.sqrt(result.reduced_chi2) if result.errors_scaled and result.reduced_chi2 > 0 else 1.0


def plan_at(result: FitRecord, x: Any, level: float | None) -> Plan:
    """The fit again, from its result and with no steps."""
    request = result.request
    if request is None:
        raise FitdError("this result has no data at hand; for a stored job, call job.request() before job.result()")
    by_gavin = request.opts is not None
    again = dataclasses.replace(
        request,
        start=result.params,
        opts=(0.0, 0.0) if by_gavin else None,
        options=DEFAULT_OPTIONS if by_gavin else Options(method="more", max_iterations=0),
        curve_x=x,
        level=request.level if level is None else level,
        profile=(),
    )
    return sized(make_plan(again, result.registry))


@np.errstate(all="ignore")
def solution_at(plan: Plan, result: FitRecord) -> Solutions:
    """This factors the Jacobian anew, which keeps digits that the result's covariance has lost."""
    runner = Runner(Problem(plan), None, alone=True)
    on_bound = [name for warning in result.warnings if warning.code == "on_bound" for name in warning.parameters]
    found = stand_at(runner, scale_of(result), on_bound)
    runner.problem.workspace.give_back()
    return found


def change_since(result: FitRecord, plan: Plan, probe: Probe) -> str:
    """In words, if any. A result refers to the caller's arrays and function, which may have changed since."""
    found, expected = probe.cost(np.array([*plan.values.start[0], scale_of(result)])), result.chi2
    noise = 1e4 * probe.precision**2 * probe.magnitude
    noise += 1e-9 * (plan.request.estimator == "poisson")
    if not (math.isfinite(found) and abs(found - expected) > 0.01 * expected + noise):
        return ""
    return f"The data or the model have changed since the fit: χ² is {found:.6g} here, not {expected:.6g}."


def bands_of(result: FitRecord, x: Any, level: Any, data_set: int) -> Curve:
    plan = plan_at(result, as_variables(x), None if level is None else as_number(level, "level"))
    if data_set not in range(-len(plan.rows), len(plan.rows)):
        raise InvalidRequest(f"data_set must be from 0 to {len(plan.rows) - 1}, not {data_set!r}", "data_set")
    with np.errstate(all="ignore"):
        if change := change_since(result, plan, Probe(plan, plan.cost_kind)):
            raise InvalidRequest(f"{change} Fit a copy of arrays that are reused, or pass curve_x to the fit.", "y")
        return curves_of(plan, solution_at(plan, result))[int(data_set)]
