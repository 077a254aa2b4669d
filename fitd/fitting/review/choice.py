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


def is_chosen(trials: Trials, first: Solutions, better: Solutions, fits: np.ndarray) -> np.ndarray:
    plan, chosen = trials.plan, np.zeros(len(fits), bool)
    if plan.request.options.search:  # that asks for the best
        return chosen
    for feature in trials.anatomy.features:
        rows = ~first.parameter_doubts[:, feature.places].any(axis=1) & _is_at_start(trials, feature, first, fits)
        if not (rows := rows & (first.converged != 0) & ~chosen).any():
            continue
        own, bare = fits[rows], first.p[rows]
        counts, bare[:, list(feature.amplitudes)] = point_counts(plan, own), 0.0

        def centred(values: np.ndarray, counts: Any = counts) -> np.ndarray:
            return padded_with(0.0, values - (row_sums(values, counts) / counts)[:, None], counts)

        rest = trials.residuals(bare, own)[:, : plan.n_points] if feature.amplitudes else -weighted_data(plan, own)
        term = centred(trials.residuals(first.p[rows], own)[:, : plan.n_points] - rest)
        left = centred(-trials.residuals(better.p[rows], own))
        overlap, noise = row_sums(term * left), row_squares(np.diff(left, axis=1), counts - 1) / (2 * counts)
        share = overlap / row_squares(term)
        chosen[rows] = (share > 0.5) & (share * overlap > _REAL * noise)
    return chosen
