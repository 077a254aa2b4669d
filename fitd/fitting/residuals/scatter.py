"""Each fit's residuals or data as a row, where fits may differ in their number of points."""

from __future__ import annotations

from typing import Any

import numpy as np

from fitd.fitting.plan import Plan
from fitd.fitting.plan.measurement import SATURATION
from fitd.fitting.residuals.operands import residual_counts, stacked, weighted


def point_counts(plan: Plan, chosen: Any = slice(None)) -> Any:
    """The residuals from data: one number for all fits, or one for each."""
    return plan.n_points if plan.rows[0].counts is None else residual_counts(plan.rows[0])[chosen]


def padded_with(value: float, table: np.ndarray, counts: Any) -> np.ndarray:
    """`value` in place of all after each fit's points."""
    if np.ndim(counts) == 0:
        return table[:, :counts]
    return np.where(np.arange(table.shape[1]) < counts[:, None], table, value)


def weighted_data(plan: Plan, chosen: Any = slice(None)) -> np.ndarray:
    parts = [weighted(stacked(rows.y, rows), rows) for rows in plan.rows]
    return (parts[0] if len(parts) == 1 else np.hstack(parts))[chosen]  # type: ignore[no-any-return]


def above_limits(plan: Plan, chosen: Any = None) -> np.ndarray:
    """The data less their level of saturation, weighted: 0 at a point that is only a limit, and else negative."""
    parts = [
        (rows.y - rows.extras[SATURATION, ""]) * rows.root_weight
        if (SATURATION, "") in rows.extras
        else np.full((1, rows.n_residuals), -np.inf)
        for rows in plan.rows
    ]
    table = padded_with(-np.inf, np.hstack(parts), point_counts(plan))
    return table if chosen is None else table[chosen]
