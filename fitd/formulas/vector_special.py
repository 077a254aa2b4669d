"""Special functions that the C library lacks, over whole vectors."""

from __future__ import annotations

import functools
import math

from fitd.formulas.llvm_text import Vector
from fitd.formulas.vector_math import exp, log, sin_cos

# Weideman (1994), Computation of the complex error function: for Im z >= 0,
#   w(z) = 2 p(Z) / (L - iz)^2 + 1 / (sqrt(pi) (L - iz)),  with Z = (L + iz) / (L - iz).
_TERMS = 40
_L = math.sqrt(_TERMS / math.sqrt(2))
_ONE_OVER_ROOT_PI = 1 / math.sqrt(math.pi)
_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6)
_DIGAMMA_SHIFT = 10


@functools.cache
def _weideman() -> list[float]:
    """2 p: the Fourier coefficients of (L^2 + t^2) exp(-t^2), with t = L tan(angle/2)."""
    m = 2 * _TERMS
    points = {k: _L * math.tan(k * math.pi / (2 * m)) for k in range(1 - m, m)}
    samples = {k: (_L**2 + t * t) * math.exp(-t * t) for k, t in points.items()}
    return [
        math.fsum(sample * math.cos(math.remainder(n * k, 2 * m) * math.pi / m) for k, sample in samples.items()) / m
        for n in range(1, _TERMS + 1)
    ]


def wofz(x: Vector, y: Vector) -> tuple[Vector, Vector]:
    lower = y < 0.0
    a, b = _L + abs(y), lower.select(-x, x)
    scale = 1.0 / (a + abs(b))
    a, b = a * scale, b * scale
    factor = scale / a.mad(a, b * b)
    u, v = (scale.equals(0.0).select(0.0, part * factor) for part in (a, b))  # 1 / (L - iz)
    z_real, z_imag = u.mad(2 * _L, -1.0), v * (2 * _L)
    *rest, top = _weideman()
    p, q = x.body.lift(top), x.body.lift(0.0)
    for coefficient in reversed(rest):
        p, q = p.mad(z_real, q.mad(-z_imag, coefficient)), p.mad(z_imag, q * z_real)
    p, q = p.mad(u, q.mad(-v, _ONE_OVER_ROOT_PI)), p.mad(v, q * u)
    real, imag = p.mad(u, -q * v), p.mad(v, q * u)

    def reflect() -> list[Vector]:  # w(z) = 2 exp(-z^2) - w(-z)
        radius = 2.0 * exp((y - x) * (y + x))
        sin, cos = (radius.equals(0.0).select(0.0, part) for part in x.body.call(sin_cos, -2.0 * x * y))
        return [radius * cos - real, sin.equals(0.0).select(0.0, radius * sin) - imag]

    whole = x.body.patch(lower, [real, imag], reflect)
    return whole[0], whole[1]


def erfcx(x: Vector) -> Vector:
    """w(ix)."""
    u = 1.0 / (_L + abs(x))
    z = (abs(x) < _L).select(u.mad(-2.0 * abs(x), 1.0), u.mad(2 * _L, -1.0))  # whichever form rounds less
    right = u * u.mad(z.polynomial(_weideman()), _ONE_OVER_ROOT_PI)
    square = x * x
    return (x < 0.0).select(2.0 * exp(square, x.fma(x, -square)) - right, right)


def lambertw(x: Vector) -> Vector:
    """Winitzki's estimate, or the series at the branch point, and then the iteration of Iacono and Boyd (2017)."""
    p = x.body.intrinsic("sqrt", x.mad(2 * math.e, 2.0))
    near, rough = p.polynomial([-1.0, 1.0, -1 / 3, 11 / 72, -43 / 540, 769 / 17280]), log(1.0 + x)
    tiny = abs(x) < 1e-6
    w = (x < -0.25).select(near, rough * (1.0 - log(1.0 + rough) / (2.0 + rough)))
    for _ in range(5):
        w = w / (1.0 + w) * (1.0 + log(x / w))
    return tiny.select(x * x.polynomial([1.0, -1.0, 1.5]), (p < 3e-3).select(near, x.equals(math.inf).select(x, w)))


def digamma(x: Vector) -> Vector:
    """The asymptotic series after psi(x) = psi(x + 1) - 1/x; below 0, psi(x) = psi(1 - x) - pi cot(pi x)."""
    negative = x < 0.0
    start = negative.select(1.0 - x, x)
    far = start + _DIGAMMA_SHIFT
    u = 1.0 / (far * far)
    result = log(far) - 0.5 / far - u * u.polynomial([b / (2 * k + 2) for k, b in enumerate(_BERNOULLI)])
    for step in reversed(range(_DIGAMMA_SHIFT)):
        result = result - 1.0 / (start + step)

    def reflect() -> list[Vector]:
        sin, cos = x.body.call(sin_cos, math.pi * (x - x.body.intrinsic("rint", x)))
        return [sin.equals(0.0).select(math.nan, result - math.pi * cos / sin)]

    return x.body.patch(negative, [result], reflect)[0]
