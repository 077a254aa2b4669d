"""A complex expression as two real ones.

Branch cuts are numpy's, and a point on a cut belongs to its upper side. Signs are chosen with `where`, never with
`abs`, whose derivative of 0 at 0 would be wrong on an axis.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from fitd.errors import InvalidRequest
from fitd.formulas.expression import ZERO, Expr, call, number, walk, where
from fitd.formulas.functions import CONDITIONS

Pair = tuple[Expr, Expr]

_COMPLEX_ONLY = {"real", "imag", "conj", "angle", "wofz"}  # rewritten even where the argument is real


def split(expr: Expr, field: str = "model") -> Pair:
    """The real and the imaginary part of `expr`, free of complex nodes."""
    parts: dict[Expr, Pair] = {}
    for node in walk(expr):
        args = [parts[arg] for arg in node.args]
        if node.op == "number":
            parts[node] = number(node.value.real), number(node.value.imag)
        elif node.op not in _COMPLEX_ONLY and not any(arg.is_complex for arg in node.args):
            real = tuple(part for part, _ in args)
            parts[node] = (node if real == node.args else call(node.op, *real)), ZERO
        elif node.op in _FORMS and not (node.op == "where" and node.args[0].is_complex):
            parts[node] = _FORMS[node.op](*args)
        else:
            what = "a condition" if node.op in CONDITIONS or node.op == "where" else node.op
            raise InvalidRequest(
                f"{field}: {what} cannot take a complex value; apply it to real(), imag() or abs() of the value", field
            )
    return parts[expr]


def _multiply(z: Pair, w: Pair) -> Pair:
    (a, b), (c, d) = z, w
    return a * c - b * d, a * d + b * c


def _divide(z: Pair, w: Pair) -> Pair:
    (a, b), (c, d) = z, w
    if d is ZERO:
        return a / c, b / c
    if c is ZERO:
        return b / d, -a / d
    # Smith (1962): divide through by the larger part, so that nothing is squared.
    wide = call(">=", call("abs", c), call("abs", d))
    large, small = where(wide, c, d), where(wide, d, c)
    ratio = small / large
    u, v, scale = where(wide, 1, ratio), where(wide, ratio, 1), large + small * ratio
    return (a * u + b * v) / scale, (b * u - a * v) / scale


def _side(x: Expr) -> Expr:
    return where(call("<", x, 0), -1, 1)


def _modulus(z: Pair) -> Expr:
    x, y = z
    return call("abs", x + y) if x is ZERO or y is ZERO else call("hypot", x, y)


def _angle(z: Pair) -> Expr:
    x, y = z
    angle = call("atan2", y, x)
    on_cut = call("and", call("==", y, 0), call("<", angle, 0))  # atan2(-0.0, -1) is -pi
    return angle + where(on_cut, 2 * math.pi, 0)


def _polar(radius: Expr, angle: Expr) -> Pair:
    return radius * call("cos", angle), radius * call("sin", angle)


def _log(z: Pair, base: float = math.e) -> Pair:
    return call("log", _modulus(z)) / math.log(base), _angle(z) / math.log(base)


def _power(z: Pair, w: Pair) -> Pair:
    (c, d), modulus, angle = w, _modulus(z), _angle(z)
    return _polar(modulus**c * call("exp", -d * angle), c * angle + call("times", d, call("log", modulus)))


def _sqrt(z: Pair) -> Pair:
    x, y = z
    large = call("sqrt", 0.5 * _modulus(z) + 0.5 * (_side(x) * x))
    small = call("times", y, 0.5 / large)  # the other part, without cancellation
    left = call("<", x, 0)
    return where(left, _side(y) * small, large), where(left, _side(y) * large, small)


def _sinh(z: Pair) -> Pair:
    x, y = z
    return call("sinh", x) * call("cos", y), call("cosh", x) * call("sin", y)


def _cosh(z: Pair) -> Pair:
    x, y = z
    return call("cosh", x) * call("cos", y), call("sinh", x) * call("sin", y)


def _tanh(z: Pair) -> Pair:
    # (sinh 2x + i sin 2y) / (cosh 2x + cos 2y), above and below times 2 exp(-2|x|)
    x, y = z
    exponent = -2 * (_side(x) * x)
    decay, rise, cos = call("exp", exponent), -call("expm1", exponent), call("cos", y)
    below = rise * rise + 4 * decay * (cos * cos)
    return _side(x) * rise * (1 + decay) / below, 4 * decay * (call("sin", y) * cos) / below


def _times_i(z: Pair) -> Pair:
    return -z[1], z[0]


def _over_i(z: Pair) -> Pair:
    return z[1], -z[0]


_FORMS: dict[str, Callable[..., Pair]] = {
    "+": lambda z, w: (z[0] + w[0], z[1] + w[1]),
    "-": lambda z, w: (z[0] - w[0], z[1] - w[1]),
    "neg": lambda z: (-z[0], -z[1]),
    "*": _multiply,
    "/": _divide,
    "pow": _power,
    "exp": lambda z: _polar(call("exp", z[0]), z[1]),
    "log": _log,
    "log2": lambda z: _log(z, 2),
    "log10": lambda z: _log(z, 10),
    "sqrt": _sqrt,
    "sin": lambda z: _over_i(_sinh(_times_i(z))),
    "cos": lambda z: _cosh(_times_i(z)),
    "tan": lambda z: _over_i(_tanh(_times_i(z))),
    "sinh": _sinh,
    "cosh": _cosh,
    "tanh": _tanh,
    "abs": lambda z: (_modulus(z), ZERO),
    "angle": lambda z: (_angle(z), ZERO),
    "real": lambda z: (z[0], ZERO),
    "imag": lambda z: (z[1], ZERO),
    "conj": lambda z: (z[0], -z[1]),
    "where": lambda c, z, w: (where(c[0], z[0], w[0]), where(c[0], z[1], w[1])),
    "wofz": lambda z: (call("wofz_real", *z), call("wofz_imag", *z)),
}
