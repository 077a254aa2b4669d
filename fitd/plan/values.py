"""The numbers that a request gives its parameters: start, bounds, difference steps and priors."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from fitd.errors import InvalidRequest, name_all
from fitd.plan.parameters import Parameters, by_name, check_known, listed_names
from fitd.request import FitRequest, PerParameter

_GAVIN_DP = 0.001


@dataclass(slots=True)
class Values:
    """Each list follows `Parameters.vector`."""

    start: list[float]  # NaN where it is to be guessed or solved for
    lower: list[float]
    upper: list[float]
    dp: list[float] | None
    priors: list[tuple[str, float, float]]  # component, mean, standard deviation
    profile: tuple[str, ...]


def _by_component(values: PerParameter, parameters: Parameters, request: FitRequest, field: str) -> dict[str, Any]:
    named = by_name(values, listed_names(parameters.order, values, request.tied), field, field != "start")
    if named.keys() <= parameters.place.keys():
        return named
    check_known(named, dict.fromkeys(parameters.order + parameters.names), field)
    result: dict[str, Any] = {}
    for name, value in named.items():
        parts = parameters.components.get(name, (name,))
        if parts[0] in parameters.tied:
            if field == "bounds" and isinstance(values, dict) and math.isfinite(value):
                raise InvalidRequest(f"bounds: {name!r} is tied; bound the parameters that it follows from", field)
        else:
            result |= zip(parts, (value.real, value.imag) if field == "start" else (value, value), strict=False)
    return result


def _bounds(request: FitRequest, parameters: Parameters) -> tuple[list[float], list[float]]:
    lower, upper = [-math.inf] * len(parameters.vector), [math.inf] * len(parameters.vector)
    if not (request.lower or request.upper or parameters.bounds):
        return lower, upper
    place = parameters.place
    for name, (low, high) in parameters.bounds.items():
        if name in place and name not in request.fixed:  # a value that the user fixes may lie beyond the model's bounds
            lower[place[name]], upper[place[name]] = low, high
    for ends, given in (lower, request.lower), (upper, request.upper):
        for name, end in _by_component(given, parameters, request, "bounds").items():
            ends[place[name]] = end
    for name, low, high in zip(parameters.vector, lower, upper, strict=True):
        if not (low <= high and low < math.inf and high > -math.inf):
            raise InvalidRequest(f"bounds: no value of {name!r} lies from {low:g} to {high:g}", "bounds")
    return lower, upper


def _start(request: FitRequest, parameters: Parameters, lower: list[float], upper: list[float]) -> list[float]:
    given = _by_component(request.start, parameters, request, "start")
    start, missing = [], []
    for name, low, high in zip(parameters.vector, lower, upper, strict=True):
        value = given.get(name)
        if value is None:
            value = low if low == high else math.nan
            if low == high or name in parameters.guessed:
                pass
            elif name in parameters.defaults:
                value = min(max(parameters.defaults[name], low), high)
            elif name not in parameters.linear:
                missing.append(name)
        elif not math.isfinite(value):
            raise InvalidRequest(f"start: {name!r} is {value}; give a finite number", "start")
        elif not low <= value <= high:
            raise InvalidRequest(f"start: {name!r} = {value!r} is outside its bounds, {low!r} to {high!r}", "start")
        start.append(value)
    if missing:
        hint = "" if request.data[0].x is not None or "x" not in missing else "; if x is the variable, pass its values"
        listed = name_all([*missing[:12], *["more"] * (len(missing) > 12)])
        raise InvalidRequest(
            f"start: give a value for {listed}; only a formula's linear parameters need none{hint}", "start"
        )
    return start


def _steps(request: FitRequest, parameters: Parameters) -> list[float] | None:
    if not request.dp and request.opts is None:
        return None
    given = _by_component(request.dp, parameters, request, "dp")
    for name, step in given.items():
        if not abs(step) < math.inf:
            raise InvalidRequest(f"dp: the step of {name!r} is {step}; give a finite number", "dp")
    if request.opts is None and not any(given.values()):
        return None
    return [given.get(name, _GAVIN_DP) for name in parameters.vector]


def _priors(request: FitRequest, parameters: Parameters) -> list[tuple[str, float, float]]:
    check_known(request.priors, parameters.names, "priors")
    for name, (mean, sigma) in request.priors.items():
        if not (math.isfinite(mean) and 1e-300 < sigma < math.inf):
            message = (
                f"priors: {name!r} needs a finite mean and a standard deviation above 0, not ({mean:g}, {sigma:g})"
            )
            raise InvalidRequest(message, "priors")
    return [
        (name, *request.priors[name])
        for name in parameters.names
        if name in request.priors and name not in parameters.fixed
    ]


def _profiled(request: FitRequest, parameters: Parameters) -> tuple[str, ...]:
    if "*" in request.profile:
        return parameters.free
    check_known(request.profile, dict.fromkeys(parameters.order + parameters.names), "profile")
    names = tuple(dict.fromkeys(part for name in request.profile for part in parameters.components.get(name, (name,))))
    for name in names:
        if name not in parameters.free:
            raise InvalidRequest(f"profile: {name!r} is fixed or tied, so it has no interval", "profile")
    return names


def read_values(request: FitRequest, parameters: Parameters) -> Values:
    lower, upper = _bounds(request, parameters)
    start = _start(request, parameters, lower, upper)
    priors = _priors(request, parameters) if request.priors else []
    profile = _profiled(request, parameters) if request.profile else ()
    return Values(start, lower, upper, _steps(request, parameters), priors, profile)
