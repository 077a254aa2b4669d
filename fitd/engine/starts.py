"""Where a fit begins, and what to say when it cannot."""

from __future__ import annotations

import numpy as np

from fitd.engine.assembly import evaluator_of
from fitd.engine.evaluators import FunctionEvaluator, Points
from fitd.engine.operands import operands, real_form
from fitd.errors import InvalidRequest, name_rows
from fitd.models.interpret import first_non_finite
from fitd.plan import Plan, make_plan


def first_start(plan: Plan) -> list[float]:
    return plan.values.start


def sized(plan: Plan) -> tuple[Plan, int]:
    """Call each function that returns residuals once, to learn their number. Gives the plan, and the calls made."""
    unsized = [number for number, rows in enumerate(plan.rows) if not rows.has_size]
    if not unsized:
        return plan, 0
    zeros = {}
    for number in unsized:
        evaluator = FunctionEvaluator(
            plan.parameters, plan.bindings[number], Points((), plan.rows[number].inputs, {}, None, False)
        )
        with np.errstate(all="ignore"):
            residuals = evaluator.raw(np.array(plan.values.start))
        zeros[number] = np.zeros(residuals.shape, complex if residuals.dtype.kind == "c" else float)
    return make_plan(plan.request, plan.registry, plan.limits, zeros), len(zeros)


def refusal_of_start(plan: Plan, p: np.ndarray) -> InvalidRequest:
    """Names the rows, and in a formula the term, that keep the fit from starting."""
    named = dict(zip(plan.parameters.vector, p.tolist(), strict=True))
    at = ", ".join(f"{name}={value:.6g}" for name, value in list(named.items())[:12])
    for number, (binding, rows) in enumerate(zip(plan.bindings, plan.rows, strict=True)):
        with np.errstate(all="ignore"):
            values = evaluator_of(plan, number).values(p)
        wrong, cause = np.flatnonzero(~np.isfinite(values)), "the model is not finite"
        if len(wrong) and not binding.functions and plan.request.data[number].response is None:
            constants, columns = operands(binding, rows.inputs, rows.columns, len(rows.y), rows.is_complex)
            here = named | constants | {name: float(column[wrong[0]]) for name, column in columns.items()}
            term = first_non_finite(real_form(plan.parameters.model(binding, rows.complex_inputs)), here)
            cause = f"{term.replace('@', '')} is not finite"
        elif not len(wrong) and plan.request.estimator == "poisson":
            wrong = np.flatnonzero((values < 0) | ((values < 1e-300) & (rows.y > 0)))
            cause = "the model expects no counts, or fewer,"
        if len(wrong):
            where = name_rows(rows.source_rows(np.unique(wrong % len(rows.y))))
            of = f" of data set {number}" * (len(plan.rows) > 1)
            return InvalidRequest(f"start: {cause} in {where}{of} at {at}; give another start", "start")
    return InvalidRequest(f"start: χ² or the model's derivatives overflow at {at}; give another start", "start")
