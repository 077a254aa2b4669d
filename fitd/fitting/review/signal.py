"""Is there a signal? Each feature is held against the same model without it, and the whole against a constant."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from fitd.fitting.anatomy import Feature
from fitd.fitting.anatomy.axes import of_fits
from fitd.fitting.anatomy.knobs import Knob
from fitd.fitting.estimates import special
from fitd.fitting.explore.hints import band_of
from fitd.fitting.explore.sampling import Values
from fitd.fitting.explore.trials import Trials
from fitd.fitting.residuals.losses import MODEL, OBSERVED, RAW, SCALE, WEIGHT, loss_rows
from fitd.fitting.residuals.scatter import padded_with, point_counts
from fitd.fitting.residuals.stages import row_sums
from fitd.fitting.review.suspicion import columns_of, is_plain, is_sound, wald
from fitd.fitting.solve.robust import robust_variance, scales_of
from fitd.formulas.interpret import evaluate
from fitd.formulas.roles import PLACING, Role
from fitd.solver.solutions import Solutions


def _looks(trials: Trials, knobs: Sequence[Knob], found: Solutions, fits: np.ndarray) -> Any:
    """How many independent places and frequencies the knobs may choose among, within their bounds."""
    values, (lower, upper) = Values(trials, found.p, fits), trials.bounds(fits)
    points, placed = found.dof + found.n, [knob for knob in knobs if knob.role in PLACING and not knob.is_pole]
    waves = [knob for knob in knobs if knob.role == Role.FREQUENCY]
    looks = points / 4 if placed or trials.anatomy.is_opaque else np.ones(len(fits))
    for knob in (knob for knob in placed if knob.is_on_axis):
        (axis,) = values.axes(knob).values()
        looks = looks * np.fmin((upper - lower)[:, knob.place] / of_fits(axis.span, fits), 1.0)
    if waves:
        fewest, most = band_of(values, waves[0]) if waves[0].is_wave else (0.0, points / 2)
        looks = np.ravel(most - fewest) * 10 ** (len(waves) - 1) * np.sqrt(np.maximum(looks, 1))
    return np.maximum(looks, 1)


def _chance(trials: Trials, fall: np.ndarray, n: int, knobs: Sequence[Knob], found: Solutions, fits: np.ndarray) -> Any:
    """That noise lowers χ² so far with n parameters somewhere: the chance of one look, times the looks."""
    fall = np.maximum(fall / found.variance, 0.0)
    once = special().chdtrc(n, fall) if trials.plan.absolute_sigma else special().fdtrc(n, found.dof, fall / n)
    return np.minimum(once * _looks(trials, knobs, found, fits), 1.0)


def _fall_from_flat(trials: Trials, found: Solutions, fits: np.ndarray) -> np.ndarray:
    plan, rows = trials.plan, trials.plan.rows[0]
    if plan.cost_kind == "linear" or len(plan.rows) > 1 or rows.is_complex or rows.whitening is not None:
        return found.cost * found.r_squared / (1 - found.r_squared)  # type: ignore[no-any-return]
    y, counts = rows.y[fits], point_counts(plan, fits)
    is_counts, weight = plan.request.estimator == "poisson", of_fits(rows.root_weight, fits)
    level = (row_sums(y, counts) / counts if is_counts else np.nanmedian(padded_with(np.nan, y, counts), axis=1))[
        :, None
    ]
    named = {
        MODEL: level,
        OBSERVED: y,
        WEIGHT: weight,
        RAW: weight * (level - y),
        SCALE: scales_of(plan, found)[:, None],
    }
    return row_sums(evaluate([loss_rows(plan.cost_kind)[1]], named)[0], counts) - found.cost  # type: ignore[no-any-return]


def _fall_from_bare(trials: Trials, feature: Feature, found: Solutions, fits: np.ndarray) -> np.ndarray:
    """Where the model may not be called, Wald's estimate."""
    fall = found.variance * wald(feature, found)
    if (able := trials.affords(fits, descents=1)).any():
        bare = trials.without(feature.nulls, found.p[able], fits[able])[1]
        fall[able] = fall[able] if trials.main.stopped else bare - found.cost[able]
    return fall  # type: ignore[no-any-return]


def with_true_scatter(trials: Trials, found: Solutions, fits: np.ndarray) -> Solutions:
    """Under a robust loss, outliers swell the cost but not the noise."""
    plan = trials.plan
    if plan.request.loss == "linear" or plan.absolute_sigma or (plan.has_functions and plan.is_as_published):
        return found
    found, residuals = found.taken(np.arange(len(found))), trials.residuals(found.p, fits)
    variance = robust_variance(
        plan.request.loss, residuals, point_counts(plan, fits), scales_of(plan, found), found.dof
    )
    found.rescale(np.where(variance > 0, variance / found.variance, 1.0))
    return found


def chances(trials: Trials, found: Solutions, fits: np.ndarray) -> np.ndarray:
    """By fit, that noise made the whole model's curve, and then each feature. 0 where that is out of the question."""
    plan, anatomy, fit = trials.plan, trials.anatomy, columns_of(found := with_true_scatter(trials, found, fits))
    whole, *plain = is_plain(plan, anatomy, fit)
    table = np.zeros((len(fits), 1 + len(anatomy.features)))
    if (rows := ~whole).any():
        part, own = found.taken(rows), fits[rows]
        fall, n = _fall_from_flat(trials, part, own), max([len(each.places) for each in anatomy.features] or [3])
        knobs = max((each.knobs for each in anatomy.features), key=len, default=())
        table[rows, 0] = _chance(trials, fall, max(min(n, found.n - 1), 1), knobs, part, own)
    for number, (feature, holds) in enumerate(zip(anatomy.features, plain, strict=True)):
        if feature.amplitudes and not anatomy.is_lone and (rows := ~(holds & is_sound(fit))).any():
            part, own = found.taken(rows), fits[rows]
            fall = _fall_from_bare(trials, feature, part, own)
            table[rows, 1 + number] = _chance(trials, fall, len(feature.places), feature.knobs, part, own)
    return np.nan_to_num(table)
