"""Gives a request its meaning, or refuses it. Nothing here compiles or calls a model, so a server can afford it."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from fitd.errors import InvalidRequest, suggest
from fitd.fitting.plan.binding import Binding, bind
from fitd.fitting.plan.faults import REFUSE, Faults
from fitd.fitting.plan.layout import curve_inputs, lay_out
from fitd.fitting.plan.parameters import Parameters, arrange
from fitd.fitting.plan.rows import Rows, make_rows
from fitd.fitting.plan.values import Values, read_values
from fitd.models.registry import DEFAULT_REGISTRY, Registry
from fitd.values.gavin import gavin_opts
from fitd.values.limits import DEFAULT_LIMITS, Limits
from fitd.values.options import DEFAULT_OPTIONS
from fitd.values.request import ESTIMATORS, LOSSES, NAN_POLICIES, FitRequest

_CHOICES = ("estimator", ESTIMATORS), ("loss", LOSSES), ("nan_policy", NAN_POLICIES)


@dataclass(slots=True)
class Plan:
    """Any number of fits that can be made, of one model. A global fit, of several data sets, comes alone."""

    request: FitRequest
    registry: Registry
    limits: Limits
    bindings: tuple[Binding, ...]  # one for each data set, as are the rows
    rows: tuple[Rows, ...]
    parameters: Parameters
    values: Values
    n_points: int  # the most residuals that a fit has from data; a complex point has two
    absolute_sigma: bool
    gavin: dict[str, float] | None
    wants_matrices: bool = False  # a batch's covariances; a single fit always has them
    is_chained: bool = False  # a fit's first run starts where the last converged one ended
    may_trace: bool = True  # not a row of a batch, which has had its chance
    side_calls: list[int] = field(default_factory=lambda: [0])  # of Python models, outside the solver; copies share it

    @property
    def n_fits(self) -> int:
        return len(self.rows[0].y)

    @property
    def has_functions(self) -> bool:
        return bool(self.bindings[0].functions) or (
            len(self.bindings) > 1 and any(each.functions for each in self.bindings)
        )

    @property
    def label(self) -> str:
        """The model, from a bounded set of names."""
        return self.bindings[0].label if len(self.bindings) == 1 else "composite"

    @property
    def versions(self) -> dict[str, int]:
        return {name: version for binding in self.bindings for name, version in binding.versions.items()}

    @property
    def n_parameters(self) -> int:
        return len(self.parameters.free)

    @property
    def cost_kind(self) -> str:
        """The name of the loss, or "poisson"."""
        return "poisson" if self.request.estimator == "poisson" else self.request.loss

    @property
    def has_loss(self) -> bool:
        """Whether the cost is other than a sum of squares."""
        return self.cost_kind != "linear" or self.is_censored

    @property
    def is_censored(self) -> bool:
        return any([data.saturation is not None for data in self.request.data])

    @property
    def needs_guess(self) -> bool:
        return not self.parameters.guessed.isdisjoint(self.values.unstarted)

    @property
    def needs_search(self) -> bool:
        """Whether a nonlinear parameter has neither a start nor a guess."""
        guessed, linear = self.parameters.guessed, self.parameters.linear
        return any([name not in guessed and name not in linear for name in self.values.unstarted])

    @property
    def is_checked(self) -> bool:
        return self.request.options.check is not False

    @property
    def is_as_published(self) -> bool:
        """A paper's method runs and nothing more: the checks may warn, but not call the model."""
        return bool(self.gavin) or self.request.options.method not in (None, "auto")

    @property
    def may_look_again(self) -> bool:
        options = self.request.options
        return options.check is not False and options.retry is not False and not self.is_as_published

    @property
    def verbosity(self) -> int:
        return int(self.gavin["prnt"]) if self.gavin else 0


def make_plan(
    request: FitRequest,
    registry: Registry | None = None,
    limits: Limits = DEFAULT_LIMITS,
    zeros: dict[int, np.ndarray] | None = None,
    faults: Faults = REFUSE,
) -> Plan:
    """`zeros` stands in for y in the data sets, by number, whose functions have shown what residuals they return."""
    registry = registry or DEFAULT_REGISTRY
    check_choices(request, limits)
    limits.check("max_data_sets", len(request.data), "data sets", "data")
    bindings, rows = [], []
    for number, data in enumerate(request.data):
        try:
            bindings.append(binding := bind(data, request.start, registry, limits))
            layout = lay_out(data, binding, request, limits, zeros.get(number) if zeros else None)
            rows.append(make_rows(layout, data, binding, request, faults))
            if request.curve_x is not None:
                curve_inputs(request.curve_x, data, binding, limits)
        except InvalidRequest as error:
            if len(request.data) == 1:
                raise
            raise type(error)(f"data set {number}: {error}", f"data[{number}].{error.field}") from None
    return plan_of(request, registry, limits, tuple(bindings), tuple(rows), faults)


def plan_of(
    request: FitRequest,
    registry: Registry,
    limits: Limits,
    bindings: tuple[Binding, ...],
    rows: tuple[Rows, ...],
    faults: Faults,
) -> Plan:
    """Adds the parameters to the data."""
    parameters = arrange(request, bindings, limits)
    for binding, part in zip(bindings, rows, strict=True):
        parameters.check_kind(binding, part.is_complex, part.complex_inputs, part.has_y)
    values = read_values(request, parameters, faults)
    n, n_points = len(parameters.free), sum([part.n_residuals for part in rows])
    if all([part.size for part in rows]):
        counts = n_points if rows[0].counts is None else rows[0].counts * (1 + rows[0].is_complex)
        message = "y: {} points cannot determine {} free parameters; fix some, or add points"
        faults.unless(counts + len(values.priors) >= n, "y", lambda: message.format(n_points, n))
    limits.check("max_points", n_points, "points", "y")
    limits.check("max_cells", n_points * n, "points times parameters", "y")
    gavin = None if request.opts is None else gavin_opts(request.opts, n)
    if gavin:
        limits.check("max_iterations", int(gavin["MaxIter"]), "iterations", "opts")
    absolute = _sigma_is_absolute(request, rows)
    return Plan(request, registry, limits, bindings, rows, parameters, values, n_points, absolute, gavin)


def check_choices(request: FitRequest, limits: Limits) -> None:
    for name, choices in _CHOICES:
        if (choice := getattr(request, name)) not in choices:
            raise InvalidRequest(f"{name}: {choice[:60]!r} is unknown; {suggest(choice, choices)}", name)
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
        if request.opts is not None and not options.is_default:
            raise InvalidRequest("opts selects Gavin's method as a whole; it cannot be combined with options", "opts")
        limits.check("max_iterations", options.max_iterations or 0, "iterations", "options.max_iterations")
        limits.check("max_search", options.search or 0, "starts", "options.search")


def _sigma_is_absolute(request: FitRequest, rows: tuple[Rows, ...]) -> bool:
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
