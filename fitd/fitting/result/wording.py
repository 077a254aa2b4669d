"""A single fit's verdict and findings, in words."""

from __future__ import annotations

import math

import numpy as np

from fitd.errors import name_all, name_rows
from fitd.fitting.check import Checked
from fitd.fitting.check.goodness import TOO_LARGE
from fitd.fitting.plan import Plan
from fitd.fitting.residuals.response import RESOLVING_BINS
from fitd.solver.solutions import Verdict
from fitd.values.codes import Doubt, Note, Stop
from fitd.values.record import FitWarning

_STOPS: dict[int, str] = {
    Stop.OFFSET: "the minimum is {value:.2g} standard errors away, within {threshold:.2g}",
    Stop.PRECISION: "rounding hides any further fall of χ²",
    Stop.ANGLE: "the Bates-Watts cosine {value:.2g} is below {threshold:.2g}",
    Stop.GRADIENT: "the gradient {value:.2g} is below {threshold:.2g}",
    Stop.STEP: "the relative step {value:.2g} is below {threshold:.2g}",
    Stop.COST_CHANGE: "the relative change of χ², {value:.2g}, is below {threshold:.2g}",
    Stop.COST_TARGET: "{cost} {value:.3g} is below {threshold:.3g}",
    Stop.STALLED: "no step lowers χ² any further",
    Stop.MAX_ITERATIONS: "the limit of {threshold:.0f} iterations is reached",
    Stop.MAX_EVALUATIONS: "the limit of {threshold:.0f} model calls is reached",
    Stop.MAX_JACOBIANS: "the limit of {threshold:.0f} Jacobians is reached",
    Stop.MAX_DAMPING: "the damping {value:.2g} is above {threshold:.2g}",
    Stop.TIME_LIMIT: "time ran out after {value:.3g} s",
    Stop.NOT_FINITE: "the model is not finite at the start",
    Stop.INVALID_DATA: "the data cannot be fitted",
    Stop.MODEL_ERROR: "the model raised an error",
}
_OF_PARAMETERS = {
    Doubt.ON_BOUND: "{names} ended on a bound: no error is given, and the other errors take {it} as fixed there",
    Doubt.UNDETERMINED: "the data determine only a combination of {names}: fix one, or simplify the model",
    Doubt.NO_EFFECT: "changing {names} has no effect on the model here: check the start and the range of x",
    Doubt.EVAPORATED: "{names} ran off towards infinity: give a better start or bounds, or simplify the model",
}
_STRUCTURE = (
    "neighbouring residuals are correlated, so the model lacks something, or the noise is not independent; "
    "the errors are then too small"
)


def warning(code: Doubt | Note, message: str, parameters: tuple[str, ...] = ()) -> FitWarning:
    return FitWarning(str(code.name).lower(), message, parameters)


def listed(names: tuple[str, ...]) -> str:
    return name_all([*names[:12], *["more"] * (len(names) > 12)])


def _reason(verdict: Verdict, gavin: bool) -> str:
    details = {"value": verdict.stop_value, "threshold": verdict.stop_threshold, "cost": "χ²/dof" if gavin else "χ²"}
    return _STOPS[int(verdict.stop)].format_map(details)


def stop_message(verdict: Verdict, gavin: bool) -> str:
    if verdict.converged:
        return "Converged: " + _reason(verdict, gavin)
    if verdict.stop > Stop.COST_TARGET:
        return "Not converged: " + _reason(verdict, gavin)
    if int(verdict.doubts) & Doubt.EVAPORATED:
        return "Not converged: χ² has levelled off, but only as a parameter ran off towards infinity"
    return f"Not converged: {_reason(verdict, gavin)}, but this is no minimum"


