"""What the two methods of integration share: the right-hand sides, and the scale of errors."""

from __future__ import annotations

import math

from fitd.fitting.residuals.structs import Block, Flow
from fitd.native.jit import call_source, compiled, inlined
from fitd.native.layout import Matrix, Vector
from fitd.native.vectors import copy

STATES, AHEAD, ERROR, PEAKS, WEIGHTS, DENSE, RATES, INCREMENTS, REAL, IMAGINARY = map(int, Block)
_OF_STATES, _OF_SENSITIVITIES = 1e-8, 1e-6  # the estimated relative error of a step; the true one is far less
_DEEPEST = 1e-6  # of its peak, down to which a state that decays keeps its digits


@inlined
def block(flow: Flow, number: int) -> Matrix:
    return flow.blocks.below(number * flow.n)


@inlined
def whole(flow: Flow, number: int) -> Vector:
    """The block's rows follow one another."""
    return flow.blocks[number * flow.n]


@inlined
def call_with_states(flow: Flow, source: int, time: float, count: int, out: Matrix) -> None:
    """At the states that are in `flow.columns`."""
    flow.scalars[0] = time
    for i in range(flow.n):
        flow.scalars[1 + flow.n_arguments + i] = flow.columns[i][0]
    call_source(source, flow.scalars, flow.columns, 0, count, out, 0)


@inlined
def rates_into(flow: Flow, time: float, number: int) -> None:
    call_with_states(flow, flow.rates, time, flow.width, block(flow, number))


@inlined
def go_to(flow: Flow, number: int) -> None:
    copy(whole(flow, number), flow.columns[0], flow.n * flow.width)


@compiled
def weigh(flow: Flow) -> None:
    """No unit is known, so each state is judged by its own size, and one that is still 0 by the largest."""
    states, ahead, peaks, weights = block(flow, STATES), block(flow, AHEAD), block(flow, PEAKS), block(flow, WEIGHTS)
    for j in range(flow.lanes):
        largest = 1e-290
        for i in range(flow.n):
            peaks[i][j] = max(peaks[i][j], abs(states[i][j]))
            largest = max(largest, peaks[i][j], abs(ahead[i][j]))
        size = abs(flow.scalars[1 + int(flow.by[j])])
        flow.floors[j] = (
            1e-8 * largest if j == 0 else 1e-4 * largest + (1e3 * flow.floors[0] / size if size > 0 else 0.0)
        )
        share, tolerance = (_DEEPEST, _OF_STATES) if j == 0 else (1.0, _OF_SENSITIVITIES)
        for i in range(flow.n):
            own = max(share * peaks[i][j], abs(states[i][j]), abs(ahead[i][j]), flow.floors[j])
            weights[i][j] = 1 / (tolerance * own)


@compiled
def size_of(flow: Flow, number: int) -> float:
    """The largest entry, in allowed errors. Infinite if any is not finite."""
    values, weights, largest, total = block(flow, number), block(flow, WEIGHTS), 0.0, 0.0
    for i in range(flow.n):
        for j in range(flow.lanes):
            size = abs(values[i][j]) * weights[i][j]
            largest, total = max(largest, size), total + size
    return largest if total < math.inf else math.inf
