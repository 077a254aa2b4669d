"""Expressions as immutable graphs in which equal terms are one object."""

from __future__ import annotations

import functools
import threading
import weakref
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from fitd.formulas.functions import CONDITIONS, OPERATIONS, SPELLINGS

Operand: TypeAlias = "Expr | complex"

_LARGEST_PRODUCT_POWER = 16  # each product costs up to half an ulp
_REAL_VALUED = {"abs", "real", "imag", "angle", *CONDITIONS}
_nodes: weakref.WeakValueDictionary[tuple[Any, ...], Expr] = weakref.WeakValueDictionary()
_lock = threading.RLock()


class Expr:
    """A node, made by `symbol`, `number`, `call` or an operator. `==` is identity.

    `op` is "symbol" (`value` is the name), "number" (`value` is a float or a complex), "data" (`value` is a spline or
    a system of equations) or a key of `OPERATIONS`.
    """

    __slots__ = ("__weakref__", "args", "is_complex", "op", "value")
    __array_ufunc__ = None  # a numpy scalar on the left defers to these operators
    op: str
    args: tuple[Expr, ...]
    value: Any
    is_complex: bool

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("an Expr is immutable")

    def __deepcopy__(self, memo: object) -> Expr:
        return self

    def __repr__(self) -> str:
        return f"<Expr {self.op if self.args else self.value}>"

    def __add__(self, other: Operand) -> Expr:
        return call("+", self, other)

    def __radd__(self, other: Operand) -> Expr:
        return call("+", other, self)

    def __sub__(self, other: Operand) -> Expr:
        return call("-", self, other)

    def __rsub__(self, other: Operand) -> Expr:
        return call("-", other, self)

    def __mul__(self, other: Operand) -> Expr:
        return call("*", self, other)

    def __rmul__(self, other: Operand) -> Expr:
        return call("*", other, self)

    def __truediv__(self, other: Operand) -> Expr:
        return call("/", self, other)

    def __rtruediv__(self, other: Operand) -> Expr:
        return call("/", other, self)

    def __pow__(self, other: Operand) -> Expr:
        return call("pow", self, other)

    def __rpow__(self, other: Operand) -> Expr:
        return call("pow", other, self)

    def __neg__(self) -> Expr:
        return call("neg", self)


def _intern(op: str, args: tuple[Expr, ...], value: Any, is_complex: bool) -> Expr:
    # A live node keeps its arguments alive, so their ids are not reused. repr makes NaN equal to itself.
    key = (op, *map(id, args)) if args else (op, repr(value))
    with _lock:
        node = _nodes.get(key)
        if node is None:
            node = Expr()
            for name, content in (("op", op), ("args", args), ("value", value), ("is_complex", is_complex)):
                object.__setattr__(node, name, content)
            _nodes[key] = node
        return node


def symbol(name: str) -> Expr:
    """A real unknown."""
    return _intern("symbol", (), str(name), False)


def number(value: complex) -> Expr:
    """A constant. Zero has no sign, and a complex value stays complex even on the real axis."""
    if isinstance(value, complex | np.complexfloating):
        return _intern("number", (), complex(value.real + 0.0, value.imag + 0.0), True)
    return _intern("number", (), float(value) + 0.0, False)


def data(value: object) -> Expr:
    """What an operation reads besides numbers. Its repr must tell it from any that differs."""
    return _intern("data", (), value, False)


ZERO, ONE, MINUS_ONE = number(0), number(1), number(-1)


def call(name: str, *operands: Operand) -> Expr:
    """Apply a function or an operator, and simplify where that costs no digits."""
    op = SPELLINGS.get(name, name)
    args = tuple(operand if isinstance(operand, Expr) else number(operand) for operand in operands)
    least, most = OPERATIONS[op].arguments
    if not least <= len(args) <= (most or len(args)):
        raise TypeError(f"{name} cannot take {len(args)} arguments")
    if most is None and len(args) > 2:
        return functools.reduce(lambda a, b: call(op, a, b), args)
    if op == "heaviside":
        return where(call("==", args[0], 0), args[1] if args[1:] else 0.5, 0.5 * call("sign", args[0]) + 0.5)
    simpler = _fold(op, args) or (_RULES[op](*args) if op in _RULES else None)
    if simpler is not None:
        return simpler
    is_complex = op == "wofz" or (op not in _REAL_VALUED and any(arg.is_complex for arg in args))
    return _intern(op, args, None, is_complex)


