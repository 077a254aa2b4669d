"""One data set's model as a function of the solver's vector, callable from Python."""

from __future__ import annotations

import ctypes
import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from fitd.engine.operands import operands, real_form, stacked
from fitd.errors import FitdError, ModelError
from fitd.models.derivatives import gradient
from fitd.models.expression import Expr, symbols
from fitd.models.interpret import evaluate
from fitd.models.kernels import compile_kernel
from fitd.plan import Plan
from fitd.plan.binding import Binding, Part, input_symbol
from fitd.plan.functions import caller
from fitd.plan.parameters import Parameters
from fitd.plan.shapes import align, flat
from fitd.solver.structs import EPSILON
from fitd.solver.workspace import whole_lanes

SOURCE = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * 6)


@dataclass(slots=True)
class Points:
    """Where a model is evaluated. The fields are those of `fitd.plan.rows.Rows`."""

    shape: tuple[int, ...]
    inputs: dict[str, np.ndarray]
    columns: dict[str, np.ndarray]
    index: np.ndarray | None
    is_complex: bool

    @classmethod
    def spanning(
        cls, binding: Binding, inputs: dict[str, np.ndarray], shape: tuple[int, ...], is_complex: bool
    ) -> Points:
        """Every point of `shape`, in its order."""
        names = [name for name in binding.used_inputs if name in binding.variables or inputs[name].size > 1]
        columns = {name: flat(align(inputs[name], shape, name, False), shape) for name in names}
        return cls(shape, inputs, columns, None, is_complex)

    @property
    def size(self) -> int:
        return math.prod(self.shape) if self.index is None else len(self.index)


