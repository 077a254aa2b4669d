"""What a data set's `model` means: a formula, registered models, or a function, with each name in its role."""

from __future__ import annotations

import functools
import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from fitd.errors import InvalidRequest, name_all, suggest
from fitd.fitting.plan.functions import model_of_function
from fitd.formulas.arithmetic import Tables
from fitd.formulas.expression import Expr, substitute, symbol, symbols, walk
from fitd.formulas.parser import parse
from fitd.formulas.splines import splines_of
from fitd.models.builtin import BUILTINS
from fitd.models.definition import parsed
from fitd.models.outline import Outline
from fitd.models.registry import Model, Registry, parameter_order
from fitd.values.limits import Limits
from fitd.values.request import DataSet, PerParameter

NAME = re.compile(r"[^\W\d]\w*")
_NAMES_ONLY = re.compile(r"[\s(]*[^\W\d]\w*(?:[\s)]*[-+*/][\s(]*[^\W\d]\w*)*[\s)]*")


@functools.lru_cache(maxsize=128)
def _is_names_only(text: str) -> bool:
    return bool(_NAMES_ONLY.fullmatch(text))


def input_symbol(name: str) -> str:
    """Variables and constants get symbols that no parameter can have."""
    return f"@{name}"


class Part(NamedTuple):
    """One registered model or function within a binding."""

    model: Model
    symbol: str  # stands for it in `Binding.combination`
    inputs: dict[str, str]  # its variables and constants → the data set's
    names: dict[str, str]  # its parameters → the fit's

    @property
    def arguments(self) -> tuple[str, ...]:
        return self.model.variables + self.model.parameters


@dataclass(frozen=True, eq=False)
class Binding:
    """A model over a data set's inputs and the fit's parameters."""

    text: str
    label: str
    variables: tuple[str, ...]
    parameters: tuple[str, ...]
    expr: Expr  # holds the symbol of each part that is a function
    parts: tuple[Part, ...] = ()
    combination: Expr | None = None  # of the parts' symbols
    defaults: dict[str, float] = field(default_factory=dict)
    bounds: dict[str, tuple[float, float]] = field(default_factory=dict)
    derived: dict[str, Expr] = field(default_factory=dict)
    shift: str = ""  # the parameter that moves an instrument's response along x
    outlines: tuple[Outline, ...] = ()  # `derived` reads their places
    is_traced: bool = False  # `expr` has formulas in place of the functions

    @functools.cached_property
    def functions(self) -> tuple[Part, ...]:
        return tuple(part for part in self.parts if part.model.function is not None and not self.is_traced)

    @property
    def versions(self) -> dict[str, int]:
        return {part.model.name: part.model.version for part in self.parts}

    @functools.cached_property
    def systems(self) -> list[Expr]:
        """The states of differential equations that `expr` reads."""
        return [node for node in walk(self.expr) if node.op == "state"]

    @functools.cached_property
    def used_inputs(self) -> frozenset[str]:
        """The variables and constants that `expr` itself reads."""
        return frozenset(name[1:] for name in symbols(self.expr) if name.startswith("@"))


class _Roles(NamedTuple):
    """All of a request, beside the model, that a binding depends on."""

    has_x: bool
    variables: tuple[str, ...] | None  # None: x has no name
    constants: tuple[str, ...]
    rename: tuple[tuple[str, str], ...]
    has_response: bool
    started: tuple[str, ...] | int  # the names in `start`, or how many values it lists
    tables: Tables


def bind(data: DataSet, start: PerParameter, registry: Registry, limits: Limits) -> Binding:
    variables = tuple(data.x) if isinstance(data.x, dict) else None
    started = tuple(start) if isinstance(start, dict) else len(start)
    roles = _Roles(
        data.x is not None,
        variables,
        tuple(data.constants),
        tuple(data.rename.items()),
        data.response is not None,
        started,
        splines_of(data.tables, limits) if data.tables else (),
    )
    model = data.model
    if not isinstance(model, str):
        try:
            return _bind_function(model, roles, limits)
        except TypeError:  # a callable that cannot be hashed
            return _bind_function.__wrapped__(model, roles, limits)
    limits.check("max_formula_length", len(model), "characters", "model")
    if _is_names_only(model):
        names = NAME.findall(model)
        own = {*(variables or ()), *roles.constants, *(start if isinstance(start, dict) else ())}
        if own.isdisjoint(names) and len(names) <= limits.max_parameters:
            found = {name: registry.find(name) for name in set(names)}
            if all(found.values()):
                return _bind_parts(model, tuple(found[name] for name in names), roles, limits)
            uses_x = variables is None and not {"x", "t"}.isdisjoint(names)
            if not uses_x and (any(found.values()) or len(names) != started):
                registry.get(next(name for name in names if not found[name]))  # raises, with the nearest name
    return _bind_formula(model, roles, limits)


