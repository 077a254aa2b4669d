"""A step of the Radau IIA method of order 9, for stiff equations; Hairer & Wanner (1996), section IV.8.

The sensitivities share the states' Newton iteration and its factors.
"""

from __future__ import annotations

import math

from fitd.fitting.residuals.core.stepping import (
    AHEAD,
    DENSE,
    IMAGINARY,
    INCREMENTS,
    RATES,
    REAL,
    STATES,
    block,
    call_with_states,
    go_to,
    rates_into,
    size_of,
    weigh,
    whole,
)
from fitd.fitting.residuals.structs import RADAU_STAGES, Flow, Row
from fitd.native.jit import compiled, inlined, load, multiply_add, spread, store
from fitd.native.layout import LANES, Vector
from fitd.native.vectors import add_multiple, copy, fill

_NODES, _POLYNOMIAL, _INVERSE = int(Row.NODES), int(Row.POLYNOMIAL), int(Row.INVERSE)
_ROOTS, _INTO, _BACK = int(Row.ROOTS), int(Row.INTO), int(Row.BACK)
_MOST_ROUNDS = 10
_LENIENCE = 10.0  # the estimate of the error is of order 5 only


@compiled
def take_jacobian(flow: Flow, time: float) -> None:
    go_to(flow, STATES)
    call_with_states(flow, flow.slopes, time, LANES, flow.jacobian_entries)
    for i in range(flow.n):
        fill(flow.factors[i], 0.0, flow.n)
    for k in range(flow.n_entries):
        slope = flow.jacobian_entries[k][0]
        flow.factors[int(flow.entries[k][0])][int(flow.entries[k][1])] = slope if abs(slope) < math.inf else 0.0


@inlined
def _subtract(a: float, b: float, re: Vector, im: Vector, to_re: Vector, to_im: Vector, first: int, end: int) -> None:
    """to −= (a + ib)·(re + i·im)"""
    for i in range(first, end, LANES):
        u, v = load(re, i), load(im, i)
        store(to_re, i, multiply_add(spread(b), v, multiply_add(spread(-a), u, load(to_re, i))))
        store(to_im, i, multiply_add(spread(-b), u, multiply_add(spread(-a), v, load(to_im, i))))


@compiled
def _swap(a: Vector, b: Vector, count: int) -> None:
    for i in range(0, count, LANES):
        kept = load(a, i)
        store(a, i, load(b, i))
        store(b, i, kept)


@compiled
def _factor(flow: Flow, number: int, h: float) -> None:
    """LU of λ/h − J, with the inverses of its pivots on the diagonal."""
    n = flow.n
    re, im = flow.factors.below((1 + 2 * number) * n), flow.factors.below((2 + 2 * number) * n)
    for i in range(n):
        fill(im[i], 0.0, n)
        add_multiple(-1.0, flow.factors[i], im[i], re[i], n)
        re[i][i] += flow.tables[_ROOTS][number] / h
        im[i][i] = flow.tables[_ROOTS + 1][number] / h
    for k in range(n):
        pivot, most = k, 10 * (abs(re[k][k]) + abs(im[k][k]))  # an exchange costs zeros
        for i in range(k + 1, n):
            if abs(re[i][k]) + abs(im[i][k]) > most:
                pivot, most = i, abs(re[i][k]) + abs(im[i][k])
        flow.pivots[number][k] = pivot
        if pivot != k:
            _swap(re[k], re[pivot], n)
            _swap(im[k], im[pivot], n)
        size = abs(re[k][k]) + abs(im[k][k])
        a, b = re[k][k] / size, im[k][k] / size
        a, b = a / (a * a + b * b) / size, -b / (a * a + b * b) / size
        re[k][k], im[k][k] = a, b
        for i in range(k + 1, n):
            if re[i][k] != 0 or im[i][k] != 0:
                re[i][k], im[i][k] = re[i][k] * a - im[i][k] * b, re[i][k] * b + im[i][k] * a
                _subtract(re[i][k], im[i][k], re[k], im[k], re[i], im[i], k + 1, n)


@compiled
def _solve(flow: Flow, number: int) -> None:
    """In place, in the blocks of a correction."""
    n, width, x, y = flow.n, flow.width, block(flow, REAL), block(flow, IMAGINARY)
    re, im = flow.factors.below((1 + 2 * number) * n), flow.factors.below((2 + 2 * number) * n)
    for k in range(n):
        pivot = int(flow.pivots[number][k])
        if pivot != k:
            _swap(x[k], x[pivot], width)
            _swap(y[k], y[pivot], width)
    for i in range(n):
        for k in range(i):
            if re[i][k] != 0 or im[i][k] != 0:
                _subtract(re[i][k], im[i][k], x[k], y[k], x[i], y[i], 0, width)
    for back in range(n):
        i = n - 1 - back
        for k in range(i + 1, n):
            if re[i][k] != 0 or im[i][k] != 0:
                _subtract(re[i][k], im[i][k], x[k], y[k], x[i], y[i], 0, width)
        a, b = spread(re[i][i]), spread(im[i][i])
        for j in range(0, width, LANES):
            u, v = load(x[i], j), load(y[i], j)
            store(x[i], j, multiply_add(a, u, multiply_add(spread(-im[i][i]), v, spread(0.0))))
            store(y[i], j, multiply_add(a, v, multiply_add(b, u, spread(0.0))))


