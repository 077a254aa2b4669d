"""Passes over the data, a block at a time, so that a long Jacobian is never stored."""

from __future__ import annotations

import math

from fitd.native.jit import call_source, compiled
from fitd.native.layout import Matrix, Vector
from fitd.native.vectors import add_gram, add_up, copy, dot, fill, multiply
from fitd.solver.core.factor import clear, from_gram, include
from fitd.solver.structs import RAW, ROW_COST, ROW_FACTOR, WORKING, Factor, Fit

STORED = 0  # in place of a source: the rows are there already


@compiled
def is_resident(fit: Fit) -> bool:
    return fit.problem.block >= fit.problem.padded


@compiled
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
    for j in range(n):
        multiply(rows[j], rows[n + ROW_FACTOR], weighted[j], count)
    copy(rows[n + WORKING], weighted[n], count)
    return weighted


@compiled
def sum_products(fit: Fit, source: int, p: Vector, rows: Matrix, n: int, with_loss: bool) -> float:
    """Put [J r]ᵀ[J r] in `work.gram`, and below it Σ rᵢ·rᵢ₊₁ and a loss's plain Σ rᵢ². Gives the cost."""
    gram = fit.work.gram
    for j in range(n + 3):
        fill(gram[j], 0.0, n + 3)
    cost = lag = last = 0.0
    first = 0
    while first < fit.problem.padded:
        count = fetch(fit, source, p, first, rows)
        weighted = _reweighted(fit, rows, count) if with_loss else rows
        add_gram(weighted, n + 1, count, gram)
        r = weighted[n]
        r[count] = 0.0
        lag += last * r[0] + dot(r, r.after(1), count)
        last = r[count - 1]
        if with_loss:
            cost += block_cost(fit, rows.below(n), count)
            gram[n + 2][n] += dot(rows[n + RAW], rows[n + RAW], count)
        first += count
    gram[n + 1][n] = lag
    if not with_loss:
        cost = gram[n][n]
    for j in range(n + 1):
        if not gram[j][j] < math.inf:
            return math.inf
    return cost if cost < math.inf and not fit.work.failed else math.inf


@compiled
def factorise(fit: Fit, source: int, p: Vector, rows: Matrix, n: int, with_loss: bool, factor: Factor) -> bool:
    """Factor what `sum_products` has just summed. True if that took an orthogonal pass over the rows."""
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
