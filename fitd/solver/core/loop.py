"""The Levenberg-Marquardt loop. Every method is a `Strategy` for it."""

from __future__ import annotations

import math

from fitd.native.jit import compiled
from fitd.native.layout import Vector
from fitd.native.vectors import add_multiple, copy
from fitd.solver.core.attempts import begin_next_attempt, end_attempt, is_outdone, load_strategy, record_iteration
from fitd.solver.core.broyden import blames_estimate, broyden_update, drops_estimate, note_wear, wants_broyden
from fitd.solver.core.damping import update_damping, update_scaling
from fitd.solver.core.differences import keep_trial_residuals
from fitd.solver.core.factor import minimise
from fitd.solver.core.linearise import (
    adopt_products,
    differences_are_loose,
    linearise_stored,
    offset,
    refresh_jacobian,
    uses_differences,
)
from fitd.solver.core.residuals import cost_at
from fitd.solver.core.step import go_to, move, propose_step
from fitd.solver.core.stopping import (
    LAST_STEP,
    convergence,
    exhaustion,
    makes_no_headway,
    may_step_blind,
    verdict_on_stall,
)
from fitd.solver.core.trial import bend_step, judge_step, looks_ahead, try_step
from fitd.solver.structs import Fit, Jacobian
from fitd.values.codes import Stop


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
        fit.work.trial_cost, fit.work.step.length = math.inf, 1.0
        for _ in range(3):
            update_damping(fit, -math.inf, False)
        state.rejections += 1
        if not refresh_jacobian(fit):
            state.jacobian = Jacobian.STALE
            return False
    update_scaling(fit)
    return True


@compiled
def _adapt_damping(fit: Fit) -> None:
    state, step = fit.state, fit.work.step
    note_wear(fit)
    if step.accepted:
        undamped = state.damping == 0 and step.jacobian != Jacobian.BROYDEN and not step.backed_off
        state.newton_steps = state.newton_steps + 1 if undamped else 0
    if step.gain > 0.75 or not (step.extrapolated or blames_estimate(fit)):  # otherwise the damping is not to blame
        update_damping(fit, step.gain, step.accepted)


@compiled
def _reject_step(fit: Fit) -> None:
    fit.state.rejections += 1
    if looks_ahead(fit) or drops_estimate(fit):  # the trial's Jacobian has taken the place of this point's
        fit.state.jacobian = Jacobian.STALE


@compiled
def _accept_step(fit: Fit) -> None:
    state, work, size = fit.state, fit.work, fit.problem.n_values
    is_true, by_broyden = state.jacobian != Jacobian.BROYDEN, wants_broyden(fit)
    if by_broyden:
        broyden_update(fit)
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
    if not may_step_blind(fit):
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
def _gives_way(fit: Fit, is_doubtful: bool) -> bool:
    """An optimistic strategy leaves the fit to the next at the first step that is damped or rejected."""
    if not (fit.strategy.optimistic and is_doubtful):
        return False
    if not begin_next_attempt(fit):
        fit.state.stop = Stop.STALLED
    return True


@compiled
def _is_stalled(fit: Fit) -> bool:
    """Whether rejections have shrunk the step until rounding hides its gain, short of the minimum."""
    state = fit.state
    return not abs(fit.work.predicted) > state.noise and state.rejections > 0 and state.promise > state.noise


@compiled
def _iterate(fit: Fit) -> None:
    step = fit.work.step
    propose_step(fit)
    if _is_stalled(fit):
        _conclude(fit, verdict_on_stall(fit))
        return
    if _gives_way(fit, fit.state.damping > 0):
        return
    fit.state.iteration += 1
    if bend_step(fit):
        try_step(fit)
    accepted = judge_step(fit)
    _adapt_damping(fit)
    if accepted:
        _accept_step(fit)
    else:
        _reject_step(fit)
    record_iteration(fit, step.gain, accepted, step.jacobian)
    _gives_way(fit, not accepted)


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
def advance(fit: Fit, budget: int) -> int:
    """Run up to `budget` iterations, or until the history is full, and give their number."""
    state, work = fit.state, fit.work
    load_strategy(fit)
    copy(state.p, work.trial, fit.problem.n_values)  # for the constants at the end
    copy(state.p, work.probe, fit.problem.n_values)
    for used in range(budget):
        if state.stop != Stop.RUNNING or 0 < work.history_capacity < work.history_size + 3:
            return used
        if _ensure_jacobian(fit):
            _stop_or_iterate(fit)
        else:
            end_attempt(fit, Stop.STALLED)
        if work.failed:
            state.stop = Stop.MODEL_ERROR
    return max(budget, 0)
