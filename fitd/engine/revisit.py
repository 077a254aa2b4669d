"""A finished fit taken up again, for its bands and its picture."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from fitd.engine import ladder_of
from fitd.engine.assembly import Assembly
from fitd.engine.problem import Problem
from fitd.engine.robust import robust_errors
from fitd.engine.runner import Runner
from fitd.engine.solution import Solution
from fitd.engine.starts import sized
from fitd.errors import FitdError, InvalidRequest
from fitd.options import DEFAULT_OPTIONS, Options
from fitd.plan import Plan, make_plan
from fitd.result import Curve, FitResult
from fitd.statistics.curves import curves_of


def plan_at(result: FitResult, x: Any, level: float | None) -> Plan:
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


def solution_at(plan: Plan, loss_scale: float) -> Solution:
    """This factors the Jacobian anew, which keeps digits that the result's covariance has lost."""
    problem, is_robust = Problem(plan), plan.request.loss != "linear"
    if is_robust:
        problem.constants[0] = loss_scale
    solution = Runner(problem, None).solve(ladder_of(problem), plan.values.start)
    problem.workspace.give_back()
    return robust_errors(plan, solution, loss_scale)[0] if is_robust else solution


def change_since(result: FitResult, plan: Plan, assembly: Assembly) -> str:
    """In words, if any. A result refers to the caller's arrays and function, which may have changed since."""
    found, expected = assembly.cost(np.array([*plan.values.start, result.loss_scale])), result.chi2
    noise = 1e4 * assembly.precision**2 * float(np.sum((assembly.observed * assembly.weight) ** 2))
    noise += 1e-9 * (plan.request.estimator == "poisson")
    if not (math.isfinite(found) and abs(found - expected) > 0.01 * expected + noise):
        return ""
    return f"The data or the model have changed since the fit: χ² is {found:.6g} here, not {expected:.6g}."


def bands_of(result: FitResult, x: Any, level: float | None, data_set: int) -> Curve:
    plan = plan_at(result, x, level)
    if data_set not in range(-len(plan.rows), len(plan.rows)):
        raise InvalidRequest(f"data_set must be from 0 to {len(plan.rows) - 1}, not {data_set!r}", "data_set")
    with np.errstate(all="ignore"):
        if change := change_since(result, plan, Assembly(plan, plan.cost_kind)):
            raise InvalidRequest(f"{change} Fit a copy of arrays that are reused, or pass curve_x to the fit.", "y")
        return curves_of(plan, solution_at(plan, result.loss_scale))[int(data_set)]
