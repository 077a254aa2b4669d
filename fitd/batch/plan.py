"""Gives a batch its meaning, by the plan of one fit that stands for them all."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fitd.errors import InvalidRequest
from fitd.limits import DEFAULT_LIMITS, Limits
from fitd.models.registry import DEFAULT_REGISTRY, Registry
from fitd.plan import Plan, make_plan
from fitd.plan.binding import bind
from fitd.plan.parameters import by_name, check_known, listed_names, parameter_names
from fitd.request import BatchRequest, BatchRows, DataSet, FitRequest, PerParameter

PER_FIT = ("start", "lower", "upper")


@dataclass(slots=True)
class BatchPlan:
    request: BatchRequest
    shared: FitRequest  # with start and bounds by name, and without what differs between fits
    template: Plan  # of a fit with stand-ins for what differs
    names: dict[str, dict[str, str]]  # for each of PER_FIT: a key of `BatchRows` → its parameter
    layout: tuple[Any, ...]

    @property
    def label(self) -> str:
        return self.template.label

    @property
    def versions(self) -> dict[str, int]:
        return self.template.versions

    @property
    def suits_the_loop(self) -> bool:
        """Whether compiled code alone can fit the rows, with no step in Python between them."""
        template, request = self.template, self.template.request
        data, options = request.data[0], request.options
        in_python = template.bindings[0].functions or request.priors or data.response is not None
        in_stages = request.loss != "linear" or options.search or options.max_seconds is not None
        guess_differs = template.needs_guess and (self.request.chain or any(self.names.values()))
        return not (in_python or in_stages or guess_differs or data.data_covariance is not None)

    def check(self, rows: BatchRows) -> None:
        """Refuse rows that are not laid out like those that the plan was made for."""
        if _layout(rows) != self.layout:
            message = "every part of a batch must have the same points, sigma, starts and bounds as its first"
            raise InvalidRequest(f"rows: {message}", "rows")

    def row_request(self, rows: BatchRows, row: int) -> FitRequest:
        """One row as a single fit."""
        data, shape = self.shared.data[0], self.template.rows[0].shape
        kind = complex if rows.y.dtype.kind == "c" else float
        data = dataclasses.replace(data, y=rows.y[row].astype(kind).reshape(shape))
        if rows.sigma is not None:
            sigma = rows.sigma[row].astype(complex if rows.sigma.dtype.kind == "c" else float)
            data.sigma = sigma.reshape(shape if sigma.size > 1 else ())
        own: dict[str, Any] = {
            field: getattr(self.shared, field)
            | {name: getattr(rows, field)[key][row].item() for key, name in names.items()}
            for field, names in self.names.items()
        }
        return dataclasses.replace(self.shared, data=(data,), **own)


def _layout(rows: BatchRows) -> tuple[Any, ...]:
    for field in PER_FIT:
        for key, values in getattr(rows, field).items():
            if values.shape != (len(rows),) or (field != "start" and values.dtype.kind == "c"):
                raise InvalidRequest(
                    f"{field}: {key[:60]!r} must have a number for each of the {len(rows)} fits", field
                )
    if rows.sigma is not None and rows.sigma.shape not in (rows.y.shape, (len(rows), 1)):
        raise InvalidRequest(f"sigma has the shape {rows.sigma.shape} but y has {rows.y.shape}", "sigma")
    kinds = [
        sorted((key, values.dtype.kind == "c") for key, values in getattr(rows, field).items()) for field in PER_FIT
    ]
    sigma = None if rows.sigma is None else (rows.sigma.shape[1], rows.sigma.dtype.kind == "c")
    return rows.y.shape[1], rows.y.dtype.kind == "c", sigma, kinds


def _shape_of_a_row(data: DataSet, points: int) -> tuple[int, ...]:
    """Rows come flat; x knows their shape."""
    shapes: list[tuple[int, ...]] = []
    if isinstance(data.x, dict):
        try:
            shapes = [np.broadcast_shapes(*(values.shape for values in data.x.values()))]
        except ValueError:
            shapes = []
    elif data.x is not None:
        shapes = [data.x.shape, data.x.shape[1:], data.x.shape[:-1]]
    return next((shape for shape in shapes if math.prod(shape) == points and shape), (points,))


def _with_places(values: PerParameter, keys: Any, stand_in: float, field: str, limits: Limits) -> PerParameter:
    """The shared values, with room for those that each fit brings."""
    positions = [int(key) for key in keys if key.isdecimal() and len(key) < 9]
    if not positions:
        return (
            values
            if not keys or (values and not isinstance(values, dict))
            else dict(values) | dict.fromkeys(keys, stand_in)
        )
    if len(positions) < len(keys) or (isinstance(values, dict) and values):
        raise InvalidRequest(f"{field}: give parameters either by name or by position, not both", field)
    limits.check("max_parameters", max(positions), "parameters", field)
    return (*values, *[stand_in] * (max(positions) + 1 - len(values)))


def _check_is_a_batch(fit: FitRequest, rows: BatchRows) -> None:
    if len(fit.data) != 1 or fit.data[0].y is not None:
        raise InvalidRequest("data: a batch has one data set, without y; y comes with the rows", "data")
    for field in "curve", "curve_x", "profile":
        if getattr(fit, field) is not None and np.any(getattr(fit, field)):
            raise InvalidRequest(f"{field}: a batch has no place for it in its results; fit that row alone", field)
    if rows.sigma is not None and fit.data[0].sigma is not None:
        raise InvalidRequest("sigma is given for all fits and for each; give one of them", "sigma")


def make_batch_plan(
    request: BatchRequest, rows: BatchRows, registry: Registry | None = None, limits: Limits = DEFAULT_LIMITS
) -> BatchPlan:
    """`rows` are any of the batch's. Only their layout counts: a fault in a row's numbers marks that row alone."""
    fit, registry, layout = request.fit, registry or DEFAULT_REGISTRY, _layout(rows)
    _check_is_a_batch(fit, rows)
    stand_ins = {"start": math.nan, "lower": -math.inf, "upper": math.inf}
    given = {
        field: _with_places(getattr(fit, field), getattr(rows, field), stand_ins[field], field, limits)
        for field in PER_FIT
    }
    binding = bind(fit.data[0], given["start"], registry, limits)
    order = parameter_names((binding,), fit.tied, given["start"], limits)
    shared: dict[str, Any] = {}
    names = {}
    for field, values in given.items():
        listed, keys = listed_names(order, values, fit.tied), getattr(rows, field)
        named = by_name(values, listed, "start" if field == "start" else "bounds", field != "start")
        names[field] = {key: listed[int(key)] if key.isdecimal() and len(key) < 9 else key for key in keys}
        check_known(names[field].values(), order, field)
        shared[field] = {name: value for name, value in named.items() if name not in names[field].values()}
    fit = dataclasses.replace(fit, **shared)

    start = dict(shared["start"])
    for key, name in names["start"].items():
        low, high = binding.bounds.get(name, (-math.inf, math.inf))
        value = min(max(1.0, shared["lower"].get(name, low)), shared["upper"].get(name, high))
        start[name] = complex(value, value) if rows.start[key].dtype.kind == "c" else value
    shape = _shape_of_a_row(fit.data[0], rows.y.shape[1])
    limits.check("max_points", rows.y.shape[1], "points", "y")
    data = dataclasses.replace(fit.data[0])
    for field in "sigma", "weight":
        if (spread := getattr(data, field)) is not None and spread.size == rows.y.shape[1]:
            setattr(data, field, spread.reshape(shape))
    fit.data = (data,)
    data = dataclasses.replace(data, y=np.zeros(shape, complex if rows.y.dtype.kind == "c" else float))
    if rows.sigma is not None:
        data.sigma = np.ones((), complex if rows.sigma.dtype.kind == "c" else float) * (
            1 + 1j if rows.sigma.dtype.kind == "c" else 1
        )
    start = {name: start[name] for name in (*order, *start) if name in start}
    template = make_plan(dataclasses.replace(fit, data=(data,), start=start), registry, limits)
    return BatchPlan(request, fit, template, names, layout)
