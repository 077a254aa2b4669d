"""The scaling matrix, and the papers' rules for λ and for the trust radius."""

from __future__ import annotations

import math

from fitd.native.jit import compiled, inlined
from fitd.native.vectors import scaled_dot
from fitd.solver.core.projection import is_unbounded, projects
from fitd.solver.structs import Damping, Fit, Scaling


@compiled
def uses_radius(fit: Fit) -> bool:
    return fit.strategy.damping == Damping.TRUST_REGION or fit.strategy.damping == Damping.STEP_BOUND


@compiled
def update_scaling(fit: Fit) -> None:
    """Transtrum & Sethna (2012), section 2.2."""
    state, rule = fit.state, fit.strategy.scaling
    for j in range(fit.problem.n):
        if rule == Scaling.IDENTITY:
            state.scale[j] = 1.0
        elif rule == Scaling.MARQUARDT:
            state.scale[j] = state.curvature[j]
        elif rule == Scaling.MORE:
            state.scale[j] = max(state.scale[j], state.curvature[j])
        elif rule == Scaling.MORE_FLOOR:
            state.scale[j] = max(state.scale[j], state.curvature[j], fit.strategy.scaling_floor)
        else:  # each parameter moves in proportion to its size, so none can run off along a plateau
            size = max(abs(state.p[j]), 0.05 * abs(state.origin[j]))
            if state.origin[j] == 0 and state.curvature[j] > 0:
                size = max(size, math.sqrt(state.cost / state.curvature[j]))
            state.scale[j] = 1 / (size * size) if size > 1e-150 else 0.0
    if projects(fit):
        for k in range(fit.problem.n_linear):
            j = int(fit.problem.linear[k])
            if is_unbounded(fit, j):
                state.scale[j] = 0.0


@compiled
def start_damping(fit: Fit) -> None:
    """Nielsen, eq. 3.5, in the scaled parameters."""
    state, strategy, n = fit.state, fit.strategy, fit.problem.n
    steepest = 0.0
    for j in range(n):
        if state.scale[j] > 0:
            steepest = max(steepest, state.curvature[j] / state.scale[j])
    state.damping = strategy.initial_damping * steepest
    if strategy.damping == Damping.TRIAL:  # λ/ν is tried first, then λ, λν, ...
        state.damping /= strategy.up
    elif strategy.damping == Damping.GAUSS_NEWTON:
        state.damping = 0.0
    state.growth = 2.0
    state.radius = 1.0
    if uses_radius(fit):
        size = math.sqrt(scaled_dot(state.p, state.p, state.scale, n))
        state.radius = strategy.initial_radius * (size if size > 0 else math.sqrt(state.cost))


@inlined
def _update_radius(fit: Fit, gain: float, accepted: bool) -> None:
    state, strategy = fit.state, fit.strategy
    length = math.sqrt(scaled_dot(fit.work.velocity, fit.work.velocity, state.scale, fit.problem.n))
    if not 0 < length < math.inf:
        length = state.radius
    if strategy.damping == Damping.STEP_BOUND:  # Transtrum & Sethna (2012), section 2.1
        state.radius = state.radius * strategy.down if accepted else min(state.radius, length) / strategy.up
    elif not gain > 0.25:  # Moré (1978), section 7
        shrink = 0.5 if gain >= 0 or math.isnan(gain) else max(0.1, 1 / (2 - gain))
        state.radius = shrink * min(state.radius, length)
    elif gain >= 0.75 or state.damping == 0:
        state.radius = max(state.radius, 2 * length)


@compiled
def update_damping(fit: Fit, gain: float, accepted: bool) -> None:
    """Must run while `state.cost` is still that before the step."""
    state, strategy, rule = fit.state, fit.strategy, fit.strategy.damping
    if uses_radius(fit):
        _update_radius(fit, gain, accepted)
    elif rule == Damping.GAUSS_NEWTON:  # no λ: a failed step is halved
        state.radius = 1.0 if accepted else state.radius / 2
    elif rule == Damping.GAVIN_1:  # Gavin, section 4.1.1
        state.damping = max(state.damping / strategy.down, 1e-7) if accepted else min(state.damping * strategy.up, 1e7)
    elif rule == Damping.GAVIN_2:
        change, step_length = abs(fit.work.trial_cost - state.cost), fit.work.step.length
        if accepted:
            state.damping = max(state.damping / (1 + step_length), 1e-7)
        else:
            state.damping += change / (2 * step_length) if change < math.inf else state.damping * strategy.up
    elif rule == Damping.GAVIN_3 or rule == Damping.NIELSEN:  # Nielsen, algorithm 3.6
        if accepted:
            excess = 2 * max(gain, 0.0) - 1
            state.damping *= max(1 / strategy.down, 1 - excess * excess * excess)
            state.growth = 2.0
        else:
            state.damping *= state.growth
            state.growth *= 2
    elif rule == Damping.GAIN_RATIO:  # Nielsen, eq. 3.4
        if not (accepted and gain >= 0.25):
            state.damping *= strategy.up
        elif gain > 0.75:
            state.damping /= strategy.down
    elif accepted:
        state.damping /= strategy.up if rule == Damping.TRIAL else strategy.down
    else:
        state.damping *= strategy.up
    if state.damping == 0 and not accepted and not uses_radius(fit) and rule != Damping.GAUSS_NEWTON:
        for j in range(fit.problem.n):  # no factor lifts λ from zero
            if state.scale[j] > 0:
                state.damping = max(state.damping, 1e-9 * state.curvature[j] / state.scale[j])
