"""What can be checked of a live fit before it has all its points. A refused point must never reach the store."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from fitd.errors import InvalidRequest
from fitd.fitting.plan import check_choices, plan_of
from fitd.fitting.plan.binding import Binding, bind
from fitd.fitting.plan.faults import Faults
from fitd.fitting.plan.layout import curve_inputs, lay_out
from fitd.fitting.plan.parameters import check_known, parameter_names
from fitd.fitting.plan.rows import make_rows
from fitd.models.registry import Registry
from fitd.values.limits import Limits
from fitd.values.points import check_has_no_points
from fitd.values.request import FitRequest


class _Lasting(Faults):
    """Only the faults that more points cannot mend."""

    def unless(self, holds: Any, field: str, message: Callable[[], str]) -> None:
        if field not in ("y", "include", "exclude", "saturation"):
            super().unless(holds, field, message)


_LASTING = _Lasting()


def bind_without_points(request: FitRequest, registry: Registry, limits: Limits) -> Binding:
    """The variables' names come with the points, so the binding may count some of them among its parameters."""
    check_has_no_points(request)
    check_choices(request, limits)
    data = dataclasses.replace(request.data[0], x=np.ones(1), response=np.ones(1))
    try:
        binding = bind(data, request.start, registry, limits)
    except InvalidRequest as error:
        try:
            binding = bind(dataclasses.replace(data, x=None), request.start, registry, limits)
        except InvalidRequest:
            raise error from None
    named = {"start": request.start, "bounds": request.lower or request.upper, "fixed": dict.fromkeys(request.fixed)}
    known = parameter_names((binding,), request.tied, request.start, limits)
    for field, values in named.items():
        if isinstance(values, dict):
            check_known([name.partition(".")[0] for name in values], known, field)
    return binding


def check_points(request: FitRequest, registry: Registry, limits: Limits, are_first: bool) -> None:
    """`request` has only the new points. The first settle what the parameters are, so those are checked with them."""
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
