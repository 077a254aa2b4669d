"""A formula and its data in the real form that kernels take. A complex point is two rows: real parts come first."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from fitd.fitting.plan.binding import Binding, input_symbol
from fitd.fitting.plan.parameters import parts_of
from fitd.fitting.plan.rows import UNWEIGHTED, Rows
from fitd.formulas.complex_parts import split
from fitd.formulas.expression import Expr, call, symbol

_PART = "#part"


@functools.lru_cache(maxsize=128)
def real_form(expr: Expr, is_complex: bool) -> Expr:
    real, imaginary = split(expr)
    return call("where", symbol(_PART), imaginary, real) if is_complex else real


def stacked(values: np.ndarray, rows: Rows) -> np.ndarray:
    """Values for each point as values for each residual. A real number beside complex data serves both parts."""
    if rows.y.dtype.kind != "c":
        return values
    values = np.broadcast_to(values, (len(values), rows.size))
    real, imaginary = values.real, values.imag if values.dtype.kind == "c" else values
    if rows.counts is None:
        return np.hstack([real, imaginary])
    both = np.broadcast_to(np.hstack([real, imaginary]), (len(rows.counts), 2 * rows.size))
    found = np.zeros(both.shape)
    found[np.arange(2 * rows.size) < 2 * rows.counts[:, None]] = both[np.tile(rows.present, 2)]
    return found


def residual_counts(rows: Rows) -> Any:
    """For each fit, or one number for all."""
    return rows.n_residuals if rows.counts is None else rows.counts * (1 + rows.is_complex)


def root_weights(rows: Rows) -> np.ndarray:
    """For each residual. Under a covariance, 1/σ given the points before."""
    return stacked(rows.root_weight if rows.whitening is None else 1 / np.diag(rows.whitening)[None], rows)


def marginal_sigmas(rows: Rows) -> np.ndarray:
    """Of each of the first fit's residuals, taken by itself."""
    weight = rows.root_weight if rows.whitening is None else 1 / np.linalg.norm(rows.whitening, axis=1)[None]
    return 1 / np.broadcast_to(stacked(weight, rows)[0], rows.n_residuals)


def weighted(values: np.ndarray, rows: Rows) -> np.ndarray:
    """`values` has an entry for each residual."""
    if rows.whitening is None:
        return values if rows.root_weight is UNWEIGHTED else values * root_weights(rows)  # type: ignore[no-any-return]
    from scipy.linalg import solve_triangular

    parts = values.reshape(-1, rows.size)  # the real and the imaginary parts share the covariance
    # One at a time, so that a fit's bits owe nothing to the others.
    return np.reshape(
        [solve_triangular(rows.whitening, part, lower=True, check_finite=False) for part in parts], values.shape
    )


def operands(binding: Binding, rows: Rows) -> tuple[dict[str, float], dict[str, np.ndarray]]:
    """By symbol: the inputs that are single numbers, and those that have an entry for each residual."""
    scalars, by_row, columns = {}, {}, rows.columns
    for name in sorted(binding.used_inputs):
        values = columns[name] if name in columns else rows.inputs[name]
        own = input_symbol(name)
        parts = (
            zip(parts_of(own), (values.real, values.imag), strict=True) if values.dtype.kind == "c" else [(own, values)]
        )
        for key, part in parts:
            if name in columns:
                by_row[key] = stacked(part, rows)
            else:
                scalars[key] = part.item()
    if rows.is_complex:
        by_row[_PART] = stacked(np.array([[1j]]), rows)
    return scalars, by_row
