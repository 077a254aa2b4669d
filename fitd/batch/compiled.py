"""Hands the compiled loop a slab of rows at a time. Each row gets the very steps that it would get alone."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from fitd.batch.columns import Raw, fill_in
from fitd.batch.plan import BatchPlan
from fitd.batch.result import BatchResult
from fitd.codes import LOST, Doubt
from fitd.engine import ladder_of
from fitd.engine.operands import stacked
from fitd.engine.problem import Problem
from fitd.engine.solution import is_better
from fitd.plan.weights import LARGEST, SMALLEST
from fitd.request import BatchRows
from fitd.solver.layout import c_type
from fitd.solver.presets import Ladder, scouting_ladder
from fitd.solver.structs import Batch, Summary


class _Slab(NamedTuple):
    """Each matrix has a row for each fit, or one for all."""

    observed: np.ndarray
    weight: np.ndarray
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    valid: np.ndarray


def _real_rows(values: np.ndarray, is_complex: bool) -> np.ndarray:
    if is_complex:
        values = np.hstack([values.real, values.imag if values.dtype.kind == "c" else values])
    return np.ascontiguousarray(values, float)


class CompiledBatch:
    def __init__(self, plan: BatchPlan) -> None:
        template = self._template = plan.template
        self._plan, self._problem = plan, Problem(template)
        self._ladder = ladder_of(self._problem)
        self._problem.workspace.work.history_capacity = 0
        rows = template.rows[0]
        weight = stacked(rows.root_weight, len(rows.y), rows.is_complex)
        self._weight = np.ascontiguousarray(np.broadcast_to(weight, (1, rows.n_residuals)), float)
        self._needs_covariance = bool(
            plan.request.covariance or template.parameters.tied or template.parameters.derived
        )

    def _table(self, rows: BatchRows, field: str, tail: list[float]) -> np.ndarray:
        """Starts or bounds, in the order of the solver's vector."""
        parameters, names = self._template.parameters, self._plan.names[field]
        table = np.tile([*getattr(self._template.values, field), *tail], (len(rows) if names else 1, 1))
        for key, name in names.items():
            values = getattr(rows, field)[key]
            parts = (values.real, values.imag) if field == "start" else (values, values)
            for component, part in zip(parameters.components[name], parts, strict=False):
                if component in parameters.place:
                    table[:, parameters.place[component]] = part
        return table

    def _slab(self, rows: BatchRows) -> _Slab:
        """A row is valid if nothing about it is unusual; a single fit judges the others."""
        template = self._template
        index, is_complex = template.rows[0].index, template.rows[0].is_complex
        observed, weight = _real_rows(rows.y if index is None else rows.y[:, index], is_complex), self._weight
        valid = np.ones(len(rows), bool)
        if rows.sigma is not None:
            sigma = np.broadcast_to(rows.sigma, rows.y.shape)
            sigma = _real_rows(sigma if index is None else sigma[:, index], is_complex)
            valid &= (sigma.min(axis=1) > 1e-300) & (sigma.max(axis=1) < np.inf)
            weight = np.reciprocal(sigma)
        weighted = (
            observed * weight if template.rows[0].has_sigma or template.request.data[0].weight is not None else observed
        )
        squares = np.einsum("ij,ij->i", weighted, weighted)
        usual = (squares > observed.shape[1] * SMALLEST**2) & (squares < LARGEST**2)
        if not usual.all():
            usual[~usual] = ~observed[~usual].any(axis=1)
        valid &= usual
        if template.request.estimator == "poisson" and rows.y.dtype.kind != "u":
            valid &= observed.min(axis=1) >= 0
        start = self._table(rows, "start", self._problem.constants)
        lower, upper = self._table(rows, "lower", []), self._table(rows, "upper", [])
        n, names = template.n_parameters, self._plan.names
        for values in rows.start.values():
            valid &= np.isfinite(values)
        if any(names.values()):
            own = start[:, : lower.shape[1]]
            valid &= ~((own < lower) | (own > upper)).any(axis=1)
        if names["lower"] or names["upper"]:
            valid &= (lower[:, :n] < upper[:, :n]).all(axis=1) & (lower[:, n:] <= upper[:, n:]).all(axis=1)
        return _Slab(observed, weight, start, lower, upper, valid)

    def _run(self, slab: _Slab, ladder: Ladder, covariance: bool, carry: np.ndarray | None = None) -> Raw:
        fits, n, chain = len(slab.valid), self._template.n_parameters, self._plan.request.chain
        results = (np.empty((fits, width)) for width in (n, n, n, n * n * covariance, len(Summary)))
        raw = Raw(*results)
        valid, carried = slab.valid.astype(float), np.zeros(n + 1) if carry is None else carry
        batch: Any = c_type(Batch)(fits, chain, carry is not None, covariance, carried.ctypes.data, valid.ctypes.data)
        given = [np.ascontiguousarray(matrix, float) for matrix in slab[:-1]]  # the loop is told only their addresses
        for name, matrix in (*zip(_Slab._fields, given, strict=False), *raw._asdict().items()):
            setattr(batch, name, (matrix.ctypes.data, matrix.shape[1] if len(matrix) > 1 else 0))
        self._problem.workspace.use(ladder)
        self._problem.workspace.solve_batch(batch)
        return raw

    def _guessed(self, slab: _Slab, rows: BatchRows) -> tuple[np.ndarray, Any]:
        """Each row's start, as `fitd.engine.starts.best_start` picks it, and the counts that this took."""
        from fitd.engine.guessing import candidates

        template, n = self._template, self._template.n_parameters
        data = np.where(slab.valid[:, None], slab.observed, 0.0)
        if template.rows[0].is_complex:
            data = data[:, : data.shape[1] // 2] + 1j * data[:, data.shape[1] // 2 :]
        guesses = candidates(template, data)
        constants = np.broadcast_to(self._problem.constants, (*guesses.shape[:2], len(self._problem.constants)))
        starts = np.concatenate([guesses, constants], axis=2)
        best, counts = starts[0].copy(), 0.0
        standing = np.full(len(rows), np.inf), np.zeros(len(rows), bool)
        for start in starts if len(starts) > 1 else ():
            raw = self._run(slab._replace(start=start), scouting_ladder(template.request.options, n), False)
            doubts = raw.summary[:, Summary.DOUBTS].astype(int)
            cost = np.where(doubts & Doubt.NOT_FITTED, np.inf, raw.summary[:, Summary.CHI2])
            new = cost, (raw.summary[:, Summary.CONVERGED] != 0) & (doubts & LOST == 0)
            better = is_better(new, standing) & (cost < np.inf)
            standing = np.where(better, new[0], standing[0]), np.where(better, new[1], standing[1])
            best[better] = start[better]
            best[better, :n] = raw.values[better]
            counts += raw.summary[:, Summary.N_ITERATIONS :]
        return best, counts

    def solve(self, rows: BatchRows, out: BatchResult, previous: np.ndarray | None) -> np.ndarray:
        """Fill in `out`, and give the numbers of the rows that are left to be fitted alone."""
        parameters = self._template.parameters
        with np.errstate(all="ignore"):
            slab = self._slab(rows)
            left = np.flatnonzero(~slab.valid)
            if self._plan.request.chain and len(left):
                return np.arange(len(rows))
            counts = 0.0
            if self._template.needs_guess:
                start, counts = self._guessed(slab, rows)
                slab = slab._replace(start=start)
            carry = None if previous is None else previous[[parameters.names.index(name) for name in parameters.free]]
            raw = self._run(slab, self._ladder, self._needs_covariance, carry)
            raw.summary[:, Summary.N_ITERATIONS :] += counts
            blurred = fill_in(out, raw, self._template, slab.start, slab.observed, slab.weight)
        if not len(blurred):
            return left
        return np.arange(len(rows)) if self._plan.request.chain else np.union1d(left, blurred)
