"""Compiles the loop's entry points and writes their object code to the file named on the command line."""

from __future__ import annotations

import math
import sys
from pathlib import Path

import llvmlite.binding as llvm

from fitd import native
from fitd.codes import Stop
from fitd.solver.core.attempts import clip
from fitd.solver.core.finish import finish, give_up
from fitd.solver.core.jit import compiled, entry_point
from fitd.solver.core.loop import advance
from fitd.solver.core.start import start
from fitd.solver.layout import Vector
from fitd.solver.structs import OBSERVED, WEIGHT, Action, Batch, Fit, Summary


@compiled
def _copy_exactly(source: Vector, target: Vector, size: int) -> None:
    """The caller's arrays are not padded."""
    for i in range(size):
        target[i] = source[i]


@compiled
def _load_row(fit: Fit, batch: Batch, row: int) -> None:
    problem, n = fit.problem, fit.problem.n
    _copy_exactly(batch.observed[row], problem.data[OBSERVED], problem.m)
    _copy_exactly(batch.weight[row], problem.data[WEIGHT], problem.m)
    _copy_exactly(batch.start[row], problem.start, problem.n_values)
    _copy_exactly(batch.lower[row], problem.lower, n)
    _copy_exactly(batch.upper[row], problem.upper, n)
    if batch.chain and batch.carried:
        _copy_exactly(batch.carry, fit.state.p, n)
        clip(fit)
        _copy_exactly(fit.state.p, problem.start, n)


@compiled
def _store_row(fit: Fit, batch: Batch, row: int) -> None:
    state, outcome, n = fit.state, fit.outcome, fit.problem.n
    fitted = outcome.dof > 0 or not math.isnan(outcome.offset)
    for j in range(n):
        batch.values[row][j] = state.p[j] if fitted else math.nan
        batch.errors[row][j] = math.sqrt(outcome.covariance[j][j]) if state.doubts[j] == 0 else math.nan
        batch.doubts[row][j] = state.doubts[j] if fit.problem.lower[j] < fit.problem.upper[j] else 0.0
        if batch.keep_covariance:
            _copy_exactly(outcome.covariance[j], batch.covariance[row].after(j * n), n)
    summary = batch.summary[row]
    summary[Summary.CHI2.value] = state.cost if fitted else math.nan
    summary[Summary.R_SQUARED.value] = outcome.r_squared
    summary[Summary.DOF.value] = outcome.dof
    summary[Summary.N_ROWS.value] = state.n_rows
    summary[Summary.CONVERGED.value] = outcome.converged
    summary[Summary.STOP.value] = state.stop.value
    summary[Summary.DOUBTS.value] = outcome.doubts
    summary[Summary.N_ITERATIONS.value] = state.iteration
    summary[Summary.N_EVALUATIONS.value] = state.n_evaluations
    summary[Summary.N_JACOBIANS.value] = state.n_jacobians
    summary[Summary.N_DIFFERENCE_JACOBIANS.value] = state.n_difference_jacobians
    summary[Summary.N_BROYDEN_UPDATES.value] = state.n_broyden_updates


@compiled
def _solve_batch(fit: Fit, batch: Batch) -> None:
    state = fit.state
    for row in range(batch.size):
        if batch.valid[row] != 0:
            _load_row(fit, batch, row)
            start(fit)
            advance(fit, 2**62)
            finish(fit)
        else:
            state.stop = Stop.INVALID_DATA
            state.iteration = state.n_evaluations = state.n_jacobians = state.n_rows = 0
            state.n_difference_jacobians = state.n_broyden_updates = 0
            give_up(fit)
        _store_row(fit, batch, row)
        if batch.chain and fit.outcome.converged:
            _copy_exactly(state.p, batch.carry, fit.problem.n)
            batch.carried = True


@entry_point
def _solver(action: int, fit: Fit, budget: int, batch: Batch) -> None:
    """One entry point, so that the loop is in the object code once."""
    if action == Action.START.value:
        start(fit)
    elif action == Action.ADVANCE.value:
        advance(fit, budget)
    elif action == Action.FINISH.value:
        finish(fit)
    else:
        _solve_batch(fit, batch)


def main(target: Path) -> None:
    module = llvm.parse_assembly(_solver.inspect_llvm())
    for function in module.functions:
        if function.name == _solver.native_name:
            function.name = "solver"
        elif not function.is_declaration:
            function.linkage = "internal"  # lets LLVM see that nothing raises, so nothing of Python is linked
    for variable in module.global_variables:
        if not variable.is_declaration:
            variable.linkage = "internal"
    target.write_bytes(native.compile_module(module, level=3))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
