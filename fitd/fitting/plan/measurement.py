"""Facts of a measurement that change its residuals: errors of x, bins, saturation, and the period of a pulse."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fitd.errors import InvalidRequest, name_all, suggest
from fitd.fitting.plan.binding import Binding
from fitd.fitting.plan.faults import Faults
from fitd.fitting.plan.shapes import align, flat
from fitd.fitting.plan.weights import among
from fitd.formulas.expression import symbols
from fitd.values.request import OF_X, DataSet, FitRequest

SIGMA_X, BIN_WIDTH, SATURATION = "sigma_x", "bin_width", "saturation"
Extras = dict[tuple[str, str], np.ndarray]  # by field and variable; fits by points, where one row or column serves all
_MOST_MOVED = 3
_AT_ODDS = {
    SIGMA_X: (BIN_WIDTH, SATURATION, "response", "data_covariance", "the Poisson estimator", "complex y"),
    BIN_WIDTH: ("response",),
    SATURATION: ("data_covariance", "a robust loss", "complex y"),
    "period": ("complex y",),
}


def names_for(key: str, binding: Binding) -> tuple[str, ...]:
    return (key,) if key else binding.variables


def _refuse_nonsense(data: DataSet, request: FitRequest) -> None:
    given = {field: bool(getattr(data, field)) for field in OF_X}
    given |= {
        field: getattr(data, field) is not None for field in (SATURATION, "period", "response", "data_covariance")
    }
    given |= {"the Poisson estimator": request.estimator == "poisson", "a robust loss": request.loss != "linear"}
    given["complex y"] = data.y is not None and data.y.dtype.kind == "c"
    for field, others in _AT_ODDS.items():
        if given[field] and (clashes := [other for other in others if given[other]]):
            raise InvalidRequest(f"{field} cannot be combined with {name_all(clashes)}", field)
    if given[SIGMA_X] and data.sigma is None and data.weight is None:
        raise InvalidRequest(
            "sigma_x needs sigma: nothing else says how the errors of x weigh against those of y", SIGMA_X
        )
    if data.period is not None and not given["response"]:
        raise InvalidRequest(
            "period needs response: it is the time between the pulses that the response is to", "period"
        )
    if data.period is not None and not 0 < data.period < math.inf:
        raise InvalidRequest(f"period must be a finite number above 0, not {data.period:g}", "period")


def _lined_up(values: np.ndarray, shape: tuple[int, ...], field: str, variable: np.ndarray | None) -> np.ndarray:
    if values.dtype.kind == "c":
        raise InvalidRequest(f"{field} must be real", field)
    if values.size == 1:
        return values.reshape(1, 1)
    if values.size == math.prod(shape) and values.ndim == 1:  # as a batch's rows come
        return values[None]
    if variable is not None and variable.size == values.size:  # it runs the way that its variable does
        values = values.reshape(variable.shape)
    return flat(align(values, shape, field, False), shape)[None]


def extras_of(data: DataSet, binding: Binding, request: FitRequest, columns: dict[str, Any], shape: Any) -> Extras:
    _refuse_nonsense(data, request)
    extras: Extras = {}
    for field in OF_X:
        for key, values in sorted(getattr(data, field).items()):
            if key and key not in binding.variables:
                raise InvalidRequest(
                    f"{field}: {key[:60]!r} is not a variable; {suggest(key, binding.variables)}", field
                )
            names = names_for(key, binding)
            if not names or any(name not in columns or columns[name].dtype.kind == "c" for name in names):
                raise InvalidRequest(f"{field} needs a real x with a value for each point", field)
            for name in names:
                extras[field, name] = _lined_up(
                    values, shape, field, data.x[name] if isinstance(data.x, dict) else data.x
                )
        if sum(own == field for own, _ in extras) > _MOST_MOVED and field == BIN_WIDTH:
            raise InvalidRequest(f"bin_width is for up to {_MOST_MOVED} variables; give it as {{name: width}}", field)
    if data.saturation is not None:
        extras[SATURATION, ""] = _lined_up(data.saturation, shape, SATURATION, None)
    return extras


def check_extras(
    extras: Extras, data: DataSet, columns: dict[str, np.ndarray], y: np.ndarray, keep: Any, faults: Faults
) -> np.ndarray:
    """Gives y, with no value above its level of saturation."""
    for (field, _), values in extras.items():
        is_usable = values > -np.inf if field == SATURATION else (values >= 0) & (values < np.inf)
        need = f"{field} must be a number" if field == SATURATION else f"{field} must be finite and not negative"
        if values.shape[1] == 1:
            faults.unless(is_usable[:, 0], field, f"{need}, not {values[0, 0]:g}".format)
        else:
            faults.at_points(among(~is_usable, keep), field, need + "; it is not in {rows}")
    if data.period is not None:
        (x,) = (values for name, values in columns.items() if name not in data.constants)
        window = x[:, -1] - x[:, 0]
        message = f"period is {data.period:g}, but x spans {window[0]:g}; fit the bins of one period"
        faults.unless(
            window * (1 + 0.99 / x.shape[1]) <= data.period * (1 + 1.01 / x.shape[1]), "period", message.format
        )
    if (limit := extras.get((SATURATION, ""))) is None:
        return y
    faults.unless(
        among(y < limit, keep).any(axis=1), SATURATION, lambda: "saturation: every y is at that level or above"
    )
    return np.minimum(y, limit)  # type: ignore[no-any-return]


def check_equations(binding: Binding, columns: dict[str, np.ndarray]) -> None:
    if binding.functions:
        raise InvalidRequest("model: differential equations cannot be combined with a Python model", "model")
    for state in binding.systems:
        time, others = (
            [name[1:] for name in symbols(*part) if name[0] == "@"] for part in (state.args[3:4], state.args[4:])
        )
        if not time:
            raise InvalidRequest("x is missing: differential equations need it", "x")
        if varying := sorted(name for name in others if name in columns and columns[name].size > 1):
            raise InvalidRequest(
                f"model: the equations hold {name_all(varying)}, which differs from point to point; give each "
                "condition a data set of its own, or a measured input as a table",
                "model",
            )
