"""Residuals in segments, for all that one kernel cannot give: data sets, functions, responses, covariances, priors."""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fitd.fitting.plan import Plan
from fitd.fitting.plan.binding import Binding, input_symbol
from fitd.fitting.plan.measurement import SATURATION, SIGMA_X
from fitd.fitting.plan.rows import Rows
from fitd.fitting.residuals.flows import PRECISION
from fitd.fitting.residuals.functions import FunctionEvaluator, PeriodicEvaluator
from fitd.fitting.residuals.losses import MODEL, OBSERVED, RAW, SCALE, WEIGHT, loss_rows
from fitd.fitting.residuals.operands import operands, real_form, root_weights, stacked
from fitd.fitting.residuals.response import STEP, bin_widths, lags_of, periodic, response_stage, signal_and_background
from fitd.fitting.residuals.structs import Order, Segment, Stages
from fitd.fitting.residuals.terms import Terms
from fitd.formulas.expression import Expr, substitute, symbol
from fitd.native.layout import LANES, c_type
from fitd.solver.structs import EPSILON

_LEADING = OBSERVED, WEIGHT, MODEL, RAW  # the rows of the data before a segment's own
_PLACE = "#place"


def prior_terms(plan: Plan) -> list[Expr]:
    return [plan.parameters.tied.get(name, symbol(name)) for name, *_ in plan.values.priors]


def prior_data(plan: Plan) -> tuple[np.ndarray, np.ndarray]:
    """Their means and weights."""
    priors = plan.values.priors
    return np.array([[mean for _, mean, _ in priors]]), np.array([[1 / sigma for *_, sigma in priors]])


@functools.cache
def _quadrature(variables: int) -> np.ndarray:
    """Gauss and Legendre's, over a bin of width 1: each node's weight, and its place along each variable."""
    places, weights = np.polynomial.legendre.leggauss({1: 8, 2: 5}.get(variables, 3))
    chosen = np.indices([len(places)] * variables).reshape(variables, -1).T
    return np.column_stack([(weights[chosen] / 2).prod(axis=1), places[chosen] / 2])


