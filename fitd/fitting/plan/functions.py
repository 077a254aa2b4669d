"""A bare Python function as a model: which of its arguments are variables, and how it is called."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Callable
from numbers import Real
from typing import Any

from fitd.errors import InvalidRequest
from fitd.models.registry import Model

_Kind = inspect.Parameter


def model_of_function(
    function: Callable[..., Any],
    has_x: bool,
    variables: tuple[str, ...] | None,
    constants: tuple[str, ...],
    started: tuple[str, ...] | int,
) -> Model:
    """`started` is the names in the start, or its length. It names the parameters of `*args` and `**kwargs`."""
    declared = getattr(function, "fitd_model", None)
    if declared is not None and (has_x or not declared.variables):
        return declared  # type: ignore[no-any-return]
    try:
        arguments = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        raise InvalidRequest("model: the function's arguments cannot be read; wrap it as f(x, a, b)", "model") from None
    named = [argument for argument in arguments if argument.kind not in (_Kind.VAR_POSITIONAL, _Kind.VAR_KEYWORD)]
    names = [argument.name for argument in named]
    own = tuple(name for name in variables or () if name in names)
    if has_x and not own:
        if not names or len(variables or ()) > 1:
            wanted = ", ".join(variables or ("x",))
            raise InvalidRequest(f"model: the function must take its variables by name, as f({wanted}, a, b)", "model")
        own = (names[0],)
    rest = [argument for argument in named if argument.name not in own]
    numeric = [a for a in rest if isinstance(a.default, Real) and not isinstance(a.default, bool)]
    required = [a.name for a in rest if a.default is a.empty or a.name in constants]
    # An argument whose default is no number is a setting. So is one that a listed start stops short of, as in SciPy.
    optional = [a.name for a in numeric if a.name not in required]
    listed = started - len(set(required) - set(constants)) if isinstance(started, int) and started else len(optional)
    chosen = {*required, *optional[: max(listed, 0)], *(started if isinstance(started, tuple) else ())}
    parameters = [a.name for a in rest if a.name in chosen]
    if len(named) < len(arguments):
        count = len(set(parameters) - set(constants))
        extra = [f"p{k}" for k in range(count, started)] if isinstance(started, int) else list(started)
        parameters += [name for name in (*extra, *constants) if name not in names]
    defaults = {a.name: float(a.default) for a in numeric if a.name in parameters}
    name = getattr(function, "__name__", type(function).__name__)
    model = Model(name, 1, "python", "", "", own, tuple(parameters), defaults, {}, {}, function)
    return dataclasses.replace(model, jacobian=declared.jacobian) if declared else model


def caller(function: Any, names: tuple[str, ...], like: Any = None) -> Callable[[list[Any]], Any]:
    """A function of the values of `names`, in that order, that passes each as the signature wants it.

    `like` has the signature, if `function` only stands in for it.
    """
    arguments = list(inspect.signature(like or function).parameters.values())
    positional = [a.name for a in arguments if a.kind in (_Kind.POSITIONAL_ONLY, _Kind.POSITIONAL_OR_KEYWORD)]
    place = {name: index for index, name in enumerate(names)}
    leading = []
    for name in positional:
        if name not in place:
            break
        leading.append(place.pop(name))
    if len(leading) == len(positional) and any(a.kind is _Kind.VAR_POSITIONAL for a in arguments):
        keyword_only = {a.name for a in arguments if a.kind is _Kind.KEYWORD_ONLY}
        leading += [place.pop(name) for name in list(place) if name not in keyword_only]
    if leading == list(range(len(names))):
        return lambda values: function(*values)
    return lambda values: function(*[values[i] for i in leading], **{name: values[i] for name, i in place.items()})
