"""The last word on a fit: its covariance and its doubts, from a true Jacobian at its best point."""

from __future__ import annotations

import math

from fitd.native.jit import call_source, compiled
from fitd.native.vectors import fill
from fitd.solver.core.attempts import has_faded, is_flat, is_worse_than_flat, runaway
from fitd.solver.core.factor import greatest_fall, hold, invert, solve
from fitd.solver.core.linearise import (
    NO_EFFECT,
    ON_BOUND,
    UNDETERMINED,
    differences_are_loose,
    hold_dependent,
    linearise_by_differences,
    linearise_exactly,
    measure_residuals,
    offset,
)
from fitd.solver.core.loop import return_to
from fitd.solver.core.residuals import STORED, fetch, is_resident
from fitd.solver.core.signs import read_signs
from fitd.solver.core.stopping import is_convergence
from fitd.solver.structs import RAW, ROW_WEIGHT, Fit, Jacobian
from fitd.values.codes import Doubt, Stop

EVAPORATED, STOPPED_SHORT = int(Doubt.EVAPORATED), int(Doubt.STOPPED_SHORT)
NO_DEGREES_OF_FREEDOM, NOT_FITTED = int(Doubt.NO_DEGREES_OF_FREEDOM), int(Doubt.NOT_FITTED)
RESIDUAL_STRUCTURE = int(Doubt.RESIDUAL_STRUCTURE)
_VANISHING = 9e4  # 1/rate, for a rate of about 1e-5 counts
_SHORT = 0.5  # standard errors from the minimum, past which a stopping test has misled


@compiled
def _linearise_truly(fit: Fit) -> bool:
    """Gavin's steps are too coarse for a covariance, so they are not used here."""
    problem, state = fit.problem, fit.state
    if state.best_cost < state.cost - state.noise:
        return_to(fit, state.best, state.best_cost)
    if state.champion_cost < state.cost * (1 - 2e-9) - state.noise:
        return_to(fit, state.champion, state.champion_cost)
    if problem.jacobian != 0:
        return state.jacobian == Jacobian.EXACT or linearise_exactly(fit)
    has_time = state.stop != Stop.TIME_LIMIT
    if has_time and not (math.isnan(problem.dp[0]) or state.careful):
        state.careful, state.jacobian = True, Jacobian.STALE
    if state.jacobian != Jacobian.DIFFERENCE and not linearise_by_differences(fit):
        return False
    if has_time and differences_are_loose(fit) and state.n_evaluations + 20 * problem.n < fit.settings.max_evaluations:
        state.careful = True
        return linearise_by_differences(fit)
    return True


@compiled
def _mark_lost_parameters(fit: Fit) -> None:
    problem, state, n = fit.problem, fit.state, fit.problem.n
    stalled = not is_convergence(state.stop) and state.stop != Stop.TIME_LIMIT
    for j in range(n):
        grown = abs(state.p[j]) > 30 * abs(state.origin[j]) > 0
        if state.doubts[j] != ON_BOUND and (state.p[j] <= problem.lower[j] or state.p[j] >= problem.upper[j]):
            if stalled:
                continue
            state.doubts[j] = ON_BOUND
        elif state.doubts[j] == 0 and (stalled or grown or is_flat(fit)) and has_faded(fit, j):
            state.doubts[j] = NO_EFFECT
        else:
            continue
        hold(state.free, n, j, 0.0, fit.work.row)
    j = runaway(fit) if problem.second_look > 0 and state.stop == Stop.STALLED else -1
    if j >= 0:
        state.doubts[j] = EVAPORATED if abs(state.p[j]) > abs(state.origin[j]) else NO_EFFECT
        hold(state.free, n, j, 0.0, fit.work.row)
    if state.stop == Stop.STALLED or state.stop == Stop.ANGLE:
        hold_dependent(fit, state.free, math.sqrt(problem.precision), state.doubts)
    for j in range(n):
        growth = abs(state.p[j] / state.origin[j]) if state.origin[j] != 0 else 0.0
        ran_off = state.doubts[j] == UNDETERMINED and stalled and growth > 1e3
        if ran_off or (state.doubts[j] == NO_EFFECT and growth > 30):
            state.doubts[j] = EVAPORATED


@compiled
def _is_short(fit: Fit) -> bool:
    state = fit.state
    if not is_convergence(state.stop):
        return True
    # Data without noise have no standard error to measure by: six digits of the data must do.
    signal = state.variation if state.variation > 0 else (state.rounding / fit.problem.precision) ** 2
    exact = state.promise > 0.9 * state.cost and state.cost < 1e-12 * signal
    return fit.outcome.offset > _SHORT and state.promise > state.noise and not exact


