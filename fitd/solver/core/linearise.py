"""The linear model at the current point: its factor, the parameters to hold, and what it promises."""

from __future__ import annotations

import math

from fitd.native.jit import compiled, inlined
from fitd.native.layout import Vector
from fitd.native.vectors import dot
from fitd.solver.core.differences import difference_jacobian
from fitd.solver.core.factor import greatest_fall, hold, independence
from fitd.solver.core.residuals import STORED, add_to_lag, factorise, is_resident, sum_products
from fitd.solver.structs import EPSILON, WORKING, Factor, Fit, Jacobian
from fitd.values.codes import Doubt

ON_BOUND, UNDETERMINED, NO_EFFECT = int(Doubt.ON_BOUND), int(Doubt.UNDETERMINED), int(Doubt.NO_EFFECT)
RANK_THRESHOLD = 200 * EPSILON
_LOOSE_DIFFERENCES = 1e-2  # error of a difference Jacobian times its condition, at which more care is taken


@compiled
def uses_differences(fit: Fit) -> bool:
    return fit.strategy.differences or fit.problem.jacobian == 0


@compiled
def hold_dependent(fit: Fit, factor: Factor, threshold: float, doubts: Vector) -> None:
    """Hold each parameter whose column is a combination of earlier ones, and mark all that take part."""
    n, curvature, combination = fit.problem.n, fit.state.curvature, fit.work.solution
    for j in range(n):
        if (doubts[j] == ON_BOUND or doubts[j] == NO_EFFECT) and factor.pivots[j] == 0:
            continue
        share = independence(factor, j, curvature, combination)
        if share > threshold:
            continue
        largest = 0.0
        for i in range(j + 1):
            combination[i] = abs(combination[i]) * math.sqrt(curvature[i])
            largest = max(largest, combination[i])
        for i in range(j):
            if combination[i] > largest * min(1e-3, math.sqrt(threshold)):
                doubts[i] = UNDETERMINED
        doubts[j] = UNDETERMINED
        hold(factor, n, j, 0.0, fit.work.row)


@inlined
def _hold_inactive(fit: Fit) -> None:
    """The active set: a parameter stays on a bound while the gradient presses it there."""
    problem, state, n = fit.problem, fit.state, fit.problem.n
    condition = 1.0
    for j in range(n):
        pressed_down = state.p[j] <= problem.lower[j] and state.gradient[j] >= 0
        pressed_up = state.p[j] >= problem.upper[j] and state.gradient[j] <= 0
        if pressed_down or pressed_up:
            state.doubts[j] = ON_BOUND
        elif state.curvature[j] < 1e-300:
            state.doubts[j] = NO_EFFECT
        else:
            state.doubts[j] = 0
            condition = max(condition, state.curvature[j] / state.free.pivots[j])
            continue
        hold(state.free, n, j, 0.0, fit.work.row)
    state.condition = math.sqrt(condition)
    if state.orthogonal:
        hold_dependent(fit, state.free, max(RANK_THRESHOLD, min(10 * state.jacobian_error, 1e-3)), state.doubts)


@compiled
def adopt_products(fit: Fit, source: int) -> None:
    """Make the linear model of the products that `sum_products` left for the current point."""
    problem, state, gram, n = fit.problem, fit.state, fit.work.gram, fit.problem.n
    size = state.magnitude
    for j in range(n):
        state.gradient[j] = gram[j][n]
        state.curvature[j] = gram[j][j]
        size += state.p[j] * gram[j][j] * state.p[j]
    if not is_resident(fit):
        state.lag, state.squares = fit.work.lag / gram[n][n], fit.work.squares
    state.rounding = problem.precision * math.sqrt(size)
    spread = math.sqrt(state.cost / state.n_rows)
    state.noise = 8 * state.rounding * (spread + state.rounding) + 16 * EPSILON * state.cost
    state.orthogonal = factorise(fit, source, state.p, state.rows, n, problem.has_loss, state.free)
    if state.orthogonal and not is_resident(fit):
        state.n_jacobians += 1
    _hold_inactive(fit)
    state.promise = greatest_fall(state.free, n)


@compiled
def measure_residuals(fit: Fit) -> None:
    """Only the end of an attempt needs these, so where the rows are kept they wait until then."""
    problem, work, residuals = fit.problem, fit.work, fit.state.rows.below(fit.problem.n)
    if is_resident(fit) and fit.state.jacobian != Jacobian.STALE:
        work.lag = work.squares = 0.0
        add_to_lag(fit, residuals, problem.padded, problem.has_loss, 0.0)
        r = residuals[WORKING * problem.has_loss]
        fit.state.lag, fit.state.squares = work.lag / dot(r, r, problem.padded), work.squares


@compiled
def linearise_stored(fit: Fit) -> bool:
    state = fit.state
    if sum_products(fit, STORED, state.p, state.rows, fit.problem.n, fit.problem.has_loss) == math.inf:
        return False
    adopt_products(fit, STORED)
    return True


@compiled
def linearise_exactly(fit: Fit) -> bool:
    """False if the model or its derivatives are not finite at p."""
    problem, state = fit.problem, fit.state
    state.n_jacobians += 1
    cost = sum_products(fit, problem.jacobian, state.p, state.rows, problem.n, problem.has_loss)
    if cost == math.inf:
        return False
    state.cost = cost
    state.jacobian, state.jacobian_error = Jacobian.EXACT, 0.0
    adopt_products(fit, problem.jacobian)
    return True


@compiled
def differences_are_loose(fit: Fit) -> bool:
    state = fit.state
    if state.careful:
        return False
    if not math.isnan(fit.problem.dp[0]):
        return not fit.strategy.trusts_steps
    return state.jacobian_error * max(state.condition, 100.0) > _LOOSE_DIFFERENCES


@compiled
def linearise_by_differences(fit: Fit) -> bool:
    state = fit.state
    state.n_jacobians += 1
    difference_jacobian(fit)
    state.jacobian = Jacobian.DIFFERENCE
    return linearise_stored(fit)


@compiled
def refresh_jacobian(fit: Fit) -> bool:
    fit.state.poor_steps = 0
    return linearise_by_differences(fit) if uses_differences(fit) else linearise_exactly(fit)


@inlined
def variance(fit: Fit) -> float:
    """The square of the smallest error of a datum that the result could rest on."""
    estimate = fit.state.cost / max(1, fit.state.n_rows - fit.problem.n)
    return min(estimate, 1.0) if fit.problem.absolute_sigma else estimate


@inlined
def offset(fit: Fit, promise: float) -> float:
    """The distance to the linear model's minimum, in standard errors; Bates & Watts's relative offset."""
    return math.sqrt(promise / variance(fit)) if promise > 0 else 0.0
