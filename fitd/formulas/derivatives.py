"""Exact derivatives of real expressions, by reverse accumulation.

The chain rule meets 0 times infinity where a formula has a limit: sqrt(a*x) at x = 0, or 1/(1 + exp(x)) at
overflow. There the product is a `times` node, in which 0 wins. Products that cannot meet this stay plain.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from fitd.errors import InvalidRequest
from fitd.formulas.expression import ONE, ZERO, Expr, Operand, call, number, symbol, walk, where
from fitd.formulas.functions import CONDITIONS
from fitd.formulas.linearity import linear_parameters

__all__ = ["gradient", "linear_parameters"]

_TWO_OVER_ROOT_PI = 2 / math.sqrt(math.pi)
_FLAT = {"sign", "floor", "ceil", *CONDITIONS}
# Finite for finite arguments, short of overflow in plain arithmetic.
_TAME = {"symbol", "number", "+", "-", "*", "neg", "abs", "min", "max", "where", "sin", "cos", "tanh", "atan", "erf"}
# The slope can be infinite where the formula is finite.
_STEEP = {"sqrt", "cbrt", "pow", "log", "log2", "log10", "log1p", "asin", "acos", "acosh", "atanh", "atan2"}
_ORDERS = {"jn": 1, "yn": 1, "iv": 1, "kn": 1, "gammainc": 1, "betainc": 2}  # leading arguments without a slope
_FAR = 30.0  # past this, the slopes of erfcx and wofz cancel, and six terms of their series are exact
_FAR_SERIES = [math.prod(range(1, 2 * k + 2, 2)) / 2**k / math.sqrt(math.pi) for k in range(6)]


def gradient(expr: Expr, names: Sequence[str]) -> list[Expr]:
    """The derivative of `expr` by each name, sharing terms with `expr` and with each other."""
    order = walk(expr)
    active = {symbol(name) for name in names}
    for node in order:
        if node.op not in _FLAT and not active.isdisjoint(node.args):
            active.add(node)
    chain = _Chain(order)
    adjoints = {expr: ONE}
    steep: set[Expr] = set()  # nodes whose adjoint may be infinite
    for node in reversed(order):
        if node not in active or node not in adjoints or not node.args:
            continue
        if not active.isdisjoint(node.args[: _ORDERS.get(node.op, 0)]):
            message = (
                f"model: only the last argument of {node.op} can be fitted; give the others as numbers, or fix them"
            )
            raise InvalidRequest(message, "model")
        is_steep = node in steep or node.op in _STEEP
        for arg, share in zip(node.args, chain.shares(node, adjoints[node], is_steep), strict=True):
            if arg in active:
                adjoints[arg] = adjoints.get(arg, ZERO) + share
                if is_steep:
                    steep.add(arg)
    return [adjoints.get(symbol(name), ZERO) for name in names]


class _Chain:
    """The chain rule, knowing which terms are finite whenever the whole formula is."""

    def __init__(self, order: list[Expr]) -> None:
        self.finite = {order[-1]}
        for node in reversed(order):
            if node in self.finite and node.op in ("+", "-", "*", "neg", "/"):
                self.finite.update([node.args[0], 1 / node.args[1]] if node.op == "/" else node.args)
        for node in order:
            if node.op in _FLAT or self.is_finite(node):
                self.finite.add(node)

    def is_finite(self, node: Expr) -> bool:
        tame = node.op in _TAME or (node.op == "/" and node.args[1].op == "number")
        return node in self.finite or (tame and self.finite.issuperset(node.args))

    def shares(self, node: Expr, adjoint: Expr, is_steep: bool) -> Sequence[Expr]:
        """What each argument of `node` receives of its adjoint."""

        def product(a: Expr, b: Operand) -> Expr:
            b = b if isinstance(b, Expr) else number(b)
            return a * b if not is_steep and self.is_finite(b) else call("times", a, b)

        first, last = node.args[0], node.args[-1]
        if node.op == "/":  # in two steps, because the square of the divisor may overflow
            share = product(adjoint, 1 / last)
            return share, -product(share, node)
        if node.op == "*" and first is last:
            return product(2 * adjoint, first), ZERO
        if node.op == "where":
            return ZERO, where(first, adjoint, 0), where(first, 0, adjoint)
        if node.op in ("min", "max"):
            takes_first = call("<=" if node.op == "min" else ">=", first, last)
            return where(takes_first, adjoint, 0), where(takes_first, 0, adjoint)
        if node.op == "state":
            slopes = first.value.slopes(int(node.args[1].value), node.args[3], node.args[4:])
            return ZERO, ZERO, ZERO, *(adjoint * slope for slope in slopes)
        if node.op == "spline":
            orders, places = node.args[1], node.args[2:]
            return ZERO, ZERO, *(adjoint * call("spline", first, orders + 4**k, *places) for k in range(len(places)))
        if node.op not in _SLOPES:
            raise ValueError(f"{node.op} has no real derivative; differentiate the parts that `split` gives")
        slopes = _SLOPES[node.op](node, *node.args)
        return [product(adjoint, slope) for slope in (slopes if isinstance(slopes, tuple) else (slopes,))]


def _polynomial(x: Expr, coefficients: Sequence[float]) -> Expr:
    total = ZERO
    for coefficient in reversed(coefficients):
        total = total * x + coefficient
    return total


def _power(f: Expr, x: Expr, y: Expr) -> tuple[Expr, Expr]:
    by_base = where(call("==", x, 0), call("times", y, ZERO ** (y - 1)), y * (f / x))  # f/x spares a second pow
    return by_base, call("times", f, call("log", x))


def _hypot(f: Expr, x: Expr, y: Expr) -> tuple[Expr, Expr]:
    return call("times", x, 1 / f), call("times", y, 1 / f)


def _atan2(f: Expr, y: Expr, x: Expr) -> tuple[Expr, Expr]:
    inverse = 1 / call("hypot", x, y)
    return call("times", x, inverse) * inverse, -call("times", y, inverse) * inverse


def _tanh(f: Expr, x: Expr) -> Expr:
    decay = call("exp", -2 * call("abs", x))  # 1 - f**2 has no digits left in the tails
    return 4 * decay / (1 + decay) ** 2


def _sinc(f: Expr, x: Expr) -> Expr:
    series = [(-1) ** k * 2 * k / math.factorial(2 * k + 1) for k in range(1, 8)]
    return where(call("<", call("abs", x), 0.5), x * _polynomial(x * x, series), (call("cos", x) - f) / x)


def _erfcx(f: Expr, x: Expr) -> Expr:
    u = -1 / (x * x)
    return where(call(">", x, _FAR), u * _polynomial(u, _FAR_SERIES), 2 * x * f - _TWO_OVER_ROOT_PI)


def _wofz(x: Expr, y: Expr) -> tuple[Expr, Expr]:
    """The parts of w'(z) = 2i/sqrt(pi) - 2 z w(z)."""
    real, imag = call("wofz_real", x, y), call("wofz_imag", x, y)
    square = x * x + y * y
    p, q = x / square, -y / square
    u, v = p * p - q * q, 2 * p * q  # 1/z**2
    a = b = ZERO
    for coefficient in reversed(_FAR_SERIES):
        a, b = (a + coefficient) * u - b * v, (a + coefficient) * v + b * u
    far = call("and", call(">", square, _FAR**2), call(">=", y, 0))
    return where(far, b, 2 * (y * imag - x * real)), where(far, -a, _TWO_OVER_ROOT_PI - 2 * (x * imag + y * real))


