"""What can be checked of a live fit before it has all its points. A refused point must never reach the store."""

from __future__ import annotations

import dataclasses
import itertools
import math
import struct
from collections.abc import Callable
from typing import Any

import numpy as np

from fitd.errors import InvalidRequest
from fitd.fitting.plan import check_choices, plan_of
from fitd.fitting.plan.binding import NAME, Binding, bind
from fitd.fitting.plan.faults import Faults
from fitd.fitting.plan.layout import curve_inputs, lay_out
from fitd.fitting.plan.parameters import check_known, parameter_names
from fitd.fitting.plan.rows import make_rows
from fitd.models.registry import Registry
from fitd.values.limits import Limits
from fitd.values.points import Layout, bytes_per_point, check_has_no_points, with_points
from fitd.values.request import FitRequest


class _Lasting(Faults):
    """Only the faults that more points cannot mend."""

    def unless(self, holds: Any, field: str, message: Callable[[], str]) -> None:
        if field not in ("y", "include", "exclude", "saturation"):
            super().unless(holds, field, message)


_LASTING = _Lasting()
_SCREENED_BYTES = 4096  # for more, the whole check is as quick


def bind_without_points(request: FitRequest, registry: Registry, limits: Limits) -> Binding:
    """The variables' names come with the points, so the binding may count some of them among its parameters."""
    check_has_no_points(request)
    check_choices(request, limits)
    binding = _any_binding(request, registry, limits)
    named = {"start": request.start, "bounds": request.lower or request.upper, "fixed": dict.fromkeys(request.fixed)}
    known = parameter_names((binding,), request.tied, request.start, limits)
    for field, values in named.items():
        if isinstance(values, dict):
            check_known([name.partition(".")[0] for name in values], known, field)
    return binding


def _any_binding(request: FitRequest, registry: Registry, limits: Limits) -> Binding:
    data, errors = dataclasses.replace(request.data[0], response=np.ones(1)), []
    ways: list[Any] = [np.ones(1), None]
    # Names and operators alone, as in "a*u + b", are taken for registered models until x names one of them.
    if len(names := NAME.findall(str(data.model))) > 1 and not any(map(registry.find, names[: limits.max_parameters])):
        ways.append({names[-1]: np.ones(1)})
    for x in ways:
        try:
            return bind(dataclasses.replace(data, x=x), request.start, registry, limits)
        except InvalidRequest as error:
            errors.append(error)
    raise errors[0]


def are_plainly_usable(layout: Layout, data: bytes, request: FitRequest) -> bool:
    """A quick screen of packed points, after the first. Those that fail it get `check_points`."""
    signed = ("x", "constants") if request.estimator == "poisson" else ("x", "y", "constants")
    floors = [
        -math.inf if column.field in signed else 1e-300 for column in layout for _ in range(1 + column.is_complex)
    ]
    if len(data) > _SCREENED_BYTES:
        return False
    values = struct.unpack(f"<{len(data) // 8}d", data)
    return all([floor < value < math.inf for floor, value in zip(itertools.cycle(floors), values)])


def check_points(
    opened: FitRequest, layout: Layout, data: bytes, registry: Registry, limits: Limits, are_first: bool
) -> None:
    """The first points settle what the parameters are, so those are checked with them."""
    try:
        _check(with_points(opened, layout, data), registry, limits, are_first)
    except InvalidRequest as error:
        if len(data) > bytes_per_point(layout):
            raise
        try:  # a lone point's weight is taken for that of all, which may not be 0; a point's own may
            _check(with_points(opened, layout, 2 * data), registry, limits, are_first)
        except InvalidRequest:
            raise error from None


def _check(request: FitRequest, registry: Registry, limits: Limits, are_first: bool) -> None:
    data, whole = request.data[0], request.data[0]
    binding = bind(data, request.start, registry, limits)
    if data.response is not None:  # it says nothing of single points
        if data.response.dtype.kind == "c" or not np.isfinite(data.response).all():
            raise InvalidRequest("response must be real and finite", "response")
        data = dataclasses.replace(data, response=None, period=None)
    with np.errstate(all="ignore"):
        rows = make_rows(lay_out(data, binding, request, limits, None), data, binding, request, _LASTING)
    if are_first:
        plan_of(request, registry, limits, (binding,), (rows,), _LASTING)
        if request.curve_x is not None:
            curve_inputs(request.curve_x, whole, binding, limits)
