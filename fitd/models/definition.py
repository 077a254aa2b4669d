"""What a model is, and how one is made from a formula or a Python function."""

from __future__ import annotations

import inspect
import math
import numbers
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from fitd.errors import InvalidRequest, suggest
from fitd.formulas.complex_parts import split
from fitd.formulas.parser import Formula, parse
from fitd.formulas.splines import splines_of
from fitd.values.limits import DEFAULT_LIMITS, Limits
from fitd.values.model import Model
from fitd.values.request import Table

Bounds = Mapping[str, Sequence[float | None]]


def parameter_order(names: Iterable[str]) -> tuple[str, ...]:
    """The order given, unless all the names are one prefix and a number: then b1, b2, b10."""
    unique = tuple(dict.fromkeys(names))
    prefixes = {name.rstrip("0123456789") for name in unique}
    if len(prefixes) != 1 or not prefixes.isdisjoint(unique):
        return unique
    digits = {name: name[len(min(prefixes)) :].lstrip("0") for name in unique}
    return tuple(sorted(unique, key=lambda name: (len(digits[name]), digits[name])))


def formula_model(
    name: str,
    formula: str,
    variables: Sequence[str] = (),
    defaults: Mapping[str, float] | None = None,
    bounds: Bounds | None = None,
    description: str = "",
    version: int = 1,
    limits: Limits = DEFAULT_LIMITS,
    tables: Mapping[str, Table] | None = None,
) -> Model:
    """A checked model in which every name but the variables is a parameter."""
    _check_name(name)
    expr, names = parse(formula, "formula", limits, splines_of(tables or {}, limits), tuple(variables) or ("x", "t"))
    split(expr, "formula")
    if not variables:
        variables = [usual for usual in ("x", "t") if usual in names][:1]
        if not variables:
            raise InvalidRequest("variables: the formula has neither x nor t; name its variables", "variables")
    variables = _checked_variables(variables, names, "the formula")
    parameters = parameter_order(other for other in names if other not in variables)
    if not parameters:
        raise InvalidRequest("formula: it has no parameter to fit", "formula")
    limits.check("max_parameters", len(parameters), "parameters", "formula")
    ranges = _checked_bounds(bounds or {}, parameters)
    starts = _checked_defaults(defaults or {}, parameters, ranges)
    return Model(
        name, version, "formula", description, formula, variables, parameters, starts, ranges, tables=tables or {}
    )


def parsed(model: Model, limits: Limits = DEFAULT_LIMITS) -> Formula:
    return parse(model.formula, "model", limits, splines_of(model.tables, limits), model.variables)


def python_model(
    function: Callable[..., Any],
    name: str | None = None,
    variables: Sequence[str] | None = None,
    jacobian: Callable[..., Any] | None = None,
    guess: Callable[..., Any] | None = None,
    bounds: Bounds | None = None,
    version: int = 1,
    description: str | None = None,
) -> Model:
    """A model from the signature `f(x, a, b=1.0)`. With no `variables` at all, `f` returns residuals."""
    if name is None:
        name = str(getattr(function, "__name__", type(function).__name__))
    else:
        _check_name(name)
    arguments = _arguments(function, name)
    variables = _checked_variables(list(arguments)[:1] if variables is None else variables, list(arguments), name)
    parameters = tuple(other for other in arguments if other not in variables)
    if not parameters:
        raise InvalidRequest(f"model: {name} has no parameter to fit; write it as f(x, a, b)", "model")
    for role, given in (("jacobian", jacobian), ("guess", guess)):
        if given is not None and not callable(given):
            raise InvalidRequest(f"{role}: give a function, not {type(given).__name__}", role)
    ranges = _checked_bounds(bounds or {}, parameters)
    numeric = {other: arguments[other] for other in parameters if isinstance(arguments[other], numbers.Real)}
    starts = _checked_defaults(numeric, parameters, ranges)
    if description is None:
        description = inspect.getdoc(function) or ""
    return Model(
        name, version, "python", description, "", variables, parameters, starts, ranges, {}, function, jacobian, guess
    )


def _arguments(function: Callable[..., Any], name: str) -> dict[str, Any]:
    """The default of each positional argument. Keyword-only ones are the function's own settings."""
    try:
        declared = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        raise InvalidRequest(f"model: {name} has no signature to read; wrap it as f(x, a, b)", "model") from None
    for argument in declared:
        if argument.kind is argument.VAR_POSITIONAL:
            raise InvalidRequest(f"model: {name} takes *{argument.name}; name each parameter, as f(x, a, b)", "model")
        if argument.kind is argument.KEYWORD_ONLY and argument.default is argument.empty:
            raise InvalidRequest(f"model: {name} has the keyword-only {argument.name!r} without a default", "model")
    return {each.name: each.default for each in declared if each.kind < each.VAR_POSITIONAL}


def _check_name(name: str) -> None:
    if not isinstance(name, str) or not re.fullmatch(r"[^\W\d]\w{0,99}", name):
        rule = "up to 100 letters, digits and underscores, not starting with a digit"
        raise InvalidRequest(f"name: {str(name)[:120]!r} cannot name a model; use {rule}", "name")


def _checked_variables(variables: Sequence[str], names: Sequence[str], owner: str) -> tuple[str, ...]:
    checked = (variables,) if isinstance(variables, str) else tuple(variables)
    for index, name in enumerate(checked):
        if name not in names:
            raise InvalidRequest(f"variables: {owner} has no {name!r}; {suggest(str(name), names)}", "variables")
        if name in checked[:index]:
            raise InvalidRequest(f"variables: {name!r} is given twice", "variables")
    return checked


def _check_parameter(name: str, parameters: Sequence[str], field: str) -> None:
    if name not in parameters:
        raise InvalidRequest(f"{field}: {name!r} is not a parameter; {suggest(str(name), parameters)}", field)


def _checked_bounds(bounds: Bounds, parameters: Sequence[str]) -> dict[str, tuple[float, float]]:
    checked = {}
    for name, pair in bounds.items():
        _check_parameter(name, parameters, "bounds")
        try:
            low, high = pair
            low, high = -math.inf if low is None else float(low), math.inf if high is None else float(high)
        except (TypeError, ValueError):
            raise InvalidRequest(f"bounds: {name} needs (low, high), each a number or None", "bounds") from None
        if not low <= high or low == math.inf or high == -math.inf:
            raise InvalidRequest(f"bounds: no value of {name} lies between {low} and {high}", "bounds")
        checked[name] = (low, high)
    return checked


def _checked_defaults(
    defaults: Mapping[str, float], parameters: Sequence[str], bounds: Mapping[str, tuple[float, float]]
) -> dict[str, float]:
    for name, value in defaults.items():
        _check_parameter(name, parameters, "defaults")
        if not isinstance(value, numbers.Real) or not math.isfinite(value):
            raise InvalidRequest(f"defaults: {name} is {value!r}; give a finite real number", "defaults")
        low, high = bounds.get(name, (-math.inf, math.inf))
        if not low <= float(value) <= high:
            raise InvalidRequest(f"defaults: {name} = {value} is outside its bounds ({low}, {high})", "defaults")
    return {name: float(value) for name, value in defaults.items()}