def _wofz_real(f: Expr, x: Expr, y: Expr) -> tuple[Expr, Expr]:
    real, imag = _wofz(x, y)
    return real, -imag


def _over_x(f: Expr, x: Expr) -> Expr:
    """For a Bessel function of order 1."""
    return where(call("<", call("abs", x), 1e-17), 0.5, f / x)


def _by_neighbours(op: str, below: float, above: float) -> Callable[..., tuple[Operand, ...]]:
    return lambda f, n, x: (0, below * call(op, n - 1, x) + above * call(op, n + 1, x))


def _betainc(f: Expr, a: Expr, b: Expr, x: Expr) -> tuple[Operand, ...]:
    scale = call("exp", call("lgamma", a + b) - call("lgamma", a) - call("lgamma", b))
    return 0, 0, scale * x ** (a - 1) * (1 - x) ** (b - 1)


def _elliptic(m: Expr, far: Expr, series: Sequence[float]) -> Expr:
    """Near 0 the closed form cancels."""
    return where(call("<", call("abs", m), 1e-3), _polynomial(m, [math.pi / 2 * each for each in series]), far)


def _ellipk(f: Expr, m: Expr) -> Expr:
    return _elliptic(m, (call("ellipe", m) / (1 - m) - f) / (2 * m), [1 / 4, 9 / 32, 75 / 256, 1225 / 4096])


