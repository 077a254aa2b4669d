"""Whether a start was put on a real feature, which a better minimum would leave unexplained."""

from __future__ import annotations

from typing import Any

import numpy as np

from fitd.fitting.anatomy import Feature
from fitd.fitting.anatomy.axes import of_fits
from fitd.fitting.explore.sampling import Values
from fitd.fitting.explore.trials import Trials
from fitd.fitting.residuals.scatter import padded_with, point_counts, weighted_data
from fitd.fitting.residuals.stages import row_squares, row_sums
from fitd.formulas.roles import PLACING, Role
from fitd.solver.solutions import Solutions

_REAL = 25.0  # variances that the feature must explain of what the better minimum leaves


def _is_at_start(trials: Trials, feature: Feature, first: Solutions, fits: np.ndarray) -> Any:
    """Within a few widths, or a cycle. A chain follows its feature wherever that goes."""
    values, asked, found = Values(trials, first.p, fits), of_fits(trials.plan.values.asked, fits), []
    widths = [(knob, width) for knob in (*feature.knobs, *feature.shared) for width in knob.widths]
    for knob in feature.knobs:
        now, start = first.p[:, knob.place], asked[:, knob.place]
        if knob.role == Role.FREQUENCY:
            shift = values.cycles(knob, now[:, None, None]) - values.cycles(knob, start[:, None, None])
            found.append(abs(shift.ravel()) < 1.5)
        elif knob.role in PLACING and knob.is_on_axis:
            (axis,) = values.axes(knob).values()
            own = [width.at(first.p[:, each.place]) for each, width in widths if width.centre == knob.place]
            found.append(abs(now - start) < (3 * np.max(own, axis=0) if own else 0.1 * of_fits(axis.span, fits)))
        elif knob.role in PLACING:
            found.append(np.isfinite(start))
    return bool(found) and (trials.plan.is_chained or np.all(np.broadcast_arrays(*found), axis=0))


def _centred(trials: Trials, values: np.ndarray, fits: np.ndarray) -> np.ndarray:
    counts = point_counts(trials.plan, fits)
    return padded_with(0.0, values - (row_sums(values, counts) / counts)[:, None], counts)


def _overlap(trials: Trials, feature: Feature, p: np.ndarray, left: np.ndarray, fits: np.ndarray) -> tuple[Any, Any]:
    """The multiple of the feature at `p` that is in `left`, and the sum of squares that it explains there."""
    bare = p.copy()
    bare[:, list(feature.amplitudes)] = feature.null
    rest = trials.residuals(bare, fits) if feature.amplitudes else -weighted_data(trials.plan, fits)
    term = _centred(trials, trials.residuals(p, fits) - rest, fits)
    share = (overlap := row_sums(term * left)) / row_squares(term)
    return share, np.nan_to_num(share * overlap)


def _explained_at_start(trials: Trials, feature: Feature, p: np.ndarray, left: np.ndarray, fits: np.ndarray) -> Any:
    """By the feature as it was started, at any size and phase."""
    asked, p = (
        np.broadcast_to(of_fits(trials.plan.values.asked, fits), (len(fits), trials.plan.values.asked.shape[1])),
        p.copy(),
    )
    placed = [knob.place for knob in feature.knobs if knob.role in (*PLACING, Role.FREQUENCY)]
    places = [knob.place for knob in feature.knobs]
    if not placed or trials.plan.is_chained or np.isnan(asked[:, placed]).all():
        return 0.0
    p[:, places] = np.where(np.isnan(asked[:, places]), p[:, places], asked[:, places])
    explained = _overlap(trials, feature, p, left, fits)[1]
    for phase in [knob for knob in feature.knobs if knob.role == Role.PHASE][:1]:
        values = Values(trials, p.copy(), fits)
        p[:, phase.place] += np.pi / 2 / values.at(phase.slope, phase, values.along(phase, 0.5)).ravel()
        explained += _overlap(trials, feature, p, left, fits)[1]
    return np.where(np.isnan(asked[:, placed]).any(axis=1), 0.0, explained)


def chosen_features(trials: Trials, first: Solutions, better: Solutions, fits: np.ndarray) -> tuple[Any, Any]:
    """Whether the first fit has such a feature, and so is kept; and whether its start was on one."""
    plan, kept, started = trials.plan, np.zeros(len(fits), bool), np.zeros(len(fits), bool)
    if plan.request.options.search or not trials.anatomy.features:  # a search asks for the best
        return kept, started
    counts, left = point_counts(plan, fits), _centred(trials, -trials.residuals(better.p, fits), fits)
    noise = row_squares(np.diff(left, axis=1), counts - 1) / (2 * counts)
    excess = row_squares(left) - counts * noise
    for feature in trials.anatomy.features:
        rows = ~first.parameter_doubts[:, feature.places].any(axis=1) & _is_at_start(trials, feature, first, fits)
        if (rows := rows & (first.converged != 0) & ~kept).any():
            share, explained = _overlap(trials, feature, first.p[rows], left[rows], fits[rows])
            kept[rows] = (share > 0.5) & (explained > _REAL * noise[rows])
        if (rows := excess > _REAL * noise).any():
            explained = _explained_at_start(trials, feature, better.p[rows], left[rows], fits[rows])
            started[rows] |= explained > np.maximum(_REAL * noise, 0.3 * excess)[rows]
    return kept, kept | started