def _of_solver(plan: Plan, verdict: Verdict, checked: Checked) -> list[FitWarning]:
    found, doubts = [], Doubt(int(verdict.doubts))
    own = dict(zip(plan.parameters.free, checked.found.parameter_doubts[0].tolist(), strict=True))
    if checked.tie_doubts is not None:
        own |= zip(plan.parameters.tied, checked.tie_doubts[0].tolist(), strict=True)
        doubts |= Doubt.ON_BOUND * bool(checked.findings[Doubt.ON_BOUND][0])
    for code, text in _OF_PARAMETERS.items():
        names = tuple(name for name in plan.parameters.names if own.get(name) == code)
        if names and code in doubts:
            if code == Doubt.UNDETERMINED and len(names) == 1:
                text = "the data do not determine {names}, as the others make up for it: fix it, or simplify the model"
            found.append(warning(code, text.format(names=listed(names), it="it" if len(names) == 1 else "them"), names))
    if Doubt.ON_BOUND in doubts and Doubt.ON_BOUND not in own.values():
        message = "the fitted rate of counts touches 0, its least value; the errors take it as fixed there"
        found.append(warning(Doubt.ON_BOUND, message))
    if Doubt.NOT_FITTED in doubts:
        found.append(
            warning(
                Doubt.NOT_FITTED, "the model's derivatives are not finite at the last point, so there are no errors"
            )
        )
    if Doubt.NO_DEGREES_OF_FREEDOM in doubts:
        rest = "nothing tests the model" if plan.absolute_sigma else "without sigma there are no errors to give"
        found.append(
            warning(
                Doubt.NO_DEGREES_OF_FREEDOM, f"there are no degrees of freedom: as many parameters as points, so {rest}"
            )
        )
    if Doubt.STOPPED_SHORT in doubts:
        distance = f"; a minimum may be {verdict.offset:.2g} standard errors away, or more" * (
            0.1 < verdict.offset < math.inf
        )
        reason = _reason(verdict, bool(plan.gavin))
        found.append(warning(Doubt.STOPPED_SHORT, f"the fit stopped short of a minimum, as {reason}{distance}"))
    if Doubt.RESIDUAL_STRUCTURE in doubts:
        message = _STRUCTURE
        if checked.misfit is not None:
            share, noises = (each.item() for each in checked.misfit)
            message = f"the model misses the data by up to {100 * share:.2g} % of the signal"
            message += f", on average {noises:.2g} times the noise" * (noises < 1e4) + ": " + _STRUCTURE
        if checked.r_squared[0] < 0:
            message = "a constant would fit the data better than the model does here: check the model and the start"
        found.append(warning(Doubt.RESIDUAL_STRUCTURE, message))
    return found


def _out_of_bounds(plan: Plan, checked: Checked) -> FitWarning:
    own = zip(plan.parameters.tied, checked.tie_doubts[0], strict=True)
    first, *_ = names = tuple(name for name, doubt in own if doubt == Doubt.OUT_OF_BOUNDS)
    value = checked.estimates.values[0, plan.parameters.names.index(first)]
    message = "a tie takes {} to {:.6g}, and the free parameters cannot bring it within its bounds of {:g} to {:g}"
    return warning(Doubt.OUT_OF_BOUNDS, message.format(first, value, *plan.values.bounds_of_tied[first]), names)


def _implausible(plan: Plan, verdict: Verdict, probability: float) -> str:
    causes = "the model does not fit, or sigma is too small", "sigma is too large"
    if plan.request.estimator == "poisson":
        causes = "the model does not fit, or y is not plain counts", "y is not plain counts"
    chance, cause = min(probability, 1 - probability), causes[probability >= TOO_LARGE]
    return f"χ²/dof = {verdict.cost / verdict.dof:.3g} is implausible (probability {chance:.1g}): {cause}"


def warnings_of(plan: Plan, verdict: Verdict, checked: Checked, omitted: tuple[int, ...]) -> list[FitWarning]:
    found = _of_solver(plan, verdict, checked) if verdict.doubts or checked.tie_doubts is not None else []
    if not checked.findings:
        return found
    holding = {code for code, holds in checked.findings.items() if np.any(holds)}
    if Doubt.OUT_OF_BOUNDS in holding:
        found.append(_out_of_bounds(plan, checked))
    messages = {
        Doubt.RESPONSE_UNRESOLVED: lambda: (
            f"the response is under {RESOLVING_BINS} bins wide at half its height, "
            "too few to give its shape: short lifetimes may be biased; use finer bins"
        ),
        Doubt.CHI2_IMPLAUSIBLE: lambda: _implausible(plan, verdict, float(checked.probability[0])),
        Doubt.ROWS_OMITTED: lambda: (
            f"{name_rows(omitted)} held NaN and {'was' if len(omitted) == 1 else 'were'} left out"
        ),
        Doubt.SEVERAL_MINIMA: lambda: (
            f"another minimum fits about as well (χ² higher by {checked.rival[0]:.2g}), "
            "which the errors do not cover; see minima"
        ),
        Doubt.RESIDUAL_STRUCTURE: lambda: (
            "most values of y repeat and lie exactly on the model, so the scatter is unknown and the errors are "
            "too small: give sigma or loss_scale"
        ),
    }
    return found + [warning(code, message()) for code, message in messages.items() if code in holding]
