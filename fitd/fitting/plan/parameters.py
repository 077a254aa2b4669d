"""The fit's parameters in their roles: free, fixed, tied or derived. A complex one is two real components."""

from __future__ import annotations

import functools
import graphlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fitd.errors import InvalidRequest, name_all, suggest
from fitd.fitting.plan.binding import Binding, input_symbol
from fitd.formulas.complex_parts import split
from fitd.formulas.derivatives import gradient, linear_parameters
from fitd.formulas.expression import Expr, size, substitute, symbol, symbols
from fitd.formulas.parser import parse
from fitd.values.limits import Limits
from fitd.values.request import FitRequest, PerParameter

MOST_DISSECTED = 200  # free parameters of a model that is taken apart; the work grows as their square


def parts_of(name: str) -> tuple[str, str]:
    return f"{name}.real", f"{name}.imag"


def complex_symbol(name: str) -> Expr:
    real, imaginary = parts_of(name)
    return symbol(real) + 1j * symbol(imaginary)


@dataclass(frozen=True, eq=False)
class Parameters:
    """The solver's vector is `free` and then `fixed`; every other quantity is a formula in those components."""

    bindings: tuple[Binding, ...]
    order: tuple[str, ...]  # of the parameters
    components: dict[str, tuple[str, ...]]  # of each parameter
    names: tuple[str, ...]  # all components, in order
    free: tuple[str, ...]
    fixed: tuple[str, ...]
    tied: dict[str, Expr]  # by component
    derived: dict[str, Expr]
    meaning: dict[str, Expr]  # of each parameter that is complex or tied
    limits: Limits
    _models: dict[Any, Expr] = field(default_factory=dict)

    @functools.cached_property
    def vector(self) -> tuple[str, ...]:
        return self.free + self.fixed

    @functools.cached_property
    def place(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.vector)}

    @functools.cached_property
    def defaults(self) -> dict[str, float]:
        return {name: value for binding in self.bindings[::-1] for name, value in binding.defaults.items()}

    @functools.cached_property
    def bounds(self) -> dict[str, tuple[float, float]]:
        return _model_bounds(self.bindings)

    @functools.cached_property
    def guessed(self) -> frozenset[str]:
        """The parameters that a registered model can guess."""
        parts = [part for binding in self.bindings for part in binding.parts if part.model.guess]
        return frozenset(name for part in parts for name in part.names.values())

    @functools.cached_property
    def sought(self) -> frozenset[str]:
        """Those that a search can start: the free ones, where all models are formulas of some variable."""
        is_open = all(
            binding.variables and not binding.functions and not binding.is_traced for binding in self.bindings
        )
        return frozenset(self.free if is_open and len(self.free) <= MOST_DISSECTED else ())

    @functools.cached_property
    def linear(self) -> tuple[str, ...]:
        """Free components in which every model is jointly affine."""
        opaque = {name for b in self.bindings for part in b.functions for name in part.names.values()}
        for binding in self.bindings:  # a response's shift
            opaque |= set(binding.parameters) - symbols(binding.expr)
        if self.tied and opaque:
            return ()
        candidates = [part for name in self.order if name not in opaque for part in self.components[name]]
        exprs = [part for binding in self.bindings for part in split(self.model(binding, ()))]
        found = set(linear_parameters(exprs, [name for name in candidates if name in self.free]))
        return tuple(name for name in self.free if name in found)

    def model(self, binding: Binding, complex_inputs: tuple[str, ...]) -> Expr:
        """The binding's formula in the vector's components."""
        if (binding, complex_inputs) not in self._models:
            inputs = {input_symbol(name): complex_symbol(input_symbol(name)) for name in complex_inputs}
            expr = substitute(binding.expr, self.meaning | inputs)
            _check_cost(split(expr), self.free, self.limits, "model")
            self._models[binding, complex_inputs] = expr
        return self._models[binding, complex_inputs]

    def check_kind(self, binding: Binding, is_complex: bool, complex_inputs: tuple[str, ...], has_y: bool) -> None:
        """A formula and its data are both real or both complex."""
        if binding.functions or self.model(binding, complex_inputs).is_complex == is_complex:
            return
        if is_complex:
            raise InvalidRequest(
                "y is complex but the model is real; give a parameter a complex start, or fit abs(y)", "y"
            )
        remedy = "pass y as complex numbers" if has_y else "pass y as complex zeros"
        raise InvalidRequest(f"the model is complex but y is real; {remedy}, or fit abs(...) or real(...)", "model")