def _ellipe(f: Expr, m: Expr) -> Expr:
    return _elliptic(m, (f - call("ellipk", m)) / (2 * m), [-1 / 4, -3 / 32, -15 / 256, -175 / 4096])


# The slope by each argument, from the value f and the arguments.
_SLOPES: dict[str, Callable[..., Operand | tuple[Operand, ...]]] = {
    "+": lambda f, a, b: (1, 1),
    "-": lambda f, a, b: (1, -1),
    "*": lambda f, a, b: (b, a),
    "times": lambda f, a, b: (b, a),
    "neg": lambda f, x: -1,
    "pow": _power,
    "exp": lambda f, x: f,
    "expm1": lambda f, x: call("exp", x),
    "log": lambda f, x: 1 / x,
    "log1p": lambda f, x: 1 / (1 + x),
    "log2": lambda f, x: 1 / math.log(2) / x,
    "log10": lambda f, x: 1 / math.log(10) / x,
    "sqrt": lambda f, x: 0.5 / f,
    "cbrt": lambda f, x: 1 / (3 * f * f),
    "hypot": _hypot,
    "sin": lambda f, x: call("cos", x),
    "cos": lambda f, x: -call("sin", x),
    "tan": lambda f, x: 1 + f * f,
    "asin": lambda f, x: 1 / call("sqrt", (1 - x) * (1 + x)),
    "acos": lambda f, x: -1 / call("sqrt", (1 - x) * (1 + x)),
    "atan": lambda f, x: 1 / (1 + x * x),
    "atan2": _atan2,
    "sinh": lambda f, x: call("cosh", x),
    "cosh": lambda f, x: call("sinh", x),
    "tanh": _tanh,
    "asinh": lambda f, x: 1 / call("hypot", x, 1),
    "acosh": lambda f, x: 1 / (call("sqrt", x - 1) * call("sqrt", x + 1)),
    "atanh": lambda f, x: 1 / ((1 - x) * (1 + x)),
    "sinc": _sinc,
    "erf": lambda f, x: _TWO_OVER_ROOT_PI * call("exp", -(x * x)),
    "erfc": lambda f, x: -_TWO_OVER_ROOT_PI * call("exp", -(x * x)),
    "erfcx": _erfcx,
    "gamma": lambda f, x: f * call("digamma", x),
    "lgamma": lambda f, x: call("digamma", x),
    "j0": lambda f, x: -call("j1", x),
    "j1": lambda f, x: call("j0", x) - _over_x(f, x),
    "y0": lambda f, x: -call("y1", x),
    "y1": lambda f, x: call("y0", x) - f / x,
    "i0": lambda f, x: call("i1", x),
    "i1": lambda f, x: call("i0", x) - _over_x(f, x),
    "k0": lambda f, x: -call("k1", x),
    "k1": lambda f, x: -call("k0", x) - f / x,
    "i0e": lambda f, x: call("i1e", x) - call("sign", x) * f,
    "i1e": lambda f, x: call("i0e", x) - _over_x(f, x) - call("sign", x) * f,
    "k0e": lambda f, x: f - call("k1e", x),
    "k1e": lambda f, x: f - call("k0e", x) - f / x,
    "jn": _by_neighbours("jn", 0.5, -0.5),
    "yn": _by_neighbours("yn", 0.5, -0.5),
    "iv": _by_neighbours("iv", 0.5, 0.5),
    "kn": _by_neighbours("kn", -0.5, -0.5),
    "dawsn": lambda f, x: 1 - 2 * x * f,
    "erfinv": lambda f, x: call("exp", f * f) / _TWO_OVER_ROOT_PI,
    "ndtri": lambda f, x: math.sqrt(2 * math.pi) * call("exp", f * f / 2),
    "expi": lambda f, x: call("exp", x) / x,
    "exp1": lambda f, x: -call("exp", -x) / x,
    "ellipk": _ellipk,
    "ellipe": _ellipe,
    "gammainc": lambda f, a, x: (0, call("exp", call("times", a - 1, call("log", x)) - x - call("lgamma", a))),
    "betainc": _betainc,
    "lambertw": lambda f, x: call("exp", -f) / (1 + f),
    "wrightomega": lambda f, x: f / (1 + f),
    "abs": lambda f, x: call("sign", x),
    "wofz_real": _wofz_real,
    "wofz_imag": lambda f, x, y: _wofz(x, y)[::-1],
}
