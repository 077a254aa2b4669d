"""A seeded multi-start: short descents from scattered starts, and a full one from the best of them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fitd.fitting.plan import Plan
from fitd.fitting.runs.runner import Runner
from fitd.solver.presets import Ladder, scouting_ladder
from fitd.solver.solutions import Solutions, is_better
from fitd.values.codes import LOST
from fitd.values.record import Minimum

_RIVAL = 4.0  # a minimum within this much χ², two standard deviations, fits about as well as the best
_MOST_MINIMA = 100


class Searched(NamedTuple):
    best: Solutions
    ends: list[Solutions]  # of every descent


class _Scatter:
    """Draws starts. Most vary every parameter; every other one keeps part of the best point so far.

    All fits get the same random numbers.
    """

    def __init__(self, plan: Plan, starts: np.ndarray, first: Solutions) -> None:
        self._n = n = plan.n_parameters
        self._random = np.random.default_rng(plan.request.options.seed or 0)
        self._lower, self._upper = plan.values.lower[:, :n], plan.values.upper[:, :n]
        self._centre = np.where(np.isnan(starts), first.p, starts)[:, :n]
        self._reach = np.where(first.p[:, :n] != 0, abs(first.p[:, :n]), 1.0)  # for a start of 0
        self._drawn, self._width = 0, np.ones((len(first), 1))
        self._recent = np.full((50, len(first)), np.nan)  # the costs of the last descents
        self._recent[0] = first.cost
        self._is_bounded = bool(np.isfinite(self._lower).any() or np.isfinite(self._upper).any())

    def learn(self, cost: np.ndarray, is_sound: np.ndarray) -> None:
        """Reach further after a descent into a known minimum, and less far after one that got lost."""
        is_known = _are_close(self._recent, cost, 1e-5).any(axis=0)
        self._recent[self._drawn % len(self._recent)] = cost
        factor = np.where(is_sound, 1 + 0.15 * is_known, 0.85)
        self._width = np.minimum(np.maximum(factor[:, None] * self._width, 1.0), 3.0)

    def _around(self, width: np.ndarray) -> np.ndarray:
        normal, centre = self._random.normal(size=self._n), self._centre
        signs = np.where(self._random.random(self._n) < 0.1 * (width > 1), -1, 1)
        point = np.where(centre == 0, 2 * width * normal * self._reach, signs * centre * np.exp(width * normal))
        share = self._random.random(self._n)
        if not self._is_bounded:
            return point
        nearer = centre + share * (point.clip(self._lower, self._upper) - centre)
        return np.where((point < self._lower) | (point > self._upper), nearer, point)

    def _within(self, otherwise: np.ndarray) -> np.ndarray:
        """Evenly between two bounds; by decades where they span several."""
        low, high, share = self._lower, self._upper, self._random.random(self._n)
        if not self._is_bounded:
            return otherwise
        by_decades = (low * high > 0) & (abs(np.log(high / low)) > math.log(30))
        point = np.where(by_decades, low * np.exp(share * np.log(high / low)), low + share * (high - low))
        return np.where(np.isfinite(point), point, otherwise)

    def draw(self, best: np.ndarray) -> np.ndarray:
        self._drawn += 1
        n, random = self._n, self._random
        is_close = self._drawn % 8 == 3  # a frequency, or a line far from 0, needs small moves
        point = self._around(
            np.array(10 ** random.uniform(-2.5, -0.7)) if is_close else self._width * random.uniform(0.3, 1.2)
        )
        if not is_close and random.random() < 0.75:
            point = self._within(point)
        if self._drawn % 2 == 0 and n > 2:
            point = np.where(random.random(n) < 0.5, best[:, :n], point)
        return np.concatenate([np.minimum(np.maximum(point, self._lower), self._upper), best[:, n:]], axis=1)


def _are_close(a: np.ndarray, b: np.ndarray, tolerance: float) -> np.ndarray:
    return (a == b) | (abs(a - b) / np.maximum(abs(a), abs(b)) <= tolerance)  # type: ignore[no-any-return]


def _is_same(a: Solutions, b: Solutions) -> np.ndarray:
    """A valley or a plateau is one minimum, wherever a descent ends on it."""
    blur = np.fmax(0.1 * np.fmax(a.errors, b.errors), 1e-6 * abs(a.p[:, : a.n]))
    is_near = (abs(a.p[:, : a.n] - b.p[:, : a.n]) <= blur).all(axis=1)
    return np.where(a.have(LOST) | b.have(LOST), _are_close(a.cost, b.cost, 1e-4), is_near)


def search(runner: Runner, ladder: Ladder, starts: np.ndarray, first: Solutions) -> Searched:
    plan = runner.problem.plan
    scatter, scouting = _Scatter(plan, starts, first), scouting_ladder(plan.request.options, plan.n_parameters)
    best, moved = first.brief(), np.zeros(len(first), bool)
    ends, standing = [best], best.standing
    for _ in range(plan.request.options.search or 0):
        if runner.stopped:
            break
        end = runner.solve(scouting, scatter.draw(best.p), brief=True)
        scatter.learn(end.cost, (own := end.standing)[1])
        ends.append(end)
        is_exact = standing[1] & (best.r_squared == 1)  # what is left of χ² is rounding
        if (better := ~is_exact & is_better(own, standing)).any():
            best, moved = best.updated(better, end.taken(better)), moved | better
            standing = best.standing
    fits = np.flatnonzero(moved | runner.stopped)  # a search that was cut short must not pass for a finished one
    return Searched(first.updated(fits, runner.solve(ladder, best.p[fits], fits)) if len(fits) else first, ends)


def distinct_minima(plan: Plan, searched: Searched) -> tuple[Minimum, ...]:
    """Of a single fit, best first."""
    found, hits = searched.best.brief(), []
    left = Solutions(np.vstack([end.table for end in searched.ends]), found.n, found.n_values)
    left = left.taken([place for place in np.argsort(left.cost, kind="stable") if left.converged[place]])
    while True:
        is_same = _is_same(left, found.taken([-1]))
        hits.append(int(is_same.sum()))
        if not len(left := left.taken(~is_same)) or len(found) == _MOST_MINIMA:
            break
        found = Solutions(np.vstack([found.table, left.table[:1]]), found.n, found.n_values)
    return tuple(
        Minimum(cost, dict(zip(plan.parameters.vector, p, strict=False)), max(count, 1))
        for cost, p, count, converged in zip(found.cost.tolist(), found.p.tolist(), hits, found.converged, strict=True)
        if converged
    )


def rivals(searched: Searched, best: Solutions) -> np.ndarray:
    """By how much χ² another minimum is higher, if one fits about as well; else infinity.

    Minima of the very same χ² are taken for the model's symmetries.
    """
    costs, converged = (np.array([getattr(end, name) for end in searched.ends]) for name in ("cost", "converged"))
    rises, least = (costs - best.cost) / best.variance, np.full(len(best), np.inf)
    is_close = (converged != 0) & (rises > 1e-3) & (rises < _RIVAL)
    for number in np.flatnonzero(is_close.any(axis=1)):
        is_rival = is_close[number] & ~_is_same(searched.ends[number], searched.best)
        least = np.where(is_rival, np.minimum(rises[number], least), least)
    return least
