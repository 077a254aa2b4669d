"""Starts from the data, for the parameters that the request leaves to the models' guesses."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from fitd.engine.composing import Composer
from fitd.engine.evaluators import call_model
from fitd.engine.robust import without_spikes
from fitd.errors import InvalidRequest, ModelError, name_all, suggest
from fitd.models.guessing.polish import Starts
from fitd.plan import Plan
from fitd.plan.binding import Part
from fitd.plan.rows import Rows

_MOST_VALUES = 1 << 15  # of a block of fits


def candidates(plan: Plan, data: np.ndarray | None = None) -> np.ndarray:
    """Starts of shape (candidates, fits, len(vector)), within the bounds; NaN where the solver solves for a value.

    `data` is (fits, points), like the y of the plan's one data set; None stands for the plan's own data.
    A fit's candidates do not depend on the other fits, nor on weights.
    """
    parameters, given = plan.parameters, np.array(plan.values.start)
    known = dict.fromkeys(parameters.tied, math.nan) | dict(zip(parameters.vector, plan.values.start, strict=True))
    with np.errstate(all="ignore"):
        if len(plan.rows) == 1:
            found = _of_data_set(plan, 0, plan.rows[0].y[None] if data is None else np.asarray(data), known)
        else:
            for number, rows in enumerate(plan.rows):  # what one data set finds is given to the next
                found = _of_data_set(plan, number, rows.y[None], known)
                known |= {name: float(found[name][0, 0]) for name in parameters.vector if math.isnan(known[name])}
            found = {name: np.full((1, 1), value) for name, value in known.items()}
    starts = np.stack([found[name].T for name in parameters.vector], axis=2)
    defaults = [parameters.defaults.get(name, math.nan) for name in parameters.vector]
    starts = np.clip(np.where(np.isfinite(starts), starts, defaults), plan.values.lower, plan.values.upper)
    is_linear = np.array([name in parameters.linear for name in parameters.vector])
    starts = np.where(is_linear | ~np.isnan(given), given, starts)
    if missing := [parameters.vector[index] for index in np.flatnonzero(np.isnan(starts).any((0, 1)) & ~is_linear)]:
        raise InvalidRequest(f"start: give a value for {name_all(missing[:12])}; the model's guess has none", "start")
    return starts


def _of_data_set(plan: Plan, number: int, data: np.ndarray, known: Mapping[str, float]) -> Starts:
    binding, rows = plan.bindings[number], plan.rows[number]
    inputs, data = _seen(plan, number, data)
    kind, size = np.result_type(data, float), max(_MOST_VALUES // max(data.shape[1], 1), 1)
    if plan.request.loss != "linear" and len(binding.variables) == 1 and not rows.is_complex:
        data = without_spikes(data)  # guesses are least squares
    lined_up = {
        name: inputs[name].real if name in rows.columns else inputs[name].real.reshape(())
        for name in binding.used_inputs
    }
    composer = Composer(plan, binding, lined_up, known)
    blocks = [
        composer.starts(np.ascontiguousarray(data[first : first + size], kind), must_rank=len(plan.rows) > 1)
        for first in range(0, len(data), size)
    ]
    found = {name: np.concatenate([block[name] for block in blocks]) for name in known}
    for part in binding.functions:
        unknown = {own: name for own, name in part.names.items() if math.isnan(known.get(name, 0.0))}
        for index, y in enumerate(data if part.model.guess and unknown else ()):
            for own, value in _python_guess(part, rows, inputs, y.astype(kind)).items():
                if own in unknown:
                    found[unknown[own]][index] = value
    return found


def _seen(plan: Plan, number: int, data: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The inputs and the data as a guess sees them: with a response, from its peak on, and with x = 0 there."""
    rows, response = plan.rows[number], plan.request.data[number].response
    if response is None:
        return rows.inputs | rows.columns, data
    (variable,) = plan.bindings[number].variables
    lag = rows.columns[variable] - rows.inputs[variable].ravel()[np.argmax(response)]
    after = lag >= 0 if np.count_nonzero(lag >= 0) > 3 else slice(None)
    columns = rows.columns | {variable: lag}
    return rows.inputs | {name: values[after] for name, values in columns.items()}, data[:, after]


def _python_guess(part: Part, rows: Rows, inputs: Mapping[str, np.ndarray], y: np.ndarray) -> Mapping[str, Any]:
    model, names = part.model, [part.inputs[own] for own in part.model.variables]
    guess: Any = model.guess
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
