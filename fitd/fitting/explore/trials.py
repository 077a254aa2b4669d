"""Runs beside a fit's own, within its bounds and its budget. A checkpoint leaves them out: they are done again."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fitd.errors import ModelError
from fitd.fitting.anatomy import Anatomy
from fitd.fitting.anatomy.axes import Axes, of_fits
from fitd.fitting.plan.traced import traced_plan
from fitd.fitting.residuals.problem import Problem
from fitd.fitting.runs.runner import Runner
from fitd.solver.presets import Ladder, ladder_for, trial_ladder
from fitd.solver.solutions import Solutions

_UNLIMITED = 2**62
_LIMITS = "max_iterations", "max_evaluations", "max_jacobians"  # the first columns of the counts
_TRIAL_SHARE, _LAST_SHARE = 16, 4  # a trial may take this fraction of a limit, and a run of the fit's own that


class Effort(NamedTuple):
    iterations: int
    tolerance: float  # in standard errors


GLANCE, DESCENT, LONG_DESCENT = Effort(15, 0.7), Effort(30, 0.05), Effort(250, 0.01)


class Trials:
    """`fits` are rows of the plan, in rising order, and may repeat. Points are the fit's own vectors."""

    def __init__(self, runner: Runner, anatomy: Anatomy, axes: Axes) -> None:
        self.main, self.plan, self.anatomy, self.axes = runner, runner.problem.plan, anatomy, axes
        self._bounds = self.plan.values.lower, self.plan.values.upper
        self._bare: dict[object, np.ndarray] = {}
        self._limits = [getattr(self.plan.request.options, name) or _UNLIMITED for name in _LIMITS]
        if self.plan.request.options.max_iterations == 0:
            self._limits[0] = 0
        self.is_ample = min(self._limits) >= 1000  # for a second look

    @cached_property
    def _side(self) -> Runner:
        plan = traced_plan(self.plan) if self.plan.has_functions and not self.anatomy.is_opaque else None
        problem = self.main.problem if plan is None else Problem(plan)
        if problem is not self.main.problem:
            problem.workspace.problem.is_checked = True
            if self.plan.values.priors:
                problem.put_tail(*self.main.problem.tail_data)
        elif problem.has_functions and problem.assembly is not None:
            problem.assembly.terms.rejected = ModelError  # it is now tried at points that its author never meant
        return self.main.beside(problem)

    def own(self, p: np.ndarray, problem: Problem) -> np.ndarray:
        """A Python model and its traced formula may differ in the constants that follow a loss's scale."""
        if self._side.problem is self.main.problem:
            return p
        size = len(self.plan.parameters.vector) + 1
        constants = np.ravel(np.array(problem.constants[1:], float))
        return np.concatenate([p[..., :size], np.broadcast_to(constants, (*p.shape[:-1], len(constants)))], axis=-1)

    def affords(self, fits: np.ndarray, descents: int = 0, evaluations: int = 0) -> np.ndarray:
        """Whether each fit can have these, and then still a run of its own."""
        if self.main.stopped or self.plan.is_as_published or min(self._limits) < 3 * _TRIAL_SHARE:
            return np.zeros(len(fits), bool)
        if min(self._limits) == _UNLIMITED or self.main.counts is None:
            return np.ones(len(fits), bool)
        used, limits = self.main.counts[fits, :3] + [0, self.plan.side_calls[0], 0], np.array(self._limits)
        asked = limits // _TRIAL_SHARE * descents * [0, 1, 1] + [0, evaluations, 0] + limits // _LAST_SHARE
        return (used + asked <= limits).all(axis=1)  # type: ignore[no-any-return]

    def _spend(self, fits: np.ndarray, counts: np.ndarray) -> None:
        if self.main.counts is not None:  # a guess is not counted
            self.main.add_counts(counts * [0, 1, 1, 1, 1], fits)

    def bounds(self, fits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return of_fits(self._bounds[0], fits), of_fits(self._bounds[1], fits)

    @contextlib.contextmanager
    def holding(self, pinned: Mapping[int, Any], fits: Any = slice(None)) -> Iterator[None]:
        """Meanwhile, some places are held at a value, or at one for each of `fits`."""
        before = self._bounds
        rows = self.plan.n_fits if any(np.ndim(value) for value in pinned.values()) else max(map(len, before))
        lower, upper = (np.broadcast_to(end, (rows, end.shape[1])).copy() for end in before)
        for place, value in pinned.items():
            lower[fits, place] = upper[fits, place] = value
        self._bounds = lower, upper
        self._side.problem.put_bounds(lower, upper)
        try:
            yield
        finally:
            self._bounds = before
            self._side.problem.put_bounds(*before)

    def descend(self, p: np.ndarray, fits: np.ndarray, effort: Effort = DESCENT) -> Solutions:
        problem, size = self._side.problem, len(self.plan.parameters.vector)
        ladder = trial_ladder(*effort, *(limit // _TRIAL_SHARE for limit in self._limits[1:]))
        p = np.concatenate([p[:, :size].clip(*self.bounds(fits)), p[:, size:]], axis=1)
        found = self._side.solve(ladder, self.own(p, problem), fits, brief=True)
        self._side.counts = None
        self._spend(fits, found.counts)
        return found if problem is self.main.problem else found.with_points(self.own(found.p, self.main.problem))

    def without(self, nulls: Mapping[int, float], p: np.ndarray, fits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best point with these values held, and its cost. The search and the signal's test often ask alike."""
        if (key := tuple(nulls.items())) not in self._bare:
            self._bare[key] = np.full((self.plan.n_fits, 2 * p.shape[1] + 1), np.nan)
        known, size = self._bare[key], p.shape[1]
        if (new := (known[fits, :size] != p).any(axis=1)).any():
            with self.holding(nulls):
                found = self.descend(p[new], fits[new], GLANCE)
            known[fits[new]] = np.column_stack([p[new], found.p, found.standing[0]])
        return known[fits, size:-1], known[fits, -1]

    def scan(self, points: np.ndarray, fits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each of `fits`, the best of its points and the cost there. Linear parameters that are NaN are solved."""
        found = self._side.scan(self.own(points, self._side.problem).reshape(len(fits), -1), fits)
        self._spend(fits, np.broadcast_to([0, points.shape[1] * (1 + self.plan.has_loss), 0, 0, 0], (len(fits), 5)))
        return self.own(found.p, self.main.problem), found.cost

    def residuals(self, p: np.ndarray, fits: np.ndarray) -> np.ndarray:
        """Of the points alone, without the priors' that follow them."""
        return self._side.residuals_at(self.own(p, self._side.problem), fits)[:, : self.plan.n_points]

    @cached_property
    def last_ladder(self) -> Ladder:
        """For a run of the fit's own, from a point that the trials have found."""
        shares: Any = {name: limit // _LAST_SHARE for name, limit in zip(_LIMITS, self._limits, strict=True)}
        shares = {name: share for name, share in shares.items() if share < 2**31}
        options = dataclasses.replace(self.plan.request.options, **shares)
        return ladder_for(options, self.plan.n_parameters, self.main.problem.has_derivatives)