class Assembly:
    """The residuals of all data sets in turn, and then one for each formula in `tail`.

    The solver's vector is the plan's and then `constants`: a robust loss's scale, and each fit's width of a bin.
    """

    def __init__(
        self, plan: Plan, kind: str, tail: Sequence[Expr], wanted: Mapping[Order, tuple[str, ...]], for_solver: bool
    ) -> None:
        self._plan, self._for_solver = plan, for_solver
        self.constants: dict[str, Any] = {SCALE: 1.0}
        if plan.request.data[0].response is not None and len(widths := bin_widths(plan.bindings[0], plan.rows[0])) > 1:
            self.constants[STEP] = widths
        vector = (*plan.parameters.vector, *self.constants)
        self.terms, self.evaluators = Terms(vector, wanted, plan.limits), list[FunctionEvaluator]()
        self._n_slopes = max(map(len, wanted.values()))
        self._segments = (c_type(Segment) * (len(plan.rows) + len(tail)))()
        self._columns = [self._describe(number) for number in range(len(plan.rows))]
        for segment, expr in zip(self._segments[len(plan.rows) :], tail, strict=True):
            segment.size, segment.term = 1, self.terms.of_formula(expr, {}, _LEADING)
        self.stages = stages = c_type(Stages)()
        stages.segments, stages.n_segments, stages.n_tail = (
            ctypes.addressof(self._segments),
            len(self._segments),
            len(tail),
        )
        stages.most = sum(segment.size for segment in self._segments)
        stages.n_free, stages.n_linear = (len(wanted.get(order, ())) for order in (Order.JACOBIAN, Order.BASIS))
        stages.scratch = self.terms.scratch(
            max(self._n_slopes, *(each.n_moved for each in self._segments)) + 1,
            max(segment.size for segment in self._segments),
        )
        stages.scale_place, stages.is_counts = len(plan.parameters.vector), kind == "poisson"
        if kind != "linear" or any(segment.limit_row for segment in self._segments):
            stages.loss = self.terms.source(loss_rows(kind), vector, _LEADING)

    @property
    def precision(self) -> float:
        """The relative rounding of the models' values, as far as they have been called."""
        return max(
            [
                PRECISION if any(each.systems for each in self._plan.bindings) else EPSILON,
                *(evaluator.precision for evaluator in self.evaluators),
            ]
        )

    def data(self) -> list[np.ndarray | None]:
        """The rows of `Problem.data` without the tail, each for every fit or for all. None for scratch."""
        all_rows, height = self._plan.rows, max(map(len, self._columns))
        tables = [
            [stacked(rows.y, rows), root_weights(rows), *columns, *[np.zeros((1, 1))] * (height - len(columns))]
            for rows, columns in zip(all_rows, self._columns, strict=True)
        ]
        joined = tables[0]
        if len(tables) > 1:
            joined = [
                np.hstack(
                    [np.broadcast_to(part, (1, rows.n_residuals)) for part, rows in zip(parts, all_rows, strict=True)]
                )
                for parts in zip(*tables, strict=True)
            ]
        return [*joined[:2], None, None, *joined[2:]]

    def _formula(self, binding: Binding, rows: Rows) -> Expr:
        return real_form(self._plan.parameters.model(binding, rows.complex_inputs), rows.is_complex)

    def _describe(self, number: int) -> list[np.ndarray]:
        """Fill in a data set's segment, and give its columns."""
        plan, segment = self._plan, self._segments[number]
        binding, rows, data = plan.bindings[number], plan.rows[number], plan.request.data[number]
        segment.size, columns, constants = rows.n_residuals, {}, dict[str, float]()
        if rows.whitening is not None:
            segment.whitening, segment.n_whitened = self.terms.matrix(rows.whitening), rows.size
        if data.response is not None:
            signal, binding = signal_and_background(binding)
            segment.response = self._response(signal, rows, data.response, data.period)
            places, bins = rows.places + segment.response.bins - len(data.response), segment.response.bins
            columns[_PLACE] = stacked(places + (1j * (places + bins) if rows.is_complex else 0), rows)
        if not binding.functions:
            constants, own = operands(binding, rows)
            columns |= own
        moved, erring = self._measure(segment, rows, columns) if rows.extras else ({}, ())
        if binding.functions:
            self.evaluators.append(FunctionEvaluator(plan, binding, rows, self._for_solver))
            segment.term = self.terms.of_functions(self.evaluators[-1:], moved, erring)
        else:
            names = *_LEADING, *columns
            segment.term = self.terms.of_formula(self._formula(binding, rows), constants, names, segment.size, erring)
        return list(columns.values())

    def _measure(self, segment: Any, rows: Rows, columns: dict[str, Any]) -> tuple[dict[str, int], tuple[str, ...]]:
        """Add the columns of bins, errors of x and limits. Gives the moved variables' rows, and those that err."""
        pairs, erring = {}, []

        def row_of(name: str, values: np.ndarray) -> int:
            columns.setdefault(name, stacked(values, rows))
            return len(_LEADING) + list(columns).index(name)

        for (field, name), values in rows.extras.items():
            if field == SATURATION:
                segment.limit_row = row_of("#limit", values)
            else:
                pairs[input_symbol(name)] = (
                    row_of(input_symbol(name), rows.columns[name]),
                    row_of(f"#by {name}", values),
                )
                erring += [input_symbol(name)] * (field == SIGMA_X)
        if pairs:
            segment.n_moved, segment.moved = len(pairs), self.terms.matrix(np.array([*pairs.values()]))
            segment.spare = self.terms.scratch(4 * len(pairs) + 3, segment.size)
        if pairs and not erring:
            segment.n_nodes, segment.nodes = len(nodes := _quadrature(len(pairs))), self.terms.matrix(nodes)
        return {name: row for name, (row, _) in pairs.items()}, tuple(erring)

    def _response(self, signal: Binding, rows: Rows, samples: np.ndarray, period: float | None) -> Any:
        samples = samples if period is None else np.r_[samples, 0 * samples]
        stage = response_stage(samples, 1 + rows.is_complex, self._n_slopes, self.terms)
        width = bin_widths(signal, rows)[0]
        shared = {} if STEP in self.constants else {STEP: width}
        shift = self._plan.parameters.tied.get(signal.shift, symbol(signal.shift))
        stage.shift = self.terms.of_formula(shift / symbol(STEP), shared, ())
        if signal.functions:
            kind: Any = FunctionEvaluator if period is None else functools.partial(PeriodicEvaluator, period=period)
            own = [
                kind(self._plan, signal, lags, self._for_solver) for lags in lags_of(signal, rows, width, bool(period))
            ]
            self.evaluators += own
            stage.signal = self.terms.of_functions(own)
            return stage
        every = lags_of(signal, rows, 1.0, bool(period))
        constants, columns = zip(*(operands(signal, lags) for lags in every), strict=True)
        if columns[0]:
            table = np.vstack([np.hstack([each[name] for each in columns]) for name in columns[0]])
            stage.lags = self.terms.matrix(np.pad(table, ((0, 1), (0, 2 * LANES)), "edge"))
        x, expr = input_symbol(signal.variables[0]), self._formula(signal, rows)
        expr = substitute(expr if period is None else periodic(expr, x, period), {x: symbol(STEP) * symbol(x)})
        size = sum(lags.n_residuals for lags in every)
        stage.signal = self.terms.of_formula(expr, constants[0] | shared, tuple(columns[0]), size)
        return stage
