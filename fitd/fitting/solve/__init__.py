"""From each fit's start to its minimum: one run of the solver, and those that a loss, priors, a search or ties add."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from fitd.fitting.plan import Plan
from fitd.fitting.residuals.problem import Problem
from fitd.fitting.runs.runner import Runner
from fitd.fitting.solve.errors import MOST_ROUNDS, refitted, reweigh, weigh_priors, with_scaled_errors
from fitd.fitting.solve.limits import first_noise, settle_limits, with_true_dof
from fitd.fitting.solve.robust import final_scale, first_scale, settle_scale
from fitd.fitting.solve.search import Searched, search
from fitd.fitting.solve.separable import separated
from fitd.fitting.solve.ties import hold_ties
from fitd.solver.presets import Ladder, gavin_ladder, ladder_for
from fitd.solver.solutions import Solutions
from fitd.values.options import Options

_ROUGH = Options(tolerance=0.1)


@dataclass(slots=True)
class Solved:
    found: Solutions
    first: Solutions  # of the first run, which a chain hands on
    runners: list[Runner]  # that have made the runs
    starts: np.ndarray
    searched: Searched | None = None
    free: Any = None  # the solutions without the bounds of ties
    held: Any = None  # by fit, the ties that are on a bound

    @property
    def counts(self) -> Any:
        return self.runners[0].counts if len(self.runners) == 1 else sum(each.counts for each in self.runners)


def ladder_of(problem: Problem) -> Ladder:
    plan = problem.plan
    if plan.gavin:
        data = plan.request.data[0]
        return gavin_ladder(plan.gavin, plan.rows[0].has_sigma or data.weight is not None)
    return ladder_for(plan.request.options, plan.n_parameters, problem.has_derivatives)


def scale_at_start(plan: Plan) -> Any:
    """Of a robust loss, or of the noise beside points that are only limits."""
    if plan.request.loss != "linear":
        return first_scale(plan)
    return first_noise(plan) if plan.is_censored and not plan.absolute_sigma else 1.0


def solve(runner: Runner, start: np.ndarray) -> Solved:
    """`conclude` completes it."""
    problem, plan = runner.problem, runner.problem.plan
    ladder, is_robust = ladder_of(problem), plan.request.loss != "linear"
    starts = problem.vectors(start, scale_at_start(plan))
    problem.workspace.batch.chain, problem.workspace.batch.carried = plan.is_chained, False
    # A run that only seeds the scale need not go far.
    is_rough = is_robust and final_scale(plan) is None and plan.request.options.is_default and not plan.gavin
    found = first = runner.solve(
        ladder_for(_ROUGH, plan.n_parameters, problem.has_derivatives) if is_rough else ladder, starts
    )
    problem.workspace.batch.chain = False
    if not problem.has_derivatives:
        found = separated(runner, ladder, starts, found)
    if is_robust:
        found = settle_scale(runner, ladder, found, np.arange(len(found)), is_rough)
    if plan.is_censored:
        found = settle_limits(runner, ladder, found, np.arange(len(found)))
    if plan.values.priors and not plan.absolute_sigma:
        found = weigh_priors(runner, ladder, found)
    solved = Solved(found, first, [runner], first.p if plan.is_chained else starts)
    if plan.request.options.search:
        solved.searched = search(runner, ladder, starts, found)
        solved.found = solved.searched.best
        if is_robust:
            solved.found = settle_scale(runner, ladder, solved.found, np.arange(len(found)))
    return solved


def settled(solved: Solved, fits: np.ndarray, ladder: Ladder) -> Solutions:
    """After these fits have moved to another minimum, whose scatter differs."""
    (runner,), found = solved.runners, solved.found
    plan = runner.problem.plan
    if len(fits) and plan.request.loss != "linear":
        found = settle_scale(runner, ladder, found, fits)
    if len(fits) and plan.is_censored:
        found = settle_limits(runner, ladder, found, fits)
    if len(fits) and plan.values.priors and not plan.absolute_sigma:
        found = weigh_priors(runner, ladder, found)
    if solved.searched:
        solved.searched = Searched(found, [*solved.searched.ends, solved.searched.best.brief()])
    return found


def stand_at(runner: Runner, scale: float, held: Collection[str]) -> Solutions:
    """The solution of a finished fit, whose plan starts at its result and allows no steps."""
    plan, ladder = runner.problem.plan, ladder_of(runner.problem)
    starts = runner.problem.vectors(plan.values.start, scale)
    found = runner.solve(ladder, starts)
    if plan.values.priors and not plan.absolute_sigma:
        found = weigh_priors(runner, ladder, found)
    return conclude(Solved(found, found, [runner], starts), held).found


def conclude(solved: Solved, on_bound: Collection[str] = ()) -> Solved:
    """Hold ties within their bounds, and scale the errors."""
    (runner,), starts = solved.runners, solved.starts
    plan = runner.problem.plan
    free, held = solved.found, None
    if plan.values.bounds_of_tied:
        ladder = ladder_of(runner.problem)
        held = hold_ties(runner, ladder, starts, free, on_bound)
    if held and plan.values.priors and not plan.absolute_sigma:  # a bound adds to the data's scatter
        fits = np.flatnonzero(held.on_bound.any(axis=1))
        for _ in range(MOST_ROUNDS):
            if not len(fits := reweigh(runner, held.found if held else free, fits)):
                break
            solved.found = free = refitted(runner, ladder, free, fits)
            held = hold_ties(runner, ladder, starts, free, on_bound)
    solved.free = free
    if held:
        solved.found, solved.held = held.found, held.on_bound
        solved.runners.append(held.runner)
    if plan.is_censored:
        solved.found = with_true_dof(runner, solved.found)
    if not plan.absolute_sigma and (plan.request.loss != "linear" or plan.values.priors):
        solved.found = with_scaled_errors(runner, solved.found)
    return solved
