"""How much the model misses, where the residuals are not noise."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from fitd.fitting.explore.trials import Trials
from fitd.fitting.residuals.operands import root_weights
from fitd.fitting.residuals.scatter import padded_with, point_counts, weighted_data
from fitd.fitting.residuals.stages import row_squares, row_sums, without_spikes
from fitd.solver.solutions import Solutions

SLIGHT = 0.02  # of the signal's range
_MOST_FEATURES = 12


class Misfit(NamedTuple):
    share: np.ndarray  # the most that the model is off, beyond what noise explains, over the range of the signal
    noises: np.ndarray  # its root mean square over that of the noise


def _largest(values: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The largest mean of 1, 2, 4, ... neighbours, less three errors of it."""
    most, width = np.zeros(len(values)), 1
    values = np.pad(values, ((0, 0), (0, -values.shape[1] % 64)))
    variances = np.pad(noise**2, ((0, 0), (0, -noise.shape[1] % 64)))
    while width <= 64:
        most = np.fmax(most, np.fmax.reduce(abs(values) - 3.5 * np.sqrt(variances), axis=1) / width)
        values, variances = (each[:, :-1:2] + each[:, 1::2] for each in (values, variances))
        width *= 2
    return most


def _range(values: np.ndarray, counts: Any) -> np.ndarray:
    values = padded_with(np.nan, values, counts)
    return np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1)  # type: ignore[no-any-return]


def _signal(trials: Trials, p: np.ndarray, fits: np.ndarray, whole: np.ndarray, weights: np.ndarray) -> Any:
    """The range of the features, without the background. A weak one among strong ones counts for more."""
    features, counts, sizes = trials.anatomy.features, point_counts(trials.plan, fits), []
    if trials.anatomy.is_lone or not features or not all(each.amplitudes for each in features):
        return np.inf
    for feature in features[:_MOST_FEATURES]:
        bare = p.copy()
        bare[:, list(feature.amplitudes)] = feature.null
        sizes.append(_range((whole - trials.residuals(bare, fits)) / weights, counts))
    return np.fmin(np.fmax.reduce(sizes), 3 * np.fmin.reduce(sizes))


def misfit_of(trials: Trials, found: Solutions, fits: np.ndarray) -> Misfit:
    """The noise is what neighbours, or next neighbours, do not share."""
    plan = trials.plan
    counts = point_counts(plan, fits)
    residuals = padded_with(0.0, trials.residuals(found.p[fits], fits), counts)
    weights = np.hstack(
        [np.broadcast_to(root_weights(rows), (plan.n_fits, rows.n_residuals))[fits] for rows in plan.rows]
    )
    y = weighted_data(plan, fits) / weights
    signal = np.fmin(_range(y, counts), _signal(trials, found.p[fits], fits, residuals, weights))
    if plan.request.loss != "linear":
        residuals = without_spikes(residuals, counts)
    elif plan.cost_kind == "poisson":
        weights = np.maximum(y + residuals, 1.0) ** -0.5
        residuals = residuals * weights
    whole = row_squares(residuals)
    shared = np.max([abs(row_sums(residuals[:, lag:] * residuals[:, :-lag])) for lag in (1, 2)], axis=0)
    if residuals.shape[1] > 12:  # fourth differences are blind to all but the fastest waves
        rough = row_squares(np.diff(residuals, 4, axis=1), np.maximum(counts - 4, 0)) / 70 * counts / (counts - 4)
        shared = np.where(counts > 12, np.maximum(shared, whole - rough), shared)
    noise = np.sqrt(np.maximum(whole - shared, 1e-30 * whole) / counts)
    sizes = padded_with(0.0, residuals / weights, counts)
    typical = np.sqrt(shared / whole * row_squares(sizes) / counts)
    most = np.fmax(_largest(sizes, padded_with(0.0, noise[:, None] / weights, counts)), typical)
    return Misfit(most / signal, np.sqrt(shared / counts) / noise)