@compiled
def _has_structure(fit: Fit) -> bool:
    """A one-sided t-test of the correlation of neighbouring residuals, at about 1e-5."""
    state = fit.state
    return state.cost > 1e4 * state.noise and state.lag * math.sqrt(state.n_rows) > 4.3 * math.sqrt(1 - state.lag**2)


@compiled
def _rests_on_zero_rate(fit: Fit) -> bool:
    """Whether empty bins, whose weight is 1/rate, pin the fit. If they pin one parameter, that is on its bound."""
    problem, state, n = fit.problem, fit.state, fit.problem.n
    rows, slopes, solved, pinned = state.rows, fit.work.row, fit.work.solution, fit.work.corner
    fill(pinned, 0.0, n)
    leverage, first = 0.0, 0
    while first < problem.padded:
        count = fetch(fit, STORED if is_resident(fit) else problem.jacobian, state.p, first, rows)
        for i in range(count):
            if rows[n + ROW_WEIGHT][i] > _VANISHING:
                for j in range(n):
                    slopes[j] = solved[j] = (
                        rows[j][i] * math.sqrt(rows[n + ROW_WEIGHT][i]) if state.free.pivots[j] > 0 else 0.0
                    )
                    pinned[j] += slopes[j] ** 2
                solve(state.free, n, solved)
                for j in range(n):
                    leverage += slopes[j] * solved[j]
        first += count
    if not leverage > 0.5:
        return False
    n_pinned = last = 0
    for j in range(n):
        if pinned[j] > 0.9 * state.curvature[j]:
            n_pinned, last = n_pinned + 1, j
    if n_pinned == 1:
        state.doubts[last] = ON_BOUND
    return True


@compiled
def _give_up(fit: Fit) -> None:
    outcome = fit.outcome
    outcome.converged, outcome.doubts, outcome.dof, outcome.offset = False, NOT_FITTED, 0, math.nan
    outcome.r_squared = outcome.variance = math.nan
    outcome.signs = 0
    fill(fit.state.doubts, 0.0, fit.problem.n)
    for j in range(fit.problem.n):
        fill(outcome.covariance[j], math.nan, fit.problem.n)


@compiled
def finish(fit: Fit) -> None:
    problem, state, outcome, n = fit.problem, fit.state, fit.outcome, fit.problem.n
    if state.stop == Stop.NOT_FINITE or state.stop == Stop.MODEL_ERROR or not _linearise_truly(fit):
        _give_up(fit)
        return
    _mark_lost_parameters(fit)
    measure_residuals(fit)
    outcome.offset = offset(fit, greatest_fall(state.free, n))
    outcome.dof = state.n_rows + fit.settings.extra_dof
    outcome.doubts = ON_BOUND if problem.has_loss and _rests_on_zero_rate(fit) else 0
    for j in range(n):
        outcome.dof -= state.free.pivots[j] > 0
        if problem.lower[j] < problem.upper[j]:
            outcome.doubts |= int(state.doubts[j])
    if _is_short(fit):
        outcome.doubts |= STOPPED_SHORT
    if _has_structure(fit) or is_worse_than_flat(fit):
        outcome.doubts |= RESIDUAL_STRUCTURE
    outcome.signs = read_signs(fit) if problem.is_checked else 0
    outcome.converged = outcome.doubts & (STOPPED_SHORT | EVAPORATED) == 0
    scale = 1.0 if problem.absolute_sigma else max(state.cost, 0.0) / outcome.dof  # Gavin, eq. 25
    if outcome.dof <= fit.settings.extra_dof:
        outcome.doubts |= NO_DEGREES_OF_FREEDOM
        scale = 1.0 if problem.absolute_sigma else math.nan
    squares = state.squares if problem.has_loss else state.cost
    for i in range(problem.m - fit.batch.n_tail, problem.m):
        squares -= state.rows[n + RAW][i] ** 2
    outcome.r_squared = 1 - squares / state.variation if state.variation > 1e-28 * state.magnitude else math.nan
    outcome.variance = scale
    if problem.algebra.invert and abs(scale) < math.inf:
        outcome.covariance[0][0] = scale
        call_source(problem.algebra.invert, state.free.pivots, state.free.upper, 0, 0, outcome.covariance, 0)
    else:
        invert(state.free, n, scale, outcome.covariance, fit.work.solution)
