"""The Levenberg-Marquardt loop. Every method is a `Strategy` for it."""

from __future__ import annotations

import math

from fitd.codes import Stop
from fitd.solver.core.attempts import begin_next_attempt, end_attempt, is_outdone, record_iteration
from fitd.solver.core.damping import update_damping, update_scaling
from fitd.solver.core.differences import broyden_update, keep_trial_residuals
from fitd.solver.core.factor import minimise
from fitd.solver.core.jit import compiled, load_strategy
from fitd.solver.core.linearise import (
    adopt_products,
    differences_are_loose,
    linearise_stored,
    offset,
    refresh_jacobian,
    uses_differences,
)
from fitd.solver.core.residuals import cost_at
from fitd.solver.core.step import (
    accelerate,
    back_off,
    evaluate_trial,
    extrapolate,
    gain_ratio,
    go_to,
    is_acceptable,
    looks_ahead,
    move,
    propose_step,
    search_line,
    stretch,
    wants_acceleration,
)
from fitd.solver.core.stopping import (
    BROYDEN_REACH,
    LAST_STEP,
    convergence,
    exhaustion,
    makes_no_headway,
    verdict_on_stall,
)
from fitd.solver.core.vectors import add_multiple, copy
from fitd.solver.layout import Vector
from fitd.solver.structs import Damping, Fit, Jacobian


@compiled
def return_to(fit: Fit, p: Vector, cost: float) -> None:
    """Make an earlier point the current one."""
    go_to(fit, p, cost)
    fit.state.jacobian = Jacobian.STALE
    if uses_differences(fit):
        cost_at(fit, p, fit.state.rows.below(fit.problem.n))


@compiled
def _ensure_jacobian(fit: Fit) -> bool:
    """A point where the derivatives are not finite counts as a rejected step."""
    state = fit.state
    if state.jacobian != Jacobian.STALE:
        return True
    if not refresh_jacobian(fit):
        if state.previous_cost == math.inf:
            state.jacobian = Jacobian.STALE
            return False
        add_multiple(-1.0, state.previous, state.p, fit.work.velocity, fit.problem.n)
        return_to(fit, state.previous, state.previous_cost)
        copy(state.p, state.best, fit.problem.n_values)
        state.best_cost, state.previous_cost = state.cost, math.inf
        fit.work.trial_cost = math.inf
        for _ in range(3):
            update_damping(fit, -math.inf, False, 1.0)
        state.rejections += 1
        if not refresh_jacobian(fit):
            state.jacobian = Jacobian.STALE
            return False
    update_scaling(fit)
    return True


@compiled
def _wants_broyden(fit: Fit) -> bool:
    state = fit.state
    if fit.strategy.broyden_rank == 0 or not uses_differences(fit):
        return False
    if fit.settings.gavin:  # section 4.1.2
        return state.iteration % (2 * fit.problem.n) != 0
    return state.poor_steps < fit.strategy.broyden_refresh and offset(fit, state.promise) > 3 * BROYDEN_REACH


@compiled
def _accept_step(fit: Fit, accelerated: bool) -> None:
    state, work, size = fit.state, fit.work, fit.problem.n_values
    is_true, by_broyden = state.jacobian != Jacobian.BROYDEN, _wants_broyden(fit)
    if by_broyden:
        broyden_update(fit, accelerated)
    if uses_differences(fit):
        keep_trial_residuals(fit)
    copy(state.p, state.previous, size)
    copy(work.velocity, state.last_velocity, size)
    copy(work.newton, state.last_newton, size)
    if state.promise <= state.noise and not state.promise < 0.9 * state.least_promise:
        state.blind_steps += 1
    state.previous_cost, state.previous_promise = state.cost, state.promise
    if is_true:
        state.least_promise = min(state.promise, state.least_promise)
    go_to(fit, work.trial, work.trial_cost)
    if state.cost <= state.best_cost + state.noise:
        copy(state.p, state.best, size)
        state.best_cost = state.cost
    state.rejections = 0
    state.window_steps += 1
    if looks_ahead(fit):
        adopt_products(fit, fit.problem.jacobian)
        update_scaling(fit)
    elif not (by_broyden and linearise_stored(fit)):
        state.jacobian = Jacobian.STALE


@compiled
def _take_last_step(fit: Fit) -> None:
    """Within the tolerance the linear model is as good as a call: its step gains digits at no cost."""
    state, work, n = fit.state, fit.work, fit.problem.n
    if fit.problem.has_loss:  # a step without a call might make a rate of counts negative
        return
    if state.iteration >= fit.settings.max_iterations or offset(fit, state.promise) > LAST_STEP:
        return
    minimise(state.free, n, work.velocity)
    for j in range(n):
        ahead = state.p[j] + work.velocity[j]
        within = fit.problem.lower[j] < ahead < fit.problem.upper[j] or work.velocity[j] == 0
        if not within or (state.orthogonal and abs(work.velocity[j]) > 1e-4 * abs(ahead)):
            return
    move(fit, work.velocity, 1.0, state.p)
    state.cost -= state.promise
    state.iteration += 1
    record_iteration(fit, math.nan, True, state.jacobian)


