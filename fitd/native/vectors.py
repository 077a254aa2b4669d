"""Sums over vectors. Those over rows take a count in whole lanes."""

from __future__ import annotations

from fitd.native.jit import compiled, inlined, load, multiply_add, spread, store, total
from fitd.native.layout import LANES, Vector


@inlined
def copy(source: Vector, target: Vector, size: int) -> None:
    """Copy whole lanes: every vector of the workspace is padded to them."""
    i = 0
    while i < size:
        store(target, i, load(source, i))
        i += LANES


@inlined
def copy_exactly(source: Vector, target: Vector, size: int) -> None:
    """For arrays that are not padded."""
    if size < LANES:
        for i in range(size):
            target[i] = source[i]
    else:
        copy(source, target, size - LANES)
        store(target, size - LANES, load(source, size - LANES))


@inlined
def fill(target: Vector, value: float, size: int) -> None:
    i = 0
    while i < size:
        store(target, i, spread(value))
        i += LANES


@inlined
def dot(a: Vector, b: Vector, count: int) -> float:
    sums = spread(0.0)
    i = 0
    while i < count:
        sums = multiply_add(load(a, i), load(b, i), sums)
        i += LANES
    return total(sums)


@compiled
def add_up(a: Vector, count: int) -> float:
    sums = spread(0.0)
    i = 0
    while i < count:
        sums = multiply_add(load(a, i), spread(1.0), sums)
        i += LANES
    return total(sums)


@inlined
def add_multiple(factor: float, a: Vector, b: Vector, target: Vector, count: int) -> None:
    """target = factor·a + b"""
    i = 0
    while i < count:
        store(target, i, multiply_add(spread(factor), load(a, i), load(b, i)))
        i += LANES


@compiled
def multiply(a: Vector, b: Vector, target: Vector, count: int) -> None:
    i = 0
    while i < count:
        store(target, i, multiply_add(load(a, i), load(b, i), spread(0.0)))
        i += LANES


@inlined
def scaled_dot(a: Vector, b: Vector, scale: Vector, size: int) -> float:
    result = 0.0
    for j in range(size):
        if scale[j] != 0:
            result += a[j] * scale[j] * b[j]
    return result
