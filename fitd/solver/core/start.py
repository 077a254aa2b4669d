"""The state at the start of a fit."""

from __future__ import annotations

import math

from fitd.codes import Stop
from fitd.solver.core.attempts import begin_attempt, clip
from fitd.solver.core.jit import compiled
from fitd.solver.core.projection import project
from fitd.solver.core.residuals import cost_at
from fitd.solver.core.vectors import add_multiple, copy, dot, multiply
from fitd.solver.structs import OBSERVED, WEIGHT, Fit


@compiled
def _measure_data(fit: Fit) -> None:
    problem, state = fit.problem, fit.state
    y, w, scratch = problem.data[OBSERVED], problem.data[WEIGHT], fit.work.trial_rows[0]
    state.n_rows = 0
    for i in range(problem.m):
        state.n_rows += w[i] != 0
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
def _fill_in_start(fit: Fit) -> None:
    """Give the linear parameters that have no start their best values."""
    problem, p = fit.problem, fit.state.p
    copy(problem.start, p, problem.n_values)
    unstarted = False
    for j in range(problem.n):
        if math.isnan(p[j]):
            unstarted = True
            p[j] = 0.0
    if unstarted:
        project(fit, p, True)
        clip(fit)
        if problem.has_loss and cost_at(fit, p, fit.work.trial_rows) == math.inf:  # a negative rate of counts
            for j in range(problem.n):
                if math.isnan(problem.start[j]):
                    p[j] = abs(p[j])
            clip(fit)


@compiled
def start(fit: Fit) -> None:
    state, work, size = fit.state, fit.work, fit.problem.n_values
    state.stop = Stop.RUNNING
    state.iteration = state.attempt = state.repeats = work.history_size = 0
    state.n_evaluations = state.n_jacobians = state.n_difference_jacobians = state.n_broyden_updates = 0
    state.champion_cost = state.best_cost = math.inf
    work.failed = False
    _measure_data(fit)
    _fill_in_start(fit)
    copy(state.p, state.origin, size)
    if not begin_attempt(fit):
        state.stop = Stop.MODEL_ERROR if work.failed else Stop.NOT_FINITE
