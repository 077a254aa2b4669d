"""Stands in for a number or an array while a function runs, and writes down the arithmetic that it meets."""

from __future__ import annotations

import functools
import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from fitd.formulas.expression import Expr, call, number
from fitd.formulas.functions import CONDITIONS, SPELLINGS


class Untraceable(Exception):
    """The function does what no formula can."""


class Extent:
    """The shape or the length of an array of points. It serves only to make another such array."""

    __bool__ = __eq__ = __ne__ = __hash__ = None  # type: ignore[assignment]


def expr_of(value: Any) -> Expr:
    if isinstance(value, Tracer):
        return value.expr
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, numbers.Complex | np.bool_):
        return number(value)  # type: ignore[arg-type]
    raise Untraceable(f"a {type(value).__name__} is no number")


def _is_array(value: Any) -> bool:
    return isinstance(value, Tracer) and value.is_array


def _applied(formula: str | Callable[..., Expr]) -> Callable[..., Tracer]:
    build = functools.partial(call, formula) if isinstance(formula, str) else formula
    return lambda *operands: Tracer(build(*map(expr_of, operands)), any(map(_is_array, operands)))


def _reflected(op: str) -> Callable[..., Tracer]:
    return lambda self, other: _applied(op)(other, self)


def _in_place(apply: Callable[..., Tracer]) -> Callable[..., Tracer]:
    """An array changes under all its names; a number does not."""

    def change(self: Tracer, other: Any) -> Tracer:
        if not self.is_array:
            return apply(self, other)
        self.expr = apply(self, other).expr
        return self

    return change


def _of_conditions(formula: Callable[..., Expr]) -> Callable[..., Expr]:
    def checked(*operands: Expr) -> Expr:
        if not all(each.op in CONDITIONS or each.value in (0, 1) for each in operands):
            raise Untraceable("bits of numbers")
        return formula(*operands)

    return checked


def _of_numbers(op: str) -> Callable[[Expr, Expr], Expr]:
    def checked(a: Expr, b: Expr) -> Expr:
        if a.op in CONDITIONS and b.op in CONDITIONS:  # for numpy, True + True is True
            raise Untraceable("a sum of truths")
        return call(op, a, b)

    return checked


def _voigt(x: Expr, sigma: Expr, gamma: Expr) -> Expr:
    return call("real", call("wofz", (x + 1j * gamma) / (sigma * math.sqrt(2)))) / (sigma * math.sqrt(2 * math.pi))


def _clip(x: Any, low: Any = None, high: Any = None) -> Any:
    x = x if low is None else FUNCTIONS["maximum"](x, low)
    return x if high is None else FUNCTIONS["minimum"](x, high)


def _polyval(coefficients: Any, x: Any) -> Any:
    return functools.reduce(lambda total, coefficient: total * x + coefficient, coefficients, 0 * x)


def _same(value: Any, dtype: Any = None) -> Any:
    if dtype not in (None, np.float64, to_float):
        raise Untraceable("another type of number")
    return value if isinstance(value, Tracer | tuple) else tuple(value) if isinstance(value, list) else value


def _copied(value: Any, dtype: Any = None) -> Any:
    value = _same(value, dtype)
    return Tracer(value.expr, value.is_array) if isinstance(value, Tracer) else value


def to_float(value: Any) -> Any:
    """In place of `float`."""
    if _is_array(value):
        raise Untraceable("an array as one number")
    return value if isinstance(value, Tracer) else float(value)


def _filled(like: Any, value: Any, dtype: Any = None) -> Tracer:
    return Tracer(expr_of(_same(value, dtype)), isinstance(like, Extent) or _is_array(like))


def _sum(terms: Any, axis: Any = None) -> Any:
    if axis != 0 or not isinstance(terms, list | tuple):
        raise Untraceable("a sum over the points")
    return sum(terms)


