"""Sums over vectors. Those over rows take a count in whole lanes."""

from __future__ import annotations

from fitd.native.jit import compiled, load, multiply_add, spread, store, total
from fitd.native.layout import LANES, Matrix, Vector


@compiled
def copy(source: Vector, target: Vector, size: int) -> None:
    """Copy whole lanes: every vector of the workspace is padded to them."""
    i = 0
    while i < size:
        store(target, i, load(source, i))
        i += LANES


@compiled
def copy_exactly(source: Vector, target: Vector, size: int) -> None:
    """For arrays that are not padded."""
    if size < LANES:
        for i in range(size):
            target[i] = source[i]
    else:
        copy(source, target, size - LANES)
        store(target, size - LANES, load(source, size - LANES))


@compiled
def fill(target: Vector, value: float, size: int) -> None:
    i = 0
    while i < size:
        store(target, i, spread(value))
        i += LANES


@compiled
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


@compiled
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


@compiled
def scaled_dot(a: Vector, b: Vector, scale: Vector, size: int) -> float:
    result = 0.0
    for j in range(size):
        if scale[j] != 0:
            result += a[j] * scale[j] * b[j]
    return result


@compiled
def add_gram(rows: Matrix, size: int, count: int, gram: Matrix) -> None:
    """Add every product of two rows to the upper triangle of `gram`, which has two spare rows and columns.

    Tiles of 3×3 products make six loads serve nine sums.
    """
    last = size - 1
    for j in range(0, size, 3):
        a0, a1, a2 = rows[j], rows[min(j + 1, last)], rows[min(j + 2, last)]
        for k in range(j, size, 3):
            b0, b1, b2 = rows[k], rows[min(k + 1, last)], rows[min(k + 2, last)]
            s00 = s01 = s02 = s10 = s11 = s12 = s20 = s21 = s22 = spread(0.0)
            i = 0
            while i < count:
                v0, v1, v2 = load(b0, i), load(b1, i), load(b2, i)
                u = load(a0, i)
                s00, s01, s02 = multiply_add(u, v0, s00), multiply_add(u, v1, s01), multiply_add(u, v2, s02)
                u = load(a1, i)
                s10, s11, s12 = multiply_add(u, v0, s10), multiply_add(u, v1, s11), multiply_add(u, v2, s12)
                u = load(a2, i)
                s20, s21, s22 = multiply_add(u, v0, s20), multiply_add(u, v1, s21), multiply_add(u, v2, s22)
                i += LANES
            g0, g1, g2 = gram[j].after(k), gram[j + 1].after(k), gram[j + 2].after(k)
            g0[0] += total(s00)
            g0[1] += total(s01)
            g0[2] += total(s02)
            g1[1] += total(s11)
            g1[2] += total(s12)
            g2[2] += total(s22)
            if k > j:
                g1[0] += total(s10)
                g2[0] += total(s20)
                g2[1] += total(s21)