def _check_cost(exprs: Iterable[Expr], free: tuple[str, ...], limits: Limits, field: str) -> None:
    operations = 0
    for expr in exprs:
        limits.check("max_formula_operations", operations + size(expr), "operations", field)
        operations += size(expr, *gradient(expr, sorted(symbols(expr).intersection(free))))
        limits.check("max_formula_operations", operations, "operations, with the derivatives,", field)


def _model_bounds(bindings: tuple[Binding, ...]) -> dict[str, tuple[float, float]]:
    bounds: dict[str, tuple[float, float]] = {}
    for binding in bindings:
        for name, (low, high) in binding.bounds.items():
            other = bounds.get(name, (low, high))
            bounds[name] = max(low, other[0]), min(high, other[1])
    return bounds


def check_known(names: Iterable[str], known: Any, field: str) -> None:
    for name in names:
        if name not in known:
            raise InvalidRequest(f"{field}: {name[:60]!r} is not a parameter; {suggest(name, known)}", field)


def by_name(values: PerParameter, order: tuple[str, ...], field: str, one_serves_all: bool = True) -> dict[str, Any]:
    if isinstance(values, dict):
        return values
    if len(values) == 1 and one_serves_all:
        return dict.fromkeys(order, values[0])
    if values and len(values) != len(order):
        listed = f": {', '.join(order[:12])}{', ...' * (len(order) > 12)}" if order else ""
        raise InvalidRequest(
            f"{field} lists {len(values)} values, but there are {len(order)} parameters{listed}", field
        )
    return dict(zip(order, values, strict=False))


@functools.lru_cache(maxsize=128)
def _order(
    bindings: tuple[Binding, ...], ties: tuple[tuple[str, str], ...], started: Any, limits: Limits
) -> tuple[str, ...]:
    """The models' parameters, and then those that only ties use."""
    limits.check("max_parameters", len(ties), "ties", "tied")
    order = dict.fromkeys(name for binding in bindings for name in binding.parameters)
    used = [name for tied, text in ties for name in parse(text, f"tied[{tied!r}]", limits).names]
    order |= dict.fromkeys(name for name in used if name in started or name in dict(ties))
    check_known(used, order, "tied")
    check_known(dict(ties), order, "tied")
    limits.check("max_parameters", len(order), "parameters", "model")
    return tuple(order)


def parameter_names(
    bindings: tuple[Binding, ...], tied: dict[str, str], start: PerParameter, limits: Limits
) -> tuple[str, ...]:
    return _order(bindings, tuple(tied.items()), tuple(start) if tied and isinstance(start, dict) else (), limits)


def listed_names(order: tuple[str, ...], values: PerParameter, tied: dict[str, str]) -> tuple[str, ...]:
    """The parameters that a list of values stands for: all of them, or those that are not tied."""
    return tuple(name for name in order if name not in tied) if tied and len(values) != len(order) else order


