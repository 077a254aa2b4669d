"""A data set's arrays, lined up with y. Only their shapes are checked here; `rows.py` checks the numbers."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fitd.errors import InvalidRequest, name_all, name_rows
from fitd.fitting.plan.binding import Binding
from fitd.fitting.plan.measurement import Extras, check_equations, extras_of
from fitd.fitting.plan.shapes import align, check_axes, common_shape, field_of, flat, split_variables
from fitd.values.limits import Limits
from fitd.values.request import DataSet, FitRequest


@dataclass(slots=True)
class Layout:
    """Arrays are fits by points, with every point of y as it came, flattened. A single row serves all fits."""

    shape: tuple[int, ...]  # of one fit's y as it came
    inputs: dict[str, np.ndarray]  # variables and constants, as they came
    columns: dict[str, np.ndarray]  # those that vary by point
    y: np.ndarray
    spread_field: str  # which of sigma, weight and data_covariance is given
    spread: Any  # sigma or weight; one column may serve all points
    extras: Extras = field(default_factory=dict)


def _inputs(
    x: Any, data: DataSet, binding: Binding, shape: tuple[int, ...] | None, field: str
) -> dict[str, np.ndarray]:
    if x is None or isinstance(x, dict):
        return {**(x or {}), **data.constants}
    return split_variables(x, binding.variables, shape, field) | data.constants


def curve_inputs(
    x: Any, data: DataSet, binding: Binding, limits: Limits
) -> tuple[dict[str, np.ndarray], tuple[int, ...]]:
    """The model's inputs at other x than the data's, and the shape that they span."""
    if data.response is not None:
        raise InvalidRequest("curve_x: a convolved model is known only on the response's x; use curve=True", "curve_x")
    if isinstance(x, dict) and len(x) == len(binding.variables) == 1:
        (x,) = x.values()
    inputs = _inputs(x, data, binding, None, "curve_x")
    for name in binding.variables:
        if name not in inputs:
            raise InvalidRequest(f"curve_x lacks {name!r}: the model takes {name_all(binding.variables)}", "curve_x")
        own: Any = data.x[name] if isinstance(data.x, dict) else data.x
        if inputs[name].size == 0 or not np.can_cast(inputs[name].dtype, np.result_type(own)):
            raise InvalidRequest("curve_x must hold some points, and be real where x is", "curve_x")
        inputs[name] = inputs[name].astype(np.result_type(own), copy=False)
    spanning = {name: inputs[name] for name in inputs if name not in data.constants or name in binding.used_inputs}
    shape = common_shape(spanning, "curve_x")
    limits.check("max_points", math.prod(shape), "points", "curve_x")
    limits.check("max_cells", math.prod(shape) * len(binding.parameters), "points times parameters", "curve_x")
    return inputs, shape


def _columns(
    data: DataSet, binding: Binding, inputs: dict[str, np.ndarray], shape: tuple[int, ...]
) -> dict[str, np.ndarray]:
    """A function may take arrays of any shape; whatever a formula reads must line up with y."""
    columns = {}
    alone = len(inputs) - len(data.constants) == 1
    if len(shape) > 1:
        check_axes({name: inputs[name] for name in binding.variables if name in binding.used_inputs}, shape)
    for name, values in inputs.items():
        if values.shape == shape:
            columns[name] = values if values.ndim == 1 else values.ravel()
        elif name in data.constants and (values.size == 1 or name not in binding.used_inputs):
            if not np.isfinite(values).all():
                raise InvalidRequest(f"{field_of(name, data)} is not finite", "constants")
        elif name in binding.used_inputs or (values.ndim == 1 and data.y is not None and name in binding.variables):
            columns[name] = flat(align(values, shape, field_of(name, data), alone), shape)
    return columns


def _spread(data: DataSet, request: FitRequest, shape: tuple[int, ...]) -> tuple[str, Any]:
    """Which of sigma and weight is given, and it as a column, or as one number."""
    if data.sigma is None and data.weight is None and data.data_covariance is None:
        return "", None
    given = [field for field in ("sigma", "weight", "data_covariance") if getattr(data, field) is not None]
    field, values = given[0], getattr(data, given[0])
    if len(given) > 1:
        raise InvalidRequest(f"{name_all(given)} all say how good the data are; give one of them", given[1])
    if request.estimator == "poisson":
        raise InvalidRequest(f"{field}: the Poisson estimator takes counts alone, and needs no errors", field)
    if field == "data_covariance":
        return field, None
    if values.dtype.kind == "c" and (data.y is None or data.y.dtype.kind != "c"):
        raise InvalidRequest(f"{field} is complex, but y is not", field)
    if values.size == 1:
        return field, values.reshape(())
    if len(shape) == 1 and values.shape == shape * 2:
        raise InvalidRequest(f"{field} is a square matrix; a covariance matrix goes in data_covariance", field)
    return field, values if values.ndim == 1 == len(shape) and values.shape == shape else flat(
        align(values, shape, field, True), shape
    )


def _check_response(data: DataSet, binding: Binding, columns: dict[str, np.ndarray], shape: tuple[int, ...]) -> None:
    response: Any = data.response
    if len(shape) != 1 or len(binding.variables) != 1 or shape[0] < 4 or binding.variables[0] not in columns:
        raise InvalidRequest(
            "response needs a model of one variable, and x and y as lists of 4 points or more", "response"
        )
    if response.shape != shape or response.dtype.kind == "c":
        raise InvalidRequest(f"response must have a real value for each of the {shape[0]} points", "response")
    if not np.isfinite(response).all():
        raise InvalidRequest(
            f"response is not finite in {name_rows(np.flatnonzero(~np.isfinite(response)))}", "response"
        )
    if not 0 < response.sum() < math.inf:
        raise InvalidRequest("response must have a positive sum", "response")


def lay_out(data: DataSet, binding: Binding, request: FitRequest, limits: Limits, zeros: np.ndarray | None) -> Layout:
    """A function that returns residuals has no points until `zeros` tells their number."""
    y = data.y if zeros is None else zeros
    inputs = _inputs(data.x, data, binding, None if y is None else y.shape, "x")
    if y is None:
        if data.include or data.exclude or data.response is not None:
            raise InvalidRequest("y is missing: ranges and a response apply to data, not to residuals", "y")
        if data.sigma_x or data.bin_width or data.saturation is not None or data.period is not None:
            raise InvalidRequest("y is missing: sigma_x, bin_width, saturation and period apply to data", "y")
        if request.estimator == "poisson":
            raise InvalidRequest("y is missing: the Poisson estimator needs counts", "y")
        if binding.functions:
            return Layout((), inputs, {}, np.zeros((1, 0)), "", None)
        if set(inputs) <= set(binding.variables) and len(binding.variables) == 1:
            raise InvalidRequest("y is missing: nothing says what the model should match", "y")
        y = np.broadcast_to(0.0, common_shape({name: inputs[name] for name in sorted(binding.used_inputs)}, "x"))
    shape = y.shape or (1,)
    if y.size == 0:
        raise InvalidRequest("y is empty", "y")
    limits.check("max_points", y.size, "points", "y")
    columns = _columns(data, binding, inputs, shape)
    field, spread = _spread(data, request, shape)
    if data.response is not None:
        _check_response(data, binding, columns, shape)
    columns = {name: values[None] for name, values in columns.items()}
    layout = Layout(shape, inputs, columns, y.reshape(1, -1), field, None if spread is None else spread.reshape(1, -1))
    if data.sigma_x or data.bin_width or data.saturation is not None or data.period is not None:
        layout.extras = extras_of(data, binding, request, columns, shape)
    if binding.systems:
        check_equations(binding, columns)
    return layout
