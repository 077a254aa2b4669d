"""Checks of what says how good the data are."""

from __future__ import annotations

from typing import Any

import numpy as np

from fitd.errors import InvalidRequest, name_rows
from fitd.fitting.plan.faults import Faults

SMALLEST, LARGEST = 1e-140, 1e140  # squares of these, and their sums, are within float64


def among(points: np.ndarray, keep: Any) -> np.ndarray:
    """`keep` is True for all points; numpy's `&` is slow with that."""
    return points if keep is True else points & keep  # type: ignore[no-any-return]


def check_positive(spread: np.ndarray, field: str, keep: Any, faults: Faults) -> Any:
    """Refuse a sigma that is not above 0 and a negative weight. Gives the points to keep: a weight of 0 drops one."""
    least = np.minimum(spread.real, spread.imag) if spread.dtype.kind == "c" else spread
    if spread.shape[1] == 1:
        is_usable = (least[:, 0] > 1e-300) & np.isfinite(spread[:, 0])
        faults.unless(is_usable, field, lambda: f"{field} must be a finite number above 0, not {spread[0, 0]:g}")
        return keep
    if least.min() > 1e-300:
        return keep
    faults.at_points(among(least < 0, keep), field, f"{field} is negative in {{rows}}")
    zero = among(least <= 1e-300, keep)
    if field == "sigma":
        faults.at_points(zero, field, 'sigma is 0 in {rows}; for counts, use estimator="poisson" and no sigma')
    return among(~zero, keep)


def check_counts(y: np.ndarray, keep: Any, faults: Faults) -> None:
    if y.dtype.kind == "c":
        raise InvalidRequest("y is complex; the Poisson estimator needs counts", "y")
    message = "y is negative in {rows}; the Poisson estimator needs counts, with their background"
    faults.at_points(among(y < 0, keep), "y", message)


def has_ordinary_size(y: np.ndarray) -> bool:
    """Whether every fit's data are finite, and their χ² can neither overflow nor underflow."""
    if len(y) == 1:
        least = most = float(abs(np.vdot(y, y)))
    else:
        squares = np.vecdot(y, y).real
        least, most = squares.min(), squares.max()
    return y.shape[1] * SMALLEST**2 < least and most < LARGEST**2


def check_magnitude(y: np.ndarray, root_weight: np.ndarray | None, faults: Faults) -> None:
    what = "y" if root_weight is None else "y/sigma"
    with np.errstate(all="ignore"):
        if has_ordinary_size(y := y if root_weight is None else y * abs(root_weight)):
            return
        largest = abs(y).max(axis=1, initial=0.0)
    holds = ((largest > SMALLEST) & (largest < LARGEST)) | (largest == 0)
    faults.unless(
        holds, "y", lambda: f"{what} reaches {largest[0]:.3g}, whose square is beyond float64; use other units"
    )


def whitening(covariance: np.ndarray, size: int, rows: np.ndarray) -> np.ndarray:
    """The lower Cholesky factor of the fitted rows' covariance."""
    field = "data_covariance"
    if covariance.shape != (size, size) or covariance.dtype.kind == "c":
        raise InvalidRequest(f"{field} must be a real {size} by {size} matrix, not of shape {covariance.shape}", field)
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
