"""Trying a proposed step, and judging it, with the refinements that the strategy owns."""

from __future__ import annotations

import math

from fitd.native.jit import compiled, inlined
from fitd.native.vectors import copy, scaled_dot
from fitd.solver.core.bending import accelerate, extrapolate, wants_acceleration
from fitd.solver.core.factor import fall_at
from fitd.solver.core.linearise import uses_differences
from fitd.solver.core.projection import project, projects
from fitd.solver.core.residuals import cost_at, sum_products
from fitd.solver.core.step import propose_step, shorten
from fitd.solver.structs import Damping, Fit, Jacobian


@compiled
def looks_ahead(fit: Fit) -> bool:
    """Whether the trial's pass over the data also gives its Jacobian."""
    return fit.strategy.optimistic and not uses_differences(fit)


@inlined
def _evaluate_trial(fit: Fit) -> None:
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
def _back_off(fit: Fit) -> None:
    """Shorten a step that made a rate of counts negative, and stop well short of that edge.

    The weight of an empty bin grows as its rate falls, so these are the steps of Dikin's affine scaling.
    """
    for _ in range(20):
        shorten(fit, 0.7)
        _evaluate_trial(fit)
        if fit.work.trial_cost < math.inf:
            shorten(fit, 0.7)
            _evaluate_trial(fit)
            break
    fit.work.predicted = fall_at(fit.state.free, fit.problem.n, fit.work.velocity)


@compiled
def _search_line(fit: Fit) -> float:
    """Gavin's quadratic update, section 4.1.1: try the step again at his α, and give α."""
    state, work, n = fit.state, fit.work, fit.problem.n
    slope = 0.0
    for j in range(n):
        slope -= state.gradient[j] * work.velocity[j]
    length = slope / ((work.trial_cost - state.cost) / 2 + 2 * slope)
    if not 0.1 < length < math.inf:  # a shorter step makes no headway
        length = 0.1
    shorten(fit, length)
    work.predicted = fall_at(state.free, n, work.velocity)
    _evaluate_trial(fit)
    return length


@compiled
def _gain_ratio(fit: Fit) -> float:
    """Nielsen, eq. 3.2. A change that is lost in rounding says nothing against the linear model."""
    fall = fit.state.cost - fit.work.trial_cost
    if fit.work.predicted <= fit.state.noise:
        return 1.0 if fall >= -fit.state.noise else -math.inf
    return fall / fit.work.predicted


@compiled
def _is_acceptable(fit: Fit, gain: float) -> bool:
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
def _stretch(fit: Fit, gain: float) -> float:
    """While the radius is all that holds a good step back, double it before a new Jacobian is spent.

    Dennis & Schnabel (1983), section 6.4.3. Gives the gain of the step that is kept.
    """
    state, work, n = fit.state, fit.work, fit.problem.n
    for _ in range(8):
        if not (state.damping > 0 and gain > 0.75) or state.rejections > 0:
            break
        if state.n_evaluations + 5 > fit.settings.max_evaluations:
            break
        cost, damping = work.trial_cost, state.damping
        copy(work.trial, work.kept, n)
        copy(work.velocity, work.newton, n)
        state.radius *= 2
        propose_step(fit)
        work.trial_cost = math.inf
        if not wants_acceleration(fit) or accelerate(fit):
            _evaluate_trial(fit)
        if not work.trial_cost < cost:
            state.radius /= 2
            work.trial_cost, state.damping = cost, damping
            copy(work.kept, work.trial, n)
            copy(work.newton, work.velocity, n)
            return 0.5
        gain = _gain_ratio(fit)
        copy(work.velocity, work.newton, n)
    return gain


@compiled
def bend_step(fit: Fit) -> bool:
    """Extrapolate or accelerate, as the strategy has it. False if the step bends too much to be worth a call."""
    step = fit.work.step
    step.jacobian, step.gain, step.length, step.backed_off = fit.state.jacobian, math.nan, 1.0, False
    fit.state.estimated = step.jacobian == Jacobian.BROYDEN
    fit.work.trial_cost = math.inf
    step.extrapolated = extrapolate(fit)
    step.accelerated = not step.extrapolated and wants_acceleration(fit)
    return not step.accelerated or accelerate(fit)


@compiled
def try_step(fit: Fit) -> None:
    """Find the step's gain. On the way, the strategy may change its length."""
    step = fit.work.step
    _evaluate_trial(fit)
    if fit.work.trial_cost == math.inf and fit.problem.has_loss and not looks_ahead(fit):
        step.accelerated, step.backed_off = False, True
        _back_off(fit)
    if fit.strategy.damping == Damping.GAVIN_2:
        step.length = _search_line(fit)
    step.gain = _gain_ratio(fit)
    if fit.strategy.stretch and not (step.backed_off or uses_differences(fit)):
        step.gain = _stretch(fit, step.gain)


@compiled
def judge_step(fit: Fit) -> bool:
    fit.work.step.accepted = _is_acceptable(fit, fit.work.step.gain)
    return fit.work.step.accepted
