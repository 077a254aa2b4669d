"""What to say when a fit cannot begin."""

from __future__ import annotations

import numpy as np

from fitd.errors import InvalidRequest, name_rows
from fitd.fitting.plan import Plan
from fitd.fitting.residuals.operands import operands, real_form
from fitd.fitting.residuals.probe import Probe
from fitd.formulas.interpret import first_non_finite


def refusal_of_start(plan: Plan, p: np.ndarray) -> InvalidRequest:
    """Names the rows, and in a formula the term, that keep the fit from starting."""
    named = dict(zip(plan.parameters.vector, p.tolist(), strict=False))
    at = ", ".join(f"{name}={value:.6g}" for name, value in list(named.items())[:12])
    for number, (binding, rows) in enumerate(zip(plan.bindings, plan.rows, strict=True)):
        values = Probe.of_model(plan, number).values(p)
        wrong, cause = np.flatnonzero(~np.isfinite(values)), "the model is not finite"
        if len(wrong) and binding.systems:
            steps = f"{plan.limits.max_integration_steps:,} steps, or fewer for a large system"
            cause = f"the equations cannot be integrated (a state or a rate is not finite, or {steps}, do not suffice)"
        elif len(wrong) and not binding.functions and plan.request.data[number].response is None:
            constants, columns = operands(binding, rows)
            here = named | constants | {name: float(column[0, wrong[0]]) for name, column in columns.items()}
            term = first_non_finite(
                real_form(plan.parameters.model(binding, rows.complex_inputs), rows.is_complex), here
            )
            cause = f"{term.replace('@', '')} is not finite"
        elif not len(wrong) and plan.request.estimator == "poisson":
            wrong = np.flatnonzero((values < 0) | ((values < 1e-300) & (rows.y[0] > 0)))
            cause = "the model expects no counts, or fewer,"
        if len(wrong):
            where = name_rows(rows.source_rows(np.unique(wrong % rows.size)))
            of = f" of data set {number}" * (len(plan.rows) > 1)
            return InvalidRequest(f"start: {cause} in {where}{of} at {at}; give another start", "start")
    return InvalidRequest(f"start: χ² or the model's derivatives overflow at {at}; give another start", "start")
