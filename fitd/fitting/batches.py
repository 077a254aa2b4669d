"""Takes the rows of a batch through the steps, a slab at a time and on any number of threads.

A row's bits owe nothing to its slab or its thread: it gets the very steps that it would get alone.
"""

from __future__ import annotations

import functools
import itertools
import math
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from time import perf_counter
from typing import Any

import numpy as np

from fitd.errors import InvalidRequest, ModelError
from fitd.fitting.pipeline import steps
from fitd.fitting.plan import Plan
from fitd.fitting.plan.batch import BatchPlan
from fitd.fitting.plan.traced import traced
from fitd.fitting.residuals.problem import Problem
from fitd.fitting.result.columns import fill_in
from fitd.fitting.runs.runner import SLICE, Runner, log
from fitd.fitting.trial_calls import agree, settle_x
from fitd.values.batch_record import BatchRecord, mark_unfitted
from fitd.values.codes import Stop
from fitd.values.request import BatchRows

Monitor = Callable[[int], object]
Slab = slice | np.ndarray
_MOST_VALUES, _LEAST_VALUES = 2**18, 2**13  # in a slab: enough to hide Python's part, and no more than suits the cache
_SLABS_FOR_EACH = 3  # thread, at least


@functools.cache
def _keep_freed_memory() -> None:
    """Once glibc has freed a block this large, it stops giving a slab's arrays back to the system after each."""
    np.empty(4_000_000)


class _Abandoned(Exception):
    """Ends a thread's slab, once the calling thread has an exception to raise."""


class BatchSolver:
    """Rows may come in several calls. In a chain, `previous` holds the values that the next fit starts from."""

    def __init__(self, plan: BatchPlan, previous: np.ndarray | None = None) -> None:
        self._plan, self.previous = plan, previous
        self._traced: BatchPlan | None = None
        self._is_new, self._has_logged = True, False

    def solve(self, rows: BatchRows, monitor: Monitor | None = None, workers: int = 1) -> BatchRecord:
        """`monitor(rows done)` is called about every 50 ms, in this thread, and may raise to abandon the rows."""
        self._plan.check(rows)
        if self._is_new and self._plan.template.has_functions:
            self._plan = settle_x(self._plan, rows)
            self._traced = traced(self._plan)
        is_first, self._is_new = self._is_new, False
        if self._traced is not None:
            previous, record = self.previous, _Pass(self, self._traced, rows, monitor).run(workers)
            if agree(self._plan, self._traced, rows, record, thoroughly=is_first):
                return record
            log.info("the model's function and its traced formula disagree, so the function is called")
            self._traced, self.previous = None, previous
        return _Pass(self, self._plan, rows, monitor).run(workers)

    def note(self, error: ModelError) -> None:
        if not self._has_logged:
            log.warning("a row of the batch failed, and others may: %s", error)
        self._has_logged = True


