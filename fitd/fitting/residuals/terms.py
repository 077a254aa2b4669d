"""A model, or a part of one, as the compiled stages call it: by a kernel, or back into Python."""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from fitd.errors import ModelError
from fitd.fitting.residuals.flows import column_name, flows_of, without_states
from fitd.fitting.residuals.functions import FunctionEvaluator, OutOfRange
from fitd.fitting.residuals.structs import Call, Order, Term
from fitd.formulas.derivatives import gradient
from fitd.formulas.expression import Expr, symbols
from fitd.formulas.kernels import Kernel, compile_kernel
from fitd.formulas.reciprocals import with_reciprocals
from fitd.native.arrays import Lender
from fitd.native.layout import c_type
from fitd.values.limits import Limits

_SOURCE = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 6)


@functools.lru_cache(maxsize=512)
def kernel_of(outputs: tuple[Expr, ...], scalars: tuple[str, ...], columns: tuple[str, ...]) -> Kernel:
    return compile_kernel(outputs, scalars, columns)


@functools.lru_cache(maxsize=512)
def _with_slopes(expr: Expr, names: tuple[str, ...]) -> tuple[Expr, ...]:
    return tuple(with_reciprocals([*gradient(expr, names), expr], expr))


_symbols_of = functools.lru_cache(maxsize=512)(symbols)


def _view(address: int, rows: int, stride: int) -> np.ndarray:
    return np.frombuffer(memoryview((ctypes.c_double * (rows * stride)).from_address(address))).reshape(rows, stride)


class Terms(Lender):
    """Makes terms, and owns what they point to. `wanted` has the derivatives of each source that will be called."""

    def __init__(self, vector: Sequence[str], wanted: Mapping[Order, tuple[str, ...]], limits: Limits) -> None:
        super().__init__()
        self._place, self._wanted = {name: place for place, name in enumerate(vector)}, wanted
        self._alive: list[Any] = []
        self._view, self._limits = functools.cache(_view), limits
        self.failure: BaseException | None = None  # what a Python model raised
        self.rejected: type[ModelError] = OutOfRange  # what only rejects a step
        self.fit: Any = None  # the solver's, if it is the caller

    def _term(self, own: Sequence[str], constants: Sequence[float], fill: Any, erring: tuple[str, ...]) -> Any:
        """`fill(call, names)` gives a call its source. `erring` are the variables that have errors."""
        calls = (c_type(Call) * len(Order))()
        for order, wanted in {**self._wanted, **({Order.BY_VARIABLES: erring} if erring else {})}.items():
            names = tuple(name for name in wanted if name in own or name in erring)
            calls[order].n_slopes = len(names)
            calls[order].slots = self.vector([names.index(name) if name in names else -1 for name in wanted])
            fill(calls[order], names)
        self._alive.append(calls)
        places, scalars = self.vector([self._place[name] for name in own]), self.vector([*[0] * len(own), *constants])
        return c_type(Term)(ctypes.addressof(calls), len(own), places, scalars)

    def raise_failure(self) -> NoReturn:
        """Of a call that did not end well. Only a signal's handler can raise before the callback is able to note it."""
        failure, self.failure = self.failure or KeyboardInterrupt(), None
        raise failure

    def source(self, outputs: tuple[Expr, ...], scalars: tuple[str, ...], columns: tuple[str, ...]) -> int:
        self._alive.append(kernel := kernel_of(outputs, scalars, columns))
        return kernel.address

    def of_formula(
        self,
        expr: Expr,
        constants: Mapping[str, float],
        columns: tuple[str, ...],
        size: int = 1,
        erring: tuple[str, ...] = (),
    ) -> Any:
        """Its kernels read only its own parameters, so data sets of one formula share them."""
        read = _symbols_of(expr)
        own = [name for name in self._place if name in read]
        scalars = (*own, *constants)

        def fill(call: Any, names: tuple[str, ...]) -> None:
            outputs, states = without_states(_with_slopes(expr, names))
            call.source = self.source(outputs, scalars, (*columns, *map(column_name, range(len(states)))))
            if states:
                flows = flows_of(states, scalars, columns, size, self._limits, self)
                self._alive.append(flows)
                call.flows, call.n_flows, call.n_columns = ctypes.addressof(flows), len(flows), len(columns)
                call.columns = self.scratch(len(columns) + len(states), size)

        return self._term(own, [*constants.values()], fill, erring)

    def of_functions(
        self, evaluators: Sequence[Any], moved: Mapping[str, int] | None = None, erring: tuple[str, ...] = ()
    ) -> Any:
        """Their rows follow one another. `moved` has the row of the data for each variable that a stage moves."""

        def fill(call: Any, names: tuple[str, ...]) -> None:
            self._alive.append(source := _SOURCE(functools.partial(self._call_back, evaluators, names, moved or {})))
            call.source = ctypes.cast(source, ctypes.c_void_p).value

        term = self._term(list(self._place), [0.0], fill, erring)
        term.is_python = True
        return term

    def _call_back(
        self, evaluators: Sequence[FunctionEvaluator], names: tuple[str, ...], moved: Mapping[str, int], *arguments: int
    ) -> None:
        """No exception may cross the compiled loop."""
        p, data, data_stride, count, out, stride = arguments
        try:
            scalars = self._view(p, 1, len(self._place) + 1)[0]
            point, rows, first = scalars[:-1], self._view(out, len(names) + 1, stride), 0
            for name, row in moved.items():
                evaluators[0].move(name, self._view(data + 8 * row * data_stride, 1, count)[0])
            try:
                for evaluator in evaluators:
                    values, columns = evaluator.derivatives(point, names) if names else (evaluator.values(point), {})
                    span, first = slice(first, first + len(values)), first + len(values)
                    for row, name in enumerate(names):
                        rows[row, span] = columns.get(name, 0.0)
                    rows[-1, span] = values
            except self.rejected:
                if self.fit is None or (self.fit.state.n_evaluations <= 1 and self.rejected is OutOfRange):
                    raise
                rows[:] = np.nan
            if self.fit is not None:
                problem = self.fit.problem
                problem.precision = max(problem.precision, evaluators[0].precision)
                if names and not evaluators[0].has_derivatives:  # the loop has counted one call
                    self.fit.state.n_evaluations += len(names)
            scalars[-1] = 1.0
        except BaseException as error:
            self.failure = error
