"""Beginning an attempt with a strategy, and deciding at its end whether another is needed."""

from __future__ import annotations

import math

from fitd.native.jit import compiled, copier_of, inlined, reader_of
from fitd.native.vectors import copy, fill
from fitd.solver.core.damping import start_damping, update_scaling
from fitd.solver.core.factor import invert
from fitd.solver.core.linearise import (
    NO_EFFECT,
    ON_BOUND,
    UNDETERMINED,
    measure_residuals,
    refresh_jacobian,
    uses_differences,
    variance,
)
from fitd.solver.core.projection import project, projects
from fitd.solver.core.residuals import cost_at
from fitd.solver.core.scan import SCAN_CALLS, is_linear, scan
from fitd.solver.core.step import go_to
from fitd.solver.core.stopping import is_convergence
from fitd.solver.structs import Fit, Jacobian, Origin, Strategy
from fitd.values.codes import Stop

_SAME_COST = 1e-9
_strategy_at, _copy_strategy = reader_of(Strategy), copier_of(Strategy)


@compiled
def load_strategy(fit: Fit) -> None:
    _copy_strategy(_strategy_at(fit.settings.strategies, fit.state.attempt), fit.strategy)


@compiled
def record_iteration(fit: Fit, gain: float, accepted: bool, jacobian: Jacobian) -> None:
    """A row of `fitd.values.record.HISTORY_COLUMNS`, then the parameters."""
    state, work, n = fit.state, fit.work, fit.problem.n
    if work.history_size >= work.history_capacity:
        return
    row = work.history[work.history_size]
    work.history_size += 1
    dof = state.n_rows - n + fit.settings.extra_dof
    reduced = state.cost / dof if dof > 0 else math.nan
    row[0], row[1], row[2], row[3], row[4] = state.iteration, state.n_evaluations, state.cost, reduced, state.damping
    row[5], row[6], row[7], row[8], row[9] = gain, accepted, jacobian.value, fit.strategy.name, state.attempt
    for j in range(n):
        row[10 + j] = state.p[j]


@compiled
def clip(fit: Fit) -> None:
    for j in range(fit.problem.n):
        fit.state.p[j] = min(max(fit.state.p[j], fit.problem.lower[j]), fit.problem.upper[j])


@compiled
def _displace(fit: Fit) -> None:
    """Scatter the start by factors from a low-discrepancy sequence."""
    state = fit.state
    width = fit.strategy.scatter
    for j in range(fit.problem.n):
        phase = (state.attempt * 0.7548776662466927 + 0.5) * (j + 1) * 1.618033988749895
        factor = math.exp(width * (2 * (phase - math.floor(phase)) - 1))
        state.p[j] = state.p[j] * factor if state.p[j] != 0 else factor - 1
    clip(fit)


@compiled
def _nudge(fit: Fit) -> None:
    """Move off a point where the model is finite but a derivative is not, such as the 0 of a square root."""
    problem, p = fit.problem, fit.state.p
    for j in range(problem.n):
        room = problem.upper[j] - problem.lower[j]
        step = 1e-8 * (abs(p[j]) if p[j] != 0 else room if room < math.inf else 1.0)
        p[j] += step if p[j] + step < problem.upper[j] else -step
    clip(fit)


@compiled
def _linearise_here(fit: Fit) -> bool:
    state = fit.state
    if uses_differences(fit):
        state.cost = cost_at(fit, state.p, state.rows.below(fit.problem.n))
        if state.cost == math.inf:
            return False
    return refresh_jacobian(fit)


@compiled
def is_flat(fit: Fit) -> bool:
    """Whether the data are one number throughout, as from a saturated detector."""
    return fit.state.variation < 1e-26 * fit.state.magnitude


@compiled
def _loses_to_flat(fit: Fit, margin: float) -> bool:
    state = fit.state
    has_signal = not is_flat(fit) and state.variation > 0 and state.n_rows > 5 and not fit.problem.has_loss
    return has_signal and state.cost > state.variation * (1 + margin / state.n_rows) + 1e4 * state.noise


@compiled
def is_worse_than_flat(fit: Fit) -> bool:
    """Whether a constant would fit the data significantly better."""
    return _loses_to_flat(fit, 20.0)


@compiled
def _explains_nothing(fit: Fit) -> bool:
    """Whether a nonlinear model does no better than a constant, as when it has settled on a wrinkle of the noise."""
    return fit.problem.n_linear < fit.problem.n and _loses_to_flat(fit, 0.0)


