"""The products of a Jacobian's rows, for any number of them."""

from __future__ import annotations

from fitd.native.jit import compiled, load, multiply_add, spread, total
from fitd.native.layout import LANES, Matrix


@compiled
def add_gram(rows: Matrix, size: int, count: int, gram: Matrix) -> None:
    """Add every product of two rows to the upper triangle of `gram`, which has two spare rows and columns."""
    last = size - 1
    for j in range(0, size, 2):  # tiles of 2×3 products make five loads serve six sums
        a0, a1 = rows[j], rows[min(j + 1, last)]
        for k in range(j, size, 3):
            b0, b1, b2 = rows[k], rows[min(k + 1, last)], rows[min(k + 2, last)]
            s00 = s01 = s02 = s10 = s11 = s12 = spread(0.0)
            for i in range(0, count, LANES):
                u, v0, v1, v2 = load(a0, i), load(b0, i), load(b1, i), load(b2, i)
                s00, s01, s02 = multiply_add(u, v0, s00), multiply_add(u, v1, s01), multiply_add(u, v2, s02)
                u = load(a1, i)
                s10, s11, s12 = multiply_add(u, v0, s10), multiply_add(u, v1, s11), multiply_add(u, v2, s12)
            g0, g1 = gram[j].after(k), gram[j + 1].after(k)
            g0[0] += total(s00)
            g0[1] += total(s01)
            g0[2] += total(s02)
            g1[1] += total(s11)
            g1[2] += total(s12)
            if k > j:
                g1[0] += total(s10)
