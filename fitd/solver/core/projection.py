"""Variable projection: the parameters that enter linearly are solved for at every trial point."""

from __future__ import annotations

import math

from fitd.native.jit import compiled
from fitd.native.layout import Vector
from fitd.solver.core.factor import greatest_fall, hold, independence, minimise
from fitd.solver.core.linearise import RANK_THRESHOLD
from fitd.solver.core.residuals import factorise, sum_products
from fitd.solver.structs import Fit


@compiled
def projects(fit: Fit) -> bool:
    return fit.strategy.project and fit.problem.n_linear > 0 and fit.problem.is_separable


@compiled
def is_unbounded(fit: Fit, j: int) -> bool:
    return fit.problem.lower[j] == -math.inf and fit.problem.upper[j] == math.inf


@compiled
def project(fit: Fit, p: Vector, only_unstarted: bool) -> float:
    """Move the unbounded linear parameters of p, or else those without a start, to their best values.

    Gives the sum of squares there, or NaN if too few of its digits are known.
    """
    problem, work, size = fit.problem, fit.work, fit.problem.n_linear
    curvature, change = work.corner, work.solution
    for _ in range(2):
        if sum_products(fit, problem.basis, p, work.basis_rows, size, False) == math.inf:
            return math.inf
        for k in range(size):
            curvature[k] = work.gram[k][k]
        orthogonal = factorise(fit, problem.basis, p, work.basis_rows, size, False, work.linear)
        for k in range(size):
            j = int(problem.linear[k])
            wanted = math.isnan(problem.start[j]) if only_unstarted else is_unbounded(fit, j)
            if not wanted or (orthogonal and not independence(work.linear, k, curvature, change) > RANK_THRESHOLD):
                hold(work.linear, size, k, 0.0, work.row)
        minimise(work.linear, size, change)
        cancelled = False
        for k in range(size):
            j = int(problem.linear[k])
            p[j] += change[k]
            if abs(p[j]) < 1e-6 * abs(change[k]):  # too few digits are left: solve again, from zero
                cancelled = True
                p[j] = 0.0
        if not cancelled:
            left = work.gram[size][size] - greatest_fall(work.linear, size)
            return left if left > 1e-7 * work.gram[size][size] else math.nan
    return math.nan
