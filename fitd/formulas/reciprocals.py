"""Division is a kernel's slowest arithmetic, and the derivatives need each divisor's reciprocal anyway."""

from __future__ import annotations

from collections.abc import Sequence

from fitd.formulas.expression import ONE, Expr, call, walk

# A last bit of their arguments cannot take these across a jump or out of their domain.
_SMOOTH = {"+", "-", "*", "/", "neg", "exp", "sin", "cos", "atan", "tanh", "erf", "erfc", "abs"}
_GROWING = {"exp", "pow", "sinh", "cosh", "gamma", "erfc", "expm1"}  # or shrinking, to where a reciprocal overflows


def with_reciprocals(outputs: Sequence[Expr], model: Expr) -> list[Expr]:
    """The outputs with a·(1/b) for the model's a/b, where the further half ulp does no harm."""
    order, exact, extreme = walk(model), set[Expr](), set[Expr]()
    for node in reversed(order):
        if node in exact or node.op not in _SMOOTH:
            exact.update(node.args[:1] if node.op == "where" and node not in exact else node.args)
    for node in order:
        if node.op in _GROWING or not extreme.isdisjoint(node.args):
            extreme.add(node)
    quotients = {node for node in order if node.op == "/" and node not in exact and node.args[1] not in extreme}
    new: dict[Expr, Expr] = {}
    for node in walk(*outputs):
        args = tuple(new[arg] for arg in node.args)
        if node in quotients and args[0] is not ONE:
            new[node] = args[0] * (1 / args[1])
        else:
            new[node] = node if args == node.args else call(node.op, *args)
    return [new[output] for output in outputs]
