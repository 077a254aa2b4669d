"""Differential equations with their sensitivities: explicit steps for as long as they serve, and then implicit ones."""

from __future__ import annotations

import math

from fitd.fitting.residuals.core.explicit import interpolate_explicit, try_explicit
from fitd.fitting.residuals.core.implicit import interpolate_implicit, take_jacobian, try_implicit
from fitd.fitting.residuals.core.stepping import (
    AHEAD,
    DENSE,
    PEAKS,
    RATES,
    STATES,
    block,
    call_with_states,
    go_to,
    rates_into,
    whole,
)
from fitd.fitting.residuals.structs import Flow
from fitd.native.jit import compiled
from fitd.native.layout import Matrix
from fitd.native.vectors import copy, fill

_FEWEST_STEPS = 16  # lest one pass over a smooth pulse
_STIFF, _STIFF_STEPS = 0.5, 8  # h times the rate of decay at which stability, not accuracy, holds so many steps back
_INSIDE = 1e-13  # of a time, by which a rate is taken to one side of a jump


@compiled
def _sort(flow: Flow, size: int) -> None:
    """Shell's sort, which takes times that are in order at once. NaN goes last."""
    times, order, is_sorted = flow.given[flow.n_arguments], flow.order, True
    for i in range(size):
        order[i], times[i] = i, times[i] if times[i] == times[i] else math.inf
        is_sorted &= i == 0 or times[i - 1] <= times[i]
    gap = 0 if is_sorted else size // 2
    while gap > 0:
        for i in range(gap, size):
            kept, j = order[i], i
            while j >= gap and times[int(order[j - gap])] > times[int(kept)]:
                order[j], j = order[j - gap], j - gap
            order[j] = kept
        gap = 1 if gap == 2 else gap * 5 // 11


@compiled
def _time_of(flow: Flow, rank: int) -> float:
    return flow.given[flow.n_arguments][int(flow.order[rank])]


@compiled
def _write(flow: Flow, rank: int, share: float, out: Matrix) -> None:
    """At that share of the step that begins at the states."""
    for number in range(flow.n_wanted):
        wanted, rise = flow.wanted[number], 0.0
        i, lane = int(wanted[0]), int(wanted[1])
        for power in range(5 * (share != 0)):
            rise = (rise + block(flow, DENSE + 4 - power)[i][lane]) * share
        out[int(wanted[2])][int(flow.order[rank])] = block(flow, STATES)[i][lane] + rise


@compiled
def _next_break(flow: Flow, time: float, end: float, way: int) -> float:
    for k in range(flow.n_breaks):
        moment = flow.begun[flow.n + k][0]
        if way * (moment - time) > 0 and way * (moment - end) < 0:
            end = moment
    return end


@compiled
def _cross(flow: Flow, time: float, beyond: float) -> None:
    """If the time of a jump is fitted, the sensitivities jump there too. It leaves the rates beyond."""
    go_to(flow, STATES)
    rates_into(flow, time - beyond, RATES + 1)
    rates_into(flow, time + beyond, RATES)
    for k in range(flow.n_breaks):
        if flow.begun[flow.n + k][0] == time:
            for i in range(flow.n):
                change = block(flow, RATES + 1)[i][0] - block(flow, RATES)[i][0]
                for j in range(1, flow.lanes):
                    block(flow, STATES)[i][j] += change * flow.begun[flow.n + k][j]
            break
    go_to(flow, STATES)
    rates_into(flow, time + beyond, RATES)


@compiled
def _sweep(flow: Flow, rank: int, count: int, way: int, out: Matrix) -> int:
    """From the origin through `count` points, forwards or back. Gives the number that it could not reach."""
    size, time, end = flow.n * flow.width, flow.origin, _time_of(flow, rank + way * (count - 1))
    for i in range(flow.n):
        copy(flow.begun[i], block(flow, STATES)[i], flow.width)
    fill(whole(flow, PEAKS), 0.0, size)
    while count > 0 and _time_of(flow, rank) == time:
        _write(flow, rank, 0.0, out)
        rank, count = rank + way, count - 1
    span = abs(end - time)
    beyond, goal = way * _INSIDE * (abs(time) * (time != 0) + 1e-150 * span), _next_break(flow, time, end, way)
    go_to(flow, STATES)
    rates_into(flow, time + beyond * (flow.n_breaks > 0), RATES)
    length, ratio, stiff_steps, is_fresh = span / 200, 0.0, 0, False
    for _ in range(flow.most_steps):
        if count == 0 or not length > 4e-16 * abs(time) + 1e-100 * span or not span < math.inf:
            break
        arrives = 1.05 * length >= abs(goal - time)
        ahead = goal if arrives else time + way * length
        h, is_stiff = ahead - time, stiff_steps >= _STIFF_STEPS
        beyond = way * _INSIDE * (abs(ahead) + 1e-150 * span) * (arrives and flow.n_breaks > 0)
        if is_stiff:
            if not is_fresh:
                take_jacobian(flow, time + 1e-9 * h)
            error, is_fresh = try_implicit(flow, time, h, ahead - beyond, abs(h) * ratio), True
        else:
            error, decay = try_explicit(flow, time, h, ahead - beyond)
            stiff_steps += error <= 1 and decay > _STIFF and abs(end - time) > 50 * abs(h)
        factor = 0.85 * math.exp(-math.log(error + 1e-10) / (6 if is_stiff else 5))
        length = min(
            abs(h) * min(max(factor, 0.3 if is_stiff else 0.1), 3.0 if is_stiff else 5.0), span / _FEWEST_STEPS
        )
        if not error <= 1:
            continue
        if is_stiff:
            interpolate_implicit(flow)
        elif way * (_time_of(flow, rank) - ahead) <= 0:
            interpolate_explicit(flow, h)
        while count > 0 and way * (_time_of(flow, rank) - ahead) <= 0:
            _write(flow, rank, (_time_of(flow, rank) - time) / h, out)
            rank, count = rank + way, count - 1
        copy(whole(flow, AHEAD), whole(flow, STATES), size)
        time, ratio, is_fresh = ahead, 1 / abs(h) if is_stiff else 0.0, False
        if arrives and count > 0:
            _cross(flow, time, beyond)
            goal, ratio, length = _next_break(flow, time, end, way), 0.0, max(length, span / 200)
        elif is_stiff:
            go_to(flow, STATES)
            rates_into(flow, time, RATES)
        else:
            copy(whole(flow, RATES + 6), whole(flow, RATES), size)
    return count


@compiled
def integrate(flow: Flow, size: int, out: Matrix) -> None:
    """Fill the wanted columns. What cannot be reached is NaN, which rejects the solver's step."""
    for k in range(flow.n_arguments):
        flow.scalars[1 + k] = flow.given[k][0]
    fill(flow.columns[0], 0.0, flow.n * flow.width)
    call_with_states(flow, flow.initials, flow.origin, flow.width, flow.begun)
    for number in range(flow.n_wanted):
        fill(out[int(flow.wanted[number][2])], math.nan, size)
    _sort(flow, size)
    earlier, finite = 0, size
    while earlier < size and _time_of(flow, earlier) < flow.origin:
        earlier += 1
    while finite > earlier and _time_of(flow, finite - 1) == math.inf:
        finite -= 1
    if earlier > 0:
        _sweep(flow, earlier - 1, earlier, -1, out)
    if finite > earlier:
        _sweep(flow, earlier, finite - earlier, 1, out)
