"""Can the errors be believed? A parameter is held four errors away, and the others refitted: χ² should rise by 16."""

from __future__ import annotations

from typing import Any

import numpy as np

from fitd.fitting.anatomy import Anatomy, Feature
from fitd.fitting.anatomy.axes import Axes
from fitd.fitting.explore.trials import Effort, Trials
from fitd.fitting.review.suspicion import Columns, columns_of, is_loose, is_sized
from fitd.formulas.roles import Role
from fitd.solver.solutions import Solutions

REACH = 4.0  # errors
_LEAST_RISE, _LEAST_RISE_OUTSIDE = 4.0, 9.0
_EFFORT = Effort(10, 1.0)


def is_outside(feature: Feature, fit: Columns, axes: Axes, fits: Any, reach: float) -> Any:
    """Whether a centre or a midpoint, give or take so many errors, lies beyond the data."""
    found: Any = False
    for knob in feature.knobs:
        if knob.is_on_axis and not knob.is_pole:
            low, high = axes[knob.data_set, knob.variables[0]].ends_of(fits)
            value, margin = fit.p[knob.place], reach * fit.errors[knob.place]
            if knob.role == Role.BALANCE:  # it is a distance from 0
                is_far = (abs(value) + margin > abs(low)) & (abs(value) + margin > abs(high))
                found = found | (is_far & is_loose(fit, knob.place, 0.1))
            else:
                found = found | (value - margin < low) | (value + margin > high)
    return found


def doubtful_errors(anatomy: Anatomy, fit: Columns, axes: Axes, fits: Any) -> dict[int, Any]:
    """By place, the fits in which an error is large enough for the model's curvature to matter."""
    found: dict[int, Any] = {}
    for feature in anatomy.features:
        own = {knob.place: is_loose(fit, knob.place) for knob in (*feature.knobs, *feature.shared) if is_sized(knob)}
        is_out = is_outside(feature, fit, axes, fits, REACH)
        if len(feature.amplitudes) == 1:
            own[feature.amplitudes[0]] = is_loose(fit, feature.amplitudes[0])
        for place in dict.fromkeys([*feature.places, *own]):
            found[place] = found.get(place, False) | own.get(place, False) | is_out
    return found


def unreliable_errors(trials: Trials, found: Solutions, fits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By fit and parameter, whether χ² rises too little; and by fit, whether a feature lies beyond the data."""
    anatomy, fit = trials.anatomy, columns_of(found)
    unreliable, least = np.zeros((len(fits), found.n), bool), np.full((len(fits), found.n), _LEAST_RISE)
    for feature in anatomy.features:
        least[np.ix_(np.broadcast_to(is_outside(feature, fit, trials.axes, fits, 0.0), len(fits)), feature.places)] = (
            _LEAST_RISE_OUTSIDE
        )
    flippable = {flip.watched for flip in anatomy.flips}
    for place, is_doubtful in doubtful_errors(anatomy, fit, trials.axes, fits).items():
        lower, upper = (end[:, place] for end in trials.bounds(fits))
        for side in (1, -1) if np.any(is_doubtful) else ():
            held = fit.p[place] + side * np.copysign(REACH * fit.errors[place], fit.p[place])
            rows = is_doubtful & (fit.errors[place] > 0) & (lower <= held) & (held <= upper) & ~unreliable[:, place]
            rows &= trials.affords(fits, descents=1) & ((held * fit.p[place] > 0) | (place not in flippable))
            if rows.any():
                with trials.holding({place: held[rows]}, fits[rows]):
                    cost = trials.descend(found.p[rows], fits[rows], _EFFORT).standing[0]
                unreliable[rows, place] = (cost - fit.cost[rows]) / fit.variance[rows] < least[rows, place]
    return unreliable, (unreliable & (least > _LEAST_RISE)).any(axis=1)
