"""Whether the points are close enough for the features."""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np

from fitd.fitting.anatomy import Anatomy
from fitd.fitting.anatomy.axes import Axes, Axis, of_fits
from fitd.fitting.anatomy.knobs import Width
from fitd.fitting.plan import Plan
from fitd.fitting.plan.measurement import BIN_WIDTH
from fitd.fitting.plan.rows import Rows
from fitd.fitting.review.suspicion import Columns, anywhere
from fitd.formulas.roles import Role
from fitd.solver.solutions import Solutions
from fitd.values.codes import Doubt

# Widths here are where a Gaussian has fallen to 1/e: √2 standard deviations.
_UNDERSAMPLED, _COARSE = 0.65, 2 * 2**0.5  # gaps


def _is_counts(plan: Plan, rows: Rows, fits: np.ndarray) -> Any:
    y = rows.y[fits]
    return plan.request.estimator == "poisson" or (not rows.is_complex and ((y == np.rint(y)) & (y >= 0)).all(axis=1))


class _Extent(NamedTuple):
    """The widths of a feature along one variable."""

    key: tuple[int, str]  # of the axis
    widths: list[tuple[int, Width]]  # with the place of each one's parameter
    places: list[int]  # of all that a wrong width spoils


@functools.lru_cache(maxsize=256)
def _extents(anatomy: Anatomy) -> list[_Extent]:
    found = []
    for feature in anatomy.features:
        sizing = [knob for knob in (*feature.knobs, *feature.shared) if knob.centres and knob.role != Role.POSITION]
        if all(knob.widths for knob in sizing):  # or else another parameter may carry the width
            for variable in dict.fromkeys(width.variable for knob in sizing for width in knob.widths):
                own = [(knob.place, width) for knob in sizing for width in knob.widths if width.variable == variable]
                found.append(_Extent((sizing[0].data_set, variable), own, [*feature.amplitudes, *dict(own)]))
    return found


def _judged(plan: Plan, extent: _Extent, axis: Axis, found: Solutions, fits: np.ndarray) -> dict[Doubt, np.ndarray]:
    (place, width), gap = extent.widths[0], of_fits(axis.gap, fits)
    sizes = functools.reduce(np.maximum, [each.at(found.p[fits, its]) for its, each in extent.widths]) / gap
    blur = abs(width.power * found.errors[fits, place] / found.p[fits, place])
    # A bin adds 1/12 of its square to a variance. The wider the feature, the clearer that bias must be.
    bias = 1 / (12 * sizes**2 * blur)
    is_averaged = (BIN_WIDTH, extent.key[1][1:]) in plan.rows[extent.key[0]].extras
    is_coarse = (not is_averaged) & (bias > np.maximum(1.5 * sizes**2, 2)) & (bias < np.inf)
    if is_coarse.any():
        is_coarse[is_coarse] = _is_counts(plan, plan.rows[extent.key[0]], fits[is_coarse])
    if width.centre is not None and axis.is_only:
        sizes *= gap / axis.gap_at(found.p[fits, width.centre], fits)
    sizes *= 1 + is_averaged  # then a narrow feature still shows in two bins
    return {Doubt.UNDERSAMPLED: (sizes < 1) & (sizes * (1 - 5 * blur) < _UNDERSAMPLED), Doubt.COARSE_BINS: is_coarse}


def narrow_features(plan: Plan, anatomy: Anatomy, fit: Columns, axes: Axes, found: Solutions) -> dict[Doubt, Any]:
    """By fit and parameter."""
    concerns: dict[Doubt, Any] = {}
    for extent in _extents(anatomy):
        axis, is_narrow = axes[extent.key], fit.converged
        for place, width in extent.widths:
            is_narrow = is_narrow & width.is_under(
                fit.p[place], _COARSE * (axis.numbers[2] if axis.numbers else axis.gap)
            )
        if anywhere(is_narrow):
            fits = np.flatnonzero(is_narrow)
            for code, holds in _judged(plan, extent, axis, found, fits).items():
                if holds.any():
                    table = concerns.setdefault(code, np.zeros((len(found), found.n), bool))
                    table[np.ix_(fits[holds], extent.places)] = True
    return concerns