def arrange(request: FitRequest, bindings: tuple[Binding, ...], limits: Limits) -> Parameters:
    ties, start = tuple(request.tied.items()), request.start
    order = parameter_names(bindings, request.tied, start, limits)
    start = by_name(start, listed_names(order, start, request.tied), "start", one_serves_all=False)
    fixed = request.fixed
    if request.lower or request.upper or request.dp or len(bindings) > 1 or bindings[0].bounds:
        lower = {name: ends[0] for name, ends in _model_bounds(bindings).items()}
        upper = {name: ends[1] for name, ends in _model_bounds(bindings).items()}
        lower |= by_name(request.lower, listed_names(order, request.lower, request.tied), "bounds")
        upper |= by_name(request.upper, listed_names(order, request.upper, request.tied), "bounds")
        steps = by_name(request.dp, listed_names(order, request.dp, request.tied), "dp")
        pinned = [name for name, low in lower.items() if np.all(upper.get(name) == low)]
        pinned += [name for name, step in steps.items() if step == 0]
        fixed += tuple(name for name in pinned if name.partition(".")[0] in order and name not in request.tied)
    is_complex = tuple([name for name, value in start.items() if type(value) is not float and np.iscomplexobj(value)])
    return _arrange(bindings, order, is_complex, fixed, ties, tuple(request.derived.items()), limits)


def _resolve_ties(ties: dict[str, str], meaning: dict[str, Expr], limits: Limits) -> None:
    formulas = {name: parse(text, f"tied[{name!r}]", limits) for name, text in ties.items()}
    needs = {name: [other for other in formula.names if other in ties] for name, formula in formulas.items()}
    try:
        in_turn = list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        raise InvalidRequest(
            f"tied: {name_all(dict.fromkeys(error.args[1]))} cannot follow from itself", "tied"
        ) from None
    for name in in_turn:
        meaning[name] = substitute(formulas[name].expr, meaning)


@functools.lru_cache(maxsize=128)
def _arrange(
    bindings: tuple[Binding, ...],
    order: tuple[str, ...],
    is_complex: tuple[str, ...],
    fixed: tuple[str, ...],
    ties: tuple[tuple[str, str], ...],
    derived: tuple[tuple[str, str], ...],
    limits: Limits,
) -> Parameters:
    limits.check("max_parameters", len(derived), "quantities", "derived")
    meaning = {name: complex_symbol(name) for name in is_complex}
    _resolve_ties(dict(ties), meaning, limits)
    components: dict[str, tuple[str, ...]]
    components = {name: parts_of(name) if name in meaning and meaning[name].is_complex else (name,) for name in order}
    names = tuple(part for name in order for part in components[name])
    tied = {part: expr for name, _ in ties for part, expr in zip(components[name], split(meaning[name]), strict=False)}
    check_known(fixed, dict.fromkeys(order + names), "fixed")
    held = {part for name in fixed for part in components.get(name, (name,))}
    for name in sorted(held & tied.keys()):
        raise InvalidRequest(f"fixed: {name!r} is tied as well; choose one", "fixed")
    quantities: dict[str, Expr] = {}
    for number, binding in enumerate(bindings):
        for name, expr in binding.derived.items():
            clashes = name in order or any(other.derived.get(name, expr) is not expr for other in bindings)
            quantities[f"{name}_{number}" if clashes else name] = substitute(expr, meaning)
    for name, text in derived:
        if name in order or not name.isidentifier():
            raise InvalidRequest(
                f"derived: {name[:60]!r} must be a new name of letters, digits and underscores", "derived"
            )
        formula = parse(text, f"derived[{name!r}]", limits)
        check_known(formula.names, dict.fromkeys([*order, *quantities]), "derived")
        quantities[name] = substitute(formula.expr, quantities | meaning)
    real_quantities = {
        part: piece
        for name, expr in quantities.items()
        for part, piece in zip(parts_of(name) if expr.is_complex else (name,), split(expr), strict=False)
    }
    free = tuple(name for name in names if name not in held and name not in tied)
    _check_cost(tied.values(), free, limits, "tied")
    _check_cost(real_quantities.values(), free, limits, "derived")
    kept = tuple(name for name in names if name in held)
    return Parameters(bindings, order, components, names, free, kept, tied, real_quantities, meaning, limits)
