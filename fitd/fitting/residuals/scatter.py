"""Statistics of each fit's residuals or data. A fit's bits owe nothing to the other fits, or to their lengths."""

from __future__ import annotations

from typing import Any

import numpy as np

from fitd.fitting.plan import Plan
from fitd.fitting.residuals.operands import residual_counts, stacked, weighted


def point_counts(plan: Plan, chosen: Any = slice(None)) -> Any:
    """The residuals from data: one number for all fits, or one for each."""
    return plan.n_points if plan.rows[0].counts is None else residual_counts(plan.rows[0])[chosen]


def padded_with(value: float, table: np.ndarray, counts: Any) -> np.ndarray:
    """`value` in place of all after each fit's points."""
    if np.ndim(counts) == 0:
        return table[:, :counts]
    return np.where(np.arange(table.shape[1]) < counts[:, None], table, value)


def weighted_data(plan: Plan) -> np.ndarray:
    parts = [weighted(stacked(rows.y, rows), rows) for rows in plan.rows]
    return parts[0] if len(parts) == 1 else np.hstack(parts)


def medians(table: np.ndarray, counts: Any) -> np.ndarray:
    rising, fits = np.sort(padded_with(np.inf, table, counts), axis=1), np.arange(len(table))
    return (rising[fits, (counts - 1) // 2] + rising[fits, counts // 2]) / 2  # type: ignore[no-any-return]


def without_spikes(data: np.ndarray, counts: Any) -> np.ndarray:
    """Hampel's filter: a point far from the median of its neighbours becomes that median."""
    size = data.shape[1]
    if size < 20:
        return data
    wide, fits = np.empty((len(data), size + 4)), np.arange(len(data))
    wide[:, 2:-2], wide[:, -2:], wide[:, :2] = data, 0.0, data[:, 2:0:-1]
    wide[fits, counts + 2], wide[fits, counts + 3] = data[fits, counts - 2], data[fits, counts - 3]
    low, high = np.minimum(wide[:, :-1], wide[:, 1:]), np.maximum(wide[:, :-1], wide[:, 1:])
    a, b = np.maximum(low[:, :-3], low[:, 3:]), np.minimum(high[:, :-3], high[:, 3:])  # the middle two of four
    smooth = np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b, out=a), data, out=a), out=a)
    usual = np.where(np.less(counts, 20), np.inf, medians(abs(np.diff(data, axis=1)), counts - 1))
    return padded_with(0.0, np.where(abs(data - smooth) > 4 * usual[:, None], smooth, data), counts)