@compiled
def _is_worth_a_scan(fit: Fit) -> bool:
    """Not without amplitudes that can follow, nor if the last attempt left only noise, as in a blank image."""
    is_noise = fit.state.lag * math.sqrt(fit.state.n_rows) < 1.5 and not _explains_nothing(fit)
    return fit.problem.n_linear > 0 and not is_noise


@compiled
def _go_to_origin(fit: Fit) -> bool:
    state, strategy = fit.state, fit.strategy
    if strategy.origin == Origin.SCANNED and not _is_worth_a_scan(fit):
        return False
    if strategy.origin != Origin.ONWARD:
        from_best = strategy.origin == Origin.BEST and state.champion_cost < math.inf
        go_to(fit, state.champion if from_best else state.origin, math.inf)
    if strategy.origin == Origin.DISPLACED:
        _displace(fit)
    if strategy.origin == Origin.SCANNED:
        scan(fit)
    if projects(fit) or (strategy.project_start and fit.problem.n_linear > 0 and fit.problem.is_separable):
        project(fit, state.p, False)
    state.careful = strategy.careful_differences
    state.rounding = 0.0
    fill(state.curvature, 0.0, fit.problem.n)
    if _linearise_here(fit):
        return True
    if cost_at(fit, state.p, fit.work.trial_rows) == math.inf:
        return False
    _nudge(fit)
    return _linearise_here(fit)


@compiled
def begin_attempt(fit: Fit) -> bool:
    """False if the model is not finite where the attempt begins."""
    state, strategy, n = fit.state, fit.strategy, fit.problem.n
    load_strategy(fit)
    goes_on = strategy.origin == Origin.ONWARD and state.jacobian == Jacobian.EXACT
    if not (goes_on or _go_to_origin(fit)):
        state.jacobian = Jacobian.STALE
        return False
    state.attempt_began = state.iteration
    copy(state.p, state.best, fit.problem.n_values)
    state.best_cost = state.window_cost = state.cost
    state.previous_cost = state.previous_promise = state.least_promise = state.last_step = math.inf
    state.rejections = state.window_steps = state.blind_steps = state.newton_steps = 0
    state.timid = state.estimated = False
    fill(state.last_velocity, 0.0, n)
    fill(state.scale, 0.0, n)
    update_scaling(fit)
    start_damping(fit)
    record_iteration(fit, math.nan, True, state.jacobian)
    return True


@inlined
def has_faded(fit: Fit, j: int) -> bool:
    """Whether changing the parameter by its own size would change the model by far less than the scatter."""
    state = fit.state
    size = max(abs(state.p[j]), abs(state.origin[j]))
    rounding = (1e6 * state.rounding) ** 2 if is_flat(fit) else 0.0  # a term can hide just above the rounding
    is_faint = size > 0 and state.curvature[j] * size * size < 1e-6 * variance(fit) + rounding
    return is_faint and not is_linear(fit, j)  # whose effect is the same at any size


@compiled
def _is_on_plateau(fit: Fit) -> bool:
    faded = False
    for j in range(fit.problem.n):
        faded |= fit.state.doubts[j] == NO_EFFECT or (fit.state.doubts[j] != ON_BOUND and has_faded(fit, j))
    return faded


@compiled
def _has_lost_a_parameter(fit: Fit, verdict: Stop) -> bool:
    lost = _is_on_plateau(fit) or (verdict == Stop.ANGLE and fit.state.condition**2 * fit.problem.precision > 1)
    for j in range(fit.problem.n):
        lost |= fit.state.doubts[j] == UNDETERMINED
    return lost


@compiled
def _looks_local(fit: Fit) -> bool:
    """A minimum that was hard to reach, and leaves residuals far from noise, may not be the only one."""
    state = fit.state
    is_smooth = state.lag > 0.6 and state.lag * math.sqrt(state.n_rows) > 3.5
    return (fit.strategy.sceptical and is_smooth and state.cost > 1e4 * state.noise) or _explains_nothing(fit)


@compiled
def runaway(fit: Fit) -> int:
    """Of the nonlinear parameters that are lost in their errors, the one furthest from its start; or -1."""
    state, covariance = fit.state, fit.outcome.covariance
    invert(state.free, fit.problem.n, variance(fit), covariance, fit.work.solution)
    found, furthest = -1, 3.0
    for j in range(fit.problem.n):
        growth = abs(state.p[j] / state.origin[j]) if state.origin[j] != 0 else 1.0
        if max(growth, 1 / growth) > furthest and covariance[j][j] > 9 * state.p[j] ** 2 and not is_linear(fit, j):
            found, furthest = j, max(growth, 1 / growth)
    return found


