"""Checks a Python model's own Jacobian against its values: a wrong one would give wrong errors in silence."""

from __future__ import annotations

import numpy as np

from fitd.engine.assembly import evaluator_of
from fitd.engine.evaluators import Evaluator
from fitd.engine.solution import Solution
from fitd.errors import ModelError, name_all
from fitd.plan import Plan

_AGREEMENT = 0.01


def _disagrees(evaluator: Evaluator, p: np.ndarray, step: np.ndarray, expected: np.ndarray) -> bool:
    """Under every size of step, since rounding spoils a small one and curvature a large one."""
    for share in 1e-2, 1.0, 1e-4:
        ahead = evaluator.values(p + share * step).astype(float)
        found = (ahead - evaluator.values(p - share * step)) / (2 * share)
        rounding = 100 * evaluator.precision * np.linalg.norm(ahead)
        if not np.linalg.norm(found - expected) > _AGREEMENT * np.linalg.norm(found) + rounding:
            return False
    return True


def check_jacobians(plan: Plan, solution: Solution) -> None:
    """One mixed direction is tried first; only if it fails is each parameter tried alone."""
    p, free = solution.p, plan.parameters.free
    room = np.minimum(plan.values.upper - p, p - plan.values.lower)[: len(free)]
    sizes = np.fmin(np.where(solution.errors > 0, solution.errors, np.nan), 1e-2 * abs(p[: len(free)]) + 1e-300)
    sizes = np.minimum(np.fmax(sizes, np.nan_to_num(1e-3 * solution.errors)), room)
    steps = np.eye(len(free), len(p)) * sizes[:, None]
    for number, binding in enumerate(plan.bindings):
        if not binding.functions:
            continue
        evaluator = evaluator_of(plan, number)
        values, columns = evaluator.derivatives(p, free)
        changes = np.array([size * columns.get(name, 0 * values) for name, size in zip(free, sizes, strict=True)])
        mix = np.cos(2.4 * np.arange(len(free))) + 1.5
        if _disagrees(evaluator, p, mix @ steps / 2.5, mix @ changes / 2.5):
            wrong = [name for name, *each in zip(free, steps, changes, strict=True) if _disagrees(evaluator, p, *each)]
            if wrong:
                raise ModelError(f"the Jacobian of {binding.text} does not match its values in {name_all(wrong)}")
