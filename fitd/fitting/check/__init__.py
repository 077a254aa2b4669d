"""What is doubtful about each solution, beyond what the solver has seen. Findings are `Doubt` bits, without words."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fitd.fitting.check.audit import check_jacobians
from fitd.fitting.check.counts import bias_of_root_sigma
from fitd.fitting.check.goodness import TOO_LARGE, TOO_SMALL, chi2_probability, follows_chi2, r_squared_by_part
from fitd.fitting.check.misfit import SLIGHT, misfit_of
from fitd.fitting.check.sampling import narrow_features
from fitd.fitting.estimates import Estimates, estimates_of
from fitd.fitting.explore.trials import Trials
from fitd.fitting.plan import Plan
from fitd.fitting.residuals.assembly import prior_data
from fitd.fitting.residuals.response import RESOLVING_BINS
from fitd.fitting.residuals.scatter import padded_with, point_counts, weighted_data
from fitd.fitting.residuals.stages import median_sizes, row_squares
from fitd.fitting.review import Review
from fitd.fitting.review.suspicion import anywhere, numbers_of
from fitd.fitting.runs.runner import Runner
from fitd.fitting.solve import Solved
from fitd.fitting.solve.errors import prior_squares
from fitd.fitting.solve.robust import final_scale, scales_of
from fitd.fitting.solve.search import rivals
from fitd.solver.solutions import Solutions
from fitd.solver.structs import Sign
from fitd.values.codes import Doubt, Note

_CLIPPED, _STRUCTURED, _STRUCTURE = int(Sign.CLIPPED), int(Sign.STRUCTURED), int(Doubt.RESIDUAL_STRUCTURE)


@dataclass(slots=True)
class Checked:
    """Arrays have an entry for each fit."""

    found: Solutions
    chi2: np.ndarray
    r_squared: np.ndarray
    findings: dict[Doubt, Any]  # where each holds: for all fits, or by fit
    estimates: Estimates
    tie_doubts: Any = None  # by fit and tie
    probability: Any = None
    rival: Any = None  # how much higher another minimum's χ² is
    concerns: dict[Doubt, Any] = field(default_factory=dict)  # further findings, by fit and free parameter
    notes: dict[Note, Any] = field(default_factory=dict)
    review: Any = None
    misfit: Any = None  # of the fits whose residuals have structure
    bias: Any = None  # from σ = √y, in errors


def _hides_its_noise(runner: Runner, found: Solutions) -> np.ndarray:
    """Coarsely rounded data can put most points exactly on the model. The median residual then hides the noise."""
    plan = runner.problem.plan
    counts, y, scale = point_counts(plan), weighted_data(plan), scales_of(plan, found)
    hides = scale < 1e-5 * np.sqrt(row_squares(y))
    if hides.any():
        largest = padded_with(0.0, abs(runner.residuals_at(found.p)), counts).max(axis=1)
        rising = np.sort(padded_with(np.nan, y, counts), axis=1)
        hides &= 2 * (1 + (np.diff(rising, axis=1) > 0).sum(axis=1)) <= counts
        hides &= largest > 1e6 * np.maximum(scale, 1e-14 * median_sizes(y, counts))
    return hides  # type: ignore[no-any-return]


def _check_ties(plan: Plan, checked: Checked, values: np.ndarray, held: Any) -> None:
    """A tie that is held is put exactly on its bound. One that cannot be held is marked."""
    checked.tie_doubts = np.zeros((len(values), len(plan.parameters.tied)), int)
    for name, (low, high) in plan.values.bounds_of_tied.items():
        tie, value = list(plan.parameters.tied).index(name), values[:, plan.parameters.names.index(name)]
        if held is not None:
            nearest = np.where(abs(value - low) < abs(value - high), low, high)
            lands = held[:, tie] & (abs(value - nearest) <= 1e-9 * (abs(nearest) + abs(checked.found.p).max(axis=1)))
            value[lands] = nearest[lands]
            checked.tie_doubts[held[:, tie], tie] = Doubt.ON_BOUND
        checked.tie_doubts[(value < low) | (value > high), tie] = Doubt.OUT_OF_BOUNDS
    for doubt in Doubt.ON_BOUND, Doubt.OUT_OF_BOUNDS:
        checked.findings[doubt] = (checked.tie_doubts == doubt).any(axis=1)


def _check_data(trials: Trials, checked: Checked) -> None:
    plan, found = trials.plan, checked.found
    fit = checked.review.columns if checked.review.first is found else numbers_of(found)
    checked.concerns |= narrow_features(plan, trials.anatomy, fit, trials.axes, found)
    if not plan.is_censored and anywhere(is_clipped := fit.signs & _CLIPPED != 0):
        checked.findings[Doubt.CLIPPED] = np.ravel(is_clipped)
    if anywhere((bias := bias_of_root_sigma(plan)) > 1):
        checked.findings[Doubt.SQRT_SIGMA], checked.bias = bias > 1, bias
    has_structure = (fit.signs & _STRUCTURED | fit.doubts & _STRUCTURE) != 0
    if not (anywhere(has_structure) and plan.rows[0].has_y):
        return
    fits = np.flatnonzero(has_structure)
    checked.found = found = found.taken(np.arange(len(found)))
    found.doubts[fits] = found.doubts[fits].astype(int) | _STRUCTURE
    if not plan.has_functions or trials.affords(fits).all():
        checked.misfit, is_slight = misfit_of(trials, found, fits), np.zeros(len(found), bool)
        is_slight[fits] = checked.misfit.share < SLIGHT
        checked.notes[Note.SLIGHT_MISFIT] = is_slight & ~checked.findings.get(Doubt.RESIDUAL_STRUCTURE, np.False_)


def check(solved: Solved, with_covariance: bool, review: Review | None) -> Checked:
    """Without a review, the request has asked for no more than the solver's own doubts and those of its statistics."""
    runner, found = solved.runners[0], solved.found
    plan, parameters = runner.problem.plan, runner.problem.plan.parameters
    estimates, first = estimates_of(parameters, found, solved.held, with_covariance), plan.rows[0]
    findings: dict[Doubt, Any] = {}
    checked = Checked(found, found.cost, found.r_squared, findings, estimates)
    if runner.problem.has_functions and runner.problem.has_derivatives and not runner.stopped:
        check_jacobians(plan, found)
    if plan.values.bounds_of_tied:
        _check_ties(plan, checked, estimates.values, solved.held)
    if plan.values.priors and not plan.absolute_sigma:  # χ² has them at their own widths
        own, solvers = (
            prior_squares(plan, found, each)[0] for each in (prior_data(plan)[1], runner.problem.tail_data[1])
        )
        checked.chi2 = found.cost - solvers + own
    if len(plan.rows) > 1 or first.is_complex or first.whitening is not None:
        checked.r_squared = r_squared_by_part(runner, found)
    if follows_chi2(plan):
        checked.probability = chi2_probability(runner, found)
        findings[Doubt.CHI2_IMPLAUSIBLE] = (checked.probability < TOO_LARGE) | (checked.probability > TOO_SMALL)
    for data, rows in zip(plan.request.data, plan.rows, strict=True):
        if data.response is not None and (data.response >= data.response.max() / 2).sum() < RESOLVING_BINS:
            findings[Doubt.RESPONSE_UNRESOLVED] = True
        if rows.omitted is not None:
            findings[Doubt.ROWS_OMITTED] = findings.get(Doubt.ROWS_OMITTED, False) | rows.omitted.any(axis=1)
    if solved.searched:
        checked.rival = rivals(solved.searched, found)
        findings[Doubt.SEVERAL_MINIMA] = checked.rival < np.inf
    if plan.request.loss != "linear" and final_scale(plan) is None:
        findings[Doubt.RESIDUAL_STRUCTURE] = _hides_its_noise(runner, found)
    if review:
        checked.review, checked.concerns, checked.notes = review, review.concerns, review.notes
        _check_data(review.trials, checked)
    return checked
