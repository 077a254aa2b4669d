"""Fits under a robust loss: its scale, the errors, and the rows that it plays down."""

from __future__ import annotations

import math

import numpy as np

from fitd.codes import Doubt, Stop
from fitd.engine.assembly import Assembly
from fitd.engine.runner import Runner
from fitd.engine.solution import Solution
from fitd.plan import Plan
from fitd.result import FitWarning
from fitd.solver.presets import Ladder
from fitd.statistics.diagnosis import warning

# In standard deviations: with these, each loss keeps 95 % of the efficiency of least squares on normal noise.
_ONSET = {"huber": 1.345, "soft_l1": 1.287, "cauchy": 2.385}
_MAD_TO_SIGMA = 1.4826
_MOST_ROUNDS = 40


def _weighted_data(assembly: Assembly) -> np.ndarray:
    return np.concatenate([block.weigh(block.observed) for block in assembly.blocks])


def _final_scale(plan: Plan) -> float | None:
    """None if it must come from the residuals."""
    return plan.request.loss_scale or (_ONSET[plan.request.loss] if plan.absolute_sigma else None)


def without_spikes(data: np.ndarray) -> np.ndarray:
    """Hampel's filter, along each row: a point far from the median of its neighbours becomes that median."""
    if data.shape[1] < 20:
        return data
    padded = np.pad(data, ((0, 0), (2, 2)), mode="reflect")
    smooth = np.median(np.lib.stride_tricks.sliding_window_view(padded, 5, axis=1), axis=2)
    usual = np.median(abs(np.diff(data, axis=1)), axis=1, keepdims=True)
    return np.where(abs(data - smooth) > 4 * usual, smooth, data)


def first_scale(plan: Plan) -> float:
    """As wide as the signal, so that the loss has no minima of its own; no wider, or spikes would pull the fit away."""
    signal = without_spikes(_weighted_data(Assembly(plan))[None])
    return max(float(np.std(signal)), _final_scale(plan) or 0.0) or 1.0


def settle_scale(runner: Runner, ladder: Ladder, solution: Solution) -> Solution:
    """Narrow the scale as the residuals allow, refitting each time, until it is the one asked for or stands still."""
    problem = runner.problem
    plan, assembly = problem.plan, Assembly(problem.plan)
    target, least = _final_scale(plan), 1e-12 * float(np.sqrt(np.mean(_weighted_data(assembly) ** 2)))
    for round_ in range(_MOST_ROUNDS):
        if solution.stop == Stop.NOT_FINITE or problem.constants[0] == target:
            break
        residuals, old = assembly.residuals(solution.p), problem.constants[0]
        sigma = _MAD_TO_SIGMA * float(np.median(abs(residuals))) * math.sqrt(len(residuals) / max(solution.dof, 1))
        scale = max(_ONSET[plan.request.loss] * sigma, least) or old
        if target is None and abs(scale - old) <= 1e-3 * old:
            break
        if target is not None and not (target < scale < 0.7 * old and round_ < _MOST_ROUNDS - 1):
            scale = target
        problem.constants[0] = scale
        solution = runner.solve(ladder, solution.p.tolist())
    return solution


def scale_warnings(plan: Plan, solution: Solution, scale: float) -> list[FitWarning]:
    """Coarsely rounded data can put most points exactly on the model. The median residual then hides the noise."""
    if _final_scale(plan) is not None:
        return []
    assembly = Assembly(plan)
    sizes, y = abs(assembly.residuals(solution.p)), _weighted_data(assembly)
    if 2 * len(np.unique(y)) > len(y) or not np.any(sizes > 1e6 * max(scale, 1e-14 * np.median(abs(y)))):
        return []
    message = "most values of y repeat and lie exactly on the model, so the scatter is unknown and the errors are "
    return [warning(Doubt.RESIDUAL_STRUCTURE, message + "too small: give sigma or loss_scale")]


def _weights(loss: str, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ψ(r)/r and ψ′(r), for residuals of this size in scales."""
    if loss == "huber":
        return 1 / np.maximum(size, 1), (size <= 1).astype(float)
    share = 1 / (1 + size**2)
    return (np.sqrt(share), share**1.5) if loss == "soft_l1" else (share, (1 - size**2) * share**2)


def robust_errors(plan: Plan, solution: Solution, scale: float) -> tuple[Solution, tuple[int, ...]]:
    """Without sigma, the scatter is that of Huber's (1981) section 7.6. Also gives the rows under half their weight."""
    assembly = Assembly(plan)
    residuals = assembly.residuals(solution.p)
    weights, slopes = _weights(plan.request.loss, abs(residuals) / scale)
    played_down, first = [], 0
    for block, rows in zip(assembly.blocks, plan.rows, strict=True):
        light = np.unique(np.flatnonzero(weights[block.span] < 0.5) % len(rows.y))
        played_down += [first + row for row in rows.source_rows(light)]
        first += math.prod(rows.shape)
    if not plan.absolute_sigma and solution.variance > 0:
        mean = slopes.mean() if slopes.mean() > 0 else math.nan
        correction = 1 + (1 - solution.dof / len(slopes)) * slopes.var() / mean**2
        variance = weights.mean() * (correction / mean) ** 2 * np.sum((weights * residuals) ** 2) / solution.dof
        ratio = variance / solution.variance
        solution = solution._replace(
            variance=float(variance), errors=solution.errors * np.sqrt(ratio), covariance=solution.covariance * ratio
        )
    return solution, tuple(played_down)
