"""Proposing a step, trying it, and judging it."""

from __future__ import annotations

import math

from fitd.solver.core.damping import uses_radius
from fitd.solver.core.factor import duplicate, fall_at, hold, include, minimise, product, solve
from fitd.solver.core.jit import compiled
from fitd.solver.core.linearise import offset, uses_differences
from fitd.solver.core.projection import project, projects
from fitd.solver.core.residuals import STORED, cost_at, fetch, is_resident, sum_products
from fitd.solver.core.vectors import add_multiple, copy, dot, fill, multiply, scaled_dot
from fitd.solver.layout import Vector
from fitd.solver.structs import RAW, ROW_FACTOR, Damping, Fit, Jacobian

_PROBE = 0.1  # Transtrum & Sethna (2012), h of eq. 19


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
def _shorten(fit: Fit, length: float) -> None:
    work, n = fit.work, fit.problem.n
    move(fit, work.velocity, length, work.trial)
    add_multiple(-1.0, fit.state.p, work.trial, work.velocity, n)


@compiled
def propose_step(fit: Fit) -> None:
    """Set the velocity, the trial point, the predicted fall and the relative size of the step."""
    state, work, n, rule = fit.state, fit.work, fit.problem.n, fit.strategy.damping
    if rule == Damping.GRADIENT_DESCENT:  # Gavin, eq. 7
        for j in range(n):
            moves = state.free.pivots[j] > 0 and state.scale[j] > 0
            work.velocity[j] = -state.gradient[j] / (state.damping * state.scale[j]) if moves else 0.0
        _shorten(fit, 1.0)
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
            _shorten(fit, state.radius)
    move(fit, work.velocity, 1.0, work.trial)
    work.predicted = fall_at(state.free, n, work.velocity)
    if fit.settings.step_tolerance > 0:
        largest = length = size = 0.0
        for j in range(n):
            if work.velocity[j] != 0:
                largest = max(largest, abs(work.velocity[j] / state.p[j]))
            length += work.velocity[j] ** 2
            size += state.p[j] ** 2
        nielsen = math.sqrt(length) / (math.sqrt(size) + fit.settings.step_tolerance)  # his eq. 2.1b'
        state.last_step = nielsen if rule == Damping.NIELSEN else largest


@compiled
def extrapolate(fit: Fit) -> bool:
    """Large residuals make Gauss-Newton steps shrink only by a constant ratio: leap to where they lead.

    This is Anderson's (1965) mixing of the last two steps, in the metric of JᵀJ.
    """
    state, work, n = fit.state, fit.work, fit.problem.n
    copy(work.velocity, work.newton, n)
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
            multiply(bend, rows[n + ROW_FACTOR], weighted, count)
            multiply(weighted, rows[n + ROW_FACTOR], weighted, count)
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


@compiled
def looks_ahead(fit: Fit) -> bool:
    """Whether the trial's pass over the data also gives its Jacobian."""
    return fit.strategy.optimistic and not uses_differences(fit)


@compiled
def evaluate_trial(fit: Fit) -> None:
    problem, work = fit.problem, fit.work
    for j in range(problem.n):
        if not abs(work.trial[j]) < math.inf:
            work.trial_cost = math.inf
            return
    if projects(fit):
        project(fit, work.trial, False)
    if looks_ahead(fit):
        fit.state.n_jacobians += 1
        work.trial_cost = sum_products(fit, problem.jacobian, work.trial, fit.state.rows, problem.n, problem.has_loss)
    else:
        work.trial_cost = cost_at(fit, work.trial, work.trial_rows)


@compiled
def back_off(fit: Fit) -> None:
    """Shorten a step that made a rate of counts negative, and stop well short of that edge.

    The weight of an empty bin grows as its rate falls, so these are the steps of Dikin's affine scaling.
    """
    for _ in range(20):
        _shorten(fit, 0.7)
        evaluate_trial(fit)
        if fit.work.trial_cost < math.inf:
            _shorten(fit, 0.7)
            evaluate_trial(fit)
            break
    fit.work.predicted = fall_at(fit.state.free, fit.problem.n, fit.work.velocity)


@compiled
def search_line(fit: Fit) -> float:
    """Gavin's quadratic update, section 4.1.1: try the step again at his α, and give α."""
    state, work, n = fit.state, fit.work, fit.problem.n
    slope = 0.0
    for j in range(n):
        slope -= state.gradient[j] * work.velocity[j]
    length = slope / ((work.trial_cost - state.cost) / 2 + 2 * slope)
    if not 0.1 < length < math.inf:  # a shorter step makes no headway
        length = 0.1
    _shorten(fit, length)
    work.predicted = fall_at(state.free, n, work.velocity)
    evaluate_trial(fit)
    return length


@compiled
def gain_ratio(fit: Fit) -> float:
    """Nielsen, eq. 3.2. A change that is lost in rounding says nothing against the linear model."""
    fall = fit.state.cost - fit.work.trial_cost
    if fit.work.predicted <= fit.state.noise:
        return 1.0 if fall >= -fit.state.noise else -math.inf
    return fall / fit.work.predicted


@compiled
def is_acceptable(fit: Fit, gain: float) -> bool:
    state, strategy, work, n = fit.state, fit.strategy, fit.work, fit.problem.n
    if gain > strategy.min_gain:
        return True
    if strategy.bold_power == 0 or state.timid or work.trial_cost == math.inf:
        return False
    # Transtrum & Sethna (2012), eqs. 20 to 22
    new, old = work.velocity, state.last_velocity
    lengths = math.sqrt(scaled_dot(new, new, state.scale, n)) * math.sqrt(scaled_dot(old, old, state.scale, n))
    turn = 1 - scaled_dot(new, old, state.scale, n) / lengths
    if strategy.bold_power == 2:
        turn *= turn
    return turn * work.trial_cost <= (state.best_cost if strategy.bold_against_best else state.cost)


@compiled
def go_to(fit: Fit, p: Vector, cost: float) -> None:
    copy(p, fit.state.p, fit.problem.n_values)
    fit.state.cost = cost


@compiled
def stretch(fit: Fit, gain: float) -> float:
    """While the radius is all that holds a good step back, double it before a new Jacobian is spent.

    Dennis & Schnabel (1983), section 6.4.3. Gives the gain of the step that is kept.
    """
    state, work, n = fit.state, fit.work, fit.problem.n
    for _ in range(8):
        if not (state.damping > 0 and gain > 0.75) or state.rejections > 0:
            break
        cost, damping = work.trial_cost, state.damping
        copy(work.trial, work.kept, n)
        copy(work.velocity, work.newton, n)
        state.radius *= 2
        propose_step(fit)
        work.trial_cost = math.inf
        if not wants_acceleration(fit) or accelerate(fit):
            evaluate_trial(fit)
        if not work.trial_cost < cost:
            state.radius /= 2
            work.trial_cost, state.damping = cost, damping
            copy(work.kept, work.trial, n)
            copy(work.newton, work.velocity, n)
            return 0.5
        gain = gain_ratio(fit)
        copy(work.velocity, work.newton, n)
    return gain
