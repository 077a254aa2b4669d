"""Fits in which saturated points are only lower limits: their degrees of freedom, and the noise where it is unknown."""

from __future__ import annotations

import numpy as np

from fitd.fitting.estimates import special
from fitd.fitting.plan import Plan
from fitd.fitting.residuals.scatter import above_limits, padded_with, point_counts, weighted_data
from fitd.fitting.residuals.stages import row_squares, row_sums
from fitd.fitting.runs.runner import Runner
from fitd.fitting.solve.robust import scales_of
from fitd.solver.presets import Ladder
from fitd.solver.solutions import Solutions
from fitd.values.codes import Doubt

_MOST_ROUNDS = 40


def first_noise(plan: Plan) -> np.ndarray:
    """From the differences of neighbours, which the signal only adds to."""
    counts = point_counts(plan)
    noise = np.sqrt(row_squares(np.diff(weighted_data(plan), axis=1), counts - 1) / (2 * counts))
    return np.where(noise > 0, noise, 1.0)


def _dof(runner: Runner, found: Solutions, fits: np.ndarray) -> np.ndarray:
    """Each point counts for the cost that is expected of it: 1 far below its limit, and 0 far above."""
    plan, counts = runner.problem.plan, point_counts(runner.problem.plan, fits)
    residuals = runner.residuals_at(found.p, fits, past_limits=True)[:, : plan.n_points]
    excess = residuals + above_limits(plan, fits)
    if plan.request.estimator == "poisson":
        excess = (excess + 0.5) / np.sqrt(np.maximum(residuals + weighted_data(plan, fits), 1e-9))
    z = np.nan_to_num(excess / scales_of(plan, found)[:, None]).clip(-30, 30)
    clipped = special().ndtr(z)
    expected = 1 - clipped - 2 * special().xlogy(clipped, clipped) + z * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    return np.maximum(found.dof + np.rint(row_sums(padded_with(0.0, expected - 1, counts))), 0)  # type: ignore[no-any-return]


def settle_limits(runner: Runner, ladder: Ladder, found: Solutions, fits: np.ndarray) -> Solutions:
    """Refit until the noise that the limits are judged by is the one that the fit shows."""
    plan = runner.problem.plan
    for round_ in range(0 if plan.absolute_sigma else _MOST_ROUNDS):
        part = found.taken(fits := fits[found.variance[fits] > 0])
        if not len(fits):
            break
        old, new = scales_of(plan, part).copy(), np.sqrt(part.cost / _dof(runner, part, fits))
        moves = (abs(new - old) > 2e-3 * (1 + round_) * old) & (new > 1e-9 * old) & (new < np.inf)
        scales_of(plan, part)[:] = new
        if not len(fits := fits[moves]):
            break
        found = found.updated(fits, runner.solve(ladder, part.p[moves], fits))
    return found


def with_true_dof(runner: Runner, found: Solutions) -> Solutions:
    if not len(fits := np.flatnonzero(found.variance > 0)):
        return found
    part = found.taken(fits)
    dof = _dof(runner, part, fits)
    if not runner.problem.plan.absolute_sigma:
        part.rescale(np.where(dof > 0, part.dof / dof, np.nan))
    part.dof[:] = dof
    part.doubts[:] = part.doubts.astype(int) | (dof == 0) * int(Doubt.NO_DEGREES_OF_FREEDOM)
    return found.updated(fits, part)
