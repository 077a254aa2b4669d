"""The Jacobian of a source that has none, by differences."""

from __future__ import annotations

import math

from fitd.native.jit import compiled
from fitd.native.layout import Vector
from fitd.native.vectors import add_multiple, copy, dot, fill
from fitd.solver.core.residuals import fetch
from fitd.solver.structs import RAW, ROW_COST, WORKING, Fit


@compiled
def _residuals_with(fit: Fit, j: int, value: float) -> Vector:
    work = fit.work
    if value == fit.state.p[j] and not fit.problem.is_censored:
        return fit.state.rows[fit.problem.n + RAW]
    copy(fit.state.p, work.probe, fit.problem.n_values)
    work.probe[j] = value
    fetch(fit, fit.problem.values, work.probe, 0, work.probe_rows)
    return work.probe_rows[WORKING if fit.problem.is_censored else RAW]


@compiled
def _difference(fit: Fit, j: int, behind: float, ahead: float, column: Vector) -> float:
    """The slope between two offsets from p, kept within the bounds; Gavin, eqs. 17 and 18. Gives its norm."""
    problem, here = fit.problem, fit.state.p[j]
    low = min(max(here + behind, problem.lower[j]), problem.upper[j])
    high = min(max(here + ahead, problem.lower[j]), problem.upper[j])
    if low == high:
        fill(column, 0.0, problem.padded)
        return 0.0
    copy(_residuals_with(fit, j, low), column, problem.padded)
    there = _residuals_with(fit, j, high)
    for i in range(problem.padded):
        column[i] = (there[i] - column[i]) / (high - low)
    return math.sqrt(dot(column, column, problem.padded))


@compiled
def _one_sided(fit: Fit, j: int, step: float, column: Vector) -> float:
    """Step to the other side if a bound is in the way or the model is not finite."""
    problem, here = fit.problem, fit.state.p[j]
    above, below = problem.upper[j] - here, here - problem.lower[j]
    if (step > above and below > above) or (-step > below and above > below):
        step = -step
    norm = _difference(fit, j, 0.0, step, column)
    return norm if norm < math.inf else _difference(fit, j, 0.0, -step, column)


@compiled
def _reach(fit: Fit, j: int, norm: float) -> float:
    """How far the parameter moves before the model bends: its own size, unless that would change the whole signal."""
    state = fit.state
    signal = math.sqrt(max(state.variation, state.cost))
    if state.variation <= 1e-24 * state.magnitude:  # no signal: only the parameters tell how large the terms are
        signal = max(signal, math.sqrt(state.magnitude), state.rounding / fit.problem.precision)
    return min(signal / norm, max(abs(state.p[j]), math.sqrt(state.cost) / norm, 1e-9 * signal / norm))


@compiled
def _suited_step(fit: Fit, j: int, norm: float) -> float:
    """The step at which rounding and truncation are equal, for a column of this norm."""
    state, precision = fit.state, fit.problem.precision
    size = max(math.sqrt(max(state.magnitude, state.cost)), abs(state.p[j]) * norm)
    rounding = max(state.rounding, precision * size)
    step = max(2 * math.sqrt(rounding / norm) * math.sqrt(_reach(fit, j, norm)), 4 * precision * abs(state.p[j]))
    return step if step > 0 else math.sqrt(precision)


@compiled
def _forward_column(fit: Fit, j: int) -> tuple[float, float]:
    """Difference with a step that suits the parameter, found by trial if need be. Gives the step and the error."""
    state, column, least_error = fit.state, fit.state.rows[j], math.sqrt(fit.problem.precision)
    size = abs(state.p[j]) if state.p[j] != 0 else 1.0
    largest = max(size, 1.0, 1e-4 * math.sqrt(state.magnitude))  # an offset must show beside huge data
    step = least_error * size
    if state.curvature[j] > 0:
        step = _suited_step(fit, j, math.sqrt(state.curvature[j]))
    for _ in range(7):
        norm = _one_sided(fit, j, step, column)
        if norm == 0:
            if step >= 1e-2 * largest:
                break
            step = 1e6 * step if step < 1e-2 * max(size, 1.0) else 1e-2 * largest
        else:
            suited = min(_suited_step(fit, j, norm), 1e4 * step) if norm < math.inf else 1e-6 * step
            if 1e-2 * step < suited < 1e2 * step:
                error = max(step, suited * suited / step) / (2 * _reach(fit, j, norm))
                return step, max(
                    error, least_error
                ) if error < 0.1 else least_error  # noise must not discredit the others
            if suited > largest * 1e12:
                break
            step = suited
    return step, least_error


@compiled
def _careful_column(fit: Fit, j: int) -> float:
    """Central differences at growing steps, keeping the one that best agrees with the next. Gives its error."""
    count, column = fit.problem.padded, fit.state.rows[j]
    last, new = fit.work.spare_rows[0], fit.work.spare_rows[1]
    step, rough = _forward_column(fit, j)
    step *= 0.08 / math.exp(math.log(rough) / 3)  # a decade under the best central step
    if not _difference(fit, j, -step, step, last) < math.inf:
        return rough
    least = math.inf
    for _ in range(9):
        step *= 10
        norm = _difference(fit, j, -step, step, new)
        if not norm < math.inf:
            break
        add_multiple(-1.0, new, last, last, count)
        error = math.sqrt(dot(last, last, count)) / norm
        if error < least:
            least = error
            add_multiple(1.0, new, last, column, count)
        if error > 10 * least or least < 1e-14:
            break
        copy(new, last, count)
    return least if least < 1e-2 else 0.0  # a column that is all noise must not discredit the others


@compiled
def difference_jacobian(fit: Fit) -> None:
    """Fill the Jacobian's rows; the residuals' rows must be those at p."""
    problem, state = fit.problem, fit.state
    error = 0.0
    for j in range(problem.n):
        step = problem.dp[j] * (1 + abs(state.p[j]))  # Gavin, section 4.1.2
        if state.careful:
            error = max(error, _careful_column(fit, j))
        elif step > 0:
            if not _difference(fit, j, -step, step, state.rows[j]) < math.inf:
                _one_sided(fit, j, step, state.rows[j])
        elif step < 0:
            _one_sided(fit, j, step, state.rows[j])
        else:
            error = max(error, _forward_column(fit, j)[1])
    state.jacobian_error = error
    state.n_difference_jacobians += 1


@compiled
def keep_trial_residuals(fit: Fit) -> None:
    for k in range(ROW_COST + 1 if fit.problem.has_loss else 1):
        copy(fit.work.trial_rows[k], fit.state.rows[fit.problem.n + k], fit.problem.padded)
