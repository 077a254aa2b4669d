"""Starts from the data, for the parameters that the request leaves to the models' guesses."""

from __future__ import annotations

import dataclasses
import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from fitd.errors import InvalidRequest, ModelError, name_all, suggest
from fitd.fitting.plan import Plan
from fitd.fitting.plan.binding import Part
from fitd.fitting.plan.rows import Rows
from fitd.fitting.plan.values import UNBOUNDED
from fitd.fitting.residuals.functions import call_model
from fitd.fitting.residuals.stages import without_spikes
from fitd.fitting.runs.runner import Runner
from fitd.fitting.start.composing import Composer
from fitd.fitting.start.partial import Starts
from fitd.solver.presets import scouting_ladder
from fitd.solver.solutions import is_better
from fitd.values.options import DEFAULT_OPTIONS

_MOST_POINTS = 20_000  # that candidates are tried on


def starts_of(runner: Runner) -> np.ndarray:
    """A row of the plan's vector for each fit, or one for all; NaN where the solver solves for a value."""
    plan = runner.problem.plan
    if not plan.needs_guess:
        return plan.values.start
    found = candidates(runner)
    if found.shape[1] == 1 or not any(part.model.function for binding in plan.bindings for part in binding.parts):
        return found[:, 0]
    # They were ranked without the Python models: a short descent on the whole decides.
    own, ladder = runner.beside(runner.problem), scouting_ladder(plan.request.options, plan.n_parameters)
    best, *others = (own.solve(ladder, runner.problem.vectors(each), brief=True) for each in found.swapaxes(0, 1))
    for other in others:
        better = is_better(other.standing, best.standing)
        best = best.updated(better, other.taken(better))
    plan.side_calls[0] += int(own.counts[0, 1]) * plan.has_functions
    return np.where((best.standing[0] < np.inf)[:, None], best.p[:, : found.shape[2]], found[:, 0])


def candidates(runner: Runner) -> np.ndarray:
    """By fit and candidate, the best first, and within the bounds. A fit's owe nothing to the other fits."""
    plan = runner.problem.plan
    parameters, values = plan.parameters, plan.values
    known = dict.fromkeys(parameters.tied, math.nan) | dict(zip(parameters.vector, values.start.T, strict=True))
    bounds = dict.fromkeys(parameters.names, UNBOUNDED) | values.bounds_of_tied
    bounds |= zip(parameters.vector, zip(values.lower.T, values.upper.T, strict=True), strict=True)
    for number in range(len(plan.rows)):
        found = _of_data_set(runner, number, known, bounds)
        if len(plan.rows) > 1:  # what one data set finds is given to the next
            known |= {name: found[name][:, 0] for name in parameters.vector if np.isnan(known[name])}
            found = {name: np.reshape(value, (1, 1)) for name, value in known.items()}
    starts = np.stack([found[name] for name in parameters.vector], axis=2)
    defaults = [parameters.defaults.get(name, math.nan) for name in parameters.vector]
    starts = np.where(np.isfinite(starts), starts, defaults).clip(values.lower[:, None], values.upper[:, None])
    is_linear = np.array([name in parameters.linear for name in parameters.vector])
    if missing := [parameters.vector[index] for index in np.flatnonzero(np.isnan(starts).any((0, 1)) & ~is_linear)]:
        raise InvalidRequest(f"start: give a value for {name_all(missing[:12])}; the model's guess has none", "start")
    return np.where(np.isnan(values.start[:, None]), starts, values.start[:, None])


def _of_data_set(runner: Runner, number: int, known: Mapping[str, Any], bounds: Mapping[str, Any]) -> Starts:
    plan = runner.problem.plan
    binding, data, rows = plan.bindings[number], plan.request.data[number], _for_least_squares(plan, number)
    plain: dict[str, Any] = {"estimator": "least_squares", "loss": "linear", "opts": None, "options": DEFAULT_OPTIONS}
    request = dataclasses.replace(
        plan.request, data=(dataclasses.replace(data, data_covariance=None, saturation=None),), **plain
    )
    few, shown = (
        _thinned(rows),
        rows if data.response is None else _after_the_pulse(rows, binding.variables[0], data.response),
    )
    seen = dataclasses.replace(plan, request=request, bindings=(binding,), rows=(few,), n_points=few.n_residuals)
    seen.gavin, seen.absolute_sigma = None, False
    found = Composer(runner, seen, shown, known, bounds).starts()
    for part in binding.parts:
        unknown = {own: name for own, name in part.names.items() if np.isnan(known.get(name, 0.0)).any()}
        if part.model.function and part.model.guess and unknown:
            found |= {name: found[name].copy() for name in unknown.values()}
            for fit in range(plan.n_fits):
                for own, value in _python_guess(part, shown, fit).items():
                    if own in unknown:
                        found[unknown[own]][fit] = value
    return found


def _for_least_squares(plan: Plan, number: int) -> Rows:
    """In the order of x, with each point's own weight, and without the spikes that a robust loss would forgive."""
    rows, variables = plan.rows[number], plan.bindings[number].variables
    rows = dataclasses.replace(rows, extras={}) if rows.extras else rows
    if rows.whitening is not None:
        rows = dataclasses.replace(rows, whitening=None, root_weight=1 / np.linalg.norm(rows.whitening, axis=1)[None])
    if len(variables) == 1 and variables[0] in rows.columns:
        rows = rows.sorted_by(variables[0])
        if plan.request.loss != "linear" and not rows.is_complex:
            rows = dataclasses.replace(rows, y=without_spikes(rows.y, rows.counts))
    return rows


def _thinned(rows: Rows) -> Rows:
    """Long data keep some points, irregularly spaced so that no frequency or column is favoured."""
    if rows.size <= _MOST_POINTS:
        return rows
    counts = np.reshape(rows.size if rows.counts is None else rows.counts, (-1, 1))
    return rows.kept(np.random.default_rng(0).random(rows.size) < _MOST_POINTS / counts)


def _after_the_pulse(rows: Rows, variable: str, response: np.ndarray) -> Rows:
    """From the response's peak on, with x = 0 there."""
    lag = rows.columns[variable] - rows.layout.columns[variable][:, [np.argmax(response)]]
    after = (lag >= 0) & rows.present
    rows = dataclasses.replace(rows, columns=rows.columns | {variable: lag})
    return rows.kept(after | (after.sum(axis=1, keepdims=True) <= 3))


def _python_guess(part: Part, rows: Rows, fit: int) -> Mapping[str, Any]:
    model, names = part.model, [part.inputs[own] for own in part.model.variables]
    guess: Any = model.guess
    size = rows.size if rows.counts is None else rows.counts[fit]
    inputs = rows.inputs | {name: values[min(fit, len(values) - 1), :size] for name, values in rows.columns.items()}
    y = rows.y[fit, :size].copy()
    if rows.index is None and rows.columns.keys().isdisjoint(names):  # y has the shape that the variables have
        y = y.reshape(rows.shape)
    values = call_model(model.name, lambda arguments: guess(*arguments), [*(inputs[name].copy() for name in names), y])
    if not isinstance(values, Mapping):
        raise ModelError(f"the guess of {model.name} returned {str(values)[:60]}, not {{name: number}}")
    for name, value in values.items():
        if name not in model.parameters:
            raise ModelError(f"the guess of {model.name} names {name!r}; {suggest(str(name), model.parameters)}")
        if not isinstance(value[()] if isinstance(value, np.ndarray) else value, numbers.Real):
            raise ModelError(f"the guess of {model.name} gives {name!r} as {str(value)[:60]}, not a real number")
    return values
