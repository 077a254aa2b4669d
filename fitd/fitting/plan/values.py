"""The numbers that a request gives its parameters: start, bounds, difference steps and priors."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from fitd.errors import InvalidRequest, name_all
from fitd.fitting.plan.faults import Faults
from fitd.fitting.plan.parameters import Parameters, by_name, check_known, listed_names
from fitd.values.request import FitRequest, PerParameter

UNBOUNDED = -math.inf, math.inf
_GAVIN_DP = 0.001


@dataclass(slots=True)
class Values:
    """The tables have a column for each of `Parameters.vector`, and a row for each fit or one for all."""

    start: np.ndarray  # NaN where it is to be guessed or solved for
    lower: np.ndarray
    upper: np.ndarray
    unstarted: tuple[str, ...]
    bounds_of_tied: dict[str, tuple[Any, Any]]  # each end is a number, or has one for each fit
    dp: list[float] | None
    priors: list[tuple[str, float, float]]  # component, mean, standard deviation
    profile: tuple[str, ...]
    before_chain: np.ndarray | None = None  # the start, where a predecessor's result has taken its place

    @property
    def asked(self) -> np.ndarray:
        """The start as the request gives it."""
        return self.start if self.before_chain is None else self.before_chain


def table_of(columns: list[Any]) -> np.ndarray:
    """Each column is a number, or has one for each fit."""
    if np.ndarray in map(type, columns):
        return np.column_stack(np.broadcast_arrays(*columns)).astype(float, copy=False)
    return np.array([columns], float)


def _by_component(values: PerParameter, parameters: Parameters, request: FitRequest, field: str) -> dict[str, Any]:
    named = by_name(values, listed_names(parameters.order, values, request.tied), field, field != "start")
    if named.keys() <= parameters.place.keys():
        return named
    check_known(named, dict.fromkeys(parameters.order + parameters.names), field)
    result: dict[str, Any] = {}
    for name, value in named.items():
        parts = parameters.components.get(name, (name,))
        result |= zip(parts, (value.real, value.imag) if field == "start" else (value, value), strict=False)
    return result


def _bounds(request: FitRequest, parameters: Parameters, faults: Faults) -> tuple[dict[str, Any], dict[str, Any]]:
    """Of the components that have any."""
    if not (request.lower or request.upper or parameters.bounds):
        return {}, {}
    # A value that the user fixes may lie beyond the model's bounds.
    own = {name: ends for name, ends in parameters.bounds.items() if name not in request.fixed}
    lower, upper = ({name: ends[side] for name, ends in own.items()} for side in (0, 1))
    for ends, given in (lower, request.lower), (upper, request.upper):
        named = _by_component(given, parameters, request, "bounds")
        is_for_all = not isinstance(given, dict) and len(given) == 1  # that is, all that are not tied
        ends |= {name: end for name, end in named.items() if not (is_for_all and name in parameters.tied)}
    for name in lower | upper:
        low, high = lower.get(name, -math.inf), upper.get(name, math.inf)
        message = "bounds: no value of {!r} lies from {:g} to {:g}".format
        faults.unless(
            (low <= high) & (low < math.inf) & (high > -math.inf), "bounds", partial(message, name, low, high)
        )
    return lower, upper


def _start(
    request: FitRequest, parameters: Parameters, lower: list[Any], upper: list[Any], faults: Faults
) -> list[Any]:
    given = _by_component(request.start, parameters, request, "start")
    start, missing = [], []
    for name, low, high in zip(parameters.vector, lower, upper, strict=True):
        value = given.get(name)
        if value is not None:
            if (is_usable := (low <= value) & (value <= high) & (abs(value) < math.inf)) is not True:
                faults.unless(is_usable, "start", partial(_fault_of_start, name, value, low, high))
        elif name in parameters.fixed and np.all(low == high):
            value = low
        elif name in parameters.defaults and name not in parameters.guessed:
            value = np.clip(parameters.defaults[name], low, high)
        else:
            value = math.nan
            if name not in parameters.guessed and name not in parameters.linear and name not in parameters.sought:
                missing.append(name)
        start.append(value)
    if missing:
        hint = "" if request.data[0].x is not None or "x" not in missing else "; if x is the variable, pass its values"
        listed = name_all([*missing[:12], *["more"] * (len(missing) > 12)])
        raise InvalidRequest(
            f"start: give a value for {listed}; only the free parameters of a formula in x need none{hint}", "start"
        )
    return start


def _fault_of_start(name: str, value: float, low: float, high: float) -> str:
    if not math.isfinite(value):
        return f"start: {name!r} is {value}; give a finite number"
    return f"start: {name!r} = {value!r} is outside its bounds, {low!r} to {high!r}"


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


def read_values(request: FitRequest, parameters: Parameters, faults: Faults) -> Values:
    """A start or a bound in the request may be an array, with an entry for each fit."""
    lows, highs = _bounds(request, parameters, faults)
    vector, of_tied = parameters.vector, {}
    lower, upper = [-math.inf] * len(vector), [math.inf] * len(vector)
    for name in lows | highs:
        pair = lows.get(name, -math.inf), highs.get(name, math.inf)
        if name in parameters.tied:
            of_tied[name] = pair
        elif name in parameters.place:
            lower[parameters.place[name]], upper[parameters.place[name]] = pair
    start = _start(request, parameters, lower, upper, faults)
    unstarted = tuple([name for name, value in zip(vector, start, strict=True) if value is math.nan])
    priors = _priors(request, parameters) if request.priors else []
    profile = _profiled(request, parameters) if request.profile else ()
    ends = (table_of(lower), table_of(upper)) if lows or highs else _no_bounds(len(vector))
    return Values(table_of(start), *ends, unstarted, of_tied, _steps(request, parameters), priors, profile)


@lru_cache(maxsize=64)
def _no_bounds(size: int) -> tuple[np.ndarray, np.ndarray]:
    return np.broadcast_to(-math.inf, (1, size)), np.broadcast_to(math.inf, (1, size))