def _renamed(own: Iterable[str], roles: _Roles) -> tuple[dict[str, str], tuple[str, ...], str]:
    """Each of the model's parameters by its name in the fit; the fit's parameters; and the response's shift, if any."""
    names = {name: name for name in own}
    shift = ("response_shift" if "shift" in names else "shift") if roles.has_response else ""
    every = names | ({shift: shift} if shift else {})
    for old, new in roles.rename:
        if old not in every:
            raise InvalidRequest(f"rename: {old!r} is not a parameter; {suggest(old, every)}", "rename")
        if not new.isidentifier():
            raise InvalidRequest(f"rename: {new[:60]!r} is not a name of letters, digits and underscores", "rename")
        every[old] = new
    return {name: every[name] for name in names}, tuple(dict.fromkeys(every.values())), every.get(shift, "")


def _check_constants(roles: _Roles, known: Iterable[str]) -> None:
    for name in roles.constants:
        if name in (roles.variables or ()):
            raise InvalidRequest(f"constants: {name!r} is a variable in x as well", "constants")
        if name not in known:
            raise InvalidRequest(f"constants: {name!r} is not in the model; {suggest(name, known)}", "constants")


@functools.lru_cache(maxsize=128)
def _bind_formula(text: str, roles: _Roles, limits: Limits) -> Binding:
    started = roles.started if isinstance(roles.started, tuple) else ()
    times = [name for name in ("x", "t") if name not in (*roles.constants, *started)]
    if roles.variables is not None:
        times = [name for name in ("x", "t", "time") if name in roles.variables] or [*roles.variables[:1]]
    expr, names = parse(text, "model", limits, roles.tables, tuple(times))
    _check_constants(roles, names)
    if roles.variables is not None:
        variables = tuple(name for name in roles.variables if name in names)
    else:
        unnamed = [name for name in ("x", "t") if name in names and name not in (*roles.constants, *started)]
        variables = tuple(unnamed[:1]) if roles.has_x else ()
    inputs = (*variables, *roles.constants)
    renamed, parameters, shift = _renamed(parameter_order([name for name in names if name not in inputs]), roles)
    for name, new in renamed.items():
        if name in BUILTINS and new not in started and not (isinstance(roles.started, int) and roles.started):
            raise InvalidRequest(
                f"model: {name!r} is a registered model, which combines only with other registered models, as in "
                f"'{name} + linear'; if it is meant as a parameter, give it a start",
                "model",
            )
    if roles.has_x and not variables and len(renamed) > 1:
        given = name_all(map(repr, roles.variables)) if roles.variables else "x"
        message = f"model: the formula does not use {given}; to name its variable, pass x as {{name: values}}"
        raise InvalidRequest(message, "model")
    if not roles.has_x and "x" in renamed and "x" not in started and not isinstance(roles.started, int):
        raise InvalidRequest("x is missing: the formula uses it", "x")
    meaning = {name: symbol(input_symbol(name)) for name in inputs} | {old: symbol(new) for old, new in renamed.items()}
    defaults = {shift: 0.0} if shift else {}
    return Binding(text, "formula", variables, parameters, substitute(expr, meaning), defaults=defaults, shift=shift)


@functools.lru_cache(maxsize=32)
def _bind_function(function: Callable[..., Any], roles: _Roles, limits: Limits) -> Binding:
    model = model_of_function(function, roles.has_x, roles.variables, roles.constants, roles.started)
    return _bind_parts.__wrapped__(model.name, (model,), roles, limits)


