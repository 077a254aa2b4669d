"""From a plan to its result."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fitd.codes import Doubt, Stop
from fitd.engine.problem import Problem
from fitd.engine.results import make_result
from fitd.engine.runner import Monitor, Runner, log
from fitd.engine.search import rivals, search
from fitd.engine.starts import first_start, refusal_of_start, sized
from fitd.plan import Plan
from fitd.result import FitResult, Minimum
from fitd.solver import library
from fitd.solver.library import is_compiled
from fitd.solver.presets import Ladder, gavin_ladder, ladder_for
from fitd.statistics.curves import curves_of, squared_correlation
from fitd.statistics.diagnosis import warning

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


def run(plan: Plan, monitor: Monitor | None = None, checkpoint: bytes | None = None) -> FitResult:
    """Fit. `monitor(runner)` is called about every 50 ms; it returns True to stop at the best point, or raises."""
    plan, n_probes = sized(plan)
    request, problem = plan.request, Problem(plan)
    runner, ladder, warnings = Runner(problem, monitor), ladder_of(problem), []
    if checkpoint is not None:
        try:
            runner.resume(checkpoint)
        except (ValueError, KeyError) as error:
            log.warning("the checkpoint is damaged, so the fit starts again: %s", error)
            warnings.append(
                warning(Doubt.CHECKPOINT_DAMAGED, f"the fit started again, as its checkpoint was damaged: {error}")
            )
    start = first_start(plan)
    solution = runner.solve(ladder, start)
    minima: tuple[Minimum, ...] = ()
    if request.options.search:
        solution, minima = search(runner, ladder, start, solution)
        warnings += rivals(solution, minima)
    if solution.stop == Stop.NOT_FINITE:
        raise refusal_of_start(plan, solution.p)
    result = make_result(plan, solution, runner.done, warnings)
    result.minima = minima
    result.n_evaluations += n_probes
    if request.curve or request.curve_x is not None:
        with np.errstate(all="ignore"):
            result.curves = curves_of(plan, solution)
    if result.curves or plan.gavin:
        result.squared_correlation = squared_correlation(plan, solution)
    if plan.verbosity:
        log.info("%s", result.message)
    return result