class _Pass:
    """Some rows, under one plan."""

    def __init__(self, solver: BatchSolver, plan: BatchPlan, rows: BatchRows, monitor: Monitor | None) -> None:
        self._solver, self._plan, self._rows, self._monitor = solver, plan, rows, monitor
        template, parameters = plan.template, plan.template.parameters
        self._out = plan.empty_record(len(rows))
        # A chain's next start must be known before its slab is, unless the first run alone decides it.
        guesses_fixed = not set(parameters.fixed).isdisjoint(template.values.unstarted)
        self._one_by_one = template.has_functions or (
            plan.request.chain and bool(template.request.options.search or guesses_fixed)
        )
        self._put_off: list[np.ndarray] | None = None  # rows that need a review, where they are few in their slab
        self._lock, self._done, self._looked = threading.Lock(), 0, perf_counter()

    def _slabs(self, workers: int) -> list[slice]:
        fits, template = len(self._rows), self._plan.template
        n = len(template.parameters.names)
        values = max(template.n_points, 2 * n * n, (template.request.options.search or 0) * (n + 5) // 4)
        if self._one_by_one:
            return [slice(row, row + 1) for row in range(fits)]
        count = math.ceil(fits * values / _MOST_VALUES)
        if workers > 1 and fits * values > _LEAST_VALUES:  # equal shares, in parts that even out the threads' luck
            count = min(
                max(math.ceil(count / workers), _SLABS_FOR_EACH) * workers, math.ceil(fits * values / _LEAST_VALUES)
            )
        return [
            slice(*ends) for ends in itertools.pairwise(np.linspace(0, fits, min(count, fits) + 1, dtype=int).tolist())
        ]

    def run(self, workers: int) -> BatchRecord:
        workers = 1 if self._one_by_one or self._plan.request.chain else workers
        slabs = self._slabs(workers)
        _keep_freed_memory()
        put_off = self._put_off = [] if len(slabs) > 1 and not self._plan.request.chain else None
        self._solve_all(slabs, workers)
        if put_off:
            rows, self._put_off = np.sort(np.concatenate(put_off)), None
            self._solve_all(np.array_split(rows, math.ceil(len(rows) / (slabs[0].stop - slabs[0].start))), workers)
        return self._out

    def _solve_all(self, slabs: Sequence[Slab], workers: int) -> None:
        if workers == 1 or len(slabs) == 1:
            for slab in slabs:
                self._solve(slab, self._look)
                self._look()
            return
        abandoned = threading.Event()

        def give_up(_: object) -> None:
            if abandoned.is_set():
                raise _Abandoned

        with ThreadPoolExecutor(min(workers, len(slabs)), "fitd") as pool:
            try:
                pending = {pool.submit(self._solve, slab, give_up) for slab in slabs}
                while pending:
                    ended, pending = wait(pending, SLICE, FIRST_EXCEPTION)
                    for future in ended:
                        future.result()
                    self._look()
            finally:
                abandoned.set()
                pool.shutdown(cancel_futures=True)

    def _look(self, _: object = None) -> None:
        if self._monitor is not None and perf_counter() - self._looked >= SLICE:
            self._monitor(self._done)
            self._looked = perf_counter()

    def _solve(self, slab: Slab, look: Any) -> None:
        own = np.arange(slab.start, slab.stop) if isinstance(slab, slice) else slab
        with np.errstate(all="ignore"):
            is_valid = np.zeros(len(own), bool)
            for numbers, plan in self._plan.parts(self._rows[slab]):
                is_valid[numbers] = True
                rows = slab if len(numbers) == len(own) else own[numbers]
                try:
                    self._fit(plan, rows, look)
                except (InvalidRequest, ModelError) as error:  # from Python code: a model, or its guess
                    if len(numbers) == 1:
                        self._mark(rows, error)
                    for row in own[numbers].tolist() if len(numbers) > 1 else ():
                        self._solve(slice(row, row + 1), look)
                        with self._lock:
                            self._done -= 1
        if not is_valid.all():
            mark_unfitted(self._out, own[~is_valid], Stop.INVALID_DATA)
        with self._lock:
            self._done += len(own)

    def _mark(self, rows: Any, error: Exception) -> None:
        mark_unfitted(self._out, rows, Stop.MODEL_ERROR if isinstance(error, ModelError) else Stop.NOT_FINITE)
        if isinstance(error, ModelError):
            self._solver.note(error)

    def _fit(self, plan: Plan, rows: Any, look: Any) -> None:
        chain, out = self._plan.request.chain, self._out
        plan.is_chained = chain
        if chain and self._solver.previous is not None:
            _start_from(plan, self._solver.previous)
        runner = Runner(Problem(plan), look)
        solved, checked = steps(runner, out.covariance is not None, self._put_off is not None)
        if self._put_off is not None and checked.review and (later := checked.review.put_off) is not None:
            runner.add_counts(-runner.counts[later], later)
            with self._lock:
                self._put_off.append(np.r_[rows][later])
                self._done -= len(later)
        differences, updates = fill_in(out, rows, solved, checked)
        runner.problem.workspace.give_back()
        with self._lock:
            out.n_difference_jacobians += differences
            out.n_broyden_updates += updates
        handed_on = solved.found if self._one_by_one else solved.first
        if chain and handed_on.converged.any():
            last = np.flatnonzero(handed_on.converged)[-1]
            self._solver.previous = out.values[rows][last].copy()
            self._solver.previous[_free_places(plan)] = handed_on.p[last, : handed_on.n]


def _free_places(plan: Plan) -> list[int]:
    return [plan.parameters.names.index(name) for name in plan.parameters.free]


def _start_from(plan: Plan, previous: np.ndarray) -> None:
    values, n = plan.values, plan.n_parameters
    values.before_chain = values.start
    values.start = np.broadcast_to(values.start, (plan.n_fits, values.start.shape[1])).copy()
    values.start[:, :n] = previous[_free_places(plan)].clip(values.lower[:, :n], values.upper[:, :n])
    values.unstarted = tuple(name for name in values.unstarted if name in plan.parameters.fixed)
