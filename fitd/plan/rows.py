"""A data set's arrays, checked, brought to one shape, and cut to the rows that are fitted."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fitd.errors import InvalidRequest, name_all, name_rows
from fitd.limits import Limits
from fitd.plan.binding import Binding
from fitd.plan.ranges import within_ranges
from fitd.plan.shapes import align, check_axes, common_shape, field_of, flat, split_variables
from fitd.plan.weights import check_counts, check_magnitude, check_positive, whitening
from fitd.request import DataSet, FitRequest


@dataclass(slots=True)
class Rows:
    """The points of one data set that are fitted. Rows are counted in y as it came, flattened."""

    shape: tuple[int, ...]  # of y as it came
    inputs: dict[str, np.ndarray]  # variables and constants, as they came
    columns: dict[str, np.ndarray]  # those that vary by row, flat and cut like y
    y: np.ndarray
    root_weight: Any  # 1/σ: a number or a column; complex where the two parts differ
    index: np.ndarray | None  # where each row came from; None: all rows, in their order
    omitted: tuple[int, ...]
    whitening: np.ndarray | None  # the Cholesky factor of the data's covariance
    has_sigma: bool
    has_y: bool
    has_size: bool  # a function that returns residuals tells their number only when it is called
    is_complex: bool
    complex_inputs: tuple[str, ...]

    @property
    def n_residuals(self) -> int:
        return len(self.y) * (1 + self.is_complex)

    def source_rows(self, positions: np.ndarray) -> list[int]:
        return sorted((positions if self.index is None else self.index[positions]).tolist())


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


def _is_finite(values: np.ndarray) -> bool:
    """Quick: a sum of squares is finite if its terms are, unless they are huge."""
    return abs(np.vdot(values, values)) < math.inf or bool(np.isfinite(values).all())


def _missing(arrays: dict[str, np.ndarray], keep: Any, request: FitRequest) -> Any:
    """The rows to leave out for NaN, if any."""
    missing = None
    for field, values in arrays.items():
        if _is_finite(values):
            continue
        infinite, empty = np.isinf(values) & keep, np.isnan(values) & keep
        if infinite.any():
            raise InvalidRequest(f"{field} is infinite in {name_rows(np.flatnonzero(infinite))}", field.split("[")[0])
        if empty.any() and request.nan_policy == "raise":
            message = (
                f'{field} is NaN in {name_rows(np.flatnonzero(empty))}; to leave such rows out, use nan_policy="omit"'
            )
            raise InvalidRequest(message, field.split("[")[0])
        missing = empty if missing is None else missing | empty
    return missing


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
    x = columns[binding.variables[0]]
    with np.errstate(all="ignore"):
        step = (x[-1] - x[0]) / (len(x) - 1)
        uneven = ~(abs(x - x[0] - step * np.arange(len(x))) <= 0.05 * abs(step))  # x is often printed with few digits
    if x.dtype.kind == "c" or not step > 0 or uneven.any():
        where = f"; it is off in {name_rows(np.flatnonzero(uneven))}" if uneven.any() else ""
        raise InvalidRequest(f"x must rise in equal steps for a convolution with the response{where}", "x")


def make_rows(data: DataSet, binding: Binding, request: FitRequest, limits: Limits, zeros: np.ndarray | None) -> Rows:
    y = data.y if zeros is None else zeros
    inputs = _inputs(data.x, data, binding, None if y is None else y.shape, "x")
    has_size = y is not None or not binding.functions
    if y is None:
        if data.include or data.exclude or data.response is not None:
            raise InvalidRequest("y is missing: ranges and a response apply to data, not to residuals", "y")
        if request.estimator == "poisson":
            raise InvalidRequest("y is missing: the Poisson estimator needs counts", "y")
        if not has_size:
            return Rows(
                (), inputs, {}, np.zeros(0), 1.0, None, (), None, data.sigma is not None, False, False, False, ()
            )
        if set(inputs) <= set(binding.variables) and len(binding.variables) == 1:
            raise InvalidRequest("y is missing: nothing says what the model should match", "y")
        y = np.broadcast_to(0.0, common_shape({name: inputs[name] for name in sorted(binding.used_inputs)}, "x"))
    shape = y.shape or (1,)
    if y.size == 0:
        raise InvalidRequest("y is empty", "y")
    limits.check("max_points", y.size, "points", "y")
    y = y if y.ndim == 1 else y.ravel()
    columns = _columns(data, binding, inputs, shape)
    field, spread = _spread(data, request, shape)
    if data.response is not None:
        _check_response(data, binding, columns, shape)

    keep = within_ranges(data, inputs, columns, shape) if data.include or data.exclude else True
    checked = {"y": y}
    for name, values in columns.items():
        checked[field_of(name, data)] = values
    if spread is not None and spread.ndim:
        checked[field] = spread
    missing = _missing(checked, keep, request)
    omitted: tuple[int, ...] = ()
    if missing is not None and missing.any():
        omitted, keep = tuple(np.flatnonzero(missing).tolist()), keep & ~missing
    if spread is not None:
        keep = check_positive(spread, field, keep)
    if request.estimator == "poisson":
        check_counts(y, keep)

    index = None if keep is True else np.flatnonzero(keep)
    if len(binding.variables) == 1 == len(shape) and field != "data_covariance" and binding.variables[0] in columns:
        index = _sorted(columns[binding.variables[0]], index)
    if index is not None:
        if not len(index):
            raise InvalidRequest("y: no row is left to fit", "y")
        y, columns = y[index], {name: values[index] for name, values in columns.items()}
        spread = spread[index] if spread is not None and spread.ndim else spread

    root_weight, has_sigma = _root_weight(field, spread)
    factor = whitening(data.data_covariance, math.prod(shape), index) if field == "data_covariance" else None  # type: ignore[arg-type]
    check_magnitude(y, root_weight)
    complex_inputs = tuple([name for name, values in inputs.items() if values.dtype.kind == "c"])
    has_sigma |= request.estimator == "poisson"
    kinds = data.y is not None, True, y.dtype.kind == "c", complex_inputs
    return Rows(shape, inputs, columns, y, root_weight, index, omitted, factor, has_sigma, *kinds)


def _sorted(x: np.ndarray, index: np.ndarray | None) -> np.ndarray | None:
    """Rows in the order of x: the answer then owes nothing to their order, and neighbours can be compared."""
    chosen = x if index is None else x[index]
    if x.dtype.kind == "c" or not np.count_nonzero(chosen[1:] < chosen[:-1]):
        return index
    order = np.argsort(chosen, kind="stable")
    return order if index is None else index[order]


def _root_weight(field: str, spread: Any) -> tuple[Any, bool]:
    """1/σ, and whether σ is known."""
    if spread is None:
        return 1.0, bool(field)
    root = np.sqrt if field == "weight" else np.reciprocal
    root_weight = root(spread.real) + 1j * root(spread.imag) if spread.dtype.kind == "c" else root(spread)
    return root_weight, field == "sigma" or bool(spread.ndim and (spread != spread[0]).any())
