"""The compiled loop's output as a batch's columns: what `fitd.engine.results` does for one fit, for many at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fitd.batch.result import BatchResult
from fitd.codes import LOST, Doubt
from fitd.engine.operands import operands
from fitd.models.complex_parts import split
from fitd.models.interpret import evaluate
from fitd.plan import Plan
from fitd.solver.structs import Summary
from fitd.statistics.diagnosis import TOO_LARGE, TOO_SMALL
from fitd.statistics.goodness import deviance_probability, follows_chi2, special
from fitd.statistics.propagation import followers_at

_FROM_SUMMARY = ("chi2", "r_squared", "dof", "converged", "n_iterations", "n_evaluations", "n_jacobians")
_LEAST_REMAINDER = 1e-10  # of a variance's terms, after they cancel: five digits are left


class Raw(NamedTuple):
    """The matrices of `fitd.solver.structs.Batch` that the loop writes."""

    values: np.ndarray
    errors: np.ndarray
    doubts: np.ndarray
    covariance: np.ndarray
    summary: np.ndarray


def _follow(plan: Plan, raw: Raw, p: np.ndarray) -> tuple[np.ndarray, ...]:
    """Tied and derived values, their errors and their slopes, and the fits in which an error has lost its digits."""
    n, doubts = plan.n_parameters, raw.doubts.astype(int)
    values, slopes = followers_at(plan.parameters, p.T)
    slopes = np.moveaxis(slopes, -1, 0)
    unknown = ((slopes != 0) & (doubts & LOST != 0)[:, None]).any(axis=2)
    slopes = np.where(doubts[:, None] == 0, slopes, 0.0)
    covariance = raw.covariance.reshape(len(p), n, n)
    variances = (slopes @ covariance * slopes).sum(axis=2)
    uncancelled = (abs(slopes) @ np.sqrt(covariance.diagonal(axis1=1, axis2=2))[:, :, None])[:, :, 0] ** 2
    blurred = np.flatnonzero(((variances < _LEAST_REMAINDER * uncancelled) & ~unknown).any(axis=1))
    errors = np.sqrt(variances)
    errors[unknown | ~slopes.any(axis=2) | np.isinf(errors)] = np.nan
    return values.T, errors, slopes, blurred


def _covariance(plan: Plan, raw: Raw, slopes: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Of the vector and the tied components. Fixed ones have 0, and those without an error NaN."""
    n, size = plan.n_parameters, len(plan.parameters.vector)
    moved = np.concatenate([np.broadcast_to(np.eye(size, n), (len(errors), size, n)), slopes], axis=1)
    covariance = moved @ raw.covariance.reshape(len(errors), n, n) @ moved.swapaxes(1, 2)
    unknown = np.isnan(errors) & np.concatenate([np.ones((len(errors), size), bool), slopes.any(axis=2)], axis=1)
    covariance[unknown[:, :, None] | unknown[:, None, :]] = np.nan
    covariance[:, n:size], covariance[:, :, n:size] = 0.0, 0.0
    return covariance  # type: ignore[no-any-return]


def _is_implausible(plan: Plan, out: BatchResult, p: np.ndarray) -> np.ndarray:
    if plan.request.estimator == "poisson":
        (binding,), (rows,) = plan.bindings, plan.rows
        constants, columns = operands(binding, rows.inputs, rows.columns, len(rows.y), False)
        named = dict(zip(plan.parameters.vector, p.T[:, :, None], strict=True)) | constants | columns
        (rates,) = evaluate([split(plan.parameters.model(binding, rows.complex_inputs))[0]], named)
        probability = deviance_probability(np.broadcast_to(rates, (len(p), len(rows.y))), out.chi2, out.dof)
        return (out.dof > 0) & ((probability < TOO_LARGE) | (probability > TOO_SMALL))  # type: ignore[no-any-return]
    dofs = np.arange(max(plan.n_points - plan.n_parameters, 0), plan.n_points + 2)
    least, most = special().chdtri(dofs, [[TOO_SMALL], [TOO_LARGE]])[:, (out.dof - dofs[0]).clip(0)]
    return (out.dof > 0) & ((out.chi2 < least) | (out.chi2 > most))  # type: ignore[no-any-return]


def _variation_by_part(observed: np.ndarray, weight: np.ndarray) -> np.ndarray:
    y, w = observed.reshape(len(observed), 2, -1), weight.reshape(len(weight), 2, -1) ** 2
    mean = (w * y).sum(axis=2, keepdims=True) / w.sum(axis=2, keepdims=True)
    return (w * (y - mean) ** 2).sum(axis=(1, 2))  # type: ignore[no-any-return]


def fill_in(
    out: BatchResult, raw: Raw, plan: Plan, start: np.ndarray, observed: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    """Gives the fits whose propagated errors need the Jacobian's factor, which only a single fit keeps."""
    parameters, summary, fits = plan.parameters, raw.summary, len(raw.summary)
    n, size = plan.n_parameters, len(parameters.vector)
    for name in _FROM_SUMMARY:
        getattr(out, name)[:] = summary[:, Summary[name.upper()]]
    out.stop_codes[:], out.warning_bits[:] = summary[:, Summary.STOP], summary[:, Summary.DOUBTS]
    out.n_difference_jacobians = int(summary[:, Summary.N_DIFFERENCE_JACOBIANS].sum())
    out.n_broyden_updates = int(summary[:, Summary.N_BROYDEN_UPDATES].sum())
    values, errors, doubts = raw.values, raw.errors, raw.doubts
    slopes, not_fitted = np.zeros((fits, 0, n)), np.isnan(out.chi2)
    if size > n:
        values = np.hstack([values, np.broadcast_to(start[:, n:size], (fits, size - n))])
        errors = np.hstack([errors, np.full((fits, size - n), np.nan)])
        values[not_fitted] = np.nan
    p, tied, blurred = values, len(parameters.tied), np.zeros(0, int)
    if parameters.tied or parameters.derived:
        followers, their_errors, slopes, blurred = _follow(plan, raw, p)
        followers[not_fitted] = np.nan
        out.derived_values[:], out.derived_errors[:] = followers[:, tied:], their_errors[:, tied:]
        values, errors = np.hstack([values, followers[:, :tied]]), np.hstack([errors, their_errors[:, :tied]])
    places = [parameters.names.index(name) for name in (*parameters.vector, *parameters.tied)]
    out.values[:, places], out.errors[:, places], out.parameter_warning_bits[:, places[:n]] = values, errors, doubts
    for name, (low, high) in parameters.bounds_of_tied.items():
        place = parameters.names.index(name)
        outside = (out.values[:, place] < low) | (out.values[:, place] > high)
        out.warning_bits[outside] |= np.uint32(Doubt.OUT_OF_BOUNDS)
        out.parameter_warning_bits[outside, place] |= np.uint32(Doubt.OUT_OF_BOUNDS)
    if out.covariance is not None:
        out.covariance[:, np.array(places)[:, None], places] = _covariance(plan, raw, slopes[:, :tied], errors)
    if plan.rows[0].is_complex:
        out.r_squared[:] = 1 - out.chi2 / _variation_by_part(observed, weight)
    if follows_chi2(plan):
        out.warning_bits[_is_implausible(plan, out, p)] |= np.uint32(Doubt.CHI2_IMPLAUSIBLE)
    if plan.rows[0].omitted:
        out.warning_bits[~not_fitted] |= np.uint32(Doubt.ROWS_OMITTED)
    return blurred
