"""Start, solve, check and result: the steps after the plan, for one fit and for many alike."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from fitd.fitting.anatomy import anatomy_of
from fitd.fitting.anatomy.axes import Axes
from fitd.fitting.check import Checked, check
from fitd.fitting.explore.trials import Trials
from fitd.fitting.plan import Plan, make_plan
from fitd.fitting.residuals.functions import FunctionEvaluator
from fitd.fitting.residuals.problem import Problem
from fitd.fitting.residuals.stages import STAGES
from fitd.fitting.result.single import fit_record
from fitd.fitting.result.wording import warning
from fitd.fitting.review import review
from fitd.fitting.review.suspicion import telling_share
from fitd.fitting.runs.runner import Monitor, Runner, log
from fitd.fitting.solve import Solved, conclude, scale_at_start, solve
from fitd.fitting.start.guessing import starts_of
from fitd.fitting.start.refusal import refusal_of_start
from fitd.fitting.start.seeking import sought
from fitd.models.guessing.features import FEATURES
from fitd.solver.workspace import SOLVER
from fitd.values.codes import Doubt, Stop
from fitd.values.record import FitRecord, FitWarning

_UNITS = SOLVER, STAGES, FEATURES


def is_compiled() -> bool:
    return all(unit.is_compiled() for unit in _UNITS)


def warm_up(say: Callable[[str], None]) -> None:
    """Load the machine code, compiling it if need be, so that the first fit is as quick as the next."""
    import scipy.special  # noqa: F401

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda unit: unit.load(say), _UNITS))


def steps(runner: Runner, with_covariance: bool, may_put_off: bool = False) -> tuple[Solved, Checked]:
    """The caller silences numpy's warnings: a fit that fails has NaN for its numbers."""
    plan, problem = runner.problem.plan, runner.problem.workspace.problem
    start, needs_search = starts_of(runner), plan.needs_search
    trials = Trials(runner, anatomy_of(plan), Axes(plan)) if plan.is_checked or needs_search else None
    if trials and needs_search:
        start = sought(trials, start, scale_at_start(plan))
    if trials and plan.is_checked:
        problem.is_checked = True
        if trials.anatomy.features and plan.may_look_again and trials.is_ample:
            problem.second_look = telling_share(trials.anatomy)
    solved = solve(runner, start)
    if runner.alone and solved.found.verdict().stop == Stop.NOT_FINITE:
        raise refusal_of_start(runner.problem.plan, solved.found.p[0])
    reviewed = review(solved, trials, start, may_put_off) if trials and plan.is_checked else None
    return conclude(solved), check(solved, with_covariance, reviewed)


def sized(plan: Plan) -> Plan:
    """Call each function that returns residuals once, to learn their number."""
    plan.side_calls[0], zeros = 0, {}
    for number, rows in enumerate(plan.rows):
        if not rows.size:
            with np.errstate(all="ignore"):
                residuals = FunctionEvaluator(plan, plan.bindings[number], rows).raw(plan.values.start[0])
            zeros[number] = np.zeros(residuals.shape, complex if residuals.dtype.kind == "c" else float)
    if zeros:
        plan = make_plan(plan.request, plan.registry, plan.limits, zeros)
        plan.side_calls[0] = len(zeros)
    return plan


def _resume(runner: Runner, checkpoint: bytes) -> list[FitWarning]:
    try:
        runner.resume(checkpoint)
    except (ValueError, KeyError) as error:
        log.warning("the checkpoint is damaged, so the fit starts again: %s", error)
        return [warning(Doubt.CHECKPOINT_DAMAGED, f"the fit started again, as its checkpoint was damaged: {error}")]
    return []


@np.errstate(all="ignore")
def run(plan: Plan, monitor: Monitor | None = None, checkpoint: bytes | None = None) -> FitRecord:
    """One fit. `monitor(runner)` is called about every 50 ms; it returns True to stop at the best point, or raises."""
    runner = Runner(Problem(sized(plan) if plan.has_functions else plan), monitor, alone=True)
    notes = [] if checkpoint is None else _resume(runner, checkpoint)
    solved, checked = steps(runner, with_covariance=True)
    record = fit_record(solved, checked, notes)
    runner.problem.workspace.give_back()
    if plan.gavin and plan.verbosity:
        log.info("%s", record.message)
    return record