@compiled
def _conclude(fit: Fit, verdict: Stop) -> None:
    """End the attempt, unless the verdict rests on an estimate, on rough differences or on a point uphill."""
    state = fit.state
    if state.jacobian == Jacobian.BROYDEN:
        state.jacobian = Jacobian.STALE
        state.rejections = state.blind_steps = 0
        state.last_step = math.inf
    elif state.best_cost < state.cost - state.noise:
        return_to(fit, state.best, state.best_cost)
        state.timid = True
    elif state.jacobian == Jacobian.DIFFERENCE and differences_are_loose(fit):
        state.jacobian = Jacobian.STALE
        state.careful = True
    else:
        end_attempt(fit, verdict)
        if state.stop == Stop.OFFSET:
            _take_last_step(fit)


@compiled
def _give_way(fit: Fit) -> None:
    if not begin_next_attempt(fit):
        fit.state.stop = Stop.STALLED


@compiled
def _iterate(fit: Fit) -> None:
    state, work = fit.state, fit.work
    jacobian, gain, step_length = state.jacobian, math.nan, 1.0
    propose_step(fit)
    if not abs(work.predicted) > state.noise and state.rejections > 0 and state.promise > state.noise:
        _conclude(fit, verdict_on_stall(fit))
        return
    if fit.strategy.optimistic and state.damping > 0:  # the step is too long to take on trust
        _give_way(fit)
        return
    state.iteration += 1
    state.estimated = jacobian == Jacobian.BROYDEN
    extrapolated = extrapolate(fit)
    accelerated = not extrapolated and wants_acceleration(fit)
    work.trial_cost, backed_off = math.inf, False
    if not accelerated or accelerate(fit):
        evaluate_trial(fit)
        if work.trial_cost == math.inf and fit.problem.has_loss and not looks_ahead(fit):
            accelerated, backed_off = False, True
            back_off(fit)
        if fit.strategy.damping == Damping.GAVIN_2:
            step_length = search_line(fit)
        gain = gain_ratio(fit)
        if fit.strategy.stretch and not (backed_off or uses_differences(fit)):
            gain = stretch(fit, gain)
    accepted = is_acceptable(fit, gain)
    if jacobian == Jacobian.BROYDEN and not gain > 0.25:  # after a true Jacobian, the step was too long
        state.poor_steps += 1
    undamped = state.damping == 0 and jacobian != Jacobian.BROYDEN and not backed_off
    worn = jacobian == Jacobian.BROYDEN and state.poor_steps >= fit.strategy.broyden_refresh
    excused = extrapolated or (worn and not fit.settings.gavin)
    if not excused or gain > 0.75:  # otherwise the damping is not to blame
        update_damping(fit, gain, accepted, step_length)
    if accepted:
        state.newton_steps = state.newton_steps + 1 if undamped else 0
        _accept_step(fit, accelerated)
    else:
        state.rejections += 1
        if looks_ahead(fit) or worn or (jacobian == Jacobian.BROYDEN and fit.settings.gavin):
            state.jacobian = Jacobian.STALE
    record_iteration(fit, gain, accepted, jacobian)
    if fit.strategy.optimistic and not accepted:
        _give_way(fit)


@compiled
def _stop_or_iterate(fit: Fit) -> None:
    verdict = convergence(fit)
    if verdict != Stop.RUNNING:
        _conclude(fit, verdict)
        return
    fit.state.stop = exhaustion(fit)
    if fit.state.stop != Stop.RUNNING:
        return
    if fit.state.iteration - fit.state.attempt_began >= fit.strategy.max_iterations or is_outdone(fit):
        _conclude(fit, Stop.STALLED)
    elif makes_no_headway(fit):
        _conclude(fit, verdict_on_stall(fit))
    else:
        _iterate(fit)


@compiled
def advance(fit: Fit, budget: int) -> None:
    """Run up to `budget` iterations, or until the history is full; the state can be saved between any two calls."""
    state, work = fit.state, fit.work
    load_strategy(fit.strategy, fit.settings.strategies, state.attempt)
    copy(state.p, work.trial, fit.problem.n_values)  # for the constants at the end
    copy(state.p, work.probe, fit.problem.n_values)
    for _ in range(budget):
        if state.stop != Stop.RUNNING or 0 < work.history_capacity < work.history_size + 3:
            return
        if _ensure_jacobian(fit):
            _stop_or_iterate(fit)
        else:
            end_attempt(fit, Stop.STALLED)
        if work.failed:
            state.stop = Stop.MODEL_ERROR
