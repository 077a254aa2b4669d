"""Holds tied parameters within their bounds, by the augmented Lagrangian (Hestenes 1969, Powell 1969).

A fit whose ties end within their bounds needs nothing. For the others, each bound becomes one more residual, which is 0
on the allowed side. Round by round it stiffens, and its threshold moves in by what is still violated.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from fitd.fitting.estimates import followers_at
from fitd.fitting.plan import Plan
from fitd.fitting.plan.values import table_of
from fitd.fitting.residuals.losses import OBSERVED
from fitd.fitting.residuals.problem import Problem
from fitd.fitting.residuals.scatter import weighted_data
from fitd.fitting.residuals.stages import row_squares
from fitd.fitting.runs.runner import Runner
from fitd.fitting.solve.robust import settle_scale
from fitd.formulas.expression import call, symbol
from fitd.solver.presets import Ladder
from fitd.solver.solutions import Solutions, is_better
from fitd.values.codes import Doubt

_STIFFNESS = 30.0, 1e3, 1e4  # of a bound against the data, round by round; the last stays
_MOST_ROUNDS = 12
_CLOSE = 1e-4  # of a tie's error without its bound


class Held(NamedTuple):
    found: Solutions
    runner: Runner  # whose problem has the bounds
    on_bound: np.ndarray  # by fit and tie


class _Sides:
    """Each end of a tie's bounds, as sign·tie ≤ limit."""

    def __init__(self, plan: Plan) -> None:
        self._parameters, names = plan.parameters, list(plan.parameters.tied)
        ends = [
            (name, sign, sign * end)
            for name, pair in plan.values.bounds_of_tied.items()
            for sign, end in zip((-1.0, 1.0), pair, strict=True)
            if np.isfinite(end).any()
        ]
        self.names, self.ties = [name for name, *_ in ends], [names.index(name) for name, *_ in ends]
        self.signs = np.array([sign for _, sign, _ in ends])
        self.limits = np.broadcast_to(table_of([limit for *_, limit in ends]), (plan.n_fits, len(ends)))
        self.terms = [call("max", sign * plan.parameters.tied[name], symbol(OBSERVED)) for name, sign, _ in ends]

    def excess(self, p: np.ndarray, fits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far each side is passed, and the slopes of that."""
        values, slopes = followers_at(self._parameters, p, with_derived=False)
        return self.signs * values[:, self.ties] - self.limits[fits], self.signs[:, None] * slopes[:, self.ties]

    def units(self, plan: Plan, free: Solutions) -> tuple[np.ndarray, np.ndarray]:
        """How far each tie moves for a unit of the residuals, and whether its side can be held."""
        excess, slopes = self.excess(free.p, np.arange(len(free)))
        unit = np.linalg.norm(np.einsum("fkj,fjl->fkl", slopes, free.root), axis=2) / np.sqrt(free.variance)[:, None]
        size = np.fmax(abs(excess), abs(self.limits)) / np.sqrt(row_squares(weighted_data(plan)))[:, None]
        unit = np.where((unit > 0) & (unit < np.inf) & (free.parameter_doubts == 0).all(axis=1)[:, None], unit, size)
        return unit, np.isfinite(self.limits) & slopes.any(axis=2) & (unit > 0)

    def land(self, found: Solutions, fits: np.ndarray, active: np.ndarray, errors: np.ndarray) -> None:
        """Close what is left of the gap, by the least move in units of the errors."""
        for side in list(range(len(self.ties))) * 3:
            excess, slopes = (part[:, side] for part in self.excess(found.p, fits))
            direction = slopes * errors**2
            step = direction * (excess / (direction * slopes).sum(axis=1))[:, None]
            is_small = active[:, side] & (abs(step) <= 10 * _CLOSE * errors).all(axis=1)
            found.p[is_small, : found.n] -= step[is_small]


def hold_ties(
    runner: Runner, ladder: Ladder, starts: np.ndarray, free: Solutions, known: Collection[str] = ()
) -> Held | None:
    """`free` are the solutions without these bounds. `known` names ties that are on one already."""
    plan = runner.problem.plan
    sides, every = _Sides(plan), np.arange(plan.n_fits)
    if not sides.ties:
        return None
    excess, slopes = sides.excess(free.p, every)
    nearest = abs(excess) <= 1e-9 * (abs(sides.limits) + abs(slopes * free.p[:, None, : free.n]).sum(axis=2))
    touches = (np.isin(sides.names, list(known)) & nearest & np.isfinite(excess)).astype(bool)
    fits = np.flatnonzero((((excess > 0) & slopes.any(axis=2)) | touches).any(axis=1) & ~free.have(Doubt.NOT_FITTED))
    if not len(fits):
        return None
    unit, exists = sides.units(plan, free)
    own = runner.beside(Problem(plan, sides.terms), runner.alone)
    priors = [np.broadcast_to(part, (plan.n_fits, part.shape[1])) for part in runner.problem.tail_data]
    stiffness, shift, found = (
        np.ones(excess.shape),
        np.where(touches, 1e-3 * unit * np.sqrt(free.variance)[:, None], 0.0),
        free,
    )
    moving = fits
    for round_ in range(_MOST_ROUNDS):
        new = _STIFFNESS[min(round_, len(_STIFFNESS) - 1)]
        shift[moving] *= (stiffness[moving] / new) ** 2
        stiffness[moving] = new
        tail = np.where(exists, sides.limits - shift, 0.0), np.where(exists, stiffness / unit, 0.0)
        own.problem.put_tail(*(np.hstack(parts) for parts in zip(priors, tail, strict=True)))
        found = found.updated(moving, own.solve(ladder, found.p[moving], moving))
        if round_ == 0:  # from the start, a bound may turn the fit towards another minimum
            other = own.solve(ladder, _again(starts, free, plan)[moving], moving)
            better = is_better(other.standing, found.taken(moving).standing)
            found = found.updated(moving[better], other.taken(better))
        if plan.request.loss != "linear":
            found = settle_scale(own, ladder, found, moving)
        excess[moving] = sides.excess(found.p[moving], moving)[0]
        gap = np.where(exists, np.maximum(shift + excess, 0.0) - shift, 0.0)
        is_open = (abs(gap) > _CLOSE * unit * np.sqrt(found.variance)[:, None]).any(axis=1) | (new < _STIFFNESS[-1])
        if not len(moving := moving[is_open[moving]]):
            break
        shift[moving] += gap[moving]
    active = exists & (shift + excess > 0) & np.isin(every, fits)[:, None]
    part = found.taken(fits)
    sides.land(
        part, fits, active[fits], np.where(part.parameter_doubts == 0, np.fmax(free.errors[fits], part.errors), 0.0)
    )
    _recount(plan, part, free.taken(fits), (exists & ~active)[fits].sum(axis=1))
    on_bound = np.zeros((plan.n_fits, len(plan.parameters.tied)), bool)
    for side, tie in enumerate(sides.ties):
        on_bound[:, tie] |= active[:, side]
    return Held(found.updated(fits, part), own, on_bound)


class Fence:
    """Keeps the further runs of a single fit, those of a profile, within its ties' bounds. `runner` made it without."""

    def __init__(self, runner: Runner, free: Solutions) -> None:
        self._runner, self._sides, self._variance = runner, _Sides(runner.problem.plan), free.variance[0]
        self._unit, self._exists = self._sides.units(runner.problem.plan, free)
        self._own: Runner | None = None

    def kept(self, ladder: Ladder, end: Solutions, lower: np.ndarray, upper: np.ndarray) -> tuple[Solutions, bool]:
        """The run again if it ended outside, and whether the other parameters could not bring it back."""
        sides, only = self._sides, np.zeros(1, int)
        if not (sides.excess(end.p, only)[0][self._exists] > 0).any():
            return end, False
        own = self._own = self._own or self._runner.beside(Problem(self._runner.problem.plan, sides.terms))
        own.problem.put_bounds(lower, upper)
        for stiffness in _STIFFNESS:
            tail = np.where(self._exists, sides.limits, 0.0), np.where(self._exists, stiffness / self._unit, 0.0)
            own.problem.put_tail(*map(np.hstack, zip(self._runner.problem.tail_data, tail, strict=True)))
            end = own.solve(ladder, end.p, brief=True)
        return end, bool(np.sum((tail[1] * np.fmax(sides.excess(end.p, only)[0], 0)) ** 2) > 1e-4 * self._variance)


def _again(starts: np.ndarray, free: Solutions, plan: Plan) -> np.ndarray:
    """The starts, with the values and the scale that the first runs have found for what they left open."""
    starts = np.where(np.isnan(starts), free.p, starts)
    starts[:, len(plan.parameters.vector) :] = free.p[:, len(plan.parameters.vector) :]
    return starts


def _recount(plan: Plan, held: Solutions, free: Solutions, n_idle: np.ndarray) -> None:
    """A bound that is not touched is no datum. A free parameter that one pins is itself on a bound."""
    held.dof[:] -= n_idle
    if not plan.absolute_sigma:
        held.rescale((held.dof + n_idle) / held.dof)
    shrunk = held.errors / np.sqrt(held.variance)[:, None] < 1e-3 * free.errors / np.sqrt(free.variance)[:, None]
    held.parameter_doubts[shrunk & (held.parameter_doubts == 0) & (free.parameter_doubts == 0)] = Doubt.ON_BOUND
