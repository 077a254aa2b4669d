"""Runs the solver in slices of time, between which a fit can be watched, saved or stopped.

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

from fitd.codes import Stop
from fitd.engine import checkpoint as checkpoints
from fitd.engine.problem import Problem
from fitd.engine.solution import Solution, pack_solutions, unpack_solutions
from fitd.result import History, Iteration
from fitd.solver.presets import Ladder
from fitd.solver.workspace import HISTORY_WIDTH

log = logging.getLogger("fitd.engine")

Monitor = Callable[["Runner"], bool | None]
_SLICE = 0.05  # seconds between two calls of the monitor


class Runner:
    """What a monitor is given: it may read `latest` and call `checkpoint()`, and returns True to stop the fit."""

    def __init__(self, problem: Problem, monitor: Monitor | None) -> None:
        self.problem = problem
        self.done: list[Solution] = []
        self.stopped = False  # by time or by the monitor; later runs end at their start
        self._monitor = monitor
        self._asked = 0
        self._state: dict[str, np.ndarray] | None = None
        self._history: list[np.ndarray] = []
        self._began = self._looked = perf_counter()
        n, m = problem.workspace.shape.n, problem.workspace.shape.m
        self._budget = 1 + 10**7 // (m * (n + 1) * (n + 30)) if problem.is_compiled else 1

    @property
    def latest(self) -> Iteration:
        rows = next((rows for rows in reversed(self._history) if len(rows)), None)
        names = self.problem.plan.parameters.free
        return History(names, np.zeros((1, HISTORY_WIDTH + len(names))) if rows is None else rows)[-1]

    def checkpoint(self) -> bytes:
        self._history = [self._joined_history()]
        extra = {"history": self._history[0], "seconds": np.array(perf_counter() - self._began)}
        return checkpoints.pack(self.problem.workspace.saved_state() | pack_solutions(self.done) | extra)

    def resume(self, checkpoint: bytes) -> None:
        """Raises ValueError or KeyError, and changes nothing, if the checkpoint is damaged."""
        saved = checkpoints.unpack(checkpoint)
        self.problem.workspace.check(saved)
        self.done, self._state = unpack_solutions(saved), saved
        self._began -= float(saved["seconds"])

    def solve(self, ladder: Ladder, start: Any, lower: Any = None, upper: Any = None, brief: bool = False) -> Solution:
        """One run, by default within the plan's bounds."""
        self._asked += 1
        if self._asked <= len(self.done):
            return self.done[self._asked - 1]
        problem, workspace, values = self.problem, self.problem.workspace, self.problem.plan.values
        problem.place(start, values.lower if lower is None else lower, values.upper if upper is None else upper)
        workspace.use(ladder)
        if problem.is_compiled:
            self._run()
        else:
            with np.errstate(all="ignore"):  # a trial point may well overflow
                self._run()
            if problem.failure is not None:
                raise problem.failure
        solution = Solution.of(workspace, len(values.lower), None if brief else self._joined_history())
        self.done.append(solution)
        return solution

    def _run(self) -> None:
        workspace = self.problem.workspace
        state = workspace.state
        if self._state is None:
            self._history = []
            workspace.start()
        else:
            workspace.restore(self._state)
            self._history, self._state = [self._state["history"]], None
        limit = self.problem.plan.request.options.max_seconds
        while True:
            before = perf_counter()
            if not self.stopped:
                workspace.advance(self._budget)
            self._keep(workspace.take_history())
            now = perf_counter()
            if self._monitor is not None and now - self._looked >= _SLICE and self.problem.failure is None:
                self.stopped |= bool(self._monitor(self))
                self._looked = perf_counter()
            self.stopped |= limit is not None and now - self._began >= limit
            if state.stop:
                break
            if self.stopped:
                state.stop, state.stop_value, state.stop_threshold = (
                    Stop.TIME_LIMIT,
                    now - self._began,
                    limit or math.nan,
                )
                break
            self._budget = min(1 + int(self._budget * _SLICE / 2 / max(now - before, 1e-6)), 2 * self._budget, 64)
        workspace.finish()

    def _keep(self, rows: np.ndarray) -> None:
        self._history.append(rows)
        if len(self._history) > 1000:
            self._history = [self._joined_history()]
        plan = self.problem.plan
        if plan.gavin and plan.verbosity >= 2:
            for step in History(plan.parameters.free, rows):
                shown = step.params if plan.verbosity >= 3 else ""
                log.info(
                    "iteration %d: chi2/dof %.6g, lambda %.3g %s",
                    step.iteration,
                    step.reduced_chi2,
                    step.damping,
                    shown,
                )

    def _joined_history(self) -> np.ndarray:
        rows = self._history[0] if len(self._history) == 1 else np.concatenate(self._history)
        return shortened(rows, self.problem.plan.limits.max_history_values)


def shortened(history: np.ndarray, most_values: int) -> np.ndarray:
    """Without its middle, if it is too long."""
    if history.size <= most_values:
        return history
    half = max(most_values // history.shape[1] // 2, 1)
    return np.concatenate([history[:half], history[-half:]]) if len(history) > 2 * half else history
