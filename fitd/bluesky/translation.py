"""lmfit's models and Python functions as formulas, which are quicker here and can be sent to a service."""

from __future__ import annotations

import operator
import re
import sys
from collections.abc import Collection, Mapping
from typing import Any

from fitd.errors import InvalidRequest

_OPERATORS = {operator.add: "+", operator.sub: "-", operator.mul: "*", operator.truediv: "/"}
_RISE, _UP, _DOWN = "({x} - {center})/{sigma}", "({x} - {center1})/{sigma1}", "({center2} - {x})/{sigma2}"
_EDGES = {
    "erf": "(1 + erf(%s))/2",
    "logistic": "expit(%s)",
    **dict.fromkeys(("atan", "arctan"), "(0.5 + atan(%s)/pi)"),
}
# By the name of lmfit's function, and its `form`. These need no tracing, which most of their guards would defeat.
_SHAPES = {
    "gaussian": "gaussian({x}, {amplitude}, {center}, {sigma})",
    "lorentzian": "lorentzian({x}, {amplitude}, {center}, {sigma})",
    "voigt": "voigt({x}, {amplitude}, {center}, {sigma}, {gamma})",
    "pvoigt": "pvoigt({x}, {amplitude}, {center}, {sigma}, {fraction})",
    "constant": "{c} + 0*{x}",
    "linear": "{slope}*{x} + {intercept}",
    "parabolic": "{a}*{x}**2 + {b}*{x} + {c}",
    "exponential": "{amplitude}*exp(-{x}/{decay})",
    "powerlaw": "{amplitude}*{x}**{exponent}",
    "sine": "{amplitude}*sin({frequency}*{x} + {shift})",
    "lognormal": "where({x} > 0, gaussian(log({x}), {amplitude}, {center}, {sigma})/{x}, 0)",
    "bose": "{amplitude}/expm1(({x} - {center})/{kt})",
    "fermi": "{amplitude}*expit(({center} - {x})/{kt})",
    "step linear": "{amplitude}*clip(" + _RISE + " + 0.5, 0, 1)",
    "rectangle linear": "{amplitude}*(clip(" + _UP + ", -1, 1) + clip(" + _DOWN + ", -1, 1))/2",
    **{f"step {form}": "{amplitude}*" + edge % _RISE for form, edge in _EDGES.items()},
    **{f"rectangle {form}": f"{{amplitude}}*({edge % _UP} + {edge % _DOWN} - 1)" for form, edge in _EDGES.items()},
}


class NoFormula(InvalidRequest):
    def __init__(self, what: str, reason: object) -> None:
        super().__init__(
            f"model: a service runs no Python of yours, and {what} cannot be made a formula ({reason}); "
            "write it as one, or fit without client=",
            "model",
        )


def formula_of_function(
    function: Any, symbols: Mapping[str, str], variables: Collection[str], settings: Mapping[str, Any]
) -> str:
    """`symbols` has the formula's name for each argument but the `settings`, which keep their values."""
    what = getattr(function, "__name__", type(function).__name__)
    try:
        from fitd.formulas.expression import symbol
        from fitd.formulas.printing import to_text
        from fitd.formulas.tracer import Tracer, Untraceable
        from fitd.formulas.tracing import trace
    except ImportError as error:
        raise NoFormula(what, error) from None
    tracers = {argument: Tracer(symbol(name), name in variables) for argument, name in symbols.items()}
    try:
        return to_text(trace(function, lambda copy: copy(**settings, **tracers)), sys.maxsize)
    except Untraceable as error:
        raise NoFormula(what, f"it has {error}") from None


def formula_of_lmfit(model: Any, parameters: Any, variables: Collection[str]) -> str:
    if hasattr(model, "left"):
        if model.op not in _OPERATORS:
            raise NoFormula(model.name, "its operator is none of + - * /")
        left, right = (formula_of_lmfit(side, parameters, variables) for side in (model.left, model.right))
        return f"({left}) {_OPERATORS[model.op]} ({right})"
    if hasattr(model, "astcode"):  # an ExpressionModel
        return _checked_expression(model, {*parameters, *variables})
    symbols = {name: name for name in model.independent_vars if name in variables}
    settings = {}
    for argument, value in model.make_funcargs(parameters).items():
        if names := [name for name in (model.prefix + argument, argument) if name in parameters]:
            symbols[argument] = names[0]
        elif argument not in symbols:
            settings[argument] = value
    function = model.func
    if getattr(function, "__module__", None) in ("lmfit.lineshapes", "lmfit.models"):
        shape = _SHAPES.get(f"{function.__name__} {settings.get('form', '')}".strip(), "")
        if function.__name__ == "polynomial":
            shape = " + ".join(f"{{{name}}}*{{x}}**{name[1:]}" for name in symbols if name != "x")
        if shape and set(re.findall(r"{(\w+)}", shape)) == set(symbols):
            return shape.format_map(symbols)
    return formula_of_function(function, symbols, variables, settings)


def _checked_expression(model: Any, known: set[str]) -> str:
    """In a formula, a constant of lmfit's such as `e` would be a parameter, and `sinc` is another function."""
    for name, call in re.findall(r"\b([^\W\d]\w*)\b(\s*\()?", model.expr):
        if name == "sinc" or not (call or name in known or name == "pi"):
            raise NoFormula(model.expr, f"it uses {name}")
    return str(model.expr)