@inlined
def _mix(flow: Flow, factors: Vector, scale: float, source: int, target: int, keep: bool) -> None:
    """scale·Σ factors·(five blocks from `source`), added to the target or in its place."""
    size, values, out = flow.n * flow.width, whole(flow, source), whole(flow, target)
    for i in range(0, size, LANES):
        total = spread(0.0)
        for k in range(RADAU_STAGES):
            total = multiply_add(spread(factors[k]), load(values, k * size + i), total)
        store(out, i, multiply_add(spread(scale), total, load(out, i) if keep else spread(0.0)))


@compiled
def _predict(flow: Flow, ratio: float) -> None:
    """From the polynomial of the last step, which was this one over `ratio`; 0 if there is none."""
    for stage in range(RADAU_STAGES):
        target, power = whole(flow, INCREMENTS + stage), 1.0
        fill(target, 0.0, flow.n * flow.width)
        for k in range(RADAU_STAGES * (ratio > 0)):
            power *= 1 + ratio * flow.tables[_NODES][stage]
            add_multiple(power - 1, whole(flow, DENSE + k), target, target, flow.n * flow.width)


@compiled
def _correct(flow: Flow, time: float, h: float, last: float) -> float:
    """One round of Newton's method. Gives the size of its correction."""
    size, tables, largest = flow.n * flow.width, flow.tables, 0.0
    for stage in range(RADAU_STAGES):
        add_multiple(1.0, whole(flow, INCREMENTS + stage), whole(flow, STATES), flow.columns[0], size)
        rates_into(flow, last if stage == RADAU_STAGES - 1 else time + tables[_NODES][stage] * h, RATES + 1 + stage)
    for stage in range(RADAU_STAGES):
        _mix(flow, tables[_INVERSE + stage], -1 / h, INCREMENTS, RATES + 1 + stage, True)
    for number in range(3):
        _mix(flow, tables[_INTO + number], 1.0, RATES + 1, REAL, False)
        _mix(flow, tables[_INTO + 3 + number], 1.0, RATES + 1, IMAGINARY, False)
        _solve(flow, number)
        largest = max(largest, size_of(flow, REAL), size_of(flow, IMAGINARY))
        for stage in range(RADAU_STAGES):
            target = whole(flow, INCREMENTS + stage)
            add_multiple(tables[_BACK + number][stage], whole(flow, REAL), target, target, size)
            add_multiple(-tables[_BACK + 3 + number][stage], whole(flow, IMAGINARY), target, target, size)
    return largest


@compiled
def try_implicit(flow: Flow, time: float, h: float, last: float, ratio: float) -> float:
    """From the rates in the first of their blocks. Gives the error; infinite if Newton's method fails."""
    size, before, is_settled = flow.n * flow.width, math.inf, False
    for number in range(3):
        _factor(flow, number, h)
    _predict(flow, ratio)
    for round_ in range(_MOST_ROUNDS):
        add_multiple(1.0, whole(flow, INCREMENTS + RADAU_STAGES - 1), whole(flow, STATES), whole(flow, AHEAD), size)
        if round_ < 2:
            weigh(flow)
        change = _correct(flow, time, h, last)
        rate = change / before
        is_settled = change < 0.03 or (round_ > 1 and rate < 0.5 and change * rate < 0.03)
        if is_settled or not change < math.inf or (round_ > 2 and rate > 0.9):
            break
        before = change
    if not is_settled:
        return math.inf
    add_multiple(1.0, whole(flow, INCREMENTS + RADAU_STAGES - 1), whole(flow, STATES), whole(flow, AHEAD), size)
    weigh(flow)
    copy(whole(flow, RATES), whole(flow, REAL), size)  # the polynomial's slope at the start should be this rate
    _mix(flow, flow.tables[_POLYNOMIAL], -1 / h, INCREMENTS, REAL, True)
    fill(whole(flow, IMAGINARY), 0.0, size)
    _solve(flow, 0)
    return size_of(flow, REAL) / _LENIENCE


@compiled
def interpolate_implicit(flow: Flow) -> None:
    for power in range(RADAU_STAGES):
        _mix(flow, flow.tables[_POLYNOMIAL + power], 1.0, INCREMENTS, DENSE + power, False)
