"""A seeded multi-start: short descents from scattered starts, and a full one from the best of them."""

from __future__ import annotations

import math

import numpy as np

from fitd.codes import LOST, Doubt
from fitd.engine.runner import Runner
from fitd.engine.solution import Solution, is_better
from fitd.plan import Plan
from fitd.result import FitWarning, Minimum
from fitd.solver.presets import Ladder, scouting_ladder
from fitd.statistics.diagnosis import warning

_RIVAL = 4.0  # a minimum within this much χ², two standard deviations, fits about as well as the best
_MOST_MINIMA = 100


class _Scatter:
    """Draws starts. Most vary every parameter; every other one keeps part of the best point so far."""

    def __init__(self, plan: Plan, start: list[float], first: Solution) -> None:
        n = plan.n_parameters
        self._random = np.random.default_rng(plan.request.options.seed or 0)
        self._lower, self._upper = np.array(plan.values.lower[:n]), np.array(plan.values.upper[:n])
        self._centre = np.where(np.isnan(start), first.p, start)[:n]
        self._reach = np.where(first.p[:n] != 0, abs(first.p[:n]), 1.0)  # for a start of 0
        self._drawn, self._width = 0, 1.0

    def learn(self, end: Solution, earlier: list[Solution]) -> None:
        """Reach further after a descent into a known minimum, and less far after one that got lost."""
        if not end.standing[1]:
            self._width = max(0.85 * self._width, 1.0)
        elif any(math.isclose(end.cost, other.cost, rel_tol=1e-5) for other in earlier[-50:]):
            self._width = min(1.15 * self._width, 3.0)

    def _around(self, width: float) -> np.ndarray:
        normal = self._random.normal(size=len(self._centre))
        signs = np.where(self._random.random(len(normal)) < 0.1 * (width > 1), -1, 1)
        point = np.where(
            self._centre == 0, 2 * width * normal * self._reach, signs * self._centre * np.exp(width * normal)
        )
        outside = (point < self._lower) | (point > self._upper)
        return np.where(
            outside,
            self._centre + self._random.random(len(point)) * (point.clip(self._lower, self._upper) - self._centre),
            point,
        )

    def _within(self, otherwise: np.ndarray) -> np.ndarray:
        """Evenly between two bounds; by decades where they span several."""
        low, high, share = self._lower, self._upper, self._random.random(len(otherwise))
        by_decades = (low * high > 0) & (abs(np.log(high / low)) > math.log(30))
        point = np.where(by_decades, low * (high / low) ** share, low + share * (high - low))
        return np.where(np.isfinite(point), point, otherwise)

    def draw(self, best: np.ndarray) -> list[float]:
        self._drawn += 1
        n, random = len(self._centre), self._random
        with np.errstate(all="ignore"):
            is_close = self._drawn % 8 == 3  # a frequency, or a line far from 0, needs small moves
            point = self._around(
                10 ** random.uniform(-2.5, -0.7) if is_close else self._width * random.uniform(0.3, 1.2)
            )
            if not is_close and random.random() < 0.75:
                point = self._within(point)
        if self._drawn % 2 == 0 and n > 2:
            point = np.where(random.random(n) < 0.5, best[:n], point)
        return [*point.clip(self._lower, self._upper).tolist(), *best[n:].tolist()]


def _is_same(a: Solution, b: Solution) -> bool:
    n = len(a.errors)
    if a.doubts & LOST or b.doubts & LOST:  # a valley or a plateau is one minimum, wherever a descent ends on it
        return math.isclose(a.cost, b.cost, rel_tol=1e-4)
    blur = np.fmax(0.1 * np.fmax(a.errors, b.errors), 1e-6 * abs(a.p[:n]))
    return bool((abs(a.p[:n] - b.p[:n]) <= blur).all())


def _distinct(plan: Plan, best: Solution, ends: list[Solution]) -> tuple[Minimum, ...]:
    found, hits = [best], [0]
    for end in sorted((end for end in ends if end.converged), key=lambda end: end.cost):
        place = next((place for place, other in enumerate(found) if _is_same(end, other)), None)
        if place is not None:
            hits[place] += 1
        elif len(found) < _MOST_MINIMA:
            found.append(end)
            hits.append(1)
    names = plan.parameters.vector
    return tuple(
        Minimum(end.cost, dict(zip(names, end.p.tolist(), strict=True)), max(count, 1))
        for end, count in zip(found, hits, strict=True)
        if end.converged
    )


def search(runner: Runner, ladder: Ladder, start: list[float], first: Solution) -> tuple[Solution, tuple[Minimum, ...]]:
    """The best solution, and the distinct minima, best first."""
    plan = runner.problem.plan
    scatter, scouting = _Scatter(plan, start, first), scouting_ladder(plan.request.options, plan.n_parameters)
    best, ends = first, [first]
    for _ in range(plan.request.options.search or 0):
        if runner.stopped:
            break
        end = runner.solve(scouting, scatter.draw(best.p), brief=True)
        scatter.learn(end, ends)
        ends.append(end)
        is_exact = best.standing[1] and best.r_squared == 1  # what is left of χ² is rounding
        if not is_exact and is_better(ends[-1].standing, best.standing):
            best = ends[-1]
    if best is not first or runner.stopped:  # a search that was cut short must not pass for a finished one
        best = runner.solve(ladder, best.p.tolist())
    return best, _distinct(plan, best, ends)


def rivals(best: Solution, minima: tuple[Minimum, ...]) -> list[FitWarning]:
    """Minima of the very same χ² are taken for the model's symmetries."""
    rises = [(minimum.chi2 - best.cost) / best.variance for minimum in minima[1:]] if best.variance > 0 else []
    close = [rise for rise in rises if 1e-3 < rise < _RIVAL]
    if not close:
        return []
    message = (
        f"another minimum fits about as well (χ² higher by {close[0]:.2g}), which the errors do not cover; see minima"
    )
    return [warning(Doubt.SEVERAL_MINIMA, message)]
