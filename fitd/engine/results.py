"""A solution in the user's terms: parameters by name, with ties, derived quantities and statistics."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fitd.codes import Doubt, Stop
from fitd.engine.runner import shortened
from fitd.engine.solution import Solution
from fitd.plan import Plan
from fitd.result import HISTORY_COLUMNS, FitResult, FitWarning, History
from fitd.solver.workspace import HISTORY_WIDTH
from fitd.statistics.diagnosis import stop_message, warning, warnings_of
from fitd.statistics.goodness import chi2_probability, information_criteria, r_squared
from fitd.statistics.propagation import propagate

STOP_NAMES = {int(stop): stop.name.lower() for stop in Stop}
_ITERATION, _CALLS, _ATTEMPT = (HISTORY_COLUMNS.index(name) for name in ("iteration", "n_evaluations", "attempt"))


def _history(plan: Plan, solution: Solution, runs: list[Solution]) -> History:
    """The runs that kept one, end to end, with the fixed parameters in their places."""
    table, parameters = solution.history, plan.parameters
    if len(runs) > 1:
        tables, steps, calls, attempts = [], 0, 0, 0
        for run in runs:
            if len(run.history):
                tables.append(run.history.copy())
                tables[-1][:, [_ITERATION, _CALLS, _ATTEMPT]] += steps, calls, attempts
                steps, attempts = steps + run.n_iterations, tables[-1][-1, _ATTEMPT] + 1
            calls += run.n_evaluations
        table = shortened(np.concatenate(tables), plan.limits.max_history_values)
    if not parameters.fixed:
        return History(parameters.free, table)
    names = tuple(name for name in parameters.names if name in parameters.place)
    held = solution.p[len(parameters.free) :]
    table = np.hstack([table, np.broadcast_to(held, (len(table), len(held)))])
    return History(
        names, table[:, [*range(HISTORY_WIDTH), *(HISTORY_WIDTH + parameters.place[name] for name in names)]]
    )


def _by_parameter(plan: Plan, by_component: dict[str, float]) -> dict[str, Any]:
    return {
        name: by_component[name] if len(parts) == 1 else complex(*(by_component[part] for part in parts))
        for name, parts in plan.parameters.components.items()
    }


def _estimates(plan: Plan, solution: Solution) -> tuple[dict[str, Any], dict[str, Any], np.ndarray, dict[str, Any]]:
    """Parameters, errors and covariance, and the fields for derived quantities."""
    parameters = plan.parameters
    if not (solution.doubts or parameters.fixed or parameters.meaning or parameters.derived):
        values, errors = solution.p.tolist(), solution.errors.tolist()
        return (
            dict(zip(parameters.free, values, strict=True)),
            dict(zip(parameters.free, errors, strict=True)),
            solution.covariance,
            {},
        )
    found = propagate(parameters, solution)
    derived = {
        "derived": {name: found.values[name] for name in parameters.derived},
        "derived_stderr": {name: found.errors[name] for name in parameters.derived},
    }
    return _by_parameter(plan, found.values), _by_parameter(plan, found.errors), found.covariance, derived


def make_result(
    plan: Plan, solution: Solution, runs: list[Solution], warnings: list[FitWarning], **fields: Any
) -> FitResult:
    """`runs` are all that the fit took, for the history and the counts."""
    params, stderr, covariance, derived = _estimates(plan, solution)
    probability = chi2_probability(plan, solution)
    history = _history(plan, solution, runs)
    omitted = plan.rows[0].omitted if len(plan.rows) == 1 else _omitted_rows(plan)
    warnings = warnings_of(plan, solution, params, probability, omitted) + warnings
    n_kept = solution.n_iterations if len(runs) == 1 else sum(run.n_iterations for run in runs if len(run.history))
    if len(history) <= n_kept:
        message = f"the history leaves out its middle, as max_history_values is {plan.limits.max_history_values:,}"
        warnings.append(warning(Doubt.HISTORY_TRUNCATED, message))
    counts = solution.counts if len(runs) == 1 else np.sum([run.counts for run in runs], axis=0).tolist()
    result = FitResult(  # type: ignore[misc]
        params,
        stderr,
        plan.parameters.names,
        covariance,
        solution.cost if solution.dof > 0 or not math.isnan(solution.offset) else math.nan,
        solution.dof,
        plan.n_points,
        r_squared(plan, solution),
        *information_criteria(plan, solution),
        probability,
        not plan.absolute_sigma,
        solution.converged,
        STOP_NAMES[solution.stop],
        stop_message(solution, bool(plan.gavin)),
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
    result.n_evaluations += plan.n_side_calls
    return result


def _omitted_rows(plan: Plan) -> tuple[int, ...]:
    """The rows of a global fit are counted on through its data sets."""
    firsts = np.cumsum([0, *(math.prod(rows.shape) for rows in plan.rows)]).tolist()
    return tuple(first + row for first, rows in zip(firsts, plan.rows, strict=False) for row in rows.omitted)
