"""Elementary functions over whole vectors. A lane's result never depends on its neighbours.

The polynomials are Taylor series, shortened by Chebyshev economisation in exact arithmetic.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from decimal import Context
from fractions import Fraction

from fitd.formulas.llvm_text import Vector

_ROUNDER = 1.5 * 2**52  # adding it rounds to an integer, and leaves that integer in the low bits
_BIAS, _MANTISSA = 1023, 52
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_LARGEST_ANGLE = 2.0**30  # up to here, three doubles of pi/2 reduce an angle to full precision


def _economised(series: Sequence[Fraction], radius: str, count: int) -> list[float]:
    """The `count` coefficients that stay nearest to `series` for |x| <= radius."""
    terms = list(series)
    while len(terms) > count:
        n, top = len(terms) - 1, terms.pop()
        for k in range(1, n // 2 + 1):  # subtract the Chebyshev polynomial with the same leading term
            terms[n - 2 * k] -= top * (-(Fraction(radius) ** 2) / 4) ** k * n * math.comb(n - k, k) / (n - k)
    return [float(term) for term in terms]


def _in_squares(series: Sequence[Fraction], radius: str, count: int) -> list[float]:
    """The same for a series in x**2."""
    return _economised([part for term in series for part in (term, Fraction(0))], radius, 2 * count)[::2]


def _doubles(value: Fraction, count: int) -> list[float]:
    """Doubles of falling size that add up to `value`."""
    parts: list[float] = []
    for _ in range(count):
        parts.append(float(value - sum(map(Fraction, parts))))
    return parts


def _inverse_atan(n: int) -> Fraction:
    return sum((Fraction((-1) ** k, (2 * k + 1) * n ** (2 * k + 1)) for k in range(40)), Fraction(0))


_LN2 = Fraction(Context(prec=50).ln(2))
_LN2_HIGH = round(_LN2 * 2**40) / 2**40  # short, so that its product with an exponent is exact
_LN2_LOW = float(_LN2 - Fraction(_LN2_HIGH))
_HALF_PI = _doubles(8 * _inverse_atan(5) - 2 * _inverse_atan(239), 3)  # Machin's formula
_TWO_THIRDS = _doubles(Fraction(2, 3), 2)

# exp r = 1 + r + r^2 P(r);  sin r = r + r^3 P(r^2);  cos r = 1 - r^2/2 + r^4 P(r^2)
_EXP = _economised([Fraction(1, math.factorial(k + 2)) for k in range(16)], "0.3467", 10)
_SIN = _in_squares([Fraction((-1) ** (k + 1), math.factorial(2 * k + 3)) for k in range(10)], "0.7855", 6)
_COS = _in_squares([Fraction((-1) ** k, math.factorial(2 * k + 4)) for k in range(10)], "0.7855", 6)
# log((1 + s)/(1 - s)) = 2s + s^3 P(s^2) = 2s + 2s^3/3 + s^5 Q(s^2)
_LOG = _in_squares([Fraction(2, 2 * k + 3) for k in range(14)], "0.1716", 7)
_LOG_TAIL = _in_squares([Fraction(2, 2 * k + 5) for k in range(14)], "0.1716", 8)


def _tanh_series(count: int) -> list[Fraction]:
    """Of its odd powers, from tanh′ = 1 − tanh²."""
    terms = [Fraction(1)]
    for k in range(1, count):
        terms.append(-sum((terms[j] * terms[k - 1 - j] for j in range(k)), Fraction(0)) / (2 * k + 1))
    return terms


_TANH = _in_squares(_tanh_series(24)[1:], "0.625", 12)  # tanh r = r + r^3 P(r^2)


def exp(x: Vector, low: Vector | None = None) -> Vector:
    """exp(x + low), for a `low` that is only a correction to the last digits of x."""
    bounded = (x > 710.0).select(710.0, x)
    rounder = _ROUNDER + 2 * _BIAS
    shifted = bounded.mad(float(1 / _LN2), rounder)
    n = shifted - rounder
    r = n.mad(-_LN2_LOW, n.mad(-_LN2_HIGH, bounded))
    if low is not None:
        r = r + (abs(x) < 1000.0).select(low, 0.0)
    square = r * r
    tail = square.polynomial(_EXP[1::2]).mad(r, square.polynomial(_EXP[::2]))  # two short chains run side by side
    # 2**n as two factors, so that overflow and subnormal results need no case of their own.
    both = shifted.bits()
    half = both >> 1
    result = (square.mad(tail, r) + 1.0) * (half << _MANTISSA).real() * ((both - half) << _MANTISSA).real()
    return (x < -746.0).select(0.0, result)


def _decompose(x: Vector) -> tuple[Vector, Vector]:
    """n and f with x = 2**n (1 + f) and sqrt(1/2) <= 1 + f < sqrt(2), for a finite x > 0."""
    subnormal = x < sys.float_info.min
    bits = subnormal.select(x * 2.0**54, x).bits() + ((_BIAS << _MANTISSA) - _ROOT_HALF_BITS)
    biased = ((bits >> _MANTISSA) | ((_BIAS + _MANTISSA) << _MANTISSA)).real()  # 2**52 + the exponent field
    n = biased - subnormal.select(2.0**52 + _BIAS + 54, 2.0**52 + _BIAS)
    return n, ((bits & (2**_MANTISSA - 1)) + _ROOT_HALF_BITS).real() - 1.0


def log(x: Vector) -> Vector:
    n, f = _decompose(x)
    s = f / (2.0 + f)
    square = s * s
    # 2s = f - s f, and f is exact.
    result = n.mad(_LN2_HIGH, f + s.mad(square.mad(square.polynomial(_LOG), -f), n * _LN2_LOW))
    edge = x.equals(0.0).select(-math.inf, (x < 0.0).select(math.nan, x))
    return ((x > 0.0) & (x < math.inf)).select(result, edge)


def _sum_exactly(large: Vector, small: Vector) -> tuple[Vector, Vector]:
    total = large + small
    return total, small - (total - large)


def _long_log(x: Vector) -> tuple[Vector, Vector]:
    """log x as two doubles, because pow multiplies its error by up to 745."""
    n, f = _decompose(x)
    below, below_low = _sum_exactly(x.body.lift(2.0), f)
    inverse = 1.0 / below
    s = f * inverse
    s_low = (-s).fma(below_low, (-s).fma(below, f)) * inverse
    square = s * s
    cube = square * s
    cube_low = s.fma(s, -square).fma(s, square.fma(s, -cube))
    third = cube * _TWO_THIRDS[0]
    third_low = cube.fma(_TWO_THIRDS[0], -third) + cube_low.mad(_TWO_THIRDS[0], cube * _TWO_THIRDS[1])
    series, series_low = _sum_exactly(2.0 * s, third)
    high, high_low = _sum_exactly(n * _LN2_HIGH, series)
    slope = square.polynomial([2.0, 2.0, 2.0])  # of the series, by s
    rest = n.mad(_LN2_LOW, s_low.mad(slope, third_low + series_low + high_low))
    return _sum_exactly(high, (cube * square).mad(square.polynomial(_LOG_TAIL), rest))


def power(x: Vector, y: Vector) -> Vector:
    high, low = _long_log(x)
    product = y * high
    usual = exp(product, y.mad(low, y.fma(high, -product)))
    ordinary = (x > 0.0) & (x < math.inf) & (abs(y) < math.inf)
    return x.body.patch(~ordinary, [usual], lambda: [x.body.libm("pow", x, y)])[0]


def sin_cos(x: Vector) -> tuple[Vector, Vector]:
    shifted = x.mad(2 / math.pi, _ROUNDER)
    n, r = shifted - _ROUNDER, x
    for part in _HALF_PI:
        r = n.fma(-part, r)
    square = r * r
    odd, even = (r * square).mad(square.polynomial(_SIN), r), square.polynomial([1.0, -0.5, *_COS])
    quadrant = shifted.bits()
    swap = quadrant.is_odd()
    sin = (swap.select(even, odd).bits() ^ (quadrant >> 1 << 63)).real()
    cos = (swap.select(odd, even).bits() ^ ((quadrant + 1) >> 1 << 63)).real()
    sin, cos = x.body.patch(abs(x) > _LARGEST_ANGLE, [sin, cos], lambda: [x.body.libm(f, x) for f in ("sin", "cos")])
    return sin, cos


def sinc(x: Vector) -> Vector:
    return x.equals(0.0).select(1.0, sin_cos(x)[0] / x)


def tanh(x: Vector) -> Vector:
    size = abs(x)
    far = 1.0 - 2.0 / (exp((size > 40.0).select(40.0, size) * 2.0) + 1.0)
    square = x * x
    return (size < 0.625).select((x * square).mad(square.polynomial(_TANH), x), (x < 0.0).select(-far, far))


def hypot(x: Vector, y: Vector) -> Vector:
    x, y = abs(x), abs(y)
    huge, tiny = x + y > 2.0**500, x + y < 2.0**-500
    scale = huge.select(2.0**-600, tiny.select(2.0**600, 1.0))
    a, b = x * scale, y * scale
    result = x.body.intrinsic("sqrt", a.mad(a, b * b)) * huge.select(2.0**600, tiny.select(2.0**-600, 1.0))
    return (x.equals(math.inf) | y.equals(math.inf)).select(math.inf, result)
