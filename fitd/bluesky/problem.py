"""What `LiveFit`'s arguments mean in the terms of `fitd.fit`."""

from __future__ import annotations

import copy
import dataclasses
import inspect
import math
import re
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np

import fitd
from fitd.bluesky.translation import NoFormula, formula_of_function, formula_of_lmfit
from fitd.errors import InvalidRequest, name_all, suggest
from fitd.values.arguments import fit_request

_NOT_FOR_A_SCAN = ("weight", "data_covariance", "response", "request_id")  # each belongs to one known set of points
_JOB_OPTIONS = ("labels", "priority", "deadline", "idle_seconds")
_OF_ONE_FIT = ("curve", "curve_x", "profile")


@dataclasses.dataclass(frozen=True)
class Problem:
    model: Any  # as fitd takes it
    keywords: dict[str, Any]
    job_options: dict[str, Any]
    fewest_points: int  # that can be fitted, as far as is known here
    lmfit_model: Any = None
    lmfit_parameters: Any = None  # at the start


def make_problem(
    model: Any, variables: tuple[str, ...], guess: Mapping[str, Any], keywords: Mapping[str, Any], is_remote: bool
) -> Problem:
    """Refuses what it can without a service, and without data."""
    for field in _NOT_FOR_A_SCAN:
        if keywords.get(field) is not None:
            raise InvalidRequest(f"{field} belongs to one fit, and cannot be given for scans", field)
    for field in "start", "bounds":
        if not isinstance(keywords.get(field) or {}, Mapping):
            raise InvalidRequest(f"{field} must be a mapping from the names of parameters", field)
    job_options = {name: keywords[name] for name in _JOB_OPTIONS if is_remote and name in keywords}
    keywords = {name: value for name, value in keywords.items() if name not in job_options and value is not None}
    guess, keywords["curve"] = {**keywords.pop("start", {}), **guess}, True
    if hasattr(model, "make_params"):
        problem = _of_lmfit(model, variables, guess, keywords, job_options, is_remote)
    else:
        keywords = _with_guess(keywords, guess)
        if is_remote and callable(model):
            model = _traced(model, variables, keywords)
        problem = Problem(model, keywords, job_options, 1)
    fit_request(problem.model, **problem.keywords)
    fewest = problem.fewest_points if is_remote else _free_parameters(problem.model, variables, problem.keywords)
    problem.keywords.pop("sigma", None)  # it comes with the points
    return dataclasses.replace(problem, fewest_points=fewest)


def _free_parameters(model: Any, variables: tuple[str, ...], keywords: dict[str, Any]) -> int:
    """A batch without data is planned, and so refused if need be, but not fitted."""
    keywords, blank = {name: keywords[name] for name in keywords if name not in _OF_ONE_FIT}, np.full((2, 500), np.nan)
    try:
        batch = fitd.fit_batch(model, dict.fromkeys(variables, blank), blank, **keywords)
    except InvalidRequest as error:
        if not str(error).startswith("the model is complex"):
            raise
        batch = fitd.fit_batch(model, dict.fromkeys(variables, blank), blank + 0j, **keywords)
    return max(len({*batch.params} - {*batch.fixed} - {*keywords.get("tied", ())}), 1)


def _with_guess(keywords: dict[str, Any], guess: Mapping[str, Any]) -> dict[str, Any]:
    """`guess` has numbers, or lmfit's `Parameter`s."""
    start, bounds, tied, fixed = {}, {}, {}, list(fit_request("", fixed=keywords.get("fixed")).fixed)
    for name, given in guess.items():
        if not hasattr(given, "vary"):
            start[name] = given
            continue
        if math.isfinite(given.min) or math.isfinite(given.max):
            bounds[name] = given.min, given.max
        if given.expr:
            tied[name] = given.expr
            continue
        if math.isfinite(given.value):  # lmfit has -inf where none was given
            start[name] = given.value
        if not given.vary:
            fixed.append(name)
    bounds, tied = bounds | dict(keywords.get("bounds", {})), tied | dict(keywords.get("tied", {}))
    return keywords | {"start": start, "bounds": bounds, "tied": tied, "fixed": fixed}


