"""The record of a single fit: parameters by name, words for its findings, its history, curves and intervals."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fitd.fitting.check import Checked
from fitd.fitting.plan import Plan
from fitd.fitting.result.curves import curves_of, squared_correlation
from fitd.fitting.result.findings import findings_of, notes_of
from fitd.fitting.result.profile import profile_intervals
from fitd.fitting.result.wording import stop_message, warning, warnings_of
from fitd.fitting.runs.runner import Runner, shortened
from fitd.fitting.solve import Solved
from fitd.fitting.solve.robust import influence, scales_of
from fitd.fitting.solve.search import distinct_minima
from fitd.solver.solutions import Solutions
from fitd.solver.workspace import HISTORY_WIDTH
from fitd.values.codes import Doubt, Stop
from fitd.values.record import HISTORY_COLUMNS, FitRecord, FitWarning, History, Minimum

STOP_NAMES = {int(stop): stop.name.lower() for stop in Stop}
_ITERATION, _CALLS, _ATTEMPT = (HISTORY_COLUMNS.index(name) for name in ("iteration", "n_evaluations", "attempt"))
_NOT_FITTED = int(Doubt.NOT_FITTED)


def _history(plan: Plan, found: Solutions, runs: list[Solutions]) -> History:
    """The runs that kept one, end to end, with the fixed parameters in their places."""
    table, parameters = runs[0].history, plan.parameters
    if len(runs) > 1:
        tables, steps, calls, attempts = [], 0, 0, 0
        for run in runs:
            if run.history is not None and len(run.history):
                tables.append(run.history.copy())
                tables[-1][:, [_ITERATION, _CALLS, _ATTEMPT]] += steps, calls, attempts
                steps, attempts = steps + run.verdict().n_iterations, tables[-1][-1, _ATTEMPT] + 1
            calls += run.verdict().n_evaluations
        table = shortened(np.concatenate(tables), plan.limits.max_history_values)
    if not parameters.fixed:
        return History(parameters.free, table)
    names = tuple(name for name in parameters.names if name in parameters.place)
    held = found.p[0, len(parameters.free) : len(parameters.vector)]
    table = np.hstack([table, np.broadcast_to(held, (len(table), len(held)))])
    return History(
        names, table[:, [*range(HISTORY_WIDTH), *(HISTORY_WIDTH + parameters.place[name] for name in names)]]
    )


def _by_parameter(plan: Plan, by_component: dict[str, float]) -> dict[str, Any]:
    return {
        name: by_component[name] if len(parts) == 1 else complex(*(by_component[part] for part in parts))
        for name, parts in plan.parameters.components.items()
    }


def _named(plan: Plan, checked: Checked) -> tuple[dict[str, Any], dict[str, Any], np.ndarray, dict[str, Any]]:
    """Parameters, errors and covariance, and the fields for derived quantities."""
    parameters, estimates = plan.parameters, checked.estimates
    names = (*parameters.names, *parameters.derived)
    values = dict(zip(names, estimates.values.tolist()[0], strict=True))
    errors = dict(zip(names, estimates.errors.tolist()[0], strict=True))
    if not (parameters.meaning or parameters.derived):
        return values, errors, estimates.covariance[0], {}
    derived = {
        "derived": {name: values[name] for name in parameters.derived},
        "derived_stderr": {name: errors[name] for name in parameters.derived},
    }
    return _by_parameter(plan, values), _by_parameter(plan, errors), estimates.covariance[0], derived


def _information_criteria(plan: Plan, chi2: float) -> tuple[float, float]:
    """AIC and BIC, without the constant that depends on the data alone."""
    m, n = max(plan.n_points, 1), len(plan.parameters.free)
    misfit = chi2 if plan.absolute_sigma else m * math.log(chi2 / m) if chi2 / m > 0 else -math.inf
    return misfit + 2 * n, misfit + math.log(m) * n


def _counted_on(plan: Plan, by_data_set: list[list[int]]) -> tuple[int, ...]:
    """The rows of a global fit are counted on through its data sets."""
    firsts = np.cumsum([0, *(math.prod(rows.shape) for rows in plan.rows)]).tolist()
    return tuple(first + row for first, own in zip(firsts, by_data_set, strict=False) for row in own)


def _played_down(runner: Runner, found: Solutions) -> tuple[int, ...]:
    """The rows that a robust loss leaves under half their weight."""
    plan = runner.problem.plan
    weights, _ = influence(plan.request.loss, (runner.residuals_at(found.p)[0] / scales_of(plan, found)) ** 2)
    parts = zip(plan.rows, np.split(weights, np.cumsum([rows.n_residuals for rows in plan.rows])), strict=False)
    return _counted_on(
        plan, [rows.source_rows(np.unique(np.flatnonzero(own < 0.5) % rows.size)) for rows, own in parts]
    )


def _extras(solved: Solved, warnings: list[FitWarning]) -> dict[str, Any]:
    """The fields that take further calls of the model."""
    runner, found = solved.runners[0], solved.found
    fields: dict[str, Any] = {}
    plan, request = runner.problem.plan, runner.problem.plan.request
    if solved.searched:
        fields["minima"] = distinct_minima(plan, solved.searched)
    if request.loss != "linear":
        fields["loss_scale"], fields["downweighted_rows"] = (
            float(scales_of(plan, found)[0]),
            _played_down(runner, found),
        )
    if plan.values.profile:
        fields["intervals"], of_profile = profile_intervals(solved)
        warnings += of_profile
    if request.curve or request.curve_x is not None:
        fields["curves"] = curves_of(plan, found)
    if plan.gavin or "curves" in fields:
        fields["squared_correlation"] = squared_correlation(plan, found)
    return fields


def fit_record(solved: Solved, checked: Checked, notes: list[FitWarning]) -> FitRecord:
    plan, verdict = solved.runners[0].problem.plan, checked.found.verdict()
    params, stderr, covariance, derived = _named(plan, checked)
    omitted: tuple[int, ...] = ()
    if checked.findings and Doubt.ROWS_OMITTED in checked.findings:
        omitted = _counted_on(
            plan, [[] if r.omitted is None else np.flatnonzero(r.omitted).tolist() for r in plan.rows]
        )
    warnings = warnings_of(plan, verdict, checked, omitted) + notes
    fields = _extras(solved, warnings)
    if checked.concerns or checked.findings or checked.notes:
        warnings = findings_of(plan, checked) + warnings
        fields["notes"] = notes_of(plan, checked)
    if checked.review and checked.review.other is not None:
        fields["minima"] = tuple(
            Minimum(each.cost.item(), dict(zip(plan.parameters.vector, each.p[0].tolist(), strict=False)), 1)
            for each in (checked.review.other, checked.found)
        )
    runs = [run for runner in solved.runners for run in runner.done]
    history, chi2 = _history(plan, checked.found, runs), checked.chi2.item()
    n_kept = (
        verdict.n_iterations if len(runs) == 1 else sum(r.verdict().n_iterations for r in runs if r.history is not None)
    )
    if len(history) <= n_kept:
        message = f"the history leaves out its middle, as max_history_values is {plan.limits.max_history_values:,}"
        warnings.append(warning(Doubt.HISTORY_TRUNCATED, message))
    counts: Any = map(int, solved.counts.tolist()[0])
    record = FitRecord(  # type: ignore[misc]
        params,
        stderr,
        plan.parameters.names,
        covariance,
        math.nan if int(verdict.doubts) & _NOT_FITTED else chi2,
        int(verdict.dof),
        plan.n_points,
        checked.r_squared.item(),
        *_information_criteria(plan, chi2),
        math.nan if checked.probability is None else float(checked.probability[0]),
        not plan.absolute_sigma,
        bool(verdict.converged),
        STOP_NAMES[int(verdict.stop)],
        stop_message(verdict, bool(plan.gavin)),
        tuple(warnings),
        history,
        *counts,
        model="; ".join([binding.text for binding in plan.bindings]),
        fixed=plan.parameters.fixed,
        omitted_rows=omitted,
        estimator=plan.request.estimator,
        loss=plan.request.loss,
        request=plan.request,
        registry=plan.registry,
        **derived,
        **fields,
    )
    record.n_evaluations += plan.side_calls[0]
    return record
