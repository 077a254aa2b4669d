"""The scale of the errors, where the data's σ is unknown and χ²/dof does not give it: under a loss or with priors."""

from __future__ import annotations

import numpy as np

from fitd.fitting.estimates import estimates_of
from fitd.fitting.plan import Plan
from fitd.fitting.residuals.assembly import prior_data
from fitd.fitting.residuals.scatter import point_counts
from fitd.fitting.runs.runner import Runner
from fitd.fitting.solve.robust import robust_variance, scales_of, settle_scale
from fitd.solver.presets import Ladder
from fitd.solver.solutions import Solutions
from fitd.values.codes import Doubt

MOST_ROUNDS = 40


def prior_squares(plan: Plan, found: Solutions, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each fit, the priors' part of the cost, and how many of the parameters they determine."""
    places = [plan.parameters.names.index(name) for name, *_ in plan.values.priors]
    values, errors, _ = estimates_of(plan.parameters, found)
    shares = np.nan_to_num((errors[:, places] * weights) ** 2 / found.variance[:, None])
    return (((values[:, places] - prior_data(plan)[0]) * weights) ** 2).sum(axis=1), shares.sum(axis=1)


def data_variance(runner: Runner, found: Solutions, fits: np.ndarray) -> np.ndarray:
    """The square of the data's scatter, in units of their σ. The priors have no say in it."""
    plan, part = runner.problem.plan, found.taken(fits)
    cost, dof = part.cost, part.dof
    if n_priors := len(plan.values.priors):
        weights = runner.problem.tail_data[1][:, :n_priors]
        squares, determined = prior_squares(plan, part, weights[fits] if len(weights) > 1 else weights)
        cost, dof = cost - squares, dof - n_priors + determined
        dof[dof < 0.5] = np.nan  # the data alone can be fitted exactly, and so show no scatter
    if plan.request.loss == "linear":
        return cost / dof  # type: ignore[no-any-return]
    residuals = runner.residuals_at(part.p, fits)
    return robust_variance(plan.request.loss, residuals, point_counts(plan, fits), scales_of(plan, part), dof)


def reweigh(runner: Runner, found: Solutions, fits: np.ndarray) -> np.ndarray:
    """Weigh these fits' priors by their data's scatter, and give those whose weights have changed."""
    plan, fits = runner.problem.plan, fits[found.variance[fits] > 0]
    if not len(fits):
        return fits
    means, own = prior_data(plan)
    weights = np.broadcast_to(runner.problem.tail_data[1], (len(found), own.shape[1])).copy()
    new = own * np.sqrt(data_variance(runner, found, fits))[:, None]
    moves = ((new > 0) & (new < np.inf) & (abs(new - weights[fits]) > 1e-5 * new)).all(axis=1)
    weights[fits[moves]] = new[moves]
    runner.problem.put_tail(means, weights)
    return fits[moves]  # type: ignore[no-any-return]


def refitted(runner: Runner, ladder: Ladder, found: Solutions, fits: np.ndarray) -> Solutions:
    found = found.updated(fits, runner.solve(ladder, found.p[fits], fits))
    return found if runner.problem.plan.request.loss == "linear" else settle_scale(runner, ladder, found, fits)


def weigh_priors(runner: Runner, ladder: Ladder, found: Solutions) -> Solutions:
    """The errors will be scaled by the data's scatter. Weigh the priors by it, so that they keep their own widths."""
    fits = np.arange(len(found))
    for _ in range(MOST_ROUNDS):
        if not len(fits := reweigh(runner, found, fits)):
            break
        found = refitted(runner, ladder, found, fits)
    return found


def with_scaled_errors(runner: Runner, found: Solutions) -> Solutions:
    fits = np.flatnonzero(found.variance > 0)
    if not len(fits):
        return found
    part = found.taken(fits)
    part.rescale(data_variance(runner, found, fits) / part.variance)
    if runner.problem.plan.values.priors:
        part.doubts[:] = part.doubts.astype(int) | np.isnan(part.variance) * int(Doubt.NO_DEGREES_OF_FREEDOM)
    return found.updated(fits, part)
