"""How well the model fits."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from fitd.fitting.estimates import special
from fitd.fitting.plan import Plan
from fitd.fitting.residuals.operands import weighted
from fitd.fitting.residuals.scatter import padded_with, point_counts, weighted_data
from fitd.fitting.residuals.stages import row_squares, row_sums
from fitd.fitting.runs.runner import Runner
from fitd.solver.solutions import Solutions

# χ² is implausible outside these probabilities. A low one misleads less, so its threshold is the stricter.
TOO_LARGE, TOO_SMALL = 1e-3, 1 - 1e-6


def follows_chi2(plan: Plan) -> bool:
    """Whether the cost can be held against the χ² distribution."""
    return plan.absolute_sigma and plan.request.loss == "linear" and all([rows.has_y for rows in plan.rows])


@functools.cache
def _deviance_moments() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean and variance of one bin's deviance, over the logarithm of its rate."""
    rates, counts = np.geomspace(1e-8, 300, 600)[:, None], np.arange(500)
    functions = special()
    chances = np.exp(functions.xlogy(counts, rates) - rates - functions.gammaln(counts + 1))
    deviances = 2 * (rates - counts + functions.xlogy(counts, counts / rates))
    means = (chances * deviances).sum(axis=1)
    return np.log(rates[:, 0]), means, (chances * deviances**2).sum(axis=1) - means**2


def _matched_chi2(runner: Runner, found: Solutions, fits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With few counts a bin's deviance is not χ²(1), so a scaled χ² is matched to the sum's mean and variance."""
    plan = runner.problem.plan
    counts, (grid, *moments) = point_counts(plan, fits), _deviance_moments()
    rates = runner.residuals_at(found.p, fits)[:, : plan.n_points] + weighted_data(plan, fits)
    nearest = np.log(np.fmax(rates, 1e-300, out=rates), out=rates)
    nearest *= 1 / (grid[1] - grid[0])
    nearest += 0.5 - grid[0] / (grid[1] - grid[0])
    places, share = nearest.astype(np.intp), np.minimum(found.dof / counts, 1.0)
    mean, variance = (share * row_sums(padded_with(0.0, each.take(places, mode="clip"), counts)) for each in moments)
    return 2 * mean**2 / variance, found.cost * 2 * mean / variance


def chi2_probability(runner: Runner, found: Solutions) -> np.ndarray:
    """Of a larger χ². In a batch, it is one half wherever it is plainly plausible."""
    plan, dof, chi2 = runner.problem.plan, found.dof, found.cost
    is_counts = plan.request.estimator == "poisson"
    if runner.alone and not is_counts:
        return special().chdtrc(dof, chi2) if dof[0] > 0 else np.full(1, np.nan)  # type: ignore[no-any-return]
    unusual = runner.alone | ((chi2 - dof) ** 2 > 12 * dof) | (4 * chi2 < dof)
    if is_counts:  # from 2 counts up, a bin's deviance has a mean of 1 to 1.16, and much the variance of χ²(1)
        least = padded_with(np.inf, weighted_data(plan), point_counts(plan)).min(axis=1)
        unusual |= (least < 2) | (chi2 < (1 + 0.3 / np.maximum(least, 2)) * dof - np.sqrt(24 * dof))
    fits, probability = np.flatnonzero(unusual & (dof > 0)), np.where(dof > 0, 0.5, np.nan)
    if len(fits):
        probability[fits] = special().chdtrc(
            *(_matched_chi2(runner, found.taken(fits), fits) if is_counts else (dof[fits], chi2[fits]))
        )
    return probability


def r_squared_by_part(runner: Runner, found: Solutions) -> np.ndarray:
    """1 − RSS/TSS, weighted. Each data set, and each part of complex data, varies about its own mean."""
    plan, variation = runner.problem.plan, np.zeros(1)
    for rows in plan.rows:
        for part in (np.real, np.imag)[: 1 + rows.is_complex]:
            weight = part(rows.root_weight) if rows.root_weight.dtype.kind == "c" else rows.root_weight
            own = dataclasses.replace(rows, y=part(rows.y), root_weight=weight)
            level, y = weighted(np.ones((1, rows.size)), own), weighted(own.y, own)
            mean = row_sums(level * y) / row_squares(level)
            variation = variation + row_squares(y - mean[:, None] * level)
    squares = found.cost
    if plan.values.priors or plan.cost_kind != "linear":
        squares = row_squares(runner.residuals_at(found.p), point_counts(plan))
    return np.where(variation > 0, 1 - squares / variation, np.nan)
