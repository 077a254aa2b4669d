"""The solver's verdicts in words."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from fitd.codes import Doubt, Stop
from fitd.errors import name_all, name_rows
from fitd.result import FitWarning

if TYPE_CHECKING:
    from fitd.engine.solution import Solution
    from fitd.plan import Plan

# χ² is implausible outside these probabilities. A low one misleads less, so its threshold is the stricter.
TOO_LARGE, TOO_SMALL = 1e-3, 1 - 1e-6
_RESOLVING_BINS = 4  # across a response at half its height; with fewer, a spline misses its shape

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


def warning(code: Doubt, message: str, parameters: tuple[str, ...] = ()) -> FitWarning:
    return FitWarning(str(code.name).lower(), message, parameters)


def _reason(solution: Solution, gavin: bool) -> str:
    details = {"value": solution.stop_value, "threshold": solution.stop_threshold, "cost": "χ²/dof" if gavin else "χ²"}
    return _STOPS[solution.stop].format_map(details)


def stop_message(solution: Solution, gavin: bool) -> str:
    if solution.converged:
        return "Converged: " + _reason(solution, gavin)
    if solution.stop > Stop.COST_TARGET:
        return "Not converged: " + _reason(solution, gavin)
    if solution.doubts & Doubt.EVAPORATED:
        return "Not converged: χ² has levelled off, but only as a parameter ran off towards infinity"
    return f"Not converged: {_reason(solution, gavin)}, but this is no minimum"


def _of_solver(plan: Plan, solution: Solution) -> list[FitWarning]:
    found, doubts = [], Doubt(solution.doubts)
    for code, text in _OF_PARAMETERS.items():
        names = tuple(
            name for name, own in zip(plan.parameters.free, solution.parameter_doubts, strict=True) if own == code
        )
        if names and code in doubts:
            listed = name_all([*names[:12], *["more"] * (len(names) > 12)])
            found.append(warning(code, text.format(names=listed, it="it" if len(names) == 1 else "them"), names))
    if Doubt.ON_BOUND in doubts and Doubt.ON_BOUND not in solution.parameter_doubts:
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
        distance = f"; a minimum may be {solution.offset:.2g} standard errors away, or more" * (
            0.1 < solution.offset < math.inf
        )
        reason = _reason(solution, bool(plan.gavin))
        found.append(warning(Doubt.STOPPED_SHORT, f"the fit stopped short of a minimum, as {reason}{distance}"))
    if Doubt.RESIDUAL_STRUCTURE in doubts:
        message = "neighbouring residuals are correlated: the model misses something, or the noise is not independent; "
        message += "the errors are then too small"
        if solution.r_squared < 0:
            message = "a constant would fit the data better than the model does here: check the model and the start"
        found.append(warning(Doubt.RESIDUAL_STRUCTURE, message))
    return found


def _of_ties(plan: Plan, params: dict[str, Any]) -> list[FitWarning]:
    bounds = plan.parameters.bounds_of_tied
    names = tuple(name for name, (low, high) in bounds.items() if params[name] < low or params[name] > high)
    if not names:
        return []
    first, (low, high) = names[0], bounds[names[0]]
    message = f"a tie takes {first} to {params[first]:.6g}, outside the model's bounds of {low:g} to {high:g}, "
    message += "where its parameters may not mean what they should: bound those that the tie follows from"
    return [warning(Doubt.OUT_OF_BOUNDS, message, names)]


def _of_responses(plan: Plan) -> list[FitWarning]:
    for data in plan.request.data:
        if data.response is not None and (data.response >= data.response.max() / 2).sum() < _RESOLVING_BINS:
            message = f"the response is under {_RESOLVING_BINS} bins wide at half its height, "
            message += "too few to give its shape: short lifetimes may be biased; use finer bins"
            return [warning(Doubt.RESPONSE_UNRESOLVED, message)]
    return []


def warnings_of(
    plan: Plan, solution: Solution, params: dict[str, Any], probability: float, omitted: tuple[int, ...]
) -> list[FitWarning]:
    found = _of_solver(plan, solution) if solution.doubts else []
    if plan.parameters.tied:
        found += _of_ties(plan, params)
    found += _of_responses(plan)
    if probability < TOO_LARGE or probability > TOO_SMALL:
        cause = "the model does not fit, or sigma is too small" if probability < TOO_LARGE else "sigma is too large"
        if plan.request.estimator == "poisson":
            cause = (
                "the model does not fit, or y is not plain counts"
                if probability < TOO_LARGE
                else "y is not plain counts"
            )
        chance = min(probability, 1 - probability)
        message = f"χ²/dof = {solution.cost / solution.dof:.3g} is implausible (probability {chance:.1g}): {cause}"
        found.append(warning(Doubt.CHI2_IMPLAUSIBLE, message))
    if omitted:
        found.append(
            warning(
                Doubt.ROWS_OMITTED,
                f"{name_rows(omitted)} held NaN and {'was' if len(omitted) == 1 else 'were'} left out",
            )
        )
    return found
