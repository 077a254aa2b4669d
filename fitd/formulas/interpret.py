"""Expressions evaluated by numpy, for work that is too rare to compile."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fitd.formulas.expression import Expr, walk
from fitd.formulas.functions import OPERATIONS
from fitd.formulas.printing import to_text


def evaluate(exprs: Sequence[Expr], values: Mapping[str, Any], copies: bool = True) -> list[np.ndarray]:
    """Each expression as a new array of the shape to which `values` broadcast; or without `copies`, as it comes."""
    order = walk(*exprs)
    last_reader = {arg: node for node in order for arg in node.args}
    wanted = set(exprs)
    known: dict[Expr, Any] = {}
    with np.errstate(all="ignore"):
        for node in order:
            known[node] = _compute(node, known, values)
            for arg in node.args:
                if last_reader[arg] is node and arg not in wanted:
                    known.pop(arg, None)
    if not copies:
        return [known[expr] for expr in exprs]
    shape = np.broadcast_shapes(*{np.shape(value) for value in values.values()})
    return [np.broadcast_to(known[expr], shape).copy() for expr in exprs]


def first_non_finite(expr: Expr, values: Mapping[str, float]) -> str:
    """The text of the innermost term that makes `expr` infinite or NaN; empty if `expr` is finite."""
    known: dict[Expr, Any] = {}
    with np.errstate(all="ignore"):
        for node in walk(expr):
            known[node] = _compute(node, known, values)
    suspects: Sequence[Expr] = [expr]
    culprit = None
    while failing := [node for node in suspects if node.op != "data" and not np.isfinite(known[node]).all()]:
        culprit = failing[0]
        suspects = culprit.args
        if culprit.op == "where":  # the other branch is not to blame
            suspects = [suspects[1] if np.all(known[suspects[0]]) else suspects[2]]
    return "" if culprit is None else to_text(culprit)


def _compute(node: Expr, known: Mapping[Expr, Any], values: Mapping[str, Any]) -> Any:
    if node.op == "symbol":
        return np.asarray(values[node.value], dtype=np.float64)
    if not node.args:
        return np.asarray(node.value) if node.op == "number" else node.value
    return OPERATIONS[node.op].compute(*(known[arg] for arg in node.args))