_FORMULAS: dict[str, str | Callable[..., Expr]] = {
    **{name: name for name in SPELLINGS if name not in ("min", "max", "ln", "lambertw")},
    **{"add": _of_numbers("+"), "subtract": "-", "multiply": "*", "divide": "/", "true_divide": "/", "negative": "neg"},
    **{"power": "pow", "float_power": "pow", "absolute": "abs", "fabs": "abs", "conjugate": "conj"},
    **{"less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">=", "equal": "==", "not_equal": "!="},
    **{"logical_and": "and", "logical_or": "or", "logical_not": lambda x: call("==", x, 0)},
    "bitwise_and": _of_conditions(functools.partial(call, "and")),
    "bitwise_or": _of_conditions(functools.partial(call, "or")),
    "invert": _of_conditions(lambda x: call("==", x, 0)),
    "positive": lambda x: x,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "exp2": lambda x: 2**x,
    "sinc": lambda x: call("sinc", math.pi * x),
    **dict.fromkeys(("deg2rad", "radians"), lambda x: x * (math.pi / 180)),
    **dict.fromkeys(("rad2deg", "degrees"), lambda x: x * (180 / math.pi)),
    "expit": lambda x: 1 / (1 + call("exp", -x)),
    "ndtr": lambda x: call("erfc", -x / math.sqrt(2)) / 2,
    "voigt_profile": _voigt,
}
# By the names that numpy, scipy.special and math have for them.
FUNCTIONS: dict[str, Callable[..., Any]] = {name: _applied(formula) for name, formula in _FORMULAS.items()}
FUNCTIONS |= dict.fromkeys(("asarray", "asanyarray", "atleast_1d", "ravel"), _same) | dict.fromkeys(
    ("array", "copy"), _copied
)
FUNCTIONS |= {"clip": _clip, "polyval": _polyval, "full_like": _filled, "full": _filled, "sum": _sum}
FUNCTIONS |= {
    "zeros_like": lambda like, dtype=None: _filled(like, 0, dtype),
    "ones_like": lambda like, dtype=None: _filled(like, 1, dtype),
}
FUNCTIONS |= {"zeros": FUNCTIONS["zeros_like"], "ones": FUNCTIONS["ones_like"]}


def _refuse(what: str) -> Callable[..., Any]:
    def refuse(*_: Any) -> None:
        raise Untraceable(what)

    return refuse


class Tracer:
    """It has no value, so nothing can branch on it, and no length, so every operation is point by point."""

    __slots__ = ("expr", "is_array")
    __array_ufunc__ = None  # a numpy number on the left defers to these operators

    def __init__(self, expr: Expr, is_array: bool = False) -> None:
        self.expr, self.is_array = expr, is_array

    __add__, __sub__, __mul__ = FUNCTIONS["add"], _applied("-"), _applied("*")
    __radd__, __rsub__, __rmul__ = _reflected("+"), _reflected("-"), _reflected("*")
    __truediv__, __rtruediv__, __pow__, __rpow__ = _applied("/"), _reflected("/"), _applied("pow"), _reflected("pow")
    __iadd__, __isub__, __imul__ = map(_in_place, (__add__, __sub__, __mul__))
    __itruediv__, __ipow__ = map(_in_place, (__truediv__, __pow__))
    __neg__, __pos__, __abs__, __invert__ = _applied("neg"), _copied, _applied("abs"), FUNCTIONS["invert"]
    __lt__, __le__, __gt__, __ge__ = _applied("<"), _applied("<="), _applied(">"), _applied(">=")
    __eq__, __ne__ = _applied("=="), _applied("!=")  # type: ignore[assignment]
    __and__, __or__ = FUNCTIONS["bitwise_and"], FUNCTIONS["bitwise_or"]
    __iand__, __ior__ = map(_in_place, (__and__, __or__))
    __bool__, __len__, __hash__ = _refuse("a branch on a value"), _refuse("a length"), _refuse("a key")
    __array__, __getitem__, __getattr__ = _refuse("an array"), _refuse("an index"), _refuse("an attribute")
    real, imag = property(_applied("real")), property(_applied("imag"))
    shape = size = property(lambda self: Extent() if self.is_array else _refuse("the shape of a number")())
    conj = conjugate = _applied("conj")
    astype = copy = flatten = _copied
    ravel = _same
    clip = _clip
