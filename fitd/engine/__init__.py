"""From a plan to its result."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from fitd.codes import Doubt, Stop
from fitd.engine.audit import check_jacobians
from fitd.engine.problem import Problem
from fitd.engine.results import make_result
from fitd.engine.robust import first_scale, robust_errors, scale_warnings, settle_scale
from fitd.engine.runner import Monitor, Runner, log
from fitd.engine.search import rivals, search
from fitd.engine.solution import Solution, is_better
from fitd.engine.starts import best_start, refusal_of_start, sized
from fitd.plan import Plan
from fitd.result import FitResult, FitWarning, Minimum
from fitd.solver import library
from fitd.solver.library import is_compiled
from fitd.solver.presets import Ladder, gavin_ladder, ladder_for
from fitd.statistics.curves import curves_of, squared_correlation
from fitd.statistics.diagnosis import warning
from fitd.statistics.profile import profile_intervals

__all__ = ["is_compiled", "run", "warm_up"]


def warm_up(say: Callable[[str], None]) -> None:
    """Load the solver, compiling it if need be, so that the first fit is as quick as the next."""
    import scipy.special  # noqa: F401

    library.entry_point(say)


def ladder_of(problem: Problem) -> Ladder:
    plan = problem.plan
    if plan.gavin:
        data = plan.request.data[0]
        return gavin_ladder(plan.gavin, plan.rows[0].has_sigma or data.weight is not None)
    return ladder_for(plan.request.options, plan.n_parameters, problem.has_derivatives)


def _resume(runner: Runner, checkpoint: bytes) -> list[FitWarning]:
    try:
        runner.resume(checkpoint)
    except (ValueError, KeyError) as error:
        log.warning("the checkpoint is damaged, so the fit starts again: %s", error)
        return [warning(Doubt.CHECKPOINT_DAMAGED, f"the fit started again, as its checkpoint was damaged: {error}")]
    return []


def _separated(runner: Runner, ladder: Ladder, start: list[float], first: Solution) -> Solution:
    """A Python model that went astray gets a second run as a formula would have it, with projection."""
    plan = runner.problem.plan
    options = plan.request.options
    went_well = first.standing[1] and not first.r_squared < 0
    is_limited = (options.max_iterations, options.max_evaluations, options.max_jacobians) != (None, None, None)
    may_retry = ladder.settings.n_strategies > 1 and options.projection is not False and plan.cost_kind == "linear"
    if went_well or is_limited or not may_retry or runner.stopped or first.stop == Stop.NOT_FINITE:
        return first
    if not runner.problem.separate([np.where(np.isnan(start), first.p, start), first.p]):
        return first
    second = runner.solve(ladder, start)
    return second if is_better(second.standing, first.standing) else first


def _minimise(runner: Runner) -> tuple[Solution, tuple[Minimum, ...]]:
    problem = runner.problem
    plan, ladder = problem.plan, ladder_of(problem)
    is_robust = plan.request.loss != "linear"
    if is_robust:
        problem.constants[0] = first_scale(plan)
    start = best_start(runner)
    solution = runner.solve(ladder, start)
    if not problem.has_derivatives:
        solution = _separated(runner, ladder, start, solution)
    if is_robust:
        solution = settle_scale(runner, ladder, solution)
    minima: tuple[Minimum, ...] = ()
    if plan.request.options.search:
        solution, minima = search(runner, ladder, start, solution)
        if is_robust:
            solution = settle_scale(runner, ladder, solution)
    if solution.stop == Stop.NOT_FINITE:
        raise refusal_of_start(plan, solution.p)
    return solution, minima


def _extras(runner: Runner, solution: Solution, warnings: list[FitWarning]) -> tuple[Solution, dict[str, Any]]:
    """The fields of the result that take further calls of the model."""
    problem, fields = runner.problem, dict[str, Any]()
    plan, request = problem.plan, problem.plan.request
    if problem.has_derivatives and not problem.is_compiled and not runner.stopped:
        check_jacobians(plan, solution)
    if request.loss != "linear":
        fields["loss_scale"] = problem.constants[0]
        solution, fields["downweighted_rows"] = robust_errors(plan, solution, problem.constants[0])
        warnings += scale_warnings(plan, solution, problem.constants[0])
    if plan.values.profile:
        fields["intervals"], of_profile = profile_intervals(runner, solution)
        warnings += of_profile
    if request.curve or request.curve_x is not None:
        fields["curves"] = curves_of(plan, solution)
    if plan.gavin or "curves" in fields:
        fields["squared_correlation"] = squared_correlation(plan, solution)
    return solution, fields


def run(plan: Plan, monitor: Monitor | None = None, checkpoint: bytes | None = None) -> FitResult:
    """Fit. `monitor(runner)` is called about every 50 ms; it returns True to stop at the best point, or raises."""
    plan = sized(plan)
    request, runner = plan.request, Runner(Problem(plan), monitor)
    warnings = [] if checkpoint is None else _resume(runner, checkpoint)
    solution, minima = _minimise(runner)
    fields: dict[str, Any] = {}
    if minima:
        warnings += rivals(solution, minima)
    wants_more = request.curve or request.curve_x is not None or request.profile or request.loss != "linear"
    if wants_more or plan.gavin or not runner.problem.is_compiled:
        with np.errstate(all="ignore"):
            solution, fields = _extras(runner, solution, warnings)
    result = make_result(plan, solution, runner.done, warnings, minima=minima, **fields)
    runner.problem.workspace.give_back()
    if plan.gavin and plan.verbosity:
        log.info("%s", result.message)
    return result
