"""Gives a batch its meaning, by the plan of one fit that stands for them all."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fitd.errors import InvalidRequest
from fitd.fitting.plan import Plan, check_choices, plan_of
from fitd.fitting.plan.binding import bind
from fitd.fitting.plan.faults import REFUSE, Faults, Marks
from fitd.fitting.plan.layout import Layout, lay_out
from fitd.fitting.plan.measurement import names_for
from fitd.fitting.plan.parameters import by_name, check_known, listed_names, parameter_names
from fitd.fitting.plan.ranges import within_ranges
from fitd.fitting.plan.rows import make_rows
from fitd.fitting.plan.values import UNBOUNDED
from fitd.models.registry import DEFAULT_REGISTRY, Registry
from fitd.values.batch_record import BatchRecord, empty_record
from fitd.values.limits import DEFAULT_LIMITS, Limits
from fitd.values.request import OF_X, BatchRequest, BatchRows, DataSet, FitRequest, PerParameter

PER_FIT = ("start", "lower", "upper")


@dataclass(slots=True)
class BatchPlan:
    """What the fits of a batch share. `parts` adds some rows to it."""

    request: BatchRequest
    shared: FitRequest  # with start and bounds by name, and without what differs between fits
    template: Plan  # of a fit with stand-ins for what differs
    names: dict[str, dict[str, str]]  # for each of PER_FIT: a key of `BatchRows` → its parameter
    variables: dict[str, str]  # a key of `BatchRows.x` → its input
    layout: tuple[Any, ...]

    @property
    def label(self) -> str:
        return self.template.label

    @property
    def versions(self) -> dict[str, int]:
        return self.template.versions

    def empty_record(self, fits: int) -> BatchRecord:
        template, parameters = self.template, self.template.parameters
        names = parameters.names, tuple(parameters.derived), parameters.fixed
        record = empty_record(fits, *names, not template.absolute_sigma, self.request.covariance)
        record.estimator, record.loss = template.request.estimator, template.request.loss
        return record

    def check(self, rows: BatchRows) -> None:
        """Refuse rows that are not laid out like those that the plan was made for."""
        if _layout(rows) != self.layout:
            message = "every part of a batch must have the same points, x, sigma, starts and bounds as its first"
            raise InvalidRequest(f"rows: {message}", "rows")

    def parts(self, rows: BatchRows) -> Iterator[tuple[np.ndarray, Plan]]:
        """Plans for the rows that can be fitted, each with its rows' numbers. Usually there is one."""
        for numbers in self._alike(rows):
            while len(numbers):
                marks = Marks(len(numbers))
                try:
                    with np.errstate(all="ignore"):
                        plan = self._plan(rows if len(numbers) == len(rows) else rows[numbers], marks)
                except InvalidRequest:  # of what these rows share
                    if marks.valid.all():
                        break
                if marks.valid.all():
                    yield numbers, plan
                    break
                numbers = numbers[marks.valid]

    def _alike(self, rows: BatchRows) -> list[np.ndarray]:
        """Rows share a plan unless equal bounds fix other parameters, or other points decide what the errors mean."""
        lower, upper = (self._own(rows, field) for field in ("lower", "upper"))
        own = {*self.names["lower"].values(), *self.names["upper"].values()}
        bounds = self.template.parameters.bounds
        keys = [
            lower.get(name, bounds.get(name, UNBOUNDED)[0]) == upper.get(name, bounds.get(name, UNBOUNDED)[1])
            for name in sorted(own)
        ]
        if self.template.rows[0].layout.spread_field == "data_covariance":
            data = self.shared.data[0]
            keys += [np.isnan(rows.y), *(x if data.include or data.exclude else np.isnan(x) for x in rows.x.values())]
        if not keys or ((table := np.column_stack(keys)) == table[0]).all():
            return [np.arange(len(rows))]
        if self.request.chain:
            return list(np.arange(len(rows))[:, None])
        kinds = np.unique(table, axis=0, return_inverse=True)[1].ravel()
        return np.split(np.argsort(kinds, kind="stable"), np.cumsum(np.bincount(kinds))[:-1])

    def _own(self, rows: BatchRows, field: str) -> dict[str, Any]:
        given = getattr(rows, field)
        return getattr(self.shared, field) | {name: given[key] for key, name in self.names[field].items()}  # type: ignore[no-any-return]

    def _plan(self, rows: BatchRows, faults: Faults) -> Plan:
        template, own = self.template, {name: _doubles(rows.x[key]) for key, name in self.variables.items()}
        layout = template.rows[0].layout
        inputs = layout.inputs | {name: values[0].reshape(layout.shape) for name, values in own.items()}
        spread = layout.spread if rows.sigma is None else _doubles(rows.sigma)
        layout = Layout(
            layout.shape, inputs, layout.columns | own, _doubles(rows.y), layout.spread_field, spread, layout.extras
        )
        for field in OF_X:
            for key, values in getattr(rows, field).items():
                layout.extras = layout.extras | {
                    (field, name): _doubles(values) for name in names_for(key, template.bindings[0])
                }
        start, lower, upper = (self._own(rows, field) for field in PER_FIT)
        request = dataclasses.replace(template.request, start=start, lower=lower, upper=upper)
        fitted = make_rows(layout, request.data[0], template.bindings[0], request, faults)
        plan = plan_of(request, template.registry, template.limits, template.bindings, (fitted,), faults)
        plan.absolute_sigma, plan.may_trace = template.absolute_sigma, False
        plan.wants_matrices = bool(self.request.covariance or plan.parameters.tied or plan.parameters.derived)
        return plan


