"""Fits the rows of a batch: in the compiled loop where it can, and otherwise one by one."""

from __future__ import annotations

import functools
import logging
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

from fitd.batch.compiled import CompiledBatch
from fitd.batch.plan import BatchPlan
from fitd.batch.result import BatchResult, blank_result
from fitd.codes import Doubt, Stop
from fitd.engine import run
from fitd.errors import InvalidRequest, ModelError
from fitd.plan import make_plan
from fitd.request import BatchRows
from fitd.result import FitResult

log = logging.getLogger("fitd.engine")

_SLAB_VALUES = 2**16  # of y at once: as float64 they stay in the second-level cache
_SLAB_SECONDS = 0.05


def _tell(monitor: Callable[[int], object], done: int, _: object) -> None:
    """Within one long fit, too, the batch can be abandoned."""
    monitor(done)


class BatchSolver:
    """Rows may come in several calls. In a chain, `previous` holds the last converged fit's values."""

    def __init__(self, plan: BatchPlan, previous: np.ndarray | None = None) -> None:
        self._plan, self.previous = plan, previous
        self._compiled = CompiledBatch(plan) if plan.suits_the_loop else None
        self._has_logged = False

    def solve(self, rows: BatchRows, monitor: Callable[[int], object] | None = None) -> BatchResult:
        """`monitor(rows done)` is called about every 50 ms, and may raise to abandon the rows."""
        self._plan.check(rows)
        template, parameters = self._plan.template, self._plan.template.parameters
        shape = parameters.names, tuple(parameters.derived), parameters.fixed
        result = blank_result(len(rows), *shape, not template.absolute_sigma, self._plan.request.covariance)
        most = max(_SLAB_VALUES // max(rows.y.shape[1], len(parameters.names) ** 2), 1)
        first, size, looked = 0, max(most // 64, 1) if self._compiled else 1, perf_counter()
        while first < len(rows):
            span, began = slice(first, first + size), perf_counter()
            slab = result[span]
            slab.n_difference_jacobians = slab.n_broyden_updates = 0
            self._solve_slab(rows[span], slab, monitor and functools.partial(_tell, monitor, first))
            result.n_difference_jacobians += slab.n_difference_jacobians
            result.n_broyden_updates += slab.n_broyden_updates
            first, now = min(span.stop, len(rows)), perf_counter()
            size = max(min(int(size * _SLAB_SECONDS / max(now - began, 1e-6)), 8 * size, most), 1)
            if monitor is not None and now - looked >= _SLAB_SECONDS:
                monitor(first)
                looked = perf_counter()
        return result

    def _solve_slab(self, rows: BatchRows, out: BatchResult, monitor: Any) -> None:
        chain = self._plan.request.chain
        left = np.arange(len(rows)) if self._compiled is None else self._compiled.solve(rows, out, self.previous)
        if chain and len(left) < len(rows) and out.converged.any():
            self.previous = out.values[np.flatnonzero(out.converged)[-1]].copy()
        for row in left.tolist():
            self._solve_alone(rows, row, out, monitor)
            if chain and out.converged[row]:
                self.previous = out.values[row].copy()

    def _solve_alone(self, rows: BatchRows, row: int, out: BatchResult, monitor: Any) -> None:
        template = self._plan.template
        try:
            plan = make_plan(self._plan.row_request(rows, row), template.registry, template.limits)
        except InvalidRequest:
            return
        if self.previous is not None:
            values, carried = plan.values, dict(zip(out.names, self.previous.tolist(), strict=True))
            for place, name in enumerate(plan.parameters.free):
                values.start[place] = min(max(carried[name], values.lower[place]), values.upper[place])
        try:
            _put(run(plan, monitor), out, row)
        except InvalidRequest:
            out.stop_codes[row] = Stop.NOT_FINITE
        except ModelError as error:
            out.stop_codes[row] = Stop.MODEL_ERROR
            if not self._has_logged:
                log.warning("a row of the batch failed, and others may: %s", error)
            self._has_logged = True


def _put(result: FitResult, out: BatchResult, row: int) -> None:
    for table, numbers in (out.values, result.params), (out.errors, result.stderr):
        table[row] = [part for n in numbers.values() for part in ((n.real, n.imag) if isinstance(n, complex) else (n,))]
    out.derived_values[row], out.derived_errors[row] = (
        list(result.derived.values()),
        list(result.derived_stderr.values()),
    )
    for name in "chi2", "dof", "r_squared", "converged", "n_iterations", "n_evaluations", "n_jacobians":
        getattr(out, name)[row] = getattr(result, name)
    out.stop_codes[row], out.warning_bits[row] = Stop[result.stop_reason.upper()], 0
    out.parameter_warning_bits[row] = 0
    for warning in result.warnings:
        bit = int(Doubt[warning.code.upper()]) & ~int(Doubt.HISTORY_TRUNCATED)
        out.warning_bits[row] |= bit
        for name in warning.parameters:
            out.parameter_warning_bits[row, out.names.index(name)] |= bit
    if out.covariance is not None:
        out.covariance[row] = result.covariance
    out.n_difference_jacobians += result.n_difference_jacobians
    out.n_broyden_updates += result.n_broyden_updates
