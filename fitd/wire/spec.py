"""A `FitRequest` as a `FitSpec` message, and back."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from fitd.errors import InvalidRequest
from fitd.v1 import spec_pb2
from fitd.values.options import DEFAULT_OPTIONS, Options
from fitd.values.request import OF_X, DataSet, FitRequest, PerParameter, Range
from fitd.wire.arrays import by_name, get_array, get_named_arrays, get_tables, put_array, put_named_arrays, put_tables

_ARRAYS = ("y", "sigma", "weight", "data_covariance", "response", "saturation")
_PER_PARAMETER = ("start", "lower", "upper", "dp")
_OPTIONAL = ("loss_scale", "absolute_sigma", "level")
_CHOICES = ("estimator", "loss", "nan_policy")


def put_spec(spec: spec_pb2.FitSpec, request: FitRequest) -> None:
    """Fill `spec` in place, which spares a copy of the data."""
    for data in request.data:
        put_data(spec.data.add(), data)
    for name in _PER_PARAMETER:
        _put_values(getattr(spec, name), getattr(request, name))
    for name in _OPTIONAL + _CHOICES:
        if (value := getattr(request, name)) is not None:
            setattr(spec, name, value)
    for name, formula in request.tied.items():
        spec.tied.add(name=name, formula=formula)
    for name, formula in request.derived.items():
        spec.derived.add(name=name, formula=formula)
    for name, (mean, sigma) in request.priors.items():
        spec.priors[name].mean, spec.priors[name].sigma = mean, sigma
    if request.opts is not None:
        spec.opts.SetInParent()
        spec.opts.values.extend(request.opts)
    for name, value in vars(request.options).items():
        if value is not None:
            setattr(spec.options, name, value)
    spec.fixed.extend(request.fixed)
    spec.profile.extend(request.profile)
    spec.curve = request.curve
    _put_x(spec.curve_x, spec.curve_variables, request.curve_x)


def get_spec(spec: spec_pb2.FitSpec) -> FitRequest:
    if not spec.data:
        raise InvalidRequest("data is empty; send a data set with a model, x and y", "data")
    options = {option.name: value for option, value in spec.options.ListFields()}
    given: dict[str, Any] = {
        name: _get_values(getattr(spec, name), name) for name in _PER_PARAMETER if spec.HasField(name)
    }
    given |= {name: getattr(spec, name) for name in _OPTIONAL if spec.HasField(name)}
    given |= {name: getattr(spec, name) for name in _CHOICES if getattr(spec, name)}
    return FitRequest(
        data=tuple(get_data(data) for data in spec.data),
        fixed=tuple(spec.fixed),
        tied=by_name(((item.name, item.formula) for item in spec.tied), "tied"),
        derived=by_name(((item.name, item.formula) for item in spec.derived), "derived"),
        priors={name: (spec.priors[name].mean, spec.priors[name].sigma) for name in sorted(spec.priors)},
        opts=tuple(spec.opts.values) if spec.HasField("opts") else None,
        options=Options(**options) if options else DEFAULT_OPTIONS,
        curve=spec.curve,
        curve_x=_get_x(spec, "curve_x", "curve_variables"),
        profile=tuple(spec.profile),
        **given,
    )


def put_data(message: spec_pb2.DataSet, data: DataSet) -> None:
    name = data.model if isinstance(data.model, str) else getattr(data.model, "fitd_name", None)
    if name is None:
        raise InvalidRequest(
            "model: a Python function cannot be sent to the service; send a formula, or name the function with "
            "@fitd.model and have the service load its file with --models",
            "model",
        )
    message.model = name
    _put_x(message.x, message.variables, data.x)
    for field in _ARRAYS:
        if (array := getattr(data, field)) is not None:
            put_array(getattr(message, field), array)
    put_named_arrays(message.constants, data.constants)
    for messages, ranges in (message.include, data.include), (message.exclude, data.exclude):
        for variable, low, high in ranges:
            messages.add(variable=variable, low=low, high=high)
    message.rename.update(data.rename)
    put_tables(message.tables, data.tables)
    for field in OF_X:
        put_named_arrays(getattr(message, field), getattr(data, field))
    if data.period is not None:
        message.period = data.period


def get_data(message: Any) -> DataSet:
    arrays: dict[str, Any] = {f: get_array(getattr(message, f), f) for f in _ARRAYS if message.HasField(f)}
    arrays |= {field: get_named_arrays(getattr(message, field), field) for field in OF_X}
    return DataSet(
        tables=get_tables(message.tables),
        period=message.period if message.HasField("period") else None,
        model=message.model,
        x=_get_x(message, "x", "variables"),
        constants=get_named_arrays(message.constants, "constants"),
        include=_get_ranges(message.include),
        exclude=_get_ranges(message.exclude),
        rename=dict(sorted(message.rename.items())),
        **arrays,
    )


def _put_x(single: spec_pb2.Array, named: Any, x: np.ndarray | dict[str, np.ndarray] | None) -> None:
    if isinstance(x, dict):
        put_named_arrays(named, x)
    elif x is not None:
        put_array(single, x)


def _get_x(message: Any, single: str, named: str) -> np.ndarray | dict[str, np.ndarray] | None:
    if not message.HasField(single):
        return get_named_arrays(getattr(message, named), named) or None
    if getattr(message, named):
        raise InvalidRequest(f"{single} and {named} are both set; send one of them", single)
    return get_array(getattr(message, single), single)


def _get_ranges(messages: Iterable[spec_pb2.Range]) -> tuple[Range, ...]:
    return tuple(
        (
            span.variable,
            span.low if span.HasField("low") else -math.inf,
            span.high if span.HasField("high") else math.inf,
        )
        for span in messages
    )


def _put_values(message: spec_pb2.ParameterValues, values: PerParameter) -> None:
    if isinstance(values, dict):
        for name, value in values.items():
            message.named[name] = value.real
            if isinstance(value, complex):
                message.named_imag[name] = value.imag
    else:
        for position, value in enumerate(values):
            message.ordered.append(value.real)
            if isinstance(value, complex):
                message.ordered_imag[position] = value.imag


def _get_values(message: spec_pb2.ParameterValues, field: str) -> PerParameter:
    if not (message.named or message.ordered):  # what Node makes of `upper: {a: 1}`, which must not pass for no bound
        raise InvalidRequest(
            f"{field} is set but has no numbers; put them in `named` or `ordered`, or leave it out", field
        )
    if message.named and message.ordered:
        raise InvalidRequest(f"{field} has both named and ordered values; send one kind", field)
    # A map has no order on the wire; sorting gives every worker the same request.
    values: dict[Any, Any] = dict(sorted(message.named.items()) or enumerate(message.ordered))
    for key, imag in (*message.named_imag.items(), *message.ordered_imag.items()):
        if field != "start":
            raise InvalidRequest(f"{field} has imaginary parts, which only start may have", field)
        if key not in values:
            raise InvalidRequest(f"start has an imaginary part but no real part for {key!r}", field)
        values[key] = complex(values[key], imag)
    return values if message.named else tuple(values.values())
