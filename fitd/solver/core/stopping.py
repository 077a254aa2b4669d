"""The rules for converging and for giving up. Each notes its value and its threshold."""

from __future__ import annotations

import math

from fitd.native.jit import compiled
from fitd.native.vectors import add_up, copy
from fitd.solver.core.factor import duplicate, greatest_fall, minimise
from fitd.solver.core.linearise import ON_BOUND, hold_dependent, offset, uses_differences
from fitd.solver.core.residuals import is_resident
from fitd.solver.structs import ROW_WEIGHT, Fit, Jacobian
from fitd.values.codes import Stop

BROYDEN_REACH = 0.03  # standard errors from the minimum; an estimated Jacobian leads no nearer
LAST_STEP = 3e-3  # standard errors within which the linear model is as good as a call
NEAR = 1e-2  # standard errors from the minimum, within which a fit that can go no further has converged


@compiled
def _below(fit: Fit, value: float, threshold: float) -> bool:
    fit.state.stop_value, fit.state.stop_threshold = value, threshold
    return value <= threshold


@compiled
def _reached(fit: Fit, value: float, limit: float) -> bool:
    fit.state.stop_value, fit.state.stop_threshold = value, limit
    return value >= limit


@compiled
def is_convergence(stop: Stop) -> bool:
    return Stop.OFFSET.value <= stop.value <= Stop.COST_TARGET.value


@compiled
def firm_promise(fit: Fit) -> float:
    """The promise without the small singular values; Transtrum & Sethna (2012), section 2.3."""
    state, work, n = fit.state, fit.work, fit.problem.n
    duplicate(state.free, work.damped, n)
    copy(state.doubts, work.corner, n)
    hold_dependent(fit, work.damped, math.sqrt(fit.problem.precision), work.corner)
    return greatest_fall(work.damped, n)


@compiled
def _largest_gradient(fit: Fit) -> float:
    largest = 0.0
    for j in range(fit.problem.n):
        if fit.state.doubts[j] != ON_BOUND:
            largest = max(largest, abs(fit.state.gradient[j]))
    return largest


@compiled
def _optional_tests(fit: Fit) -> Stop:
    state, settings = fit.state, fit.settings
    if state.iteration < settings.least_iterations:
        return Stop.RUNNING
    if settings.gradient_tolerance > 0 and _below(fit, _largest_gradient(fit), settings.gradient_tolerance):
        return Stop.GRADIENT
    is_telling = settings.trusts_estimates or not state.estimated
    if settings.step_tolerance > 0 and is_telling and _below(fit, state.last_step, settings.step_tolerance):
        return Stop.STEP
    if settings.cost_target > 0:
        dof = state.n_rows - fit.problem.n + settings.extra_dof if settings.reduced_target else 1
        if _below(fit, state.cost / dof, settings.cost_target):
            return Stop.COST_TARGET
    if settings.cost_tolerance > 0 and is_telling and state.rejections == 0:
        change = abs(state.previous_cost - state.cost) / state.cost
        if _below(fit, change, settings.cost_tolerance):
            return Stop.COST_CHANGE
    if settings.angle_tolerance > 0:
        cosine = math.sqrt(firm_promise(fit) / state.cost)  # Transtrum & Sethna (2012), eq. 6
        if _below(fit, cosine, settings.angle_tolerance):
            return Stop.ANGLE
    return Stop.RUNNING


@compiled
def may_step_blind(fit: Fit) -> bool:
    """Whether a small step needs no call. Not where it might make a rate of counts negative."""
    if not fit.problem.has_loss:
        return True
    weights = fit.state.rows[fit.problem.n + ROW_WEIGHT]  # 1/rate for counts, and at most 1 under a robust loss
    return is_resident(fit) and add_up(weights, fit.problem.padded) < 1e3 + fit.problem.m


@compiled
def _last_step_suffices(fit: Fit, tolerance: float) -> bool:
    """Whether, at the rate seen so far, the step that needs no call ends within the tolerance.

    The covariance stays that of the point before the step, so the step must be small in every sense.
    """
    state, step = fit.state, fit.work.velocity
    distance = offset(fit, state.promise)
    if state.jacobian == Jacobian.BROYDEN or state.newton_steps == 0 or distance > LAST_STEP or not may_step_blind(fit):
        return False
    rate = math.sqrt(state.promise / state.previous_promise)
    if not (rate < 0.3 and distance * rate <= tolerance):
        return False
    minimise(state.free, fit.problem.n, step)
    for j in range(fit.problem.n):
        if abs(step[j]) > 1e-4 * abs(state.p[j]) and distance > 1e-4:
            return False
    return _below(fit, distance * rate, tolerance)


@compiled
def convergence(fit: Fit) -> Stop:
    state, tolerance = fit.state, fit.settings.tolerance
    if tolerance > 0:
        if state.jacobian == Jacobian.BROYDEN:
            tolerance = max(tolerance, BROYDEN_REACH)
        elif state.jacobian == Jacobian.DIFFERENCE:
            blur = state.jacobian_error * state.condition * math.sqrt(state.n_rows)
            tolerance = max(tolerance, min(blur, 1e-3))
        if _below(fit, offset(fit, state.promise), tolerance) or _last_step_suffices(fit, tolerance):
            return Stop.OFFSET
    if 0 <= state.cost < fit.problem.precision * state.rounding**2:  # exact data, with a parameter on its way to 0
        return Stop.PRECISION
    stop = _optional_tests(fit)
    is_futile = state.blind_steps >= 2 or state.rejections >= 2 or state.promise == 0
    if stop == Stop.RUNNING and is_futile and _below(fit, state.promise, state.noise):
        return Stop.PRECISION
    return stop


@compiled
def _evaluations_ahead(fit: Fit) -> int:
    """The most that one more iteration and the final Jacobian can take, if the difference steps are settled."""
    n = fit.problem.n
    if not uses_differences(fit):
        return 6 if fit.strategy.project or fit.strategy.accelerate else 3
    return 3 + (16 * n if fit.state.careful else 2 * n if math.isnan(fit.problem.dp[0]) else 3 * n)


@compiled
def exhaustion(fit: Fit) -> Stop:
    state, settings = fit.state, fit.settings
    if _reached(fit, state.iteration, settings.max_iterations):
        return Stop.MAX_ITERATIONS
    if state.n_evaluations + _evaluations_ahead(fit) > settings.max_evaluations:
        _reached(fit, state.n_evaluations, settings.max_evaluations)
        return Stop.MAX_EVALUATIONS
    last_is_due = state.jacobian == Jacobian.BROYDEN or min(state.champion_cost, state.best_cost) < state.cost
    if _reached(fit, state.n_jacobians + last_is_due, settings.max_jacobians):
        return Stop.MAX_JACOBIANS
    if _reached(fit, state.damping, settings.max_damping):
        return Stop.MAX_DAMPING
    return Stop.RUNNING


@compiled
def makes_no_headway(fit: Fit) -> bool:
    """Whether the attempt delivers far less than the linear model promises."""
    state, strategy = fit.state, fit.strategy
    if strategy.patience == 0 or state.window_steps < strategy.patience:
        return False
    delivered = state.window_cost - state.best_cost
    state.window_steps, state.window_cost = 0, state.best_cost
    return state.promise > state.noise and delivered < strategy.least_progress * state.promise


@compiled
def verdict_on_stall(fit: Fit) -> Stop:
    return Stop.PRECISION if _below(fit, offset(fit, fit.state.promise), NEAR) else Stop.STALLED
