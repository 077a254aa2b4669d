"""Counts that are weighted by their own square roots: low points weigh more, so the curve is one count too low."""

from __future__ import annotations

from typing import Any

import numpy as np

from fitd.fitting.plan import Plan
from fitd.fitting.plan.rows import Rows
from fitd.fitting.residuals.stages import row_sums

_ADDED = 0.0, 1.0  # to each count, before its root is taken
_AGREEMENT = 1.05  # sigma is often written with few digits


def _is_even(values: np.ndarray, y: np.ndarray, within: float) -> np.ndarray:
    """Where there are counts."""
    values = np.where(y > 0, values, np.nan)
    return ~(np.fmax.reduce(values, axis=1) > within * np.fmin.reduce(values, axis=1))  # type: ignore[no-any-return]


def _squared_bias(rows: Rows) -> np.ndarray:
    """Counts may have been scaled, by a time or a gain: then σ²/y is the size of one."""
    y, weights, squares = rows.y, np.broadcast_to(rows.root_weight, rows.y.shape), np.zeros(len(rows.y))
    few = slice(None, None, max(rows.size // 6, 1))  # most fits are told apart by a few points
    for added in _ADDED:
        fits = np.flatnonzero(_is_even((y[:, few] + added) * weights[:, few] ** 2, y[:, few], _AGREEMENT))
        if len(fits):
            own, weight = y[fits], weights[fits]
            gains = np.where(own > 0, weight**-2.0 / (own + added), np.nan)
            holds = _is_even(gains, own, _AGREEMENT) & ~_is_even(weight, own, _AGREEMENT)
            bias = row_sums((np.fmax.reduce(gains, axis=1)[:, None] * weight) ** 2)
            squares[fits[holds]] = bias[holds]
    return squares


def bias_of_root_sigma(plan: Plan) -> Any:
    """For each fit, in errors; or 0 for all."""
    squares = 0.0
    for rows in plan.rows:
        if rows.root_weight.shape[1] > 1 and rows.has_sigma and plan.cost_kind == "linear" and not rows.is_complex:
            squares = squares + _squared_bias(rows)
    return squares**0.5
