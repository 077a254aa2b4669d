"""Functions that users of lmfit, gnuplot and Mantid expect, written in terms of the others."""

from __future__ import annotations

import math
from collections.abc import Callable

from fitd.formulas.expression import Expr, call

_ROOT_TWO, _ROOT_TWO_PI = math.sqrt(2), math.sqrt(2 * math.pi)


def _trunc(x: Expr) -> Expr:
    return call("sign", x) * call("floor", call("abs", x))


def _rint(x: Expr) -> Expr:
    """Halves go to the even neighbour."""
    up = call("floor", x + 0.5)
    return up - call("==", up - x, 0.5) * (up - 2 * call("floor", up / 2))


def _gaussian(x: Expr, amplitude: Expr, center: Expr, sigma: Expr) -> Expr:
    return amplitude / (sigma * _ROOT_TWO_PI) * call("exp", -(((x - center) / sigma) ** 2) / 2)


def _lorentzian(x: Expr, amplitude: Expr, center: Expr, sigma: Expr) -> Expr:
    return amplitude / (math.pi * sigma) / (1 + ((x - center) / sigma) ** 2)


def _pvoigt(x: Expr, amplitude: Expr, center: Expr, sigma: Expr, fraction: Expr) -> Expr:
    gaussian = _gaussian(x, amplitude, center, sigma / math.sqrt(2 * math.log(2)))
    return (1 - fraction) * gaussian + fraction * _lorentzian(x, amplitude, center, sigma)


def _voigt_profile(x: Expr, sigma: Expr, gamma: Expr) -> Expr:
    return call("real", call("wofz", (x + 1j * gamma) / (sigma * _ROOT_TWO))) / (sigma * _ROOT_TWO_PI)


def _voigt(x: Expr, *others: Expr) -> Expr:
    """gnuplot's of two arguments, or lmfit's of four or five."""
    if len(others) == 1:
        return call("real", call("wofz", x + 1j * others[0]))
    amplitude, center, sigma = others[:3]
    return amplitude * _voigt_profile(x - center, sigma, others[-1])


# By spellings: how many arguments it may take, and its meaning.
_DEFINITIONS: dict[str, tuple[tuple[int, ...], Callable[..., Expr]]] = {
    "square": ((1,), lambda x: x * x),
    "exp2": ((1,), lambda x: 2**x),
    "degrees": ((1,), lambda x: x * (180 / math.pi)),
    "radians": ((1,), lambda x: x * (math.pi / 180)),
    "sec": ((1,), lambda x: 1 / call("cos", x)),
    "csc": ((1,), lambda x: 1 / call("sin", x)),
    "cot": ((1,), lambda x: 1 / call("tan", x)),
    "sech": ((1,), lambda x: 1 / call("cosh", x)),
    "coth": ((1,), lambda x: 1 / call("tanh", x)),
    "trunc int": ((1,), _trunc),
    "rint round": ((1,), _rint),
    "mod": ((2,), lambda x, y: x - y * call("floor", x / y)),
    "fmod": ((2,), lambda x, y: x - y * _trunc(x / y)),
    "clip": ((3,), lambda x, low, high: call("min", call("max", x, low), high)),
    "expit": ((1,), lambda x: 1 / (1 + call("exp", -x))),
    "ndtr norm": ((1,), lambda x: call("erfc", -x / _ROOT_TWO) / 2),
    "erfi": ((1,), lambda x: 2 / math.sqrt(math.pi) * call("exp", x * x) * call("dawsn", x)),
    "beta": ((2,), lambda a, b: call("exp", call("lgamma", a) + call("lgamma", b) - call("lgamma", a + b))),
    "gaussian": ((4,), _gaussian),
    "lorentzian": ((4,), _lorentzian),
    "pvoigt": ((5,), _pvoigt),
    "voigt": ((2, 4, 5), _voigt),
    "voigt_profile": ((3,), _voigt_profile),
}
SHORTHANDS = {name: definition for names, definition in _DEFINITIONS.items() for name in names.split()}
