"""Starts for a formula's parameters that have neither a value nor a guess: each feature is sought in turn."""

from __future__ import annotations

from typing import Any

import numpy as np

from fitd.fitting.anatomy import Feature
from fitd.fitting.explore.sampling import Hints, Sampler
from fitd.fitting.explore.searches import bare_point, best_descent, quick_starts
from fitd.fitting.explore.trials import Trials
from fitd.formulas.roles import PLACING, Role

_NEUTRAL = 8  # points, among which one is taken where the model is finite


def _is_local(feature: Feature) -> bool:
    return any(knob.role in (*PLACING, Role.FREQUENCY) for knob in feature.knobs)


def sought(trials: Trials, start: np.ndarray, scale: Any) -> np.ndarray:
    """`start` has NaN for what is unknown. `scale` is that of a robust loss."""
    plan, anatomy, problem = trials.plan, trials.anatomy, trials.main.problem
    fits, size = np.arange(plan.n_fits), start.shape[1]
    given = np.broadcast_to(problem.vectors(start, scale), (plan.n_fits, problem.workspace.shape.n_values))
    unknown = [knob for knob in anatomy.knobs if np.isnan(start[:, knob.place]).any()]
    points = Sampler(trials, given, fits, Hints(), 1, _NEUTRAL).points(unknown)
    p, _ = trials.scan(points[:, 0], fits)
    features = [each for each in anatomy.features if set(unknown) & {*each.knobs, *each.shared}]
    features.sort(key=_is_local)  # backgrounds come first
    waiting = {place: feature.null for feature in features for place in feature.amplitudes}
    for feature in features * min(len(features), 2):
        knobs = [knob for knob in (*feature.knobs, *feature.shared) if knob in unknown]
        before = np.inf if waiting else trials.scan(p[:, None], fits)[1]
        bare, _ = bare_point(trials, waiting | feature.nulls if feature.amplitudes else {}, p, fits)
        waiting = {place: null for place, null in waiting.items() if place not in feature.amplitudes}
        with trials.holding(waiting):
            found = best_descent(trials, quick_starts(trials, feature, knobs, bare, fits)[0], fits)
        p = np.where((found.standing[0] < before)[:, None], found.p, p)
    return p[:, :size].clip(plan.values.lower, plan.values.upper)
