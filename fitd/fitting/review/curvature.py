"""Can the errors be believed? A parameter is held five errors away, and the others refitted: χ² should rise by 25."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from fitd.fitting.anatomy import Anatomy
from fitd.fitting.anatomy.axes import Axes
from fitd.fitting.anatomy.knobs import Knob
from fitd.fitting.explore.trials import Effort, Trials
from fitd.fitting.review.suspicion import Columns, columns_of
from fitd.formulas.roles import PLACING, Role
from fitd.solver.solutions import Solutions

REACH = 5.0  # errors
_LEAST_RISE, _LEAST_RISE_OUTSIDE = 4.0, 9.0
_LOOSE = 0.25  # an error over its value
_UNSIZED = *PLACING, Role.PHASE, Role.ANGLE
_EFFORT = Effort(10, 1.0)


@functools.lru_cache(maxsize=256)
def _watched(anatomy: Anatomy) -> tuple[list[int], list[tuple[Knob, list[int]]]]:
    """The parameters whose own size is a yardstick for their error; and each centre or midpoint, with its feature's."""
    sized = [knob.place for knob in anatomy.knobs if knob.role not in _UNSIZED and not knob.is_logarithm]
    sized += [
        feature.amplitudes[0] for feature in anatomy.features if len(feature.amplitudes) == 1 and not feature.null
    ]
    placed = [(knob, each.places) for each in anatomy.features for knob in each.knobs if knob.is_on_axis]
    return list(dict.fromkeys(sized)), [(knob, places) for knob, places in placed if not knob.is_pole]


def _is_outside(knob: Knob, fit: Columns, axes: Axes, fits: Any, reach: float) -> Any:
    """Whether it lies beyond the data, give or take so many errors."""
    low, high = axes[knob.data_set, knob.variables[0]].ends_of(fits)
    value, error = fit.p[knob.place], fit.errors[knob.place]
    if knob.role != Role.BALANCE:
        return abs(2 * value - (low + high)) + 2 * reach * error > high - low
    far = abs(value) + reach * error  # a midpoint is a distance from 0
    return (far > abs(low)) & (far > abs(high)) & (error > 0.1 * abs(value))


def doubtful_errors(anatomy: Anatomy, fit: Columns, axes: Axes, fits: Any) -> list[tuple[list[int], Any]]:
    """Some places, and the fits in which their errors are large enough for the model's curvature to matter."""
    sized, placed = _watched(anatomy)
    found = [([place], fit.errors[place] > _LOOSE * abs(fit.p[place])) for place in sized]
    return found + [(places, _is_outside(knob, fit, axes, fits, REACH)) for knob, places in placed]


def unreliable_errors(trials: Trials, found: Solutions, fits: np.ndarray) -> tuple[np.ndarray, Any]:
    """By fit and parameter, whether χ² rises too little; and by fit, whether a feature lies beyond the data."""
    anatomy, fit = trials.anatomy, columns_of(found)
    unreliable, doubtful, is_outside = np.zeros((3, len(fits), found.n), bool)
    for places, holds in doubtful_errors(anatomy, fit, trials.axes, fits):
        doubtful[:, places] |= holds[:, None]
    for knob, places in _watched(anatomy)[1]:
        is_outside[:, places] |= _is_outside(knob, fit, trials.axes, fits, 2.0)[:, None]
    least = np.where(is_outside, _LEAST_RISE_OUTSIDE, _LEAST_RISE)
    for place in np.flatnonzero(doubtful.any(axis=0)).tolist():
        lower, upper = (end[:, place] for end in trials.bounds(fits))
        for side in 1, -1:
            # A size is not taken past 0, where the test of the signal has the word, or a symmetry.
            held = fit.p[place] + side * np.copysign(REACH * fit.errors[place], fit.p[place])
            rows = (
                doubtful[:, place] & (fit.errors[place] > 0) & (lower <= held) & (held <= upper) & ~unreliable[:, place]
            )
            rows &= trials.affords(fits, descents=1) & ((held * fit.p[place] > 0) | (place not in _watched(anatomy)[0]))
            if rows.any():
                with trials.holding({place: held[rows]}, fits[rows]):
                    cost = trials.descend(found.p[rows], fits[rows], _EFFORT).standing[0]
                unreliable[rows, place] = (cost - fit.cost[rows]) / fit.variance[rows] < least[rows, place]
    return unreliable, (unreliable & is_outside).any(axis=1)
