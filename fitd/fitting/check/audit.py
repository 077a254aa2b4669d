"""Checks a Python model's own Jacobian against its values: a wrong one would give wrong errors in silence."""

from __future__ import annotations

import numpy as np

from fitd.errors import ModelError, name_all
from fitd.fitting.plan import Plan
from fitd.fitting.residuals.probe import Probe
from fitd.solver.solutions import Solutions

_AGREEMENT = 0.01


def _disagrees(model: Probe, p: np.ndarray, step: np.ndarray, expected: np.ndarray) -> bool:
    """Under every size of step, since rounding spoils a small one and curvature a large one."""
    for share in 1e-2, 1.0, 1e-4:
        ahead = model.values(p + share * step)
        found = (ahead - model.values(p - share * step)) / (2 * share)
        rounding = 100 * model.precision * np.linalg.norm(ahead)
        if not np.linalg.norm(found - expected) > _AGREEMENT * np.linalg.norm(found) + rounding:
            return False
    return True


def check_jacobians(plan: Plan, found: Solutions) -> None:
    """One mixed direction is tried first; only if it fails is each parameter tried alone."""
    p, errors, free = found.p[0, : len(plan.parameters.vector)], found.errors[0], plan.parameters.free
    room = np.minimum(plan.values.upper - p, p - plan.values.lower)[0, : len(free)]
    sizes = np.fmin(np.where(errors > 0, errors, np.nan), 1e-2 * abs(p[: len(free)]) + 1e-300)
    sizes = np.minimum(np.fmax(sizes, np.nan_to_num(1e-3 * errors)), room)
    steps = np.eye(len(free), len(p)) * sizes[:, None]
    for number, binding in enumerate(plan.bindings):
        if not binding.functions:
            continue
        model = Probe.of_model(plan, number, with_slopes=True)
        changes = sizes[:, None] * model.derivatives(p)[1]
        mix = np.cos(2.4 * np.arange(len(free))) + 1.5
        if _disagrees(model, p, mix @ steps / 2.5, mix @ changes / 2.5):
            wrong = [name for name, *each in zip(free, steps, changes, strict=True) if _disagrees(model, p, *each)]
            if wrong:
                raise ModelError(f"the Jacobian of {binding.text} does not match its values in {name_all(wrong)}")
