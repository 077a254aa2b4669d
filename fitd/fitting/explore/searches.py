"""Searches for one feature, or for all at once: a scan in strata, and a descent from the best of each."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from fitd.fitting.anatomy import Feature
from fitd.fitting.anatomy.axes import of_fits
from fitd.fitting.anatomy.knobs import Knob
from fitd.fitting.explore.hints import STRATA, blind_values, hints_for
from fitd.fitting.explore.sampling import Hints, Sampler, Values, coordinates
from fitd.fitting.explore.trials import DESCENT, LONG_DESCENT, Effort, Trials
from fitd.fitting.residuals.scatter import weighted_data
from fitd.formulas.roles import Role
from fitd.solver.solutions import Solutions

_MOST_VALUES = 2**17  # in one table of points
_DEEP_STRATA, _SCATTERED = 12, 16
_BEYOND_THE_RATE = 6.0  # of χ², by which a wave that is faster than the mean sampling allows must win


def handicapped(trials: Trials, found: Solutions, fits: np.ndarray) -> np.ndarray:
    """The cost. Nearly even points have near aliases, which are many and so can win by chance."""
    cost, values = found.standing[0], Values(trials, found.p, fits)
    for knob in (knob for knob in trials.anatomy.knobs if knob.is_wave):
        (axis,) = values.axes(knob).values()
        is_fast = values.cycles(knob, values.named[knob.name]).ravel() > of_fits(axis.span / axis.gap, fits) / 2
        cost = cost + _BEYOND_THE_RATE * np.nan_to_num(found.variance) * is_fast
    return cost


def best_descent(
    trials: Trials, starts: np.ndarray, fits: np.ndarray, effort: Effort = DESCENT, wanted: Any = True
) -> Solutions:
    """`starts` and `wanted` are by fit and candidate. One that has lost a parameter must win clearly."""
    wanted = np.broadcast_to(wanted, starts.shape[:2])
    own = fits[np.nonzero(wanted)[0]]
    ends = trials.descend(starts[wanted], own, effort)
    costs, numbers = np.full(wanted.shape, np.inf), np.cumsum(wanted).reshape(wanted.shape) - 1
    costs[wanted] = np.fmin(
        handicapped(trials, ends, own) + 0.1 * np.nan_to_num(ends.variance) * ~ends.standing[1], 1e308
    )
    return ends.taken(numbers[np.arange(len(fits)), costs.argmin(axis=1)])


def _scanned(
    trials: Trials, p: np.ndarray, fits: np.ndarray, size: int, points_of: Callable[[slice], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """By fit and stratum, the best point and its cost. A fit has `size` points in all."""
    points, costs, rows = [], [], max(_MOST_VALUES // (size * p.shape[1]), 1)
    for part in (slice(first, first + rows) for first in range(0, len(fits), rows)):
        table = points_of(part)
        best, cost = trials.scan(table.reshape(-1, *table.shape[2:]), fits[part].repeat(table.shape[1]))
        points.append(best.reshape(*table.shape[:2], -1))
        costs.append(cost.reshape(table.shape[:2]))
    return np.concatenate(points), np.concatenate(costs)


def _searched(
    trials: Trials, knobs: Sequence[Knob], p: np.ndarray, fits: np.ndarray, hints: Hints, strata: int, count: int
) -> tuple[np.ndarray, np.ndarray]:
    def points_of(part: slice) -> np.ndarray:
        own = Hints(*({name: table[part] for name, table in each.items()} for each in vars(hints).values()))
        return Sampler(trials, p[part], fits[part], own, strata, count).points(knobs)

    return _scanned(trials, p, fits, strata * count, points_of)


def _leading(points: np.ndarray, costs: np.ndarray, count: int) -> np.ndarray:
    return np.take_along_axis(points, np.argsort(costs, axis=1, kind="stable")[:, :count, None], axis=1)


def bare_point(
    trials: Trials, nulls: Mapping[int, float], p: np.ndarray, fits: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The best that the rest of the model can do, and its cost. If it cannot stand alone, `p` with those values."""
    if not nulls:
        return p, np.full(len(p), np.inf)
    (best, cost), p = trials.without(nulls, p, fits), p.copy()
    p[:, list(nulls)] = list(nulls.values())
    return np.where(np.isfinite(cost)[:, None], best, p), cost