class Evaluator(Protocol):
    """Results are real rows, and good until the next call."""

    has_derivatives: bool
    precision: float  # relative rounding of the values

    def values(self, p: np.ndarray) -> np.ndarray: ...

    def derivatives(self, p: np.ndarray, names: tuple[str, ...]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The values, and their derivatives by those of `names` that they depend on."""
        ...


@functools.lru_cache(maxsize=256)
def _kernel(expr: Expr, names: tuple[str, ...], scalars: tuple[str, ...], columns: tuple[str, ...]) -> tuple[Any, Any]:
    kernel = compile_kernel([*gradient(expr, names), expr], scalars, columns)
    return SOURCE(kernel.address), kernel


class FormulaEvaluator:
    has_derivatives = True
    precision = EPSILON

    def __init__(self, parameters: Parameters, binding: Binding, points: Points) -> None:
        complex_inputs = tuple(name for name, values in points.inputs.items() if values.dtype.kind == "c")
        self._expr = real_form(parameters.model(binding, complex_inputs))
        constants, columns = operands(binding, points.inputs, points.columns, points.size, points.is_complex)
        read = symbols(self._expr)
        self._own = [name for name in parameters.vector if name in read]
        self._places = np.array([parameters.place[name] for name in self._own], int)
        self._scalars = np.array([0.0] * len(self._own) + [*constants.values(), 0.0])
        self._layout = (*self._own, *constants), tuple(columns)
        self._size = points.size * (1 + points.is_complex)
        self._data = np.empty((len(columns), whole_lanes(self._size)))
        for row, values in zip(self._data, columns.values(), strict=True):
            row[: self._size], row[self._size :] = values, values[-1]
        self._calls: dict[tuple[str, ...], tuple[list[str], np.ndarray, Callable[[], int], Any]] = {}

    def _prepare(self, names: tuple[str, ...]) -> tuple[list[str], np.ndarray, Callable[[], int], Any]:
        own = [name for name in self._own if name in names]
        function, kernel = _kernel(self._expr, tuple(own), *self._layout)
        count = self._data.shape[1]
        out = np.empty((len(own) + 1, count))
        arguments = self._scalars.ctypes.data, self._data.ctypes.data, count, count, out.ctypes.data, count
        return own, out[:, : self._size], functools.partial(function, *arguments), kernel

    def values(self, p: np.ndarray) -> np.ndarray:
        return self.derivatives(p, ())[0]

    def derivatives(self, p: np.ndarray, names: tuple[str, ...]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        if names not in self._calls:
            self._calls[names] = self._prepare(names)
        own, out, run, _ = self._calls[names]
        self._scalars[: len(self._own)] = p[self._places]
        run()
        return out[-1], dict(zip(own, out, strict=False))


class OutOfRange(ModelError):
    """A Python model overflowed or left its domain. Away from the start, that is only a step to reject."""


def call_model(name: str, function: Callable[[list[Any]], Any], arguments: list[Any]) -> Any:
    try:
        return function(arguments)
    except FitdError:
        raise
    except (Exception, SystemExit) as error:
        is_range = isinstance(error, OverflowError) or "math domain error" in str(error)
        kind = OutOfRange if is_range else ModelError
        raise kind(f"the model {name} raised {type(error).__name__}: {str(error)[:1000]}") from error


class FunctionEvaluator:
    """A model with Python functions in it."""

    def __init__(self, plan: Plan, binding: Binding, points: Points, for_solver: bool = False) -> None:
        self._plan = None if for_solver else plan  # the solver counts its own calls
        self._parameters = parameters = plan.parameters
        self._binding, self._points = binding, points
        self._inputs, self._shape, self._index = points.inputs, points.shape, points.index
        lined_up = all(values.size == 1 or name in points.columns for name, values in points.inputs.items())
        if points.index is not None and len(points.shape) == 1 and points.columns and lined_up:
            # The function sees only the rows that are fitted, in the order in which they came.
            order = np.argsort(points.index)
            self._inputs = points.inputs | {name: values[order] for name, values in points.columns.items()}
            self._shape, self._index = (points.size,), np.argsort(order)
        self._callers = {part.symbol: caller(part.model.function, _arguments(part)) for part in binding.functions}
        self._is_bare = len(binding.parts) == 1
        self.has_derivatives = (
            self._is_bare
            and binding.parts[0].model.jacobian is not None
            and not any(len(parameters.components[name]) > 1 for name in binding.parameters)
        )
        self.precision = EPSILON

    def _named(self, p: np.ndarray) -> dict[str, Any]:
        named = dict(zip(self._parameters.vector, p, strict=False))
        meaning = self._parameters.meaning
        if meaning:
            parts = named | dict(
                zip(self._parameters.tied, evaluate(list(self._parameters.tied.values()), named), strict=True)
            )
            for name in meaning:
                real, *imaginary = (np.float64(parts[part]) for part in self._parameters.components[name])
                named[name] = real + 1j * imaginary[0] if imaginary else real
        return named

    def _call(self, part: Part, function: Callable[[list[Any]], Any], named: dict[str, Any]) -> Any:
        inputs = self._inputs  # copied, since a function may change its arguments in place
        arguments = [
            named[part.names[name]] if name in part.names else inputs[part.inputs[name]].copy()[()]
            for name in _arguments(part)
        ]
        return call_model(part.model.name, function, arguments)

    def raw(self, p: np.ndarray) -> np.ndarray:
        """What the first function returns."""
        self._count()
        part = self._binding.functions[0]
        return self._as_numbers(self._call(part, self._callers[part.symbol], self._named(p)))

    def _as_numbers(self, returned: Any) -> np.ndarray:
        try:
            values = np.asarray(returned)
        except ValueError:
            values = np.asarray(None)
        if values.dtype.kind not in "fciub":
            raise ModelError(f"the model {self._binding.text} returned {str(returned)[:60]}, not an array of numbers")
        if values.dtype.kind in "fc":
            self.precision = max(self.precision, float(np.finfo(values.dtype).eps))
        return np.where(returned.mask, np.nan, values) if isinstance(returned, np.ma.MaskedArray) else values

    def _lined_up(self, returned: Any) -> np.ndarray:
        values = self._as_numbers(returned)
        if values.shape != self._shape:
            try:
                values = np.broadcast_to(align(values, self._shape, "", False), self._shape)
            except FitdError:
                name = self._binding.text
                raise ModelError(
                    f"the model {name} returned the shape {values.shape}, but y has {self._shape}"
                ) from None
        return values.reshape(-1) if self._index is None else values.reshape(-1)[self._index]

    def _as_rows(self, values: np.ndarray) -> np.ndarray:
        if self._points.is_complex:
            return stacked(values.astype(complex), len(values), True)  # type: ignore[no-any-return]
        if values.dtype.kind == "c":
            raise ModelError(f"the model {self._binding.text} returned complex values, but y is real")
        return values

    def _count(self) -> None:
        if self._plan is not None:
            self._plan.n_side_calls += 1

    def values(self, p: np.ndarray) -> np.ndarray:
        self._count()
        named = self._named(p)
        outputs = {
            part.symbol: self._lined_up(self._call(part, self._callers[part.symbol], named))
            for part in self._binding.functions
        }
        if self._is_bare:
            return self._as_rows(outputs["#0"])
        inputs = {input_symbol(name): values for name, values in (self._points.inputs | self._points.columns).items()}
        return self._as_rows(evaluate([self._binding.expr], named | outputs | inputs)[0])

    def derivatives(self, p: np.ndarray, names: tuple[str, ...]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        (part,), named = self._binding.parts, self._named(p)
        returned = self._call(part, caller(part.model.jacobian, _arguments(part)), named)
        if not isinstance(returned, Mapping):
            matrix, own = self._as_numbers(returned), part.model.parameters
            if matrix.shape[-1:] != (len(own),):
                message = (
                    f"the Jacobian of {part.model.name} has the shape {matrix.shape}, not a column for each of {own}"
                )
                raise ModelError(message)
            returned = dict(zip(own, np.moveaxis(matrix, -1, 0), strict=True))
        columns: dict[str, Any] = {}
        for own_name, name in part.names.items():
            column = self._as_rows(self._lined_up(returned.get(own_name)))
            tie = self._parameters.tied.get(name)
            slopes = zip(names, evaluate(gradient(tie, names), named), strict=True) if tie else [(name, 1.0)]
            for other, slope in slopes:  # the chain rule
                if other in names and slope:
                    columns[other] = columns.get(other, 0.0) + slope * column
        return self.values(p), columns


def _arguments(part: Part) -> tuple[str, ...]:
    return part.model.variables + part.model.parameters


def evaluator_at(plan: Plan, binding: Binding, points: Points, for_solver: bool = False) -> Evaluator:
    if binding.functions:
        return FunctionEvaluator(plan, binding, points, for_solver)
    return FormulaEvaluator(plan.parameters, binding, points)
