"""Runs the solver in slices of time, between which fits can be watched or stopped, and a single one saved.

A fit may take several runs: a search, a robust scale, a profile. A checkpoint holds the finished runs' solutions
and the current run's state. On resuming, the same code asks for the same runs, and gets the finished ones at once.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

from fitd.fitting.residuals.problem import Problem
from fitd.fitting.residuals.scatter import above_limits
from fitd.fitting.runs import checkpoint as checkpoints
from fitd.fitting.runs.upgrade import add_signs, upgraded
from fitd.solver.presets import Ladder
from fitd.solver.solutions import Solutions
from fitd.solver.structs import Phase
from fitd.solver.workspace import HISTORY_WIDTH
from fitd.values.codes import Stop
from fitd.values.record import History, Iteration

log = logging.getLogger("fitd.engine")

Monitor = Callable[["Runner"], bool | None]
SLICE = 0.05  # seconds between two calls of the monitor
MOST_ITERATIONS = 10**6  # between two looks at the clock


class Runner:
    """What a monitor is given: it may read `latest` and call `checkpoint()`, and returns True to stop the fit.

    Only if it is `alone`, as the runner of a single fit is, does it keep histories and finished runs.
    """

    def __init__(self, problem: Problem, monitor: Monitor | None, alone: bool = False) -> None:
        self.problem, self.alone = problem, alone
        self.done: list[Solutions] = []
        self.counts: Any = None  # for each fit, the sums of `Solutions.counts`
        self._main, self._monitor, self._stopped = self, monitor, False
        self._asked = 0
        self._saved: Any = None  # a checkpoint whose current run has not been taken up yet
        self._is_running = False
        self._history: list[np.ndarray] = []
        self._began = self._looked = perf_counter()
        n, m = problem.workspace.shape.n, problem.workspace.shape.m
        self._is_uneven = any([binding.systems for binding in problem.plan.bindings])  # in the time of an iteration
        self._budget = (
            1 if problem.has_functions or self._is_uneven else 1 + 10 ** (7 if alone else 8) // (m * (n + 1) * (n + 30))
        )

    def beside(self, problem: Problem, alone: bool = False) -> Runner:
        """For runs on another problem, under the same monitor and clock. On resuming they are simply done again."""
        other = Runner(problem, None, alone)
        other._main = self._main
        return other

    @property
    def stopped(self) -> bool:
        """By time or by the monitor. Later runs end at their start."""
        return self._main._stopped

    @property
    def latest(self) -> Iteration:
        rows = next((rows for rows in reversed(self._history) if len(rows)), None)
        names = self.problem.plan.parameters.free
        return History(names, np.zeros((1, HISTORY_WIDTH + len(names))) if rows is None else rows)[-1]

    def checkpoint(self) -> bytes:
        workspace, state = self.problem.workspace, self._saved or {}
        if self._is_running:
            self._history = [self._joined_history()]
            state = workspace.saved_state() | {"history": self._history[0]}
        extra = {"seconds": np.array(perf_counter() - self._began), "n_values": np.array(workspace.shape.n_values)}
        return checkpoints.pack(state | checkpoints.pack_solutions(self.done) | extra)

    def resume(self, checkpoint: bytes) -> None:
        """Raises ValueError or KeyError, and changes nothing, if the checkpoint is damaged."""
        saved, workspace, plan = checkpoints.unpack(checkpoint), self.problem.workspace, self.problem.plan
        state = {name: saved[name] for name in saved if name.startswith(("state.", "problem.", "history"))}
        if state or saved["n_values"] != workspace.shape.n_values:
            workspace.check(state)
        done = checkpoints.unpack_solutions(saved, plan.n_parameters, workspace.shape.n_values)
        if "runs.table" in saved and "runs.summary_width" not in saved:
            add_signs(done)
        if "n_values" not in saved:
            done, state = upgraded(saved, state, plan, workspace.shape.n_values)
        self.done, self._saved = done, state or None
        self._began -= float(saved["seconds"])

    def solve(
        self,
        ladder: Ladder,
        starts: np.ndarray,
        chosen: np.ndarray | None = None,
        brief: bool = False,
    ) -> Solutions:
        """One run of each fit, or of those `chosen`. A brief one has no history and no matrices."""
        self._asked += 1
        if self._asked <= len(self.done):
            found, size = self.done[self._asked - 1], len(self.problem.plan.parameters.vector)
            found.p[:, size:] = starts[:, size:]  # the constants, which 0.1.0 did not save
        else:
            found = self._run(ladder, starts, chosen, brief)
        self.add_counts(found.counts, chosen)
        return found

    def add_counts(self, counts: np.ndarray, chosen: np.ndarray | None) -> None:
        if chosen is None:
            self.counts = counts if self.counts is None else self.counts + counts
            return
        fits = self.problem.plan.n_fits
        added = np.column_stack([np.bincount(chosen, column, fits) for column in counts.T])
        self.counts = added if self.counts is None else self.counts + added

    def scan(self, starts: np.ndarray, chosen: np.ndarray | None = None) -> Solutions:
        """Of the starts in each row, the best. Only its `p` and its `cost` are filled in."""
        workspace = self.problem.workspace
        found = workspace.begin(starts, self._fits(chosen), chosen, False, False)
        while not workspace.advance(found, self._budget, scan=True):
            self._main._look()
        return found

    def residuals_at(self, p: np.ndarray, chosen: np.ndarray | None = None, past_limits: bool = False) -> np.ndarray:
        """Weighted, model less data. Above a point that is only a lower limit, they are 0 unless `past_limits`."""
        self.problem.plan.side_calls[0] += self.problem.has_functions
        residuals = self.problem.workspace.residuals_at(p, self._fits(chosen), chosen)
        self._raise_failure()
        if self.problem.plan.is_censored and not past_limits:
            own = residuals[:, : self.problem.plan.n_points]
            own[(above_limits(self.problem.plan, chosen) >= 0) & (own > 0)] = 0.0
        return residuals

    def _fits(self, chosen: np.ndarray | None) -> int:
        return self.problem.plan.n_fits if chosen is None else len(chosen)

    def _raise_failure(self) -> None:
        if self.problem.assembly is not None and self.problem.workspace.work.failed:
            self.problem.assembly.terms.raise_failure()

    def _run(self, ladder: Ladder, starts: np.ndarray, chosen: Any, brief: bool) -> Solutions:
        workspace, plan = self.problem.workspace, self.problem.plan
        matrices = not brief and (self.alone or plan.wants_matrices)
        workspace.use(ladder)
        found = workspace.begin(starts, self._fits(chosen), chosen, matrices, self.alone)
        self._history = []
        if self._saved is not None:
            workspace.restore(self._saved)
            self._history, self._saved = [self._saved["history"]], None
        self._is_running = True
        self._advance(found)
        self._is_running = False
        if self.alone:
            found.history = None if brief else self._joined_history()
            self.done.append(found)
        self._main._look()
        return found

    def _advance(self, found: Solutions) -> None:
        workspace, main = self.problem.workspace, self._main
        limit, fit, since = main.problem.plan.request.options.max_seconds, -1, 0.0
        while True:
            before = perf_counter()
            is_whole = workspace.advance(found, 0 if main._stopped else min(self._budget, MOST_ITERATIONS))
            self._raise_failure()
            if self.alone:
                self._keep(workspace.take_history())
            if is_whole:
                return
            most = 64 if self.alone else MOST_ITERATIONS  # a full history ends a slice early
            most = (1 if self.alone else 100) if self._is_uneven else most
            self._budget = min(
                1 + int(self._budget * SLICE / 2 / max(perf_counter() - before, 1e-6)), 2 * self._budget, most
            )
            main._look()
            if workspace.batch.done != fit:  # in a batch, each fit has the time limit to itself
                fit, since = workspace.batch.done, perf_counter()
            seconds = perf_counter() - (main._began if main._stopped else since)
            if workspace.batch.phase == Phase.RUNNING and (main._stopped or (limit is not None and seconds >= limit)):
                state = workspace.state
                state.stop, state.stop_value, state.stop_threshold = Stop.TIME_LIMIT, seconds, limit or math.nan

    def _look(self) -> None:
        now, limit = perf_counter(), self.problem.plan.request.options.max_seconds
        if self._monitor is not None and now - self._looked >= SLICE:
            self._stopped |= bool(self._monitor(self))
            self._looked = perf_counter()
        self._stopped |= limit is not None and now - self._began >= limit and self.problem.plan.n_fits == 1

    def _keep(self, rows: np.ndarray) -> None:
        self._history.append(rows)
        if len(self._history) > 1000:
            self._history = [self._joined_history()]
        plan = self.problem.plan
        if plan.gavin and plan.verbosity >= 2:
            for step in History(plan.parameters.free, rows):
                shown = step.params if plan.verbosity >= 3 else ""
                message = "iteration %d: chi2/dof %.6g, lambda %.3g %s"
                log.info(message, step.iteration, step.reduced_chi2, step.damping, shown)

    def _joined_history(self) -> np.ndarray:
        rows = self._history[0] if len(self._history) == 1 else np.concatenate(self._history)
        return shortened(rows, self.problem.plan.limits.max_history_values)


def shortened(history: np.ndarray, most_values: int) -> np.ndarray:
    """Without its middle, if it is too long."""
    if history.size <= most_values:
        return history
    half = max(most_values // history.shape[1] // 2, 1)
    return np.concatenate([history[:half], history[-half:]]) if len(history) > 2 * half else history
