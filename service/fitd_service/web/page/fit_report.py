"""A fit's verdict, numbers and convergence, as the page shows them."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fitd.display.plots.convergence import broken, track
from fitd.display.report import estimates, verdict
from fitd.values.record import HISTORY_COLUMNS, FitRecord
from fitd_service.web.page.charts import Chart, chart, panel, trace

_MOST_CORRELATED = 12
_MOST_TRACKS = 6


def report(result: FitRecord) -> dict[str, Any]:
    findings = [] if result.converged else [result.message]
    findings += [each.message for each in result.findings]
    return {
        "ok": result.ok,
        "verdict": verdict(result),
        "findings": findings,
        "remarks": [each.message for each in (*result.warnings, *result.notes) if each not in result.findings],
        "estimates": estimates(result),
        "errors": f"Errors are one standard deviation, {'not ' * (not result.errors_scaled)}scaled by the scatter.",
        "statistics": _statistics(result),
        "correlations": _correlations(result),
        "stop": f"{result.message}. {result.n_iterations:,} iterations, {result.n_evaluations:,} model calls.",
        "convergence": _convergence(result) if len(result.history) > 1 else [],
    }


def cost_name(result: Any) -> str:
    return "deviance" if result.estimator == "poisson" else "χ²" if result.loss == "linear" else f"{result.loss} loss"


def _statistics(result: FitRecord) -> list[tuple[str, str]]:
    cost = cost_name(result)
    found = (
        (f"{cost}/dof", result.reduced_chi2, ".4g"),
        ("P(worse fit)", result.chi2_probability, ".3g"),
        ("R²", result.r_squared, ".6g"),
        (cost, result.chi2, ".6g"),
        ("dof", result.dof, ","),
        ("points", result.n_points, ","),
    )
    return [(name, format(value, form)) for name, value, form in found if not math.isnan(value)]


def _correlations(result: FitRecord) -> dict[str, Any]:
    """Of many parameters, those that are most strongly correlated with another."""
    known = np.flatnonzero(np.isfinite(np.diag(matrix := result.correlation)))
    strength = np.nan_to_num(abs(matrix - np.eye(len(matrix))))[known].max(axis=1, initial=0)
    kept = np.sort(known[np.argsort(-strength, kind="stable")[:_MOST_CORRELATED]])
    return {"names": [result.names[at] for at in kept], "matrix": matrix[np.ix_(kept, kept)], "of": len(known)}


def _convergence(result: FitRecord) -> list[Chart]:
    def column(name: str) -> np.ndarray:
        return broken(result, result.history.table[:, HISTORY_COLUMNS.index(name)])

    calls, cost, name = column("n_evaluations"), column("chi2"), cost_name(result)
    is_log = bool(np.nanmin(cost) > 0 and np.nanmax(cost) > 100 * np.nanmin(cost))
    free, tracks = [each for each in result.history.names if each not in result.fixed], []
    for number, each in enumerate(free[:_MOST_TRACKS], 1):
        values = broken(result, track(result, each))
        tracks.append(trace(f"track{number}", each, calls, values / (abs(values[-1]) or 1.0), shown=values))
    title = "Parameters" + f", the first {len(tracks)} of {len(free)}" * (len(free) > len(tracks))
    return [
        chart(name, "model calls", [panel(name, [trace("track1", name, calls, cost)], log=is_log)], id="cost"),
        chart(title, "model calls", [panel("value / |last value|", tracks)], id="tracks"),
    ]
