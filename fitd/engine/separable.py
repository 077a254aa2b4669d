"""Linear parameters of Python functions, found by trial, so that a fit that went astray can project them out."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fitd.errors import ModelError

if TYPE_CHECKING:
    from collections.abc import Callable

    from fitd.engine.assembly import Assembly
    from fitd.engine.evaluators import Evaluator
    from fitd.plan import Plan

_MULTIPLE = -1.7  # negative, to expose abs() and clipping


def _with(p: np.ndarray, places: list[int], multiple: float) -> np.ndarray:
    """Those parameters at a multiple of their value, or of 1 if that is 0."""
    point = p.copy()
    point[places] = multiple * np.where(p[places] != 0, p[places], 1.0)
    return point


class Separated:
    """An evaluator with derivatives by linear parameters. Each is taken with the others at 0, lest they swamp it."""

    has_derivatives = False

    def __init__(self, evaluator: Evaluator, place: dict[str, int]) -> None:
        self._evaluator, self._place, self.precision = evaluator, place, evaluator.precision

    def values(self, p: np.ndarray) -> np.ndarray:
        return self._evaluator.values(p).astype(float)

    def derivatives(self, p: np.ndarray, names: tuple[str, ...]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        places = [self._place[name] for name in names]
        origin = _with(p, places, 0.0)
        rest, columns = self.values(origin), {}
        for name, j in zip(names, places, strict=True):
            point = origin.copy()
            point[j] = max(abs(p[j]), 1.0)
            columns[name] = (self.values(point) - rest) / point[j]
        return rest + sum(p[j] * columns[name] for name, j in zip(names, places, strict=True)), columns


def _is_affine(model: Callable[[np.ndarray], np.ndarray], p: np.ndarray, places: list[int], precision: float) -> bool:
    """Along the parameters at `places` together, and with an effect."""
    rest, once, again = (model(_with(p, places, multiple)) for multiple in (0.0, 1.0, _MULTIPLE))
    bend, effect = abs(again - rest - _MULTIPLE * (once - rest)).max(), abs(once - rest).max()
    return bool(bend <= 100 * precision * (effect + abs(rest).max()) < 0.01 * effect)


def linear_by_trial(plan: Plan, assembly: Assembly, points: list[np.ndarray]) -> tuple[str, ...]:
    """The most unbounded parameters in which the models seem jointly affine, at one of the points.

    A mistake costs only time: projection proposes points, and χ² judges them.
    """

    def model(p: np.ndarray) -> np.ndarray:
        plan.n_side_calls += 1
        try:
            return np.concatenate([block.evaluator.values(p) for block in assembly.blocks])
        except ModelError:
            return np.array([np.nan])

    values, free = plan.values, plan.parameters.free
    unbounded = [j for j in range(len(free)) if values.lower[j] == -np.inf and values.upper[j] == np.inf]
    most: list[int] = []
    for p in points:
        found: list[int] = []
        for j in unbounded * 2:  # a term may show only once a larger one is out of the way
            if j in found or not _is_affine(model, _with(p, found, 0.0), [j], assembly.precision):
                continue
            if _is_affine(model, p, [*found, j], assembly.precision):
                found.append(j)
        most = max(most, found, key=len)
    return tuple(free[j] for j in sorted(most))