def _doubles(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, complex if values.dtype.kind == "c" else float)


def _layout(rows: BatchRows) -> tuple[Any, ...]:
    for field in PER_FIT:
        for key, values in getattr(rows, field).items():
            if values.shape != (len(rows),) or (field != "start" and values.dtype.kind == "c"):
                raise InvalidRequest(
                    f"{field}: {key[:60]!r} must have a number for each of the {len(rows)} fits", field
                )
    if rows.sigma is not None and rows.sigma.shape not in (rows.y.shape, (len(rows), 1)):
        raise InvalidRequest(f"sigma has the shape {rows.sigma.shape} but y has {rows.y.shape}", "sigma")
    for key, values in rows.x.items():
        if values.shape != rows.y.shape:
            field = f"x[{key[:60]!r}]" if key else "x"
            raise InvalidRequest(f"{field} has the shape {values.shape} but y has {rows.y.shape}", "x")
    own = [(field, key, values) for field in OF_X for key, values in sorted(getattr(rows, field).items())]
    for field, _, values in own:
        if values.shape not in (rows.y.shape, (len(rows), 1)) or values.dtype.kind == "c":
            raise InvalidRequest(f"{field} must be real, and of the shape {rows.y.shape} or ({len(rows)}, 1)", field)
    kinds = [
        sorted((key, values.dtype.kind == "c") for key, values in getattr(rows, field).items())
        for field in (*PER_FIT, "x")
    ]
    sigma = None if rows.sigma is None else (rows.sigma.shape[1], rows.sigma.dtype.kind == "c")
    return (
        rows.y.shape[1],
        rows.y.dtype.kind == "c",
        sigma,
        kinds,
        [(*names, values.shape[1]) for *names, values in own],
    )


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


def _with_own_x(data: DataSet, rows: BatchRows) -> DataSet:
    """With a stand-in for each variable that the rows bring."""
    if not rows.x:
        return data
    named = data.x if isinstance(data.x, dict) else {}
    shape = _shape_of_a_row(dataclasses.replace(data, x=named), rows.y.shape[1])
    own = {
        key: _doubles(np.arange(x.shape[1]) + 0 * x.dtype.type(0).item()).reshape(shape) for key, x in rows.x.items()
    }
    if "" in own and len(own) == 1 and not named:
        return dataclasses.replace(data, x=own[""])
    if "" in own or (data.x is not None and not named) or not named.keys().isdisjoint(own):
        raise InvalidRequest("x: give each variable by its name, either for all fits or for each", "x")
    return dataclasses.replace(data, x=named | own)


def make_batch_plan(
    request: BatchRequest,
    rows: BatchRows,
    registry: Registry | None = None,
    limits: Limits = DEFAULT_LIMITS,
    x_is_shared: bool = False,
) -> BatchPlan:
    """`rows` are any of the batch's. Only their layout counts: a fault in a row's numbers marks that row alone.

    An unnamed x may come both for all fits and for each: its rows are then the variables of a model that has several,
    or of a function for which `x_is_shared`, and otherwise the fits' own axes.
    """
    fit, registry, layout = request.fit, registry or DEFAULT_REGISTRY, _layout(rows)
    _check_is_a_batch(fit, rows)
    stand_ins = {"start": math.nan, "lower": -math.inf, "upper": math.inf}
    given = {
        field: _with_places(getattr(fit, field), getattr(rows, field), stand_ins[field], field, limits)
        for field in PER_FIT
    }
    check_choices(fit, limits)
    data = _with_own_x(fit.data[0], rows)
    binding, own_x = bind(data, given["start"], registry, limits), list(rows.x)
    if isinstance(fit.data[0].x, np.ndarray) and (x_is_shared or len(binding.variables) > 1):
        data, own_x = fit.data[0], []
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
    shape = _shape_of_a_row(data, rows.y.shape[1])
    limits.check("max_points", rows.y.shape[1], "points", "y")
    data = dataclasses.replace(data)
    for field in "sigma", "weight":
        if (spread := getattr(data, field)) is not None and spread.size == rows.y.shape[1]:
            setattr(data, field, spread.reshape(shape))
    for field in OF_X:
        if getattr(data, field).keys() & getattr(rows, field).keys():
            raise InvalidRequest(f"{field} is given for all fits and for each; give one of them", field)
        setattr(data, field, getattr(data, field) | dict.fromkeys(getattr(rows, field), np.ones(())))
    fit.data = (data,)
    data = dataclasses.replace(data, y=np.zeros(shape, complex if rows.y.dtype.kind == "c" else float))
    if rows.sigma is not None:
        data.sigma = np.ones((), complex if rows.sigma.dtype.kind == "c" else float) * (
            1 + 1j if rows.sigma.dtype.kind == "c" else 1
        )
    start = {name: start[name] for name in (*order, *start) if name in start}
    stand_in = dataclasses.replace(fit, data=(data,), start=start)
    binding = bind(data, start, registry, limits)
    lined_up = lay_out(data, binding, stand_in, limits, None)
    variables = {key: key or next(iter(binding.variables), "x") for key in own_x}
    if variables and (data.include or data.exclude):  # their names are checked; a stand-in may well lie outside them
        within_ranges(data, lined_up, Marks(1))
        data = dataclasses.replace(data, include=(), exclude=())
    template = plan_of(
        stand_in, registry, limits, (binding,), (make_rows(lined_up, data, binding, stand_in, REFUSE),), REFUSE
    )
    return BatchPlan(request, fit, template, names, variables, layout)