def where(condition: Operand, if_true: Operand, if_false: Operand) -> Expr:
    return call("where", condition, if_true, if_false)


def _fold(op: str, args: tuple[Expr, ...]) -> Expr | None:
    if any(arg.op != "number" for arg in args) or (op in CONDITIONS and any(arg.is_complex for arg in args)):
        return None
    try:
        with np.errstate(all="ignore"):
            return number(np.asarray(OPERATIONS[op].compute(*(np.asarray(arg.value) for arg in args))).item())
    except TypeError:  # no complex form, which `split` reports
        return None


def _add(a: Expr, b: Expr) -> Expr | None:
    if a is ZERO or b is ZERO:
        return b if a is ZERO else a
    return a - b.args[0] if b.op == "neg" else None


def _subtract(a: Expr, b: Expr) -> Expr | None:
    if a is ZERO or b is ZERO:
        return -b if a is ZERO else a
    return a + b.args[0] if b.op == "neg" else None


def _multiply(a: Expr, b: Expr) -> Expr | None:
    for factor, other in ((a, b), (b, a)):
        if factor is ZERO:
            return number(0j) if other.is_complex else ZERO
        if factor is ONE or factor is MINUS_ONE:
            return other if factor is ONE else -other
    return None


def _times(a: Expr, b: Expr) -> Expr | None:
    return a * b if any(arg.op == "number" and np.isfinite(arg.value) for arg in (a, b)) else None


def _divide(a: Expr, b: Expr) -> Expr | None:
    return a * b if a is ZERO or b is ONE or b is MINUS_ONE else None


def _power(base: Expr, exponent: Expr) -> Expr | None:
    n = exponent.value
    if not isinstance(n, float) or not abs(n) <= _LARGEST_PRODUCT_POWER or not (2 * n).is_integer():
        return None
    result = ONE
    for bit in f"{int(abs(n)):b}":
        result = result * result * base if bit == "1" else result * result
    if not n.is_integer():
        result = result * call("sqrt", base)
    return 1 / result if n < 0 else result


def _where(condition: Expr, a: Expr, b: Expr) -> Expr | None:
    if isinstance(condition.value, float) and a.is_complex == b.is_complex:
        return a if condition.value else b
    return a if a is b else None


# No rule takes a symbol for real, as real(x) = x would: `substitute` may yet make it complex.
_RULES: dict[str, Callable[..., Expr | None]] = {
    "+": _add,
    "-": _subtract,
    "*": _multiply,
    "/": _divide,
    "times": _times,
    "pow": _power,
    "where": _where,
    "neg": lambda a: a.args[0] if a.op == "neg" else None,
}


def walk(*exprs: Expr) -> list[Expr]:
    """Every node once, after its arguments, in an order that depends only on the structure."""
    order: list[Expr] = []
    seen: set[Expr] = set()
    stack = [(expr, False) for expr in reversed(exprs)]
    while stack:
        node, expanded = stack.pop()
        if expanded:
            order.append(node)
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            stack.extend((arg, False) for arg in reversed(node.args))
    return order


def symbols(*exprs: Expr) -> set[str]:
    return {node.value for node in walk(*exprs) if node.op == "symbol"}


def size(*exprs: Expr) -> int:
    """The number of distinct operations; symbols and numbers are free."""
    return sum(1 for node in walk(*exprs) if node.args)


def substitute(expr: Expr, replacements: Mapping[str, Operand]) -> Expr:
    """Replace symbols, all at once: a replacement is not searched again."""
    new: dict[Expr, Expr] = {}
    for node in walk(expr):
        if node.op == "symbol" and node.value in replacements:
            replacement = replacements[node.value]
            new[node] = replacement if isinstance(replacement, Expr) else number(replacement)
        else:
            args = tuple(new[arg] for arg in node.args)
            new[node] = node if args == node.args else call(node.op, *args)
    return new[expr]