def _traced(function: Any, variables: tuple[str, ...], keywords: dict[str, Any]) -> str:
    """The defaults of the function's arguments go into the start."""
    given, symbols = {*keywords["start"], *keywords["tied"], *keywords.get("constants", ())}, {}
    arguments = inspect.signature(function).parameters
    for place, (name, argument) in enumerate(arguments.items()):
        is_number = isinstance(argument.default, Real) and not isinstance(argument.default, bool)
        if place == 0 and len(variables) == 1 and variables[0] not in arguments:
            symbols[name] = variables[0]
        elif name in variables or name in given or argument.default is argument.empty:
            symbols[name] = name
        elif is_number:
            symbols[name], keywords["start"][name] = name, argument.default
    return formula_of_function(function, symbols, variables, {})


def _lmfit_parameters(model: Any, guess: Mapping[str, Any], keywords: dict[str, Any]) -> Any:
    """As `model.fit(**guess)` would start. It takes fitd's words for the same things out of `keywords`."""
    guess = dict(guess)
    parameters = copy.deepcopy(guess.pop("params")) if hasattr(guess.get("params"), "add") else model.make_params()

    def known(name: str, field: str) -> Any:
        if name not in parameters:
            raise InvalidRequest(f"{field}: {name!r} is not a parameter; {suggest(name, parameters)}", field)
        return parameters[name]

    for name, given in guess.items():
        if hasattr(given, "vary"):
            parameters.add(name, given.value, given.vary, given.min, given.max)
        else:
            known(name, "init_guess").set(value=given)
    ties = {name: given.expr for name, given in guess.items() if getattr(given, "expr", None)}
    for name, (low, high) in keywords.pop("bounds", {}).items():
        known(name, "bounds").set(min=low, max=high)
    for name in fit_request("", fixed=keywords.pop("fixed", None)).fixed:
        known(name, "fixed").set(vary=False, expr="")
    for name, text in (ties | keywords.pop("tied", {})).items():  # last, when all that they name is there
        known(name, "tied").set(expr=text)
    return parameters


def _of_lmfit(
    model: Any,
    variables: tuple[str, ...],
    guess: Mapping[str, Any],
    keywords: dict[str, Any],
    job_options: dict[str, Any],
    is_remote: bool,
) -> Problem:
    for field in "constants", "rename", "tables":
        if field in keywords:
            raise InvalidRequest(f"{field} does not apply to an lmfit model", field)
    parts = model.components
    settled = {name for part in parts for name in part.make_funcargs()}  # as a step's `form`, which has a default
    if not set(model.independent_vars) - settled <= set(variables) <= set(model.independent_vars):
        wanted = name_all(str(name) for name in model.independent_vars if name not in settled)
        raise InvalidRequest(f"independent_vars must have the model's variables as keys: {wanted}", "independent_vars")
    parameters = _lmfit_parameters(model, guess, keywords)
    try:
        fitted: Any = formula_of_lmfit(model, parameters, variables)
        used = [name for name in parameters if name in re.findall(r"\w+", fitted)]
    except NoFormula:
        if is_remote:
            raise
        used = _arguments_of(parts, parameters)
        fitted = _as_function(model, variables, tuple(used))
    for name in used:  # it grows by what ties need; the rest, such as fwhm, lmfit works out afterwards
        needed = re.findall(r"\w+", parameters[name].expr or "")
        used += [other for other in dict.fromkeys(needed) if other in parameters and other not in used]
    keywords = _with_guess(keywords, {name: parameters[name] for name in used})
    free = sum(parameters[name].vary and not parameters[name].expr for name in used)
    return Problem(fitted, keywords, job_options, max(free, 1), model, parameters)


def _arguments_of(parts: list[Any], parameters: Any) -> list[str]:
    names = {name for part in parts for own in part.make_funcargs(parameters) for name in (part.prefix + own, own)}
    return [name for name in parameters if name in names]


def _as_function(model: Any, variables: tuple[str, ...], names: tuple[str, ...]) -> Callable[..., Any]:
    def evaluate(**values: Any) -> Any:
        return model.eval(**values)

    arguments = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY) for name in (*variables, *names)]
    evaluate.__signature__ = inspect.Signature(arguments)  # type: ignore[attr-defined]
    evaluate.__name__ = model.name
    return evaluate
