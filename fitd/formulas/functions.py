"""Every operation that an expression can hold, with its numpy meaning."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Function:
    """`arguments` is the least and the most that a call may pass; None is any number."""

    compute: Callable[..., Any]
    meaning: str = ""
    arguments: tuple[int, int | None] = (1, 1)
    aliases: tuple[str, ...] = ()


def _special(name: str) -> Callable[..., Any]:
    return lambda *values: getattr(importlib.import_module("scipy.special"), name)(*values)


def _truth(test: Callable[..., Any]) -> Function:
    return Function(lambda a, b: test(a, b).astype(np.float64), arguments=(2, 2))


def _times(a: Any, b: Any) -> Any:
    return np.where((a == 0) | (b == 0), 0.0, a * b)


def _wofz(x: Any, y: Any) -> Any:
    z = np.empty(np.broadcast(x, y).shape, np.complex128)
    z.real, z.imag = x, y  # x + 1j*y would turn an infinite y into NaN
    return np.where(np.isnan(z), complex(np.nan, np.nan), _special("wofz")(z))


def _lambertw(x: Any) -> Any:
    if np.iscomplexobj(x):
        raise TypeError("it has no complex form")
    return np.where(x >= -1 / np.e, _special("lambertw")(x).real, np.nan)


def _lookup(owner: Any, place: Any) -> Any:
    return owner.numbers[np.where((place >= 0) & (place < len(owner.numbers)), place, 0).astype(int)]


FUNCTIONS: dict[str, Function] = {
    "exp": Function(np.exp, "e to the power x"),
    "expm1": Function(np.expm1, "exp(x) - 1, accurate near 0"),
    "log": Function(np.log, "natural logarithm", aliases=("ln",)),
    "log1p": Function(np.log1p, "log(1 + x), accurate near 0"),
    "log2": Function(np.log2, "logarithm to base 2"),
    "log10": Function(np.log10, "logarithm to base 10"),
    "sqrt": Function(np.sqrt, "square root"),
    "cbrt": Function(np.cbrt, "real cube root"),
    "pow": Function(np.power, "x**y", (2, 2), ("power",)),
    "hypot": Function(np.hypot, "sqrt(x**2 + y**2) without overflow", (2, 2)),
    "sin": Function(np.sin, "sine of radians"),
    "cos": Function(np.cos, "cosine of radians"),
    "tan": Function(np.tan, "tangent of radians"),
    "asin": Function(np.arcsin, "inverse sine", aliases=("arcsin",)),
    "acos": Function(np.arccos, "inverse cosine", aliases=("arccos",)),
    "atan": Function(np.arctan, "inverse tangent", aliases=("arctan",)),
    "atan2": Function(np.arctan2, "atan2(y, x) is the angle of the point (x, y)", (2, 2), ("arctan2",)),
    "sinh": Function(np.sinh, "hyperbolic sine"),
    "cosh": Function(np.cosh, "hyperbolic cosine"),
    "tanh": Function(np.tanh, "hyperbolic tangent"),
    "asinh": Function(np.arcsinh, "inverse hyperbolic sine", aliases=("arcsinh",)),
    "acosh": Function(np.arccosh, "inverse hyperbolic cosine", aliases=("arccosh",)),
    "atanh": Function(np.arctanh, "inverse hyperbolic tangent", aliases=("arctanh",)),
    "sinc": Function(lambda x: np.where(x == 0, 1.0, np.sin(x) / x), "sin(x)/x, and 1 at 0; numpy's is sinc(pi*x)"),
    "erf": Function(_special("erf"), "error function"),
    "erfc": Function(_special("erfc"), "1 - erf(x), accurate for large x"),
    "erfcx": Function(_special("erfcx"), "exp(x**2)*erfc(x) without overflow"),
    "wofz": Function(
        _special("wofz"), "Faddeeva function w(z), whose real part is the Voigt profile", aliases=("faddeeva",)
    ),
    "gamma": Function(_special("gamma"), "gamma function", aliases=("gamfcn",)),
    "lgamma": Function(_special("gammaln"), "log(abs(gamma(x)))", aliases=("gammaln",)),
    "abs": Function(np.abs, "absolute value or modulus", aliases=("fabs",)),
    "sign": Function(np.sign, "-1, 0 or 1", aliases=("sgn",)),
    "floor": Function(np.floor, "round down"),
    "ceil": Function(np.ceil, "round up"),
    "min": Function(np.minimum, "least of two or more; NaN if any is", (2, None), ("minimum",)),
    "max": Function(np.maximum, "greatest of two or more; NaN if any is", (2, None), ("maximum",)),
    "where": Function(lambda c, a, b: np.where(c != 0, a, b), "where(c, a, b) is a if c is not 0, else b", (3, 3)),
    "heaviside": Function(np.heaviside, "0 below 0 and 1 above; at 0, the second argument or else 0.5", (1, 2)),
    "real": Function(np.real, "real part"),
    "imag": Function(np.imag, "imaginary part"),
    "conj": Function(np.conj, "complex conjugate"),
    "angle": Function(np.angle, "phase, from -pi to pi", aliases=("arg",)),
    "lambertw": Function(_lambertw, "the principal w with w*exp(w) = x"),
}
# Kernels call these in SciPy: each with its name there, its arguments, and its other names.
_IN_SCIPY = {
    **{name: (name, 1, f"bes{name}") for name in ("j0", "j1", "y0", "y1", "i0", "i1")},
    **{name: (name, 1, "") for name in ("k0", "k1", "i0e", "i1e", "k0e", "k1e", "expi", "exp1", "ellipk", "ellipe")},
    **{"jn": ("jv", 2, "jv besjn"), "yn": ("yv", 2, "yv besyn"), "iv": ("iv", 2, "besin"), "kn": ("kv", 2, "kv")},
    **{"dawsn": ("dawsn", 1, "dawson"), "erfinv": ("erfinv", 1, "inverf"), "ndtri": ("ndtri", 1, "invnorm")},
    **{
        "gammainc": ("gammainc", 2, "igamma"),
        "betainc": ("betainc", 3, "ibeta"),
        "wrightomega": ("wrightomega", 1, ""),
    },
}
SCIPY_NAMES = {name: own for name, (own, _, _) in _IN_SCIPY.items()}
FUNCTIONS |= {
    name: Function(_special(own), "as in scipy.special", (count, count), tuple(aliases.split()))
    for name, (own, count, aliases) in _IN_SCIPY.items()
}

CONDITIONS: dict[str, Function] = {
    "<": _truth(np.less),
    "<=": _truth(np.less_equal),
    ">": _truth(np.greater),
    ">=": _truth(np.greater_equal),
    "==": _truth(np.equal),
    "!=": _truth(np.not_equal),
    "and": _truth(np.logical_and),
    "or": _truth(np.logical_or),
}

OPERATIONS: dict[str, Function] = {
    **FUNCTIONS,
    **CONDITIONS,
    "+": Function(np.add, arguments=(2, 2)),
    "-": Function(np.subtract, arguments=(2, 2)),
    "*": Function(np.multiply, arguments=(2, 2)),
    "/": Function(np.divide, arguments=(2, 2)),
    "neg": Function(np.negative),
    # Only derivatives and real forms hold these.
    "times": Function(_times, "a product in which 0 absorbs infinity and NaN", (2, 2)),
    "digamma": Function(_special("psi")),
    "wofz_real": Function(lambda x, y: _wofz(x, y).real, arguments=(2, 2)),
    "wofz_imag": Function(lambda x, y: _wofz(x, y).imag, arguments=(2, 2)),
}
# These read a "data" node. Only the compiled stages integrate, so numpy has no value for a state.
READING: dict[str, Function] = {
    "lookup": Function(_lookup, arguments=(2, 2)),
    "spline": Function(lambda spline, *arguments: spline(*arguments), arguments=(3, 4)),
    "state": Function(lambda _, number, by, time, *arguments: np.nan * time, arguments=(4, 10**6)),
}
OPERATIONS |= READING

# What a formula may call, and the operation that each spelling means.
SPELLINGS = {spelling: name for name, function in FUNCTIONS.items() for spelling in (name, *function.aliases)}