def _variables_of(model: Model, models: tuple[Model, ...], roles: _Roles) -> dict[str, str]:
    """The data set's name for each of the model's variables."""
    given = roles.variables or max((other.variables for other in models), key=len)
    if model.variables and not roles.has_x:
        raise InvalidRequest(f"x is missing: {model.name} takes {name_all(model.variables)}", "x")
    if len(model.variables) == 1 and len(given) == 1:
        return {model.variables[0]: given[0]}
    for name in model.variables:
        if name not in given:
            raise InvalidRequest(f"x lacks {name!r}: {model.name} takes {name_all(model.variables)}", "x")
    return {name: name for name in model.variables}


def _prefixes(models: tuple[Model, ...], constants: tuple[str, ...]) -> list[str]:
    """A model that shares a parameter's name with another puts its own name first, numbered if it is there twice."""
    uses = Counter(name for model in models for name in model.parameters if name not in constants)
    copies, seen, prefixes = Counter(model.name for model in models), Counter[str](), []
    for model in models:
        seen[model.name] += 1
        number = f"{'_' * model.name[-1].isdigit()}{seen[model.name]}" if copies[model.name] > 1 else ""
        prefixes.append(f"{model.name}{number}_" if any(uses[name] > 1 for name in model.parameters) else "")
    return prefixes


def _quantities(
    model: Model, fitted: list[str], meaning: dict[str, Expr], limits: Limits
) -> tuple[dict[str, Expr], Outline | None]:
    """The model's derived quantities, but for those that rest on a constant, which may differ from row to row."""
    formulas = {name: parse(text, "derived", limits) for name, text in model.derived.items()}
    found = {name: substitute(expr, meaning) for name, (expr, used) in formulas.items() if set(used) <= set(fitted)}
    if not model.measured or len(fitted) < len(model.parameters):
        return found, None
    outline = Outline.of(model.name, parse(model.formula, "model", limits).expr, meaning)
    return found | {name: getattr(outline, name) for name in model.measured}, outline


@functools.lru_cache(maxsize=128)
def _bind_parts(text: str, models: tuple[Model, ...], roles: _Roles, limits: Limits) -> Binding:
    _check_constants(roles, [name for model in models for name in model.parameters])
    if roles.tables:
        raise InvalidRequest("tables: only a formula can call them; a registered model carries its own", "tables")
    prefixes = _prefixes(models, roles.constants)
    own = [[name for name in model.parameters if name not in roles.constants] for model in models]
    renamed, parameters, shift = _renamed(
        [prefix + name for prefix, names in zip(prefixes, own, strict=True) for name in names], roles
    )
    defaults = {shift: 0.0} if shift else {}
    parts, formulas, derived, outlines = [], {}, {}, []
    bounds: dict[str, tuple[float, float]] = {}
    variables: dict[str, None] = {}
    for number, (model, prefix, names) in enumerate(zip(models, prefixes, own, strict=True)):
        inputs = _variables_of(model, models, roles)
        variables |= dict.fromkeys(inputs.values())
        inputs |= {name: name for name in model.parameters if name in roles.constants}
        part = Part(model, f"#{number}", inputs, {name: renamed[prefix + name] for name in names})
        parts.append(part)
        meaning = {name: symbol(input_symbol(key)) for name, key in inputs.items()}
        meaning |= {name: symbol(new) for name, new in part.names.items()}
        if model.function is None:
            formulas[part.symbol] = substitute(parsed(model, limits).expr, meaning)
        defaults |= {part.names[name]: value for name, value in model.defaults.items() if name in names}
        bounds |= {part.names[name]: ends for name, ends in model.bounds.items() if name in names}
        quantities, outline = _quantities(model, names, meaning, limits)
        outlines += [outline] if outline else []
        for name, quantity in quantities.items():
            clashes = not prefix and sum(name in (*other.derived, *other.measured) for other in models) > 1
            derived[(f"{model.name}_" if clashes else prefix) + name] = quantity
    combination = symbol("#0")
    if len(models) > 1:
        numbers = iter(range(len(models)))
        numbered = parse(NAME.sub(lambda _: f"m{next(numbers)}", text), "model", limits).expr
        combination = substitute(numbered, {f"m{number}": symbol(part.symbol) for number, part in enumerate(parts)})
    label = models[0].name if len(models) == 1 else "composite"
    expr = substitute(combination, formulas)
    return Binding(
        text,
        label,
        tuple(variables),
        parameters,
        expr,
        tuple(parts),
        combination,
        defaults,
        bounds,
        derived,
        shift,
        tuple(outlines),
    )
