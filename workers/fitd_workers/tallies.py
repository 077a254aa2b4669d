"""What results add to the service's totals."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

import numpy as np

from fitd.jobs.counters import Tally
from fitd.values.batch_record import BatchRecord
from fitd.values.record import FitRecord


def fit_tally(result: FitRecord, model: str) -> Tally:
    counts = result.n_iterations, result.n_evaluations, result.n_jacobians
    warnings, notes = (Counter(each.code for each in own) for own in (result.warnings, result.notes))
    return _tally(result, model, 1, counts, warnings, notes)


def batch_tally(result: BatchRecord, model: str) -> Tally:
    counts = tuple(int(column.sum()) for column in (result.n_iterations, result.n_evaluations, result.n_jacobians))
    return _tally(result, model, len(result), counts, result.warning_counts(), result.note_counts())


def _tally(
    result: FitRecord | BatchRecord,
    model: str,
    fits: int,
    counts: tuple[int, ...],
    warnings: Mapping[str, int],
    notes: Mapping[str, int],
) -> Tally:
    tally, (iterations, evaluations, jacobians) = Tally(), counts
    differences, updates = int(result.n_difference_jacobians), int(result.n_broyden_updates)
    converged, ok = int(np.count_nonzero(result.converged)), int(np.count_nonzero(result.ok))
    tally.add("fitd_verdicts_total", ok, model=model, verdict="ok")
    tally.add("fitd_verdicts_total", fits - ok, model=model, verdict="not_ok")
    tally.add("fitd_fits_total", converged, model=model, outcome="converged")
    tally.add("fitd_fits_total", fits - converged, model=model, outcome="not_converged")
    tally.add("fitd_iterations_total", int(iterations))
    tally.add("fitd_evaluations_total", int(evaluations))
    tally.add("fitd_jacobians_total", int(jacobians) - differences, kind="exact")
    tally.add("fitd_jacobians_total", differences, kind="difference")
    tally.add("fitd_jacobians_total", updates, kind="broyden")
    tally.add("fitd_evaluations_saved_total", updates * (len(result.names) - len(result.fixed)))
    for code, count in warnings.items():
        tally.add("fitd_warnings_total", count, code=code)
    for code, count in notes.items():
        tally.add("fitd_notes_total", count, code=code)
    return tally
