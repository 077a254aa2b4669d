"""The state at the start of a fit."""

from __future__ import annotations

import math

from fitd.native.jit import compiled
from fitd.native.vectors import add_multiple, copy, dot, multiply
from fitd.solver.core.attempts import begin_attempt, clip
from fitd.solver.core.projection import project
from fitd.solver.core.residuals import cost_at
from fitd.solver.structs import OBSERVED, WEIGHT, Fit
from fitd.values.codes import Stop


@compiled
def _measure_points(fit: Fit) -> None:
    problem, state = fit.problem, fit.state
    y, w, scratch = problem.data[OBSERVED], problem.data[WEIGHT], fit.work.trial_rows[0]
    state.magnitude = state.variation = moment = 0.0
    first = 0
    while first < problem.padded:
        count = min(problem.block, problem.padded - first)
        multiply(y.after(first), w.after(first), scratch, count)
        state.magnitude += dot(scratch, scratch, count)
        moment += dot(scratch, w.after(first), count)
        first += count
    mean = moment / dot(w, w, problem.padded)
    first = 0
    while first < problem.padded:
        count = min(problem.block, problem.padded - first)
        multiply(y.after(first), w.after(first), scratch, count)
        add_multiple(-mean, w.after(first), scratch, scratch, count)
        state.variation += dot(scratch, scratch, count)
        first += count


@compiled
def measure_data(fit: Fit) -> None:
    """The tail's rows count, but are no part of the signal."""
    problem, state, kept = fit.problem, fit.state, fit.work.probe_rows[0]
    y, w, first = problem.data[OBSERVED], problem.data[WEIGHT], problem.m - fit.batch.n_tail
    state.n_rows = problem.m
    for i in range(first, problem.m):
        state.n_rows -= w[i] == 0  # a point without weight has been left out already
        kept[i], w[i] = w[i], 0.0
    _measure_points(fit)
    for i in range(first, problem.m):
        w[i] = kept[i]
        state.magnitude += (y[i] * w[i]) ** 2


@compiled
def fill_in_start(fit: Fit, with_cost: bool) -> float:
    """Make the start the current point, with the best values for linear parameters that have none."""
    problem, p = fit.problem, fit.state.p
    copy(problem.start, p, problem.n_values)
    unstarted, cost = False, math.nan
    for j in range(problem.n):
        if math.isnan(p[j]):
            unstarted = True
            p[j] = 0.0
    if unstarted:
        cost = project(fit, p, True)
        for j in range(problem.n):
            if not problem.lower[j] <= p[j] <= problem.upper[j]:
                cost = math.nan
        clip(fit)
        if not problem.is_separable:
            cost = cost_at(fit, p, fit.work.trial_rows)
            if cost == math.inf:  # a negative rate of counts
                for j in range(problem.n):
                    if math.isnan(problem.start[j]):
                        p[j] = abs(p[j])
                clip(fit)
                cost = math.nan
    return cost_at(fit, p, fit.work.trial_rows) if with_cost and math.isnan(cost) else cost


@compiled
def start(fit: Fit) -> None:
    state, work, size = fit.state, fit.work, fit.problem.n_values
    state.stop = Stop.RUNNING
    state.iteration = state.attempt = state.repeats = work.history_size = 0
    state.n_evaluations = state.n_jacobians = state.n_difference_jacobians = state.n_broyden_updates = 0
    state.champion_cost = state.best_cost = math.inf
    work.failed = False
    fill_in_start(fit, False)
    copy(state.p, state.origin, size)
    if not begin_attempt(fit):
        state.stop = Stop.MODEL_ERROR if work.failed else Stop.NOT_FINITE
