"""What results add to the service's totals."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

from fitd.jobs.counters import Tally
from fitd.values.batch_record import BatchRecord
from fitd.values.record import FitRecord


def fit_tally(result: FitRecord, model: str) -> Tally:
    counts = result.n_iterations, result.n_evaluations, result.n_jacobians
    warnings = Counter(warning.code for warning in result.warnings)
    return _tally(result, model, 1, int(result.converged), counts, warnings)


def batch_tally(result: BatchRecord, model: str) -> Tally:
    counts = tuple(int(column.sum()) for column in (result.n_iterations, result.n_evaluations, result.n_jacobians))
    return _tally(result, model, len(result), int(result.converged.sum()), counts, result.warning_counts())


def _tally(
    result: FitRecord | BatchRecord,
    model: str,
    fits: int,
    converged: int,
    counts: tuple[int, ...],
    warnings: Mapping[str, int],
) -> Tally:
    tally, (iterations, evaluations, jacobians) = Tally(), counts
    differences, updates = int(result.n_difference_jacobians), int(result.n_broyden_updates)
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
    return tally
