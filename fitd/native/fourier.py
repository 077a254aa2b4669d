"""The fast Fourier transform, in place, on sizes that are powers of 2.

A matrix has the real parts in row 0 and the imaginary parts in row 1. `turns` has exp(−iπk/h) at h + k, for each
power of 2, h, below the size. A spectrum is left in bit-reversed order, which a convolution does not mind.
"""

from __future__ import annotations

from fitd.native.jit import compiled, load, multiply_add, spread, store
from fitd.native.layout import LANES, Matrix


@compiled
def transform(z: Matrix, size: int, turns: Matrix) -> None:
    """By decimation in frequency."""
    re, im, one, minus, zero = z[0], z[1], spread(1.0), spread(-1.0), spread(0.0)
    half = size // 2
    while half >= 1:
        for first in range(0, size, 2 * half):
            for k in range(0, half if half >= LANES else 0, LANES):
                i, j, c, s = first + k, first + k + half, load(turns[0], half + k), load(turns[1], half + k)
                a, b, u, v = load(re, i), load(im, i), load(re, j), load(im, j)
                store(re, i, multiply_add(u, one, a))
                store(im, i, multiply_add(v, one, b))
                a, b = multiply_add(u, minus, a), multiply_add(v, minus, b)
                store(re, j, multiply_add(a, c, multiply_add(multiply_add(b, s, zero), minus, zero)))
                store(im, j, multiply_add(a, s, multiply_add(b, c, zero)))
            for k in range(half if half < LANES else 0):
                i, j, cosine, sine = first + k, first + k + half, turns[0][half + k], turns[1][half + k]
                x, y = re[i] - re[j], im[i] - im[j]
                re[i], im[i] = re[i] + re[j], im[i] + im[j]
                re[j], im[j] = x * cosine - y * sine, x * sine + y * cosine
        half //= 2


@compiled
def transform_back(z: Matrix, size: int, turns: Matrix) -> None:
    """The inverse, times the size."""
    re, im, one, minus, zero = z[0], z[1], spread(1.0), spread(-1.0), spread(0.0)
    half = 1
    while half < size:
        for first in range(0, size, 2 * half):
            for k in range(0, half if half >= LANES else 0, LANES):
                i, j, c, s = first + k, first + k + half, load(turns[0], half + k), load(turns[1], half + k)
                a, b = load(re, j), load(im, j)
                u = multiply_add(a, c, multiply_add(b, s, zero))
                v = multiply_add(b, c, multiply_add(multiply_add(a, s, zero), minus, zero))
                a, b = load(re, i), load(im, i)
                store(re, i, multiply_add(u, one, a))
                store(im, i, multiply_add(v, one, b))
                store(re, j, multiply_add(u, minus, a))
                store(im, j, multiply_add(v, minus, b))
            for k in range(half if half < LANES else 0):
                i, j, cosine, sine = first + k, first + k + half, turns[0][half + k], turns[1][half + k]
                x, y = re[j] * cosine + im[j] * sine, im[j] * cosine - re[j] * sine
                re[j], im[j] = re[i] - x, im[i] - y
                re[i], im[i] = re[i] + x, im[i] + y
        half *= 2
