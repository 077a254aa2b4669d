"""How well the model fits."""

from __future__ import annotations

import functools
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from fitd.engine.assembly import Assembly

if TYPE_CHECKING:
    from fitd.engine.solution import Solution
    from fitd.plan import Plan


@functools.cache
def special() -> Any:
    """SciPy's special functions, which take a while to load."""
    import scipy.special

    return scipy.special


def follows_chi2(plan: Plan) -> bool:
    """Whether the cost can be held against the χ² distribution."""
    return plan.absolute_sigma and plan.request.loss == "linear" and all(rows.has_y for rows in plan.rows)


def chi2_probability(plan: Plan, solution: Solution) -> float:
    if solution.dof <= 0 or not follows_chi2(plan):
        return math.nan
    if plan.request.estimator == "poisson":
        assembly = Assembly(plan)
        residuals = assembly.residuals(solution.p)
        return float(deviance_probability(residuals + assembly.observed[: len(residuals)], solution.cost, solution.dof))
    return float(special().chdtrc(solution.dof, solution.cost))


@functools.cache
def _deviance_moments() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean and variance of one bin's deviance, over the logarithm of its rate."""
    rates, counts = np.geomspace(1e-8, 300, 600)[:, None], np.arange(500)
    functions = special()
    chances = np.exp(functions.xlogy(counts, rates) - rates - functions.gammaln(counts + 1))
    deviances = 2 * (rates - counts + functions.xlogy(counts, counts / rates))
    means = (chances * deviances).sum(axis=1)
    return np.log(rates[:, 0]), means, (chances * deviances**2).sum(axis=1) - means**2


def deviance_probability(rates: np.ndarray, deviance: Any, dof: Any) -> Any:
    """With few counts a bin's deviance is not χ²(1), so a scaled χ² is matched to the sum's mean and variance.

    The last axis of `rates` counts the bins.
    """
    grid, means, variances = _deviance_moments()
    nearest = (np.log(np.fmax(rates, 1e-300)) - grid[0]) / (grid[1] - grid[0]) + 0.5
    places, share = nearest.clip(0, len(grid) - 1).astype(np.intp), np.minimum(dof / rates.shape[-1], 1.0)
    mean, variance = share * means[places].sum(axis=-1), share * variances[places].sum(axis=-1)
    return special().chdtrc(2 * mean**2 / variance, deviance * 2 * mean / variance)


def information_criteria(plan: Plan, solution: Solution) -> tuple[float, float]:
    """AIC and BIC, without the constant that depends on the data alone."""
    m, n = max(plan.n_points, 1), len(plan.parameters.free)
    if plan.absolute_sigma:
        misfit = solution.cost
    else:
        misfit = m * math.log(solution.cost / m) if solution.cost / m > 0 else -math.inf
    return misfit + 2 * n, misfit + math.log(m) * n


def r_squared(plan: Plan, solution: Solution) -> float:
    """1 − RSS/TSS, weighted. Each data set, and each part of complex data, varies about its own mean."""
    first = plan.rows[0]
    if len(plan.rows) == 1 and not (first.is_complex or plan.values.priors or first.whitening is not None):
        return solution.r_squared
    variation = 0.0
    assembly = Assembly(plan)
    for block, rows in zip(assembly.blocks, plan.rows, strict=True):
        parts = (-1, len(rows.y))
        level, y = block.weigh(np.ones(len(block.observed))).reshape(parts), block.weigh(block.observed).reshape(parts)
        means = (level * y).sum(axis=1, keepdims=True) / (level * level).sum(axis=1, keepdims=True)
        variation += float(((y - means * level) ** 2).sum())
    is_plain = not plan.values.priors and plan.request.loss == "linear" and plan.request.estimator != "poisson"
    squares = solution.cost if is_plain else float((assembly.residuals(solution.p) ** 2).sum())
    return 1 - squares / variation if variation > 0 else math.nan