def factors_of(trials: Trials, feature: Feature) -> list[Knob]:
    """Its amplitudes that no linear solve finds."""
    return [knob for knob in trials.anatomy.knobs if knob.place in feature.amplitudes]


def _members(knobs: Sequence[Knob]) -> int:
    """Of a stratum in a quick search."""
    return min(4 << len(knobs), 32)


def quick_cost(feature: Feature) -> dict[str, int]:
    return {"descents": 4, "evaluations": 4 * STRATA * _members(feature.knobs)}


def quick_starts(
    trials: Trials, feature: Feature, knobs: Sequence[Knob], p: np.ndarray, fits: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By fit, a few starts with the feature where the residuals suggest, and their costs. `p` is without it."""
    plan = trials.plan
    residuals = trials.residuals(p, fits) if feature.amplitudes else -weighted_data(plan, fits)
    factors = factors_of(trials, feature)
    hints = hints_for(Values(trials, p, fits), knobs, residuals)
    points, costs = _searched(trials, [*knobs, *factors], p, fits, hints, STRATA, _members([*knobs, *factors]))
    count = 2 + trials.anatomy.is_intricate
    return _leading(points, costs, count), np.sort(costs, axis=1)[:, :count]


def _deep_members(knobs: Sequence[Knob]) -> int:
    """The members of a stratum in a deep search. A chirp, or a wave in a plane, has a great many minima."""
    n_waves = sum(knob.role == Role.FREQUENCY for knob in knobs)
    return 1024 if n_waves > 1 else min(4 ** len(knobs), 128) * (2 if n_waves else 1)


def deep_search(trials: Trials, knobs: Sequence[Knob], p: np.ndarray, fits: np.ndarray) -> Solutions:
    """Anywhere, without hints."""
    points, _ = _searched(trials, knobs, p, fits, Hints(), _DEEP_STRATA, _deep_members(knobs))
    return best_descent(trials, points, fits, LONG_DESCENT)


def deep_cost(knobs: Sequence[Knob]) -> dict[str, int]:
    return {"descents": _DEEP_STRATA, "evaluations": 2 * _DEEP_STRATA * _deep_members(knobs)}


def scattered_search(trials: Trials, start: np.ndarray, fits: np.ndarray) -> Solutions:
    """Around the start, which may be right in its orders of magnitude where the roles say nothing."""
    n, (low, high) = trials.plan.n_parameters, trials.bounds(fits)
    draws = coordinates(1, _SCATTERED)
    reach = 0.3 + 2.7 * next(draws)[0, 0]
    factors = np.column_stack([np.exp(reach * (2 * next(draws)[0, 0] - 1)) for _ in range(n)])
    points = np.repeat(start[:, None], _SCATTERED, axis=1)
    scaled = np.where(points[..., :n] == 0, factors - 1, points[..., :n] * factors)
    points[..., :n] = scaled.clip(low[:, None, :n], high[:, None, :n])
    points[..., list(trials.anatomy.linear)] = np.nan
    return best_descent(trials, points, fits, DESCENT if trials.anatomy.is_opaque else LONG_DESCENT)


SCATTERED_COST = {"descents": _SCATTERED}


def blind_cost(trials: Trials) -> dict[str, int]:
    return {"descents": 4, "evaluations": 24 * trials.plan.n_parameters + 1}


def blind_search(trials: Trials, start: np.ndarray, fits: np.ndarray) -> Solutions:
    """For a model that cannot be read: each parameter in turn is tried as a position, a frequency and a period."""
    n, (low, high) = trials.plan.n_parameters, trials.bounds(fits)
    values = blind_values(trials, fits)
    points = np.empty((len(fits), n, values.shape[1], start.shape[1]))
    points[:] = start[:, None, None]
    for place in range(n):
        points[:, place, :, place] = values.clip(low[:, [place]], high[:, [place]])
    best, costs = _scanned(trials, start, fits, n * values.shape[1], lambda part: points[part])
    return best_descent(trials, _leading(best, costs, 4), fits, DESCENT)
