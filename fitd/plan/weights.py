"""Checks of what says how good the data are."""

from __future__ import annotations

from typing import Any

import numpy as np

from fitd.errors import InvalidRequest, name_rows

SMALLEST, LARGEST = 1e-140, 1e140  # squares of these, and their sums, are within float64


def check_positive(spread: np.ndarray, field: str, keep: Any) -> Any:
    """Refuse a sigma that is not above 0 and a negative weight. Gives the rows to keep: a weight of 0 drops its row."""
    least = np.minimum(spread.real, spread.imag) if spread.dtype.kind == "c" else spread
    if not spread.ndim:
        if not 1e-300 < least < np.inf:
            raise InvalidRequest(f"{field} must be a finite number above 0, not {spread:g}", field)
        return keep
    if least.min() > 1e-300:
        return keep
    if (negative := (least < 0) & keep).any():
        raise InvalidRequest(f"{field} is negative in {name_rows(np.flatnonzero(negative))}", field)
    zero = (least <= 1e-300) & keep
    if field == "sigma" and zero.any():
        message = f'sigma is 0 in {name_rows(np.flatnonzero(zero))}; for counts, use estimator="poisson" and no sigma'
        raise InvalidRequest(message, field)
    return keep & ~zero


def check_counts(y: np.ndarray, keep: Any) -> None:
    if y.dtype.kind == "c":
        raise InvalidRequest("y is complex; the Poisson estimator needs counts", "y")
    if (negative := (y < 0) & keep).any():
        where = name_rows(np.flatnonzero(negative))
        raise InvalidRequest(
            f"y is negative in {where}; the Poisson estimator needs counts, with their background", "y"
        )


def check_magnitude(y: np.ndarray, root_weight: Any) -> None:
    """χ² must neither overflow nor underflow."""
    if type(root_weight) is float and SMALLEST**2 < abs(np.vdot(y, y)) < LARGEST**2:
        return
    with np.errstate(all="ignore"):
        largest = float(abs(y * abs(root_weight)).max())
    if not (SMALLEST < largest < LARGEST or largest == 0):
        what = "y" if type(root_weight) is float else "y/sigma"
        raise InvalidRequest(f"{what} reaches {largest:.3g}, whose square is beyond float64; use other units", "y")


def whitening(covariance: np.ndarray, size: int, index: np.ndarray | None) -> np.ndarray:
    """The lower Cholesky factor of the fitted rows' covariance."""
    field = "data_covariance"
    if covariance.shape != (size, size) or covariance.dtype.kind == "c":
        raise InvalidRequest(f"{field} must be a real {size} by {size} matrix, not of shape {covariance.shape}", field)
    rows = np.arange(size) if index is None else index
    covariance = covariance[np.ix_(rows, rows)]
    if not np.isfinite(covariance).all():
        raise InvalidRequest(f"{field} is not finite in {name_rows(rows[~np.isfinite(covariance).all(axis=1)])}", field)
    variances = np.diag(covariance)
    if not (variances > 0).all():
        raise InvalidRequest(f"{field} has no positive variance in {name_rows(rows[variances <= 0])}", field)
    errors = np.sqrt(variances)
    lopsided = (abs(covariance - covariance.T) > 1e-6 * np.outer(errors, errors)).any(axis=1)
    if lopsided.any():
        raise InvalidRequest(f"{field} is not symmetric in {name_rows(rows[lopsided])}", field)
    try:
        factor = np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        factor = None
    if factor is None or (np.diag(factor) < 1e-7 * errors).any():
        raise InvalidRequest(f"{field} is not positive definite: some rows are combinations of others", field)
    return factor
