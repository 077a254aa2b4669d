"""A model, or a part of one, as the compiled stages call it: by a kernel, or back into Python."""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from fitd.errors import ModelError
from fitd.fitting.residuals.functions import FunctionEvaluator, OutOfRange
from fitd.fitting.residuals.structs import Call, Order, Term
from fitd.formulas.derivatives import gradient
from fitd.formulas.expression import Expr, symbols
from fitd.formulas.kernels import Kernel, compile_kernel
from fitd.formulas.reciprocals import with_reciprocals
from fitd.native.arrays import Lender
from fitd.native.layout import c_type

_SOURCE = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 6)


@functools.lru_cache(maxsize=512)
def kernel_of(outputs: tuple[Expr, ...], scalars: tuple[str, ...], columns: tuple[str, ...]) -> Kernel:
    return compile_kernel(outputs, scalars, columns)


@functools.lru_cache(maxsize=512)
def _with_slopes(expr: Expr, names: tuple[str, ...]) -> tuple[Expr, ...]:
    return tuple(with_reciprocals([*gradient(expr, names), expr], expr))


def _view(address: int, rows: int, stride: int) -> np.ndarray:
    return np.frombuffer(memoryview((ctypes.c_double * (rows * stride)).from_address(address))).reshape(rows, stride)


class Terms(Lender):
    """Makes terms, and owns what they point to. `wanted` has the derivatives of each source that will be called."""

    def __init__(self, vector: Sequence[str], wanted: Mapping[Order, tuple[str, ...]]) -> None:
        super().__init__()
        self._place, self._wanted = {name: place for place, name in enumerate(vector)}, wanted
        self._alive: list[Any] = []
        self._view = functools.cache(_view)
        self.failure: BaseException | None = None  # what a Python model raised
        self.rejected: type[ModelError] = OutOfRange  # what only rejects a step
        self.fit: Any = None  # the solver's, if it is the caller

    def _term(self, own: Sequence[str], constants: Sequence[float], source_of: Any) -> Any:
        calls = (c_type(Call) * len(Order))()
        for order, wanted in self._wanted.items():
            names = tuple(name for name in wanted if name in own)
            slots = [names.index(name) if name in names else -1 for name in wanted]
            calls[order] = source_of(names), len(names), self.vector(slots)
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

    def of_formula(self, expr: Expr, constants: Mapping[str, float], columns: tuple[str, ...]) -> Any:
        """Its kernels read only its own parameters, so data sets of one formula share them."""
        read = symbols(expr)
        own = [name for name in self._place if name in read]
        scalars = (*own, *constants)
        return self._term(
            own, [*constants.values()], lambda names: self.source(_with_slopes(expr, names), scalars, columns)
        )

    def of_functions(self, evaluators: Sequence[FunctionEvaluator]) -> Any:
        """Their rows follow one another."""

        def source_of(names: tuple[str, ...]) -> int:
            self._alive.append(source := _SOURCE(functools.partial(self._call_back, evaluators, names)))
            return ctypes.cast(source, ctypes.c_void_p).value  # type: ignore[return-value]

        term = self._term(list(self._place), [0.0], source_of)
        term.is_python = True
        return term

    def _call_back(self, evaluators: Sequence[FunctionEvaluator], names: tuple[str, ...], *arguments: int) -> None:
        """No exception may cross the compiled loop."""
        p, _, _, _, out, stride = arguments
        try:
            scalars = self._view(p, 1, len(self._place) + 1)[0]
            point, rows, first = scalars[:-1], self._view(out, len(names) + 1, stride), 0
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
