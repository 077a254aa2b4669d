"""Passes over the data, a block at a time, so that a long Jacobian is never stored."""

from __future__ import annotations

import math

from fitd.native.jit import call_source, compiled, inlined, load, multiply_add, spread, square_root, store
from fitd.native.layout import LANES, Matrix, Vector
from fitd.native.vectors import add_up, dot, fill
from fitd.solver.core.factor import clear, from_gram, include
from fitd.solver.core.gram import add_gram
from fitd.solver.structs import RAW, ROW_COST, ROW_WEIGHT, WORKING, Algebra, Factor, Fit

STORED = 0  # in place of a source: the rows are there already


@compiled
def is_resident(fit: Fit) -> bool:
    return fit.problem.block >= fit.problem.padded


@inlined
def fetch(fit: Fit, source: int, p: Vector, first: int, rows: Matrix) -> int:
    """Fill one block of rows, and give their count."""
    problem = fit.problem
    count = min(problem.block, problem.padded - first)
    if source != STORED and not fit.work.failed:
        if first == 0:
            fit.state.n_evaluations += 1
        fit.work.failed = call_source(source, p, problem.data, first, count, rows, problem.context) != 0
    return count


@compiled
def block_cost(fit: Fit, residuals: Matrix, count: int) -> float:
    if fit.problem.has_loss:
        return add_up(residuals[ROW_COST], count)
    return dot(residuals[0], residuals[0], count)


@compiled
def cost_at(fit: Fit, p: Vector, residuals: Matrix) -> float:
    """The cost at p, or infinity if it is not finite."""
    cost = 0.0
    first = 0
    while first < fit.problem.padded:
        count = fetch(fit, fit.problem.values, p, first, residuals)
        cost += block_cost(fit, residuals, count)
        first += count
    return cost if cost < math.inf and not fit.work.failed else math.inf


@compiled
def _reweighted(fit: Fit, rows: Matrix, count: int) -> Matrix:
    """The least-squares rows whose gradient is that of the loss."""
    n, weighted = fit.problem.n, fit.work.weighted_rows
    for i in range(0, count, LANES):
        factor = square_root(load(rows[n + ROW_WEIGHT], i))
        for j in range(n + 1):
            store(weighted[j], i, multiply_add(load(rows[j], i), factor, spread(0.0)))
    return weighted


@compiled
def _algebra_for(fit: Fit, source: int) -> Algebra:
    return fit.problem.linear_algebra if source == fit.problem.basis else fit.problem.algebra


@compiled
def add_to_lag(fit: Fit, residuals: Matrix, count: int, with_loss: bool, last: float) -> float:
    """Add a block to `work.lag` and `work.squares`. `last` is the residual before it; gives its own last."""
    r = residuals[WORKING * with_loss]
    if with_loss:
        for i in range(0, count, LANES):
            store(r, i, multiply_add(load(residuals[RAW], i), square_root(load(residuals[ROW_WEIGHT], i)), spread(0.0)))
        fit.work.squares += dot(residuals[RAW], residuals[RAW], count)
    r[count] = 0.0
    fit.work.lag += last * r[0] + dot(r, r.after(1), count)
    return r[count - 1]


@inlined
def sum_products(fit: Fit, source: int, p: Vector, rows: Matrix, n: int, with_loss: bool) -> float:
    """Put [J r]ᵀ[J r] in `work.gram`, and give the cost. Rows that are not kept go to `add_to_lag` on the way."""
    gram, written_out = fit.work.gram, _algebra_for(fit, source).products
    for j in range(0 if written_out else n + 3):
        fill(gram[j], 0.0, n + 3)
    cost = last = fit.work.lag = fit.work.squares = 0.0
    first = 0
    while first < fit.problem.padded:
        count = fetch(fit, source, p, first, rows)
        if written_out:
            call_source(written_out, p, rows, 0, count, gram, first)
        else:
            add_gram(_reweighted(fit, rows, count) if with_loss else rows, n + 1, count, gram)
            cost += block_cost(fit, rows.below(n), count) if with_loss else 0.0
        if not is_resident(fit):
            last = add_to_lag(fit, rows.below(n), count, with_loss, last)
        first += count
    cost = gram[n][n] if not with_loss else gram[n + 1][n] if written_out else cost
    for j in range(n + 1):
        if not gram[j][j] < math.inf:
            return math.inf
    return cost if cost < math.inf and not fit.work.failed else math.inf


@compiled
def factorise(fit: Fit, source: int, p: Vector, rows: Matrix, n: int, with_loss: bool, factor: Factor) -> bool:
    """Factor what `sum_products` has just summed. True if that took an orthogonal pass over the rows."""
    written_out = _algebra_for(fit, source).factor
    if written_out and call_source(written_out, factor.pivots, fit.work.gram, 0, 0, factor.upper, 0) == 0:
        return False
    if from_gram(fit.work.gram, factor, n):
        return False
    clear(factor, n)
    row = fit.work.row
    first = 0
    while first < fit.problem.padded:
        count = fetch(fit, STORED if is_resident(fit) else source, p, first, rows)
        weighted = _reweighted(fit, rows, count) if with_loss else rows
        for i in range(min(count, fit.problem.m - first)):
            for j in range(n + 1):
                row[j] = weighted[j][i]
            include(factor, n, row, 1.0, 0)
        first += count
    return True