@compiled
def _ends_in_valley(fit: Fit, verdict: Stop, margin: float) -> bool:
    """Whether χ² has levelled off with a parameter lost, where only noise is left or an earlier attempt ended too."""
    state = fit.state
    if not fit.problem.second_look or state.jacobian == Jacobian.STALE or fit.strategy.optimistic:
        return False
    is_noise = state.lag * math.sqrt(state.n_rows) < 2.5 and state.n_rows >= 20 and not is_worse_than_flat(fit)
    is_repeat = abs(state.cost - state.champion_cost) < 1e-3 * variance(fit) and not _is_on_plateau(fit)
    if state.cost > state.champion_cost + 1e-3 * variance(fit) + margin or not (is_noise or is_repeat):
        return False
    if is_convergence(verdict):
        return is_noise
    return state.previous_cost - state.cost < 1e-3 * variance(fit) and (_is_on_plateau(fit) or runaway(fit) >= 0)


@compiled
def _is_left_to_second_look(fit: Fit) -> bool:
    """Whether so much is unexplained that a second look is sure to follow, which searches better than retries do."""
    state, share = fit.state, fit.problem.second_look
    if not share or fit.strategy.optimistic or state.jacobian == Jacobian.STALE or state.cost > state.champion_cost:
        return False
    is_much = state.cost > share * state.variation and not fit.problem.has_loss
    return is_much and state.lag * math.sqrt(state.n_rows) > 4.3


@compiled
def _can_afford(fit: Fit) -> bool:
    """Whether the beginning of the next attempt, and the final Jacobian, are within the limit of model calls."""
    n, origin = fit.problem.n, _strategy_at(fit.settings.strategies, fit.state.attempt).origin
    calls = 8 + 4 * n * uses_differences(fit) + (origin == Origin.SCANNED) * SCAN_CALLS * (n - fit.problem.n_linear)
    return origin == Origin.ONWARD or fit.state.n_evaluations + calls <= fit.settings.max_evaluations


@compiled
def begin_next_attempt(fit: Fit) -> bool:
    while fit.state.attempt + 1 < fit.settings.n_strategies and not fit.work.failed:
        fit.state.attempt += 1
        if _can_afford(fit) and begin_attempt(fit):
            return True
    return False


@compiled
def is_outdone(fit: Fit) -> bool:
    """Whether the attempt is settling on nothing better than an earlier one found."""
    state = fit.state
    is_last = state.attempt == fit.settings.n_strategies - 1
    return not is_last and state.cost - 10 * state.promise > state.champion_cost - 0.1 * variance(fit) + state.noise


@compiled
def end_attempt(fit: Fit, verdict: Stop) -> None:
    """Stop with the verdict if the attempt ended well or was the last; otherwise begin the next."""
    state, last = fit.state, fit.settings.n_strategies - 1
    margin = _SAME_COST * state.cost + state.noise
    if not fit.strategy.optimistic:  # which doubts no minimum for its residuals, and is never followed by a scan
        measure_residuals(fit)
    is_sound = is_convergence(verdict) and not _has_lost_a_parameter(fit, verdict)
    if state.attempt == last or (is_sound and state.cost <= state.champion_cost + margin and not _looks_local(fit)):
        state.stop = verdict
        return
    is_left = _is_left_to_second_look(fit)
    if _ends_in_valley(fit, verdict, margin) or (is_left and is_convergence(verdict)):
        state.stop = verdict
        return
    if state.best_cost < state.champion_cost - margin:
        copy(state.best, state.champion, fit.problem.n_values)
        state.champion_cost, state.repeats = state.best_cost, 0
    elif state.cost < state.champion_cost + 0.1 * variance(fit) + margin:
        if fit.strategy.origin == Origin.DISPLACED and not _is_on_plateau(fit):
            state.repeats += 1
        if state.repeats >= 2:  # the trouble is in the model or the data, not in the path
            may_be_units = not is_sound or _explains_nothing(fit)  # then the scan, before the last rung, is still due
            state.attempt = max(state.attempt, last - 2 if may_be_units else last - 1)
    if is_left:  # the second look may find nothing better, so this end is polished
        state.attempt = last - 1
    if not begin_next_attempt(fit):
        state.stop = Stop.STALLED
