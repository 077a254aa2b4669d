"""Expressions as short text, for messages."""

from __future__ import annotations

from fitd.formulas.expression import Expr, walk
from fitd.formulas.functions import CONDITIONS

_SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(1, 6)
_INFIX = {
    **{op: (f" {op} ", 0) for op in CONDITIONS},
    "+": (" + ", _SUM),
    "-": (" - ", _SUM),
    "*": ("*", _PRODUCT),
    "times": ("*", _PRODUCT),
    "/": ("/", _PRODUCT),
    "pow": ("**", _POWER),
}


def to_text(expr: Expr, width: int = 120) -> str:
    """The formula of `expr`, cut to `width` characters."""
    written: dict[Expr, tuple[str, int]] = {}

    def operand(node: Expr, least: int) -> str:
        text, binding = written[node]
        return text if binding >= least else f"({text})"

    for node in walk(expr):
        if node.op == "symbol":
            text, binding = node.value, _ATOM
        elif node.op == "number":
            text = repr(node.value).removesuffix(".0")
            binding = _SIGN if text.startswith("-") else _ATOM
        elif node.op in ("data", "state"):
            text, binding = "a state of the equations", _ATOM
        elif node.op == "spline":
            text, binding = "a table", _ATOM
        elif node.op == "neg":
            text, binding = "-" + operand(node.args[0], _SIGN), _SIGN
        elif node.op == "*" and node.args[0] is node.args[1]:
            text, binding = operand(node.args[0], _ATOM) + "**2", _POWER
        elif node.op in _INFIX:
            sign, binding = _INFIX[node.op]
            chains = binding in (_SUM, _PRODUCT)
            text = operand(node.args[0], binding + (not chains)) + sign + operand(node.args[1], binding + 1)
        else:
            text, binding = f"{node.op}({', '.join(written[arg][0] for arg in node.args)})", _ATOM
        written[node] = (text if len(text) <= width else text[: width - 3] + "...", binding)
    return written[expr][0]
