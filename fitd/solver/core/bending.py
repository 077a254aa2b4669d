"""Corrections to a proposed step, from the steps before it or from the model's curvature."""

from __future__ import annotations

from fitd.native.jit import compiled
from fitd.native.vectors import add_multiple, dot, fill, multiply, scaled_dot
from fitd.solver.core.factor import product, solve
from fitd.solver.core.linearise import offset
from fitd.solver.core.residuals import STORED, fetch, is_resident
from fitd.solver.core.step import move
from fitd.solver.structs import RAW, ROW_WEIGHT, Damping, Fit, Jacobian

_PROBE = 0.1  # Transtrum & Sethna (2012), h of eq. 19


@compiled
def extrapolate(fit: Fit) -> bool:
    """Large residuals make Gauss-Newton steps shrink only by a constant ratio: leap to where they lead.

    This is Anderson's (1965) mixing of the last two steps, in the metric of JᵀJ.
    """
    state, work, n = fit.state, fit.work, fit.problem.n
    for j in range(n):  # a whole lane would have to wait for these to be stored
        work.newton[j] = work.velocity[j]
    if not fit.strategy.extrapolate or state.newton_steps == 0 or state.damping > 0 or state.rejections > 0:
        return False
    is_slow = 1e-3 * state.previous_promise < state.promise < 2 * state.previous_promise
    if not is_slow or state.previous_promise > 0.1 * state.cost or state.jacobian == Jacobian.BROYDEN:
        return False
    change, step = work.solution, work.acceleration
    add_multiple(-1.0, state.last_newton, work.newton, change, n)
    share = product(state.free, n, work.newton, change) / product(state.free, n, change, change)
    if not -10 < share < 0.9:
        return False
    for j in range(n):
        held = state.free.pivots[j] == 0
        step[j] = 0.0 if held else work.newton[j] - share * (state.p[j] - state.previous[j] + change[j])
    move(fit, step, 1.0, work.trial)
    return True


@compiled
def wants_acceleration(fit: Fit) -> bool:
    """Near the minimum the correction is lost in rounding, and is not worth a call."""
    fit_for_it = fit.strategy.accelerate and fit.strategy.damping != Damping.GRADIENT_DESCENT
    fit_for_it &= not fit.problem.is_censored
    return fit_for_it and fit.work.predicted > 1e3 * fit.state.noise and offset(fit, fit.state.promise) > 1e-2


@compiled
def accelerate(fit: Fit) -> bool:
    """Bend the step along the geodesic; Transtrum & Sethna (2012), eqs. 14, 15 and 19. False if it bends too much."""
    problem, state, work, n = fit.problem, fit.state, fit.work, fit.problem.n
    rows, bend, acceleration = state.rows, work.probe_rows[RAW], work.acceleration
    move(fit, work.velocity, _PROBE, work.probe)
    fill(acceleration, 0.0, n)
    if not is_resident(fit):
        state.n_jacobians += 1
    first = 0
    while first < problem.padded:
        fetch(fit, STORED if is_resident(fit) else problem.jacobian, state.p, first, rows)
        count = fetch(fit, problem.values, work.probe, first, work.probe_rows)
        add_multiple(-1.0, rows[n + RAW], bend, bend, count)
        for j in range(n):
            add_multiple(state.p[j] - work.probe[j], rows[j], bend, bend, count)
        add_multiple(2 / _PROBE**2 - 1, bend, bend, bend, count)
        weighted = bend
        if problem.has_loss:
            weighted = work.trial_rows[RAW]
            multiply(bend, rows[n + ROW_WEIGHT], weighted, count)
        for j in range(n):
            acceleration[j] -= dot(rows[j], weighted, count)
        first += count
    solve(work.damped, n, acceleration)
    speed = scaled_dot(work.velocity, work.velocity, state.scale, n)
    if not scaled_dot(acceleration, acceleration, state.scale, n) <= fit.strategy.acceleration_limit**2 * speed:
        return False
    add_multiple(0.5, acceleration, work.velocity, acceleration, n)
    move(fit, acceleration, 1.0, work.trial)
    return True
