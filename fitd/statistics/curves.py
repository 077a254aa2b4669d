"""The fitted curve with its standard error and prediction error; Gavin, eqs. 23 and 24."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from fitd.engine.assembly import Assembly, evaluator_of
from fitd.engine.evaluators import Evaluator, Points, evaluator_at
from fitd.engine.operands import stacked
from fitd.plan.rows import curve_inputs
from fitd.result import Curve
from fitd.statistics.goodness import special

if TYPE_CHECKING:
    from fitd.engine.solution import Solution
    from fitd.plan import Plan

ONE_SIGMA = math.erf(math.sqrt(0.5))


def level_of(plan: Plan) -> float:
    return plan.request.level or ONE_SIGMA


def coverage_factor(plan: Plan, solution: Solution) -> float:
    """Standard errors that cover the level: Student's t where the scatter was estimated, else the normal quantile."""
    upper = (1 + level_of(plan)) / 2
    return float(special().ndtri(upper) if plan.absolute_sigma else special().stdtrit(solution.dof, upper))


def _standard_error(plan: Plan, solution: Solution, evaluator: Evaluator) -> tuple[np.ndarray, np.ndarray]:
    free, root = plan.parameters.free, solution.root()
    if evaluator.has_derivatives:
        values, columns = evaluator.derivatives(solution.p, free)
        places = [free.index(name) for name in columns if solution.pivots[free.index(name)] > 0]
        moved = root[places].T @ np.reshape([columns[free[j]] for j in places], (len(places), len(values)))
        return values.copy(), np.sqrt((moved * moved).sum(axis=0))
    values = evaluator.values(solution.p).astype(float)
    variance = np.zeros(len(values))
    for direction in root.T:  # the independent errors: one small step each way along each
        if not np.isfinite(direction).all():
            return values, variance + np.nan
        if direction.any():
            p, moves = solution.p[: len(free)], direction != 0
            room = np.minimum(plan.values.upper[: len(free)] - p, p - plan.values.lower[: len(free)])
            reach = np.minimum(room, np.maximum(1e-3 * abs(p), 1e-4 * abs(direction)))
            share = min(0.01, float((reach[moves] / abs(direction[moves])).min()))
            step = np.concatenate([share * direction, np.zeros(len(solution.p) - len(free))])
            ahead = evaluator.values(solution.p + step).astype(float)
            variance += ((ahead - evaluator.values(solution.p - step)) / (2 * share)) ** 2
    return values, np.sqrt(variance)


def _scatter(plan: Plan, number: int, inputs: dict[str, np.ndarray], shape: tuple[int, ...]) -> Any:
    """A new measurement's σ before scaling. Between the fitted points it is interpolated."""
    rows, variables, size = plan.rows[number], plan.bindings[number].variables, math.prod(shape)
    weight = rows.root_weight
    if rows.whitening is not None:
        weight = 1 / np.linalg.norm(rows.whitening, axis=1)
    sigmas = 1 / np.reshape(
        np.broadcast_to(stacked(weight, len(rows.y), rows.is_complex), rows.n_residuals), (-1, len(rows.y))
    )
    result = np.repeat(np.median(sigmas, axis=1)[:, None], size, axis=1)
    if (
        len(variables) == 1
        and variables[0] in rows.columns
        and not rows.complex_inputs
        and inputs[variables[0]].size == size
    ):
        order = np.argsort(rows.columns[variables[0]])
        for target, sigma in zip(result, sigmas, strict=True):
            target[:] = np.interp(inputs[variables[0]].ravel(), rows.columns[variables[0]][order], sigma[order])
    if inputs is rows.inputs:
        result[:, slice(None) if rows.index is None else rows.index] = sigmas
    return result.ravel()


def curves_of(plan: Plan, solution: Solution) -> tuple[Curve, ...]:
    curves, request = [], plan.request
    for number, (binding, rows) in enumerate(zip(plan.bindings, plan.rows, strict=True)):
        if request.curve_x is None:
            inputs, shape, evaluator = rows.inputs, rows.shape, evaluator_of(plan, number, every_point=True)
        else:
            inputs, shape = curve_inputs(request.curve_x, request.data[number], binding, plan.limits)
            evaluator = evaluator_at(plan, binding, Points.spanning(binding, inputs, shape, rows.is_complex))
        values, error = _standard_error(plan, solution, evaluator)
        spread = np.maximum(values, 0) if request.estimator == "poisson" else _scatter(plan, number, inputs, shape) ** 2
        parts = [part.reshape(-1, *shape) for part in (values, error, np.sqrt(error**2 + solution.variance * spread))]
        whole = [part[0] + 1j * part[1] if rows.is_complex else part[0] for part in parts]
        curves.append(Curve(*whole, level_of(plan), coverage_factor(plan, solution)))  # type: ignore[call-arg]
    return tuple(curves)


def squared_correlation(plan: Plan, solution: Solution) -> float:
    """Of the data and the fit: lm.m's R_sq."""
    blocks = Assembly(plan).blocks
    with np.errstate(all="ignore"):
        y = np.concatenate([block.observed for block in blocks])
        fitted = np.concatenate([block.evaluator.values(solution.p) for block in blocks])
        y, fitted = y - y.mean(), fitted - fitted.mean()
        return float((y @ fitted / np.linalg.norm(y) / np.linalg.norm(fitted)) ** 2)
