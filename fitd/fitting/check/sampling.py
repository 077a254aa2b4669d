"""Whether the points are close enough for the features, and the data what the fit takes them for."""

from __future__ import annotations

from typing import Any

import numpy as np

from fitd.fitting.anatomy import Anatomy, Feature
from fitd.fitting.anatomy.axes import Axes, of_fits
from fitd.fitting.plan import Plan
from fitd.fitting.plan.rows import Rows
from fitd.fitting.residuals.stages import row_sums
from fitd.fitting.review.suspicion import Columns, anywhere
from fitd.formulas.roles import Role
from fitd.solver.solutions import Solutions
from fitd.values.codes import Doubt

# Widths here are where a Gaussian has fallen to 1/e: √2 standard deviations.
_UNDERSAMPLED, _COARSE = 0.65, 2 * 2**0.5  # gaps


def _is_counts(plan: Plan, rows: Rows, fits: np.ndarray) -> Any:
    y = rows.y[fits]
    return plan.request.estimator == "poisson" or (not rows.is_complex and ((y == np.rint(y)) & (y >= 0)).all(axis=1))


def _narrow(
    plan: Plan, feature: Feature, fit: Columns, axes: Axes, found: Solutions, concerns: dict[Doubt, Any]
) -> None:
    sizing = [knob for knob in (*feature.knobs, *feature.shared) if knob.centres and knob.role != Role.POSITION]
    if not all(knob.widths for knob in sizing):  # another parameter may carry the width
        return
    for variable in dict.fromkeys(width.variable for knob in sizing for width in knob.widths):
        own = [(knob, width) for knob in sizing for width in knob.widths if width.variable == variable]
        axis, is_narrow = axes[own[0][0].data_set, variable], fit.converged
        gap = axis.gap if isinstance(fit.cost, np.ndarray) else axis.gap.item()
        for knob, width in own:
            is_narrow = is_narrow & width.is_under(fit.p[knob.place], _COARSE * gap)
        if not anywhere(is_narrow):
            continue
        fits, (knob, width) = np.flatnonzero(is_narrow), own[0]
        sizes = np.max([each.at(found.p[fits, its.place]) for its, each in own], axis=0) / of_fits(axis.gap, fits)
        # A bin adds 1/12 of its square to a variance. The wider the feature, the clearer that bias must be.
        blur = abs(width.power * found.errors[fits, knob.place] / found.p[fits, knob.place])
        bias = 1 / (12 * sizes**2 * blur)
        is_coarse = (bias > np.maximum(1.5 * sizes**2, 2)) & (bias < np.inf)
        if is_coarse.any():
            is_coarse[is_coarse] = _is_counts(plan, plan.rows[knob.data_set], fits[is_coarse])
        if width.centre is not None and axis.is_only:
            sizes *= of_fits(axis.gap, fits) / axis.gap_at(found.p[fits, width.centre], fits)
        is_undersampled = (sizes < 1) & (sizes * (1 - 5 * blur) < _UNDERSAMPLED)
        for code, holds in (Doubt.UNDERSAMPLED, is_undersampled), (Doubt.COARSE_BINS, is_coarse):
            if holds.any():
                table = concerns.setdefault(code, np.zeros((len(found), found.n), bool))
                table[np.ix_(fits[holds], [*feature.amplitudes, *(its.place for its, _ in own)])] = True


def narrow_features(plan: Plan, anatomy: Anatomy, fit: Columns, axes: Axes, found: Solutions) -> dict[Doubt, Any]:
    """By fit and parameter."""
    concerns: dict[Doubt, Any] = {}
    for feature in anatomy.features:
        _narrow(plan, feature, fit, axes, found, concerns)
    return concerns


def _fits_root(y: np.ndarray, variances: np.ndarray, added: float) -> np.ndarray:
    """Whether the variances are a multiple of y + added, where there are counts; gives that multiple, or NaN."""
    ratios = np.where(y > 0, variances / (y + added), np.nan)
    low, high = np.fmin.reduce(ratios, axis=1), np.fmax.reduce(ratios, axis=1)
    return np.where(high < 1.05 * low, high, np.nan)


def bias_of_root_sigma(plan: Plan) -> Any:
    """In errors. Where σ² is the count itself, low points weigh more, and the curve is a count too low throughout."""
    squares = 0.0
    for rows in plan.rows:
        if rows.root_weight.shape[1] == 1 or not rows.has_sigma or plan.has_loss or rows.is_complex:
            continue
        few = slice(None, None, max(rows.size // 6, 1))  # most fits are told apart by a few points
        y, weights = rows.y, np.broadcast_to(rows.root_weight, rows.y.shape)
        for added in 0.0, 1.0:
            ratios = (y[:, few] + added) * weights[:, few] ** 2
            ratios = np.where(y[:, few] > 0, ratios, np.nan)
            fits = np.flatnonzero(~(np.fmax.reduce(ratios, axis=1) > 1.05 * np.fmin.reduce(ratios, axis=1)))
            if len(fits):
                gain, own = _fits_root(y[fits], weights[fits] ** -2.0, added), np.zeros(len(y))
                varies = np.fmax.reduce(np.where(y[fits] > 0, weights[fits], np.nan), axis=1) > np.where(
                    weights[fits] > 0, weights[fits], np.inf
                ).min(axis=1)
                own[fits] = np.nan_to_num(row_sums((gain[:, None] * weights[fits]) ** 2)) * varies
                squares = np.maximum(squares, own)
    return squares**0.5
