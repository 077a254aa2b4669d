"""Gives a request its meaning, or refuses it. Nothing here compiles or calls a model, so a server can afford it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from fitd.errors import InvalidRequest, suggest
from fitd.limits import DEFAULT_LIMITS, Limits
from fitd.models.registry import DEFAULT_REGISTRY, Registry
from fitd.options import DEFAULT_OPTIONS
from fitd.plan.binding import Binding, bind
from fitd.plan.parameters import Parameters, arrange
from fitd.plan.rows import Rows, curve_inputs, make_rows
from fitd.plan.values import Values, read_values
from fitd.request import ESTIMATORS, LOSSES, NAN_POLICIES, FitRequest
from fitd.solver.presets import gavin_opts

_CHOICES = ("estimator", ESTIMATORS), ("loss", LOSSES), ("nan_policy", NAN_POLICIES)


@dataclass(slots=True)
class Plan:
    """A request that can be fitted."""

    request: FitRequest
    registry: Registry
    limits: Limits
    bindings: tuple[Binding, ...]  # one for each data set, as are the rows
    rows: tuple[Rows, ...]
    parameters: Parameters
    values: Values
    n_points: int  # residuals from data; a complex point has two
    absolute_sigma: bool
    gavin: dict[str, float] | None
    n_side_calls: int = 0  # of Python models, outside the solver

    @property
    def label(self) -> str:
        """The model, from a bounded set of names."""
        return self.bindings[0].label if len(self.bindings) == 1 else "composite"

    @property
    def versions(self) -> dict[str, int]:
        return {part.model.name: part.model.version for binding in self.bindings for part in binding.parts}

    @property
    def n_parameters(self) -> int:
        return len(self.parameters.free)

    @property
    def cost_kind(self) -> str:
        """The name of the loss, or "poisson"."""
        return "poisson" if self.request.estimator == "poisson" else self.request.loss

    @property
    def needs_guess(self) -> bool:
        guessed, starts = self.parameters.guessed, zip(self.parameters.vector, self.values.start, strict=True)
        return bool(guessed) and any(math.isnan(value) and name in guessed for name, value in starts)

    @property
    def verbosity(self) -> int:
        return int(self.gavin["prnt"]) if self.gavin else 0


def make_plan(
    request: FitRequest,
    registry: Registry | None = None,
    limits: Limits = DEFAULT_LIMITS,
    zeros: dict[int, np.ndarray] | None = None,
) -> Plan:
    """`zeros` stands in for y in the data sets, by number, whose functions have shown what residuals they return."""
    registry = registry or DEFAULT_REGISTRY
    _check_choices(request, limits)
    limits.check("max_data_sets", len(request.data), "data sets", "data")
    bound, rows = [], []
    for number, data in enumerate(request.data):
        try:
            bound.append(bind(data, request.start, registry, limits))
            rows.append(make_rows(data, bound[-1], request, limits, zeros.get(number) if zeros else None))
            if request.curve_x is not None:
                curve_inputs(request.curve_x, data, bound[-1], limits)
        except InvalidRequest as error:
            if len(request.data) == 1:
                raise
            raise type(error)(f"data set {number}: {error}", f"data[{number}].{error.field}") from None
    bindings = tuple(bound)
    parameters = arrange(request, bindings, limits)
    for binding, part in zip(bindings, rows, strict=True):
        parameters.check_kind(binding, part.is_complex, part.complex_inputs, part.has_y)
    values = read_values(request, parameters)
    n, n_points = len(parameters.free), sum([part.n_residuals for part in rows])
    if n_points + len(values.priors) < n and all(part.has_size for part in rows):
        raise InvalidRequest(f"y: {n_points} points cannot determine {n} free parameters; fix some, or add points", "y")
    limits.check("max_points", n_points, "points", "y")
    limits.check("max_cells", n_points * n, "points times parameters", "y")
    gavin = None if request.opts is None else gavin_opts(request.opts, n)
    if gavin:
        limits.check("max_iterations", int(gavin["MaxIter"]), "iterations", "opts")
    absolute = _sigma_is_absolute(request, rows)
    return Plan(request, registry, limits, bindings, tuple(rows), parameters, values, n_points, absolute, gavin)


def _check_choices(request: FitRequest, limits: Limits) -> None:
    for field, choices in _CHOICES:
        if (choice := getattr(request, field)) not in choices:
            raise InvalidRequest(f"{field}: {choice[:60]!r} is unknown; {suggest(choice, choices)}", field)
    if request.loss != "linear" and request.estimator == "poisson":
        raise InvalidRequest("loss: a robust loss cannot be combined with the Poisson estimator", "loss")
    if request.loss_scale is not None:
        if request.loss == "linear":
            raise InvalidRequest(f"loss_scale needs a robust loss: {', '.join(LOSSES[1:])}", "loss_scale")
        if not 1e-150 < request.loss_scale < 1e150:
            raise InvalidRequest(f"loss_scale must be a finite number above 0, not {request.loss_scale}", "loss_scale")
    if request.level is not None and not 0 < request.level < 1:
        raise InvalidRequest(f"level is a probability between 0 and 1, such as 0.95, not {request.level:g}", "level")
    options = request.options
    if options is not DEFAULT_OPTIONS:
        if request.opts is not None and options != DEFAULT_OPTIONS:
            raise InvalidRequest("opts selects Gavin's method as a whole; it cannot be combined with options", "opts")
        limits.check("max_iterations", options.max_iterations or 0, "iterations", "options.max_iterations")
        limits.check("max_search", options.search or 0, "starts", "options.search")


def _sigma_is_absolute(request: FitRequest, rows: list[Rows]) -> bool:
    if request.absolute_sigma is not None:
        return request.absolute_sigma
    if len(rows) == 1 and not request.priors:
        return rows[0].has_sigma
    known = [part.has_sigma for part in rows]
    if any(known) and not all(known):
        message = f"data set {known.index(False)} has no sigma while others do; give it one, or set absolute_sigma"
        raise InvalidRequest(message, f"data[{known.index(False)}].sigma")
    if request.priors and not all(known) and any(part.has_y for part in rows):
        message = "priors need sigma: without the errors of the data, nothing says how much a prior weighs against them"
        raise InvalidRequest(message, "priors")
    return all(known) or bool(request.priors)
