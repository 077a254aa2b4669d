"""A plan with formulas in place of its Python functions, where tracing gives them."""

from __future__ import annotations

import dataclasses
import logging
from typing import Any

import numpy as np

from fitd.errors import FitdError
from fitd.fitting.plan import Plan, plan_of
from fitd.fitting.plan.batch import BatchPlan
from fitd.fitting.plan.binding import Part, input_symbol
from fitd.fitting.plan.faults import REFUSE
from fitd.fitting.plan.functions import caller
from fitd.fitting.plan.layout import lay_out
from fitd.fitting.plan.rows import make_rows
from fitd.formulas.expression import Expr, call, substitute, symbol
from fitd.formulas.tracer import Tracer, Untraceable
from fitd.formulas.tracing import trace

log = logging.getLogger("fitd.engine")


def _traced_part(plan: Plan, part: Part, constants: dict[str, np.ndarray]) -> Expr:
    """An input that stacks several variables goes in as its rows, which are added to `constants`."""
    rows, arguments = plan.rows[0], list[Any]()
    for own in part.arguments:
        if own in part.names:
            arguments.append(Tracer(symbol(part.names[own])))
        elif (values := rows.inputs[name := part.inputs[own]]).ndim > 1 and values.shape[1:] == rows.shape:
            constants |= {f"{name}[{place}]": row for place, row in enumerate(values)}
            arguments.append(
                tuple(Tracer(symbol(input_symbol(f"{name}[{place}]")), True) for place in range(len(values)))
            )
        else:
            arguments.append(Tracer(symbol(input_symbol(name)), values.ndim > 0))
    return trace(part.model.function, lambda copy: caller(copy, part.arguments, part.model.function)(arguments))


def _with_formulas(plan: Plan, is_template: bool) -> Plan:
    constants, (binding,), (data,) = dict[str, np.ndarray](), plan.bindings, plan.request.data
    formulas = {part.symbol: _traced_part(plan, part, constants) for part in binding.functions}
    if data.response is not None:  # all that a function gives is convolved, its constant terms too
        formulas = {name: _varying(expr, binding.variables[0]) for name, expr in formulas.items()}
    binding = dataclasses.replace(binding, expr=substitute(binding.expr, formulas), is_traced=True)
    data = dataclasses.replace(data, constants=data.constants | constants)
    request = dataclasses.replace(plan.request, data=(data,))
    layout = lay_out(data, binding, request, plan.limits, None)
    ranged = dataclasses.replace(data, include=(), exclude=()) if is_template else data
    rows = make_rows(layout, ranged, binding, request, REFUSE)
    return plan_of(request, plan.registry, plan.limits, (binding,), (rows,), REFUSE)


def traced(plan: BatchPlan) -> BatchPlan | None:
    try:
        return dataclasses.replace(plan, template=_with_formulas(plan.template, is_template=True))
    except (Untraceable, FitdError) as error:
        log.info("the model is not traced into a formula, for %.200r, so it is called", str(error))
        return None


def traced_plan(plan: Plan) -> Plan | None:
    """Of a single fit. The checks read the formula and search on it; the answer is still the function's."""
    if len(plan.rows) > 1 or not plan.rows[0].has_y or not plan.may_trace:
        return None
    try:
        return _with_formulas(plan, is_template=False)
    except (Untraceable, FitdError):
        return None


def _varying(expr: Expr, variable: str) -> Expr:
    """The same values, as one term that depends on x."""
    x = symbol(input_symbol(variable))
    return call("where", call("==", x, x), expr, 0.0)
