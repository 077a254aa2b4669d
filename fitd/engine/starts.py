"""Where a fit begins, and what to say when it cannot."""

from __future__ import annotations

import numpy as np

from fitd.codes import Stop
from fitd.engine.assembly import evaluator_of
from fitd.engine.evaluators import FunctionEvaluator, Points
from fitd.engine.operands import operands, real_form
from fitd.engine.runner import Runner
from fitd.engine.solution import is_better
from fitd.errors import InvalidRequest, name_rows
from fitd.models.interpret import first_non_finite
from fitd.plan import Plan, make_plan
from fitd.solver.presets import scouting_ladder


def best_start(runner: Runner) -> list[float]:
    """The start as given or guessed. Of several guesses, where the best one's short descent ends."""
    plan = runner.problem.plan
    if not plan.needs_guess:
        return plan.values.start
    from fitd.engine.guessing import candidates

    starts = candidates(plan)[:, 0].tolist()
    if len(starts) == 1:
        return starts[0]  # type: ignore[no-any-return]
    ladder = scouting_ladder(plan.request.options, plan.n_parameters)
    best, *others = (runner.solve(ladder, start, brief=True) for start in starts)
    for other in others:
        if is_better(other.standing, best.standing):
            best = other
    return starts[0] if best.stop == Stop.NOT_FINITE else best.p.tolist()  # type: ignore[no-any-return]


def sized(plan: Plan) -> Plan:
    """Call each function that returns residuals once, to learn their number."""
    plan.n_side_calls = 0
    zeros = {}
    for number, rows in enumerate(plan.rows):
        if not rows.has_size:
            evaluator = FunctionEvaluator(plan, plan.bindings[number], Points((), rows.inputs, {}, None, False))
            with np.errstate(all="ignore"):
                residuals = evaluator.raw(np.array(plan.values.start))
            zeros[number] = np.zeros(residuals.shape, complex if residuals.dtype.kind == "c" else float)
    if zeros:
        plan = make_plan(plan.request, plan.registry, plan.limits, zeros)
        plan.n_side_calls = len(zeros)
    return plan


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
