"""What Python calls: the loop, run over the fits of a batch. A single fit is a batch of one."""

from __future__ import annotations

import math

from fitd.native.jit import compiled, entry_point, reader_of, spread, store, view_of
from fitd.native.layout import LANES
from fitd.native.vectors import copy, copy_exactly
from fitd.solver.core.attempts import clip
from fitd.solver.core.factor import root_of
from fitd.solver.core.finish import finish
from fitd.solver.core.loop import advance
from fitd.solver.core.residuals import fetch
from fitd.solver.core.start import fill_in_start, measure_data, start
from fitd.solver.structs import BLOCK, KEPT_CELLS, SUMMARY_WIDTH, WEIGHT, Feed, Fit, Phase, Place, Summary
from fitd.values.codes import Stop

_feed_at, _summary_of = reader_of(Feed), view_of(Summary)


@compiled
def _load(fit: Fit) -> None:
    problem, batch = fit.problem, fit.batch
    row = int(batch.chosen[batch.done][0]) if batch.is_chosen else batch.done
    count = int(batch.counts[row][0]) if batch.is_ragged else batch.n_points
    for number in range(batch.n_feeds):
        feed = _feed_at(batch.feeds, number)
        target = feed.target.after(count if feed.place == Place.TAIL else 0)
        copy_exactly(feed.source[row], target, count if feed.place == Place.POINTS else feed.size)
    problem.m = count + batch.n_tail
    problem.padded = (problem.m + LANES - 1) // LANES * LANES
    is_kept = batch.whole or problem.padded * (problem.n + 1) <= KEPT_CELLS
    problem.block = problem.padded if is_kept else min(BLOCK, problem.padded)
    for k in range(batch.n_data_rows):  # the padding has no weight, and lies where the model is finite
        store(problem.data[k], problem.m, spread(problem.data[k][problem.m - 1] if k > WEIGHT else 0.0))


@compiled
def _take_start(fit: Fit, number: int) -> None:
    problem, batch = fit.problem, fit.batch
    if batch.n_starts > 0:
        copy_exactly(batch.starts[batch.done].after(number * problem.n_values), problem.start, problem.n_values)
    if batch.chain and batch.carried:
        copy(batch.carry, fit.state.p, problem.n)
        clip(fit)
        copy_exactly(fit.state.p, problem.start, problem.n)


@compiled
def _store(fit: Fit) -> None:
    state, outcome, batch, n = fit.state, fit.outcome, fit.batch, fit.problem.n
    row = batch.table[batch.done]
    summary = _summary_of(row)
    summary.cost, summary.converged, summary.doubts = state.cost, outcome.converged, outcome.doubts
    summary.stop, summary.stop_value, summary.stop_threshold = state.stop.value, state.stop_value, state.stop_threshold
    summary.dof, summary.offset, summary.signs = outcome.dof, outcome.offset, outcome.signs
    summary.r_squared, summary.variance = outcome.r_squared, outcome.variance
    summary.n_iterations, summary.n_evaluations = state.iteration, state.n_evaluations
    summary.n_jacobians, summary.n_difference_jacobians = state.n_jacobians, state.n_difference_jacobians
    summary.n_broyden_updates = state.n_broyden_updates
    copy_exactly(state.p, row.after(SUMMARY_WIDTH), fit.problem.n_values)
    row = row.after(SUMMARY_WIDTH + fit.problem.n_values)
    for j in range(n):
        row[j] = math.sqrt(outcome.covariance[j][j])
        row[n + j] = state.doubts[j]
    if batch.with_matrices:
        for j in range(n):
            copy_exactly(outcome.covariance[j], row.after((2 + j) * n), n)
        root_of(state.free, n, outcome.variance, row.after((2 + n) * n), fit.work.solution)


@entry_point
def solve(fit: Fit, budget: int) -> None:
    """Go on for up to `budget` iterations, or until the history is full. The state can be saved between two calls."""
    batch = fit.batch
    while batch.done < batch.size:
        if batch.phase != Phase.RUNNING:
            _load(fit)
            _take_start(fit, 0)
            measure_data(fit)
            if batch.phase == Phase.WAITING:
                start(fit)
            batch.phase = Phase.RUNNING
        budget -= advance(fit, budget)
        if fit.state.stop == Stop.RUNNING:
            return
        finish(fit)
        _store(fit)
        if batch.chain and fit.outcome.converged:
            copy(fit.state.p, batch.carry, fit.problem.n)
            batch.carried = True
        batch.done += 1
        batch.phase = Phase.WAITING
        budget -= 1


@entry_point
def scan(fit: Fit, budget: int) -> None:
    """Of each fit's starts, put the best and its cost in the table. Its linear parameters are solved for."""
    batch, size = fit.batch, fit.problem.n_values
    while batch.done < batch.size and budget > 0:
        _load(fit)
        fit.work.failed = False
        row, least = batch.table[batch.done], math.inf
        for number in range(max(batch.n_starts, 1)):
            _take_start(fit, number)
            cost = fill_in_start(fit, True)
            if cost < least or number == 0:
                least = cost
                copy_exactly(fit.state.p, row.after(SUMMARY_WIDTH), size)
        _summary_of(row).cost = least
        batch.done += 1
        budget -= batch.n_starts + 1


@entry_point
def residuals(fit: Fit) -> None:
    """Fill each row of the table with the residuals at that fit's start. The basis has them without the loss."""
    problem, batch = fit.problem, fit.batch
    fit.work.failed = False
    while batch.done < batch.size:
        _load(fit)
        copy_exactly(batch.starts[batch.done], fit.work.trial, problem.n_values)
        first = 0
        while first < problem.m:
            count = min(fetch(fit, problem.basis, fit.work.trial, first, fit.work.basis_rows), problem.m - first)
            copy_exactly(fit.work.basis_rows[problem.n_linear], batch.table[batch.done].after(first), count)
            first += problem.block
        batch.done += 1


ENTRY_POINTS = solve, scan, residuals
