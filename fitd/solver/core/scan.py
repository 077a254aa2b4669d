"""A start in the wrong units, or of the wrong sign, lies where no descent leaves: look across orders of magnitude."""

from __future__ import annotations

import math

from fitd.native.jit import compiled
from fitd.native.vectors import copy
from fitd.solver.core.projection import project, projects
from fitd.solver.core.residuals import cost_at
from fitd.solver.structs import Fit

_STRIDES = 24  # to each side
_STRIDE = math.log(10) / 2
SCAN_CALLS = 3 * (4 * _STRIDES + 3)  # the most, for each parameter


@compiled
def is_linear(fit: Fit, j: int) -> bool:
    found = False
    for k in range(fit.problem.n_linear):
        found |= fit.problem.linear[k] == j
    return found


@compiled
def _cost_with(fit: Fit, j: int, value: float) -> float:
    if not fit.problem.lower[j] <= value <= fit.problem.upper[j]:
        return math.inf
    point = fit.work.trial
    copy(fit.state.p, point, fit.problem.n_values)
    point[j] = value
    if projects(fit):
        project(fit, point, False)
    return cost_at(fit, point, fit.work.trial_rows)


@compiled
def scan(fit: Fit) -> None:
    """Move each nonlinear parameter in turn to the best of its multiples. Of equals, the nearest is kept."""
    p = fit.state.p
    for j in range(fit.problem.n):
        if is_linear(fit, j):
            continue
        size, best, least = p[j] if p[j] != 0 else 1.0, p[j], _cost_with(fit, j, p[j])
        for _ in range(2):
            for k in range(2 * _STRIDES + 1):
                value = size * math.exp(_STRIDE * (k // 2 if k % 2 == 0 else -(k // 2) - 1))
                cost = _cost_with(fit, j, value)
                if cost < least * (1 - 1e-6):
                    best, least = value, cost
            size = -size
        p[j] = best
