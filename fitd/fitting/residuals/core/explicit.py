"""A step of Dormand and Prince's method of order 5."""

from __future__ import annotations

import math

from fitd.fitting.residuals.core.stepping import (
    AHEAD,
    DENSE,
    ERROR,
    RATES,
    STATES,
    WEIGHTS,
    block,
    rates_into,
    size_of,
    weigh,
    whole,
)
from fitd.fitting.residuals.structs import Flow, Row
from fitd.native.jit import compiled, inlined, load, multiply_add, spread, store
from fitd.native.layout import LANES, Vector
from fitd.native.vectors import copy, fill

_A, _C, _E, _P = int(Row.A), int(Row.C), int(Row.E), int(Row.P)


@inlined
def _combine(flow: Flow, factors: Vector, count: int, h: float, base: float, target: Vector) -> None:
    """base·states + h·Σ factors·rates"""
    size, rates, states = flow.n * flow.width, whole(flow, RATES), whole(flow, STATES)
    for i in range(0, size, LANES):
        total = spread(0.0)
        for k in range(count):
            total = multiply_add(spread(factors[k]), load(rates, k * size + i), total)
        store(target, i, multiply_add(spread(h), total, multiply_add(spread(base), load(states, i), spread(0.0))))


@compiled
def try_explicit(flow: Flow, time: float, h: float, last: float) -> tuple[float, float]:
    """From the rates in the first of their blocks. Gives the error, and h times the largest rate of decay.

    `last` stands for the end of the step, on this side of any jump.
    """
    tables = flow.tables
    for stage in range(1, 7):
        if stage == 6:
            copy(flow.columns[0], whole(flow, ERROR), flow.n * flow.width)
        _combine(flow, tables[_A + stage], stage, h, 1.0, flow.columns[0])
        rates_into(flow, last if stage >= 5 else time + tables[_C][stage] * h, RATES + stage)
    copy(flow.columns[0], whole(flow, AHEAD), flow.n * flow.width)
    weigh(flow)
    rise = run = 0.0  # Hairer & Wanner, section IV.2: two stages at one time
    for i in range(flow.n):
        weight = block(flow, WEIGHTS)[i][0]
        up = weight * h * (block(flow, RATES + 6)[i][0] - block(flow, RATES + 5)[i][0])
        along = weight * (block(flow, AHEAD)[i][0] - block(flow, ERROR)[i][0])
        rise, run = rise + up * up, run + along * along
    _combine(flow, tables[_E], 7, h, 0.0, whole(flow, ERROR))
    return size_of(flow, ERROR), math.sqrt(rise / run) if run > 0 else 0.0


@compiled
def interpolate_explicit(flow: Flow, h: float) -> None:
    for power in range(4):
        _combine(flow, flow.tables[_P + power], 7, h, 0.0, whole(flow, DENSE + power))
    fill(whole(flow, DENSE + 4), 0.0, flow.n * flow.width)
