"""Proposing a step: damped or within a radius, and within the bounds."""

from __future__ import annotations

import math

from fitd.native.jit import compiled, inlined
from fitd.native.layout import Vector
from fitd.native.vectors import add_multiple, copy, fill, scaled_dot
from fitd.solver.core.damping import uses_radius
from fitd.solver.core.factor import duplicate, fall_at, hold, include, minimise, solve
from fitd.solver.structs import Damping, Fit


@compiled
def _solve_damped(fit: Fit) -> None:
    """Gavin, eqs. 12 and 13, as the least-squares problem of Nielsen's example 3.3."""
    state, work, n = fit.state, fit.work, fit.problem.n
    duplicate(state.free, work.damped, n)
    if state.damping > 0:
        for j in range(n):
            if state.free.pivots[j] > 0 and state.scale[j] > 0:
                fill(work.row, 0.0, n + 1)
                work.row[j] = 1.0
                include(work.damped, n, work.row, min(state.damping * state.scale[j], 1e300), j)
    minimise(work.damped, n, work.velocity)


@compiled
def _solve_within_radius(fit: Fit) -> None:
    """Find the λ whose step is within a tenth of the radius, or 0 if that is shorter; Moré (1978), section 5."""
    state, work, n = fit.state, fit.work, fit.problem.n
    state.damping = 0.0
    for _ in range(30):
        _solve_damped(fit)
        length = math.sqrt(scaled_dot(work.velocity, work.velocity, state.scale, n))
        if length <= 1.1 * state.radius:
            return
        for j in range(n):
            work.solution[j] = state.scale[j] * work.velocity[j] / length
        solve(work.damped, n, work.solution)
        slope = scaled_dot(work.velocity, work.solution, state.scale, n) / length
        rise = (length - state.radius) / (state.radius * slope)  # Newton's method on 1/length, from below
        state.damping += rise if 0 < rise < math.inf else max(9 * state.damping, 1e-20 * state.cost / state.radius**2)


@compiled
def _is_too_timid(fit: Fit) -> bool:
    """Whether a start far smaller than the data has left a radius within which rounding hides every gain."""
    state = fit.state
    if not (state.damping > 0 and state.iteration == state.attempt_began and 0 < state.radius < 1e150):
        return False
    return (
        state.promise > 1e9 * state.noise and fall_at(state.free, fit.problem.n, fit.work.velocity) < 1e3 * state.noise
    )


@compiled
def _keep_within_bounds(fit: Fit) -> None:
    """Walk along the step; at each bound on the way, hold that parameter there and solve for the others again."""
    problem, state, work, n = fit.problem, fit.state, fit.work, fit.problem.n
    step, corner = work.velocity, work.corner
    fill(corner, 0.0, n)
    for _ in range(n):
        first, share, limit = -1, 1.0, 0.0
        for j in range(n):
            allowed = min(max(step[j], problem.lower[j] - state.p[j]), problem.upper[j] - state.p[j])
            if allowed != step[j] and (allowed - corner[j]) / (step[j] - corner[j]) <= share:
                first, share, limit = j, (allowed - corner[j]) / (step[j] - corner[j]), allowed
        if first < 0:
            return
        for j in range(n):
            corner[j] += share * (step[j] - corner[j])
        corner[first] = limit
        hold(work.damped, n, first, limit, work.row)
        minimise(work.damped, n, step)
        for j in range(n):
            if work.damped.pivots[j] == 0:
                step[j] = corner[j]


@compiled
def move(fit: Fit, step: Vector, length: float, target: Vector) -> None:
    """target = p + length·step. A step that reaches a bound lands on it exactly."""
    problem, p = fit.problem, fit.state.p
    for j in range(problem.n):
        change = length * step[j]
        if change <= problem.lower[j] - p[j]:
            target[j] = problem.lower[j]
        elif change >= problem.upper[j] - p[j]:
            target[j] = problem.upper[j]
        else:
            target[j] = p[j] + change


@compiled
def shorten(fit: Fit, length: float) -> None:
    work, n = fit.work, fit.problem.n
    move(fit, work.velocity, length, work.trial)
    add_multiple(-1.0, fit.state.p, work.trial, work.velocity, n)


@inlined
def _newton_step_will_do(fit: Fit) -> bool:
    """Whether it is within the radius and the bounds. This way it needs no damped copy of the factor."""
    problem, state, step = fit.problem, fit.state, fit.work.velocity
    minimise(state.free, problem.n, step)
    is_within, length = True, 0.0
    for j in range(problem.n):
        is_within &= (problem.lower[j] - state.p[j] < step[j]) & (step[j] < problem.upper[j] - state.p[j])
        length += step[j] * state.scale[j] * step[j]
    return is_within and length <= (1.1 * state.radius) ** 2


@compiled
def _propose_by_rule(fit: Fit) -> None:
    state, work, n, rule = fit.state, fit.work, fit.problem.n, fit.strategy.damping
    if rule == Damping.GRADIENT_DESCENT:  # Gavin, eq. 7
        for j in range(n):
            moves = state.free.pivots[j] > 0 and state.scale[j] > 0
            work.velocity[j] = -state.gradient[j] / (state.damping * state.scale[j]) if moves else 0.0
        shorten(fit, 1.0)
    else:
        if uses_radius(fit):
            _solve_within_radius(fit)
            while _is_too_timid(fit):
                state.radius *= 1e3
                _solve_within_radius(fit)
        else:
            _solve_damped(fit)
        _keep_within_bounds(fit)
        if rule == Damping.GAUSS_NEWTON and state.radius < 1:
            shorten(fit, state.radius)
    move(fit, work.velocity, 1.0, work.trial)
    work.predicted = fall_at(state.free, n, work.velocity)


@compiled
def _measure_step(fit: Fit) -> None:
    state, work, n, rule = fit.state, fit.work, fit.problem.n, fit.strategy.damping
    largest = length = size = 0.0
    for j in range(n):
        if work.velocity[j] != 0:
            largest = max(largest, abs(work.velocity[j] / state.p[j]))
        length += work.velocity[j] ** 2
        size += state.p[j] ** 2
    nielsen = math.sqrt(length) / (math.sqrt(size) + fit.settings.step_tolerance)  # his eq. 2.1b'
    state.last_step = nielsen if rule == Damping.NIELSEN else largest


@inlined
def propose_step(fit: Fit) -> None:
    """Set the velocity, the trial point, the predicted fall and the relative size of the step."""
    state, work = fit.state, fit.work
    if fit.strategy.optimistic and _newton_step_will_do(fit):
        for j in range(fit.problem.n):
            work.trial[j] = state.p[j] + work.velocity[j]
        state.damping, work.predicted = 0.0, state.promise
    else:
        _propose_by_rule(fit)
    if fit.settings.step_tolerance > 0:
        _measure_step(fit)


@compiled
def go_to(fit: Fit, p: Vector, cost: float) -> None:
    copy(p, fit.state.p, fit.problem.n_values)
    fit.state.cost = cost
