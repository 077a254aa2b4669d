"""Fits under a robust loss: its scale, the errors, and the rows that it plays down."""

from __future__ import annotations

from typing import Any

import numpy as np

from fitd.fitting.plan import Plan
from fitd.fitting.residuals.scatter import point_counts, weighted_data
from fitd.fitting.residuals.stages import median_sizes, row_squares, row_sums, without_spikes
from fitd.fitting.runs.runner import Runner
from fitd.solver.presets import Ladder
from fitd.solver.solutions import Solutions
from fitd.values.codes import Stop

# In standard deviations: with these, each loss keeps 95 % of the efficiency of least squares on normal noise.
_ONSET = {"huber": 1.345, "soft_l1": 1.287, "cauchy": 2.385}
_MAD_TO_SIGMA = 1.4826
_MOST_ROUNDS = 40


def final_scale(plan: Plan) -> float | None:
    """None if it must come from the residuals."""
    return plan.request.loss_scale or (_ONSET[plan.request.loss] if plan.absolute_sigma else None)


def scales_of(plan: Plan, found: Solutions) -> np.ndarray:
    return found.p[:, len(plan.parameters.vector)]


def first_scale(plan: Plan) -> np.ndarray:
    """As wide as the signal, so that the loss has no minima of its own; no wider, or spikes would pull the fit away."""
    counts = point_counts(plan)
    signal = without_spikes(weighted_data(plan), counts)
    signal -= (row_sums(signal) / counts)[:, None]
    scale = np.maximum(np.sqrt(row_squares(signal, counts) / counts), final_scale(plan) or 0.0)
    return np.where(scale > 0, scale, 1.0)


def settle_scale(
    runner: Runner, ladder: Ladder, found: Solutions, fits: np.ndarray, is_rough: bool = False
) -> Solutions:
    """Narrow the scale as the residuals allow, refitting each time, until it is the one asked for or stands still.

    Solutions that are rough, but sound, are refitted at least once.
    """
    plan = runner.problem.plan
    target, least = final_scale(plan), 1e-12 * np.sqrt(row_squares(weighted_data(plan)) / point_counts(plan))
    for round_ in range(_MOST_ROUNDS):
        fits = fits[(found.stop[fits] != Stop.NOT_FINITE.value) & (scales_of(plan, found)[fits] != target)]
        if not len(fits):
            break
        p, old, counts = found.p[fits], scales_of(plan, found)[fits], point_counts(plan, fits)
        typical = median_sizes(runner.residuals_at(p, fits), counts)
        sigma = _MAD_TO_SIGMA * typical * np.sqrt(counts / np.maximum(found.dof[fits], 1))
        scale = np.maximum(_ONSET[plan.request.loss] * sigma, least[fits])
        scale = np.where(scale > 0, scale, old)
        if target is not None:
            scale = np.where((target < scale) & (scale < 0.7 * old) & (round_ < _MOST_ROUNDS - 1), scale, target)
        p[:, len(plan.parameters.vector)] = scale
        moves = (
            (target is not None)
            | (is_rough and round_ == 0 and found.standing[1][fits])
            | (abs(scale - old) > 1e-3 * old)
        )
        if not len(fits := fits[moves]):
            break
        found = found.updated(fits, runner.solve(ladder, p[moves], fits))
    return found


def influence(loss: str, squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ψ(r)/r and ψ′(r), for these squared residuals in scales."""
    if loss == "huber":
        return 1 / np.sqrt(np.maximum(squares, 1)), (squares <= 1).astype(float)
    share = squares + 1
    np.reciprocal(share, out=share)
    if loss == "soft_l1":
        return (root := np.sqrt(share)), np.multiply(root, share, out=share)
    return share, (2 * share - 1) * share


def robust_variance(loss: str, residuals: np.ndarray, counts: Any, scale: np.ndarray, dof: np.ndarray) -> np.ndarray:
    """The factor on (JᵀJ)⁻¹, by Huber's (1981) section 7.6. It overwrites the residuals."""
    residuals *= 1 / scale[:, None]
    squares = np.square(residuals, out=residuals)
    weights, slopes = influence(loss, squares)
    mean, mean_weight = row_sums(slopes, counts) / counts, row_sums(weights, counts) / counts
    mean[mean <= 0] = np.nan
    correction = 1 + (1 - dof / counts) * (row_squares(slopes, counts) / counts / mean**2 - 1)
    squares *= np.square(weights, out=weights)
    return mean_weight * (correction / mean * scale) ** 2 * row_sums(squares, counts) / dof  # type: ignore[no-any-return]
