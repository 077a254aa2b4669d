"""Linear parameters of Python functions, found by trial, so that a fit that went astray can project them out."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fitd.errors import ModelError
from fitd.fitting.plan import Plan
from fitd.fitting.residuals.probe import Probe
from fitd.fitting.runs.runner import Runner
from fitd.solver.presets import Ladder
from fitd.solver.solutions import Solutions, is_better
from fitd.values.codes import Stop

_MULTIPLE = -1.7  # negative, to expose abs() and clipping


def _with(p: np.ndarray, places: list[int], multiple: float) -> np.ndarray:
    """Those parameters at a multiple of their value, or of 1 if that is 0."""
    point = p.copy()
    point[places] = multiple * np.where(p[places] != 0, p[places], 1.0)
    return point


def _is_affine(model: Callable[[np.ndarray], np.ndarray], p: np.ndarray, places: list[int], precision: float) -> bool:
    """Along the parameters at `places` together, and with an effect."""
    rest, once, again = (model(_with(p, places, multiple)) for multiple in (0.0, 1.0, _MULTIPLE))
    bend, effect = abs(again - rest - _MULTIPLE * (once - rest)).max(), abs(once - rest).max()
    return bool(bend <= 100 * precision * (effect + abs(rest).max()) < 0.01 * effect)


def linear_by_trial(plan: Plan, points: list[np.ndarray]) -> tuple[str, ...]:
    """The most unbounded parameters in which the models seem jointly affine, at one of the points.

    A mistake costs only time: projection proposes points, and χ² judges them.
    """

    probes = [Probe.of_model(plan, number) for number in range(len(plan.rows))]

    def precision() -> float:
        return max(probe.precision for probe in probes)

    def model(p: np.ndarray) -> np.ndarray:
        try:
            return np.concatenate([probe.values(p) for probe in probes])
        except ModelError:
            return np.array([np.nan])

    values, free = plan.values, plan.parameters.free
    unbounded = [j for j in range(len(free)) if values.lower[0, j] == -np.inf and values.upper[0, j] == np.inf]
    most: list[int] = []
    for p in points:
        found: list[int] = []
        for j in unbounded * 2:  # a term may show only once a larger one is out of the way
            if j in found or not _is_affine(model, _with(p, found, 0.0), [j], precision()):
                continue
            if _is_affine(model, p, [*found, j], precision()):
                found.append(j)
        most = max(most, found, key=len)
    return tuple(free[j] for j in sorted(most))


def separated(runner: Runner, ladder: Ladder, starts: np.ndarray, first: Solutions) -> Solutions:
    """A Python model that went astray gets a second run as a formula would have it, with projection."""
    plan = runner.problem.plan
    options = plan.request.options
    went_well = first.standing[1][0] and not first.r_squared[0] < 0
    is_limited = (options.max_iterations, options.max_evaluations, options.max_jacobians) != (None, None, None)
    may_retry = (
        ladder.settings.n_strategies > 1
        and options.projection is not False
        and runner.problem.workspace.problem.is_separable
    )
    if went_well or is_limited or not may_retry or runner.stopped or first.stop[0] == Stop.NOT_FINITE:
        return first
    if not (linear := linear_by_trial(plan, [np.where(np.isnan(starts), first.p, starts)[0], first.p[0]])):
        return first
    runner.problem.separate(linear)
    second = runner.solve(ladder, starts)
    return second if is_better(second.standing, first.standing)[0] else first
