"""The stages that move x: within its bin for a mean, or by its error to the nearest point of the curve."""

from __future__ import annotations

import math

from fitd.fitting.residuals.core.calling import call_at, evaluate, evaluate_into
from fitd.fitting.residuals.structs import Order, Segment
from fitd.native.jit import compiled, inlined, load, multiply_add, store
from fitd.native.layout import LANES, Matrix, Vector
from fitd.native.vectors import add_multiple, copy, copy_exactly, fill, multiply
from fitd.solver.structs import OBSERVED, WEIGHT

# The rows of `Segment.spare`; the last four are there for each variable.
_WEIGHTS, _CORRECTIONS, _COSTS, _ORIGINAL, _BEST, _STEP, _TRIED = range(7)
_MOST_ROUNDS = 40
_NEAR = 1e-6  # errors of x; the distance is then right to about its square


@inlined
def _own(spare: Matrix, row: int, variable: int) -> Vector:
    return spare[row + 4 * variable]


@compiled
def _keep(segment: Segment, data: Matrix, size: int) -> None:
    for v in range(segment.n_moved):
        copy(data[int(segment.moved[v][0])], _own(segment.spare, _ORIGINAL, v), size)


@compiled
def _restore(segment: Segment, data: Matrix, size: int) -> None:
    for v in range(segment.n_moved):
        copy_exactly(_own(segment.spare, _ORIGINAL, v), data[int(segment.moved[v][0])], size)


@compiled
def average(
    segment: Segment, order: int, n: int, p: Vector, data: Matrix, size: int, scratch: Matrix, out: Matrix
) -> bool:
    call, is_sound = call_at(segment.term.calls, order), True
    _keep(segment, data, size)
    for j in range(n + 1):
        fill(out[j], 0.0, size)
    for number in range(segment.n_nodes):
        node = segment.nodes[number]
        for v in range(segment.n_moved):
            x, widths = data[int(segment.moved[v][0])], data[int(segment.moved[v][1])]
            add_multiple(node[1 + v], widths, _own(segment.spare, _ORIGINAL, v), scratch[0], size)
            copy_exactly(scratch[0], x, size)
        is_sound = is_sound and evaluate(segment.term, order, p, data, size, scratch)
        for j in range(n + 1):
            row = call.n_slopes if j == n else int(call.slots[j])
            if row >= 0:
                add_multiple(node[0], scratch[row], out[j], out[j], size)
    _restore(segment, data, size)
    return is_sound


@inlined
def _approach(spare: Matrix, count: int, data: Matrix, slopes: Matrix, i: int, is_first: bool) -> bool:
    """One step of point i, in units of its errors, after Boggs, Byrd & Schnabel (1987). True if it has arrived.

    The Gauss-Newton step is stretched by the secant rule, and one that led uphill is taken back in part.
    """
    weight = data[WEIGHT][i]
    misfit = weight * (slopes[count][i] - data[OBSERVED][i])
    cost, correction, norm = misfit * misfit, 0.0, 1.0
    for v in range(count):
        tried, slope = _own(spare, _TRIED, v)[i], slopes[v][i]
        slope = slope if abs(slope) < math.inf else 0.0
        cost, correction, slope = cost + tried * tried, correction - slope * tried, weight * slope
        norm, slopes[v][i] = norm + slope * slope, slope
    distance = 0.0
    if not is_first and not cost <= spare[_COSTS][i] * (1 + 1e-9):
        for v in range(count):
            back = _own(spare, _TRIED, v)[i] - _own(spare, _BEST, v)[i]
            _own(spare, _TRIED, v)[i] -= 0.7 * back
            distance += back * back
        return not distance > _NEAR * _NEAR
    spare[_COSTS][i], spare[_WEIGHTS][i], spare[_CORRECTIONS][i] = cost, norm, correction
    linear = misfit + weight * correction
    moved = change = 0.0
    for v in range(count):
        tried, best, last = _own(spare, _TRIED, v)[i], _own(spare, _BEST, v), _own(spare, _STEP, v)
        step = -slopes[v][i] * linear / norm - tried
        way = tried - best[i]
        moved, change = moved + way * way, change + way * (last[i] - step)
        best[i], last[i], distance = tried, step, distance + step * step
    stretch = min(moved / change, 4.0) if change > 0 and not is_first else 1.0
    for v in range(count):
        _own(spare, _TRIED, v)[i] += stretch * _own(spare, _STEP, v)[i]
    return not distance > _NEAR * _NEAR


@inlined
def _approach_all(spare: Matrix, count: int, data: Matrix, slopes: Matrix, size: int, is_first: bool) -> bool:
    """A point that has arrived is left alone; a cost below 0 marks it."""
    have_arrived = True
    for i in range(size):
        if is_first or not spare[_COSTS][i] < 0:
            if _approach(spare, count, data, slopes, i, is_first):
                spare[_COSTS][i] = -1.0
            else:
                have_arrived = False
    return have_arrived


@compiled
def _move(segment: Segment, data: Matrix, size: int, row: int) -> None:
    for v in range(segment.n_moved):
        x, errors = data[int(segment.moved[v][0])], data[int(segment.moved[v][1])]
        original, by = _own(segment.spare, _ORIGINAL, v), _own(segment.spare, row, v)
        whole = size - size % LANES  # the next segment's x follows at once
        for i in range(0, whole, LANES):
            store(x, i, multiply_add(load(errors, i), load(by, i), load(original, i)))
        for i in range(whole, size):
            x[i] = original[i] + errors[i] * by[i]


@compiled
def at_nearest_points(
    segment: Segment, order: int, n: int, p: Vector, data: Matrix, size: int, scratch: Matrix, out: Matrix
) -> bool:
    """The model along its tangent from there. With the weights in the first spare row, its residual is the distance."""
    is_sound = True
    _keep(segment, data, size)
    for v in range(segment.n_moved):
        fill(_own(segment.spare, _TRIED, v), 0.0, size)
    for round_ in range(_MOST_ROUNDS):
        is_sound = evaluate(segment.term, Order.BY_VARIABLES.value, p, data, size, scratch)
        if not is_sound:
            break
        for v in range(segment.n_moved):
            multiply(scratch[v], data[int(segment.moved[v][1])], scratch[v], size)
        if segment.n_moved == 1:  # compiled apart, with no loop over the variables
            have_arrived = _approach_all(segment.spare, 1, data, scratch, size, round_ == 0)
        else:
            have_arrived = _approach_all(segment.spare, segment.n_moved, data, scratch, size, round_ == 0)
        if have_arrived:
            break
        _move(segment, data, size, _TRIED)
    _move(segment, data, size, _BEST)
    weights, own = data[WEIGHT], segment.spare[_WEIGHTS]
    for i in range(size):
        own[i] = weights[i] / math.sqrt(own[i])
    is_sound = is_sound and evaluate_into(segment.term, order, n, p, data, size, scratch, out)
    add_multiple(1.0, segment.spare[_CORRECTIONS], out[n], out[n], size)
    _restore(segment, data, size)
    return is_sound
