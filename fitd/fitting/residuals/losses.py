"""Poisson likelihood and robust losses, as reweighted least squares."""

from __future__ import annotations

import math

from fitd.formulas.expression import Expr, call, number, symbol

OBSERVED, WEIGHT, SCALE = "#y", "#w", "#scale"
MODEL, RAW = "#model", "#raw"  # the latter is the weighted residual


def loss_rows(kind: str) -> tuple[Expr, ...]:
    """The rows ROW_WEIGHT and ROW_COST of `fitd.solver.structs`."""
    raw, model, zero = symbol(RAW), symbol(MODEL), number(0.0)
    if kind == "poisson":  # Fisher scoring on the deviance; a weight is 0 or 1
        y, weight, inverse = symbol(OBSERVED), symbol(WEIGHT), 1 / model
        empty = call("where", call("<", model, zero), number(math.inf), model)
        deviance = call("where", call(">", y, zero), model - y + y * call("log", y * inverse), empty)
        return call("where", call(">", model, number(1e-300)), weight * inverse, zero), call(
            "where", weight, 2 * deviance, zero
        )
    if kind == "linear":  # beside points that are only limits
        return number(1.0), raw * raw
    scale = symbol(SCALE)
    size = call("abs", raw * (1 / scale))
    if kind == "huber":  # the costs are SciPy's scale²·ρ(size²), and each weight is ρ′
        slope = 1 / call("max", size, number(1.0))
        cost = call("where", call(">", size, number(1.0)), 2 * size - 1, size * size)
    elif kind == "soft_l1":
        root = call("sqrt", 1 + size * size)
        both = 1 / (root * (root + 1))  # one division serves for two
        slope, cost = both * (root + 1), 2 * size * size * (both * root)
    else:
        square = size * size
        more = 1 + square  # log1p by Kahan's formula: only log runs in the vector unit
        slope, cost = 1 / more, call("where", call("==", more, 1), square, call("log", more) * (square / (more - 1)))
    return slope, scale * scale * cost
