"""The record of a batch: a row for each fit."""

from __future__ import annotations

from typing import Any

import numpy as np

from fitd.fitting.check import Checked
from fitd.fitting.solve import Solved
from fitd.values.batch_record import BatchRecord
from fitd.values.codes import Doubt


def fill_in(out: BatchRecord, rows: Any, solved: Solved, checked: Checked) -> tuple[int, int]:
    """Gives the fits' Jacobians by differences, and their Broyden updates."""
    plan, found = solved.runners[0].problem.plan, checked.found
    names, n_names = plan.parameters.names, len(plan.parameters.names)
    values, errors, covariance = checked.estimates
    is_fitted = ~found.have(Doubt.NOT_FITTED)
    bits = found.doubts.astype(np.uint32)
    if bits.any() or checked.tie_doubts is not None or checked.concerns:
        own_bits = np.zeros((len(found), n_names), np.uint32)
        of_free = found.parameter_doubts.astype(np.uint32)
        for doubt, concerned in checked.concerns.items():
            of_free[concerned & is_fitted[:, None]] |= np.uint32(doubt)
            bits[concerned.any(axis=1) & is_fitted] |= np.uint32(doubt)
        own_bits[:, [names.index(name) for name in plan.parameters.free]] = of_free
        values = np.where(is_fitted[:, None], values, np.nan)
        if checked.tie_doubts is not None:
            own_bits[:, [names.index(name) for name in plan.parameters.tied]] = checked.tie_doubts * is_fitted[:, None]
        out.parameter_warning_bits[rows] = own_bits
    for doubt, holds in checked.findings.items():
        bits[holds & is_fitted] |= np.uint32(Doubt(doubt))
    out.values[rows], out.derived_values[rows] = values[:, :n_names], values[:, n_names:]
    out.errors[rows], out.derived_errors[rows] = errors[:, :n_names], errors[:, n_names:]
    if out.covariance is not None:
        out.covariance[rows] = covariance
    out.chi2[rows], out.r_squared[rows] = np.where(is_fitted, checked.chi2, np.nan), checked.r_squared
    out.dof[rows], out.converged[rows], out.stop_codes[rows] = found.dof, found.converged, found.stop
    out.warning_bits[rows] = bits
    out.note_bits[rows] = sum(int(note) * holds for note, holds in checked.notes.items())
    iterations, evaluations, jacobians, differences, updates = solved.counts.T
    out.n_iterations[rows], out.n_jacobians[rows] = iterations, jacobians
    out.n_evaluations[rows] = evaluations + plan.side_calls[0]
    return int(differences.sum()), int(updates.sum())
