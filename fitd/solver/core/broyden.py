"""Broyden's estimate of the Jacobian: its update, and when a strategy stops believing it."""

from __future__ import annotations

from fitd.native.jit import compiled
from fitd.native.layout import Vector
from fitd.native.vectors import add_multiple, copy, scaled_dot
from fitd.solver.core.linearise import offset, uses_differences
from fitd.solver.core.stopping import BROYDEN_REACH
from fitd.solver.structs import RAW, Fit, Jacobian, Refresh


@compiled
def wants_broyden(fit: Fit) -> bool:
    state, strategy = fit.state, fit.strategy
    if strategy.broyden_rank == 0 or not uses_differences(fit) or fit.problem.is_censored:
        return False
    if strategy.refresh == Refresh.ON_SCHEDULE:
        return state.iteration % (2 * fit.problem.n) != 0
    return state.poor_steps < strategy.broyden_refresh and offset(fit, state.promise) > 3 * BROYDEN_REACH


@compiled
def note_wear(fit: Fit) -> None:
    """After a true Jacobian, a poor step was only too long."""
    fit.state.poor_steps += fit.work.step.jacobian == Jacobian.BROYDEN and not fit.work.step.gain > 0.25


@compiled
def blames_estimate(fit: Fit) -> bool:
    """Whether a poor step is put down to the estimate, and not to the damping."""
    is_worn = fit.work.step.jacobian == Jacobian.BROYDEN and fit.state.poor_steps >= fit.strategy.broyden_refresh
    return is_worn and fit.strategy.refresh == Refresh.WHEN_WORN


@compiled
def drops_estimate(fit: Fit) -> bool:
    """After a rejected step."""
    on_schedule = fit.strategy.refresh == Refresh.ON_SCHEDULE
    return blames_estimate(fit) or (on_schedule and fit.work.step.jacobian == Jacobian.BROYDEN)


@compiled
def _secant_update(fit: Fit, step: Vector, reached: Vector) -> None:
    """Make the Jacobian carry the residuals to `reached` along the step; Gavin, eq. 19."""
    n, count, state = fit.problem.n, fit.problem.padded, fit.state
    miss, metric = fit.work.spare_rows[0], fit.work.row
    add_multiple(-1.0, state.rows[n + RAW], reached, miss, count)
    for j in range(n):
        add_multiple(-step[j], state.rows[j], miss, miss, count)
        metric[j] = 1.0 if fit.strategy.plain_secant else state.curvature[j]  # the latter does not depend on units
    length = scaled_dot(step, step, metric, n)
    if length > 0:
        for j in range(n):
            add_multiple(metric[j] * step[j] / length, miss, state.rows[j], state.rows[j], count)


@compiled
def broyden_update(fit: Fit) -> None:
    """Fit the Jacobian to the residuals at the trial point."""
    n, count, state, work = fit.problem.n, fit.problem.padded, fit.state, fit.work
    step = work.solution
    add_multiple(-1.0, state.p, work.trial, step, n)
    if fit.strategy.broyden_rank == 2 and work.step.accelerated:  # Transtrum & Sethna (2012), section 5
        half, midway = work.corner, work.spare_rows[1]
        add_multiple(0.125, work.probe_rows[RAW], state.rows[n + RAW], midway, count)
        for j in range(n):
            half[j] = 0.5 * work.velocity[j]
            step[j] -= half[j]
            add_multiple(half[j], state.rows[j], midway, midway, count)
        _secant_update(fit, half, midway)
        copy(midway, state.rows[n + RAW], count)
    _secant_update(fit, step, work.trial_rows[RAW])
    state.jacobian = Jacobian.BROYDEN
    state.n_broyden_updates += 1
