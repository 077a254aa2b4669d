"""A model with Python functions in it, as a function of the solver's vector."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fitd.errors import FitdError, ModelError
from fitd.fitting.plan import Plan
from fitd.fitting.plan.binding import Binding, Part, input_symbol
from fitd.fitting.plan.functions import caller
from fitd.fitting.plan.rows import Rows
from fitd.fitting.plan.shapes import align
from fitd.fitting.residuals.response import with_earlier_pulses
from fitd.formulas.derivatives import gradient
from fitd.formulas.functions import OPERATIONS
from fitd.formulas.interpret import evaluate
from fitd.solver.structs import EPSILON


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


def has_derivatives(plan: Plan) -> bool:
    """Formulas have them, and so does a lone Python model with a Jacobian of its real parameters."""
    components = plan.parameters.components
    return all(
        len(binding.parts) == 1
        and data.period is None
        and binding.parts[0].model.jacobian is not None
        and all(len(components[name]) == 1 for name in binding.parameters)
        for binding, data in zip(plan.bindings, plan.request.data, strict=True)
        if binding.functions
    )


class FunctionEvaluator:
    """For one fit. Results are real rows, and good until the next call."""

    def __init__(self, plan: Plan, binding: Binding, rows: Rows, for_solver: bool = False) -> None:
        self._plan = None if for_solver else plan  # the solver counts its own calls
        self._parameters = plan.parameters
        self._binding, self._is_complex = binding, rows.is_complex
        self._inputs, self._shape, self._index = rows.inputs, rows.shape, None if rows.index is None else rows.index[0]
        columns = {name: values[0] for name, values in rows.columns.items()}
        self._by_symbol = {input_symbol(name): values for name, values in (rows.inputs | columns).items()}
        lined_up = all(values.size == 1 or name in columns for name, values in rows.inputs.items())
        if self._index is not None and len(rows.shape) == 1 and columns and lined_up:
            # The function sees only the rows that are fitted, in the order in which they came.
            order = np.argsort(self._index)
            self._inputs = rows.inputs | {name: values[order] for name, values in columns.items()}
            self._shape, self._index = (rows.size,), np.argsort(order)
        self._callers = {part.symbol: caller(part.model.function, part.arguments) for part in binding.functions}
        self._is_bare = len(binding.parts) == 1
        self.has_derivatives = has_derivatives(plan)
        self.precision = EPSILON

    def move(self, symbol: str, values: np.ndarray) -> None:
        """From now on, the fitted points have these values of a variable."""
        name, old = symbol[1:], self._inputs[symbol[1:]]
        whole = np.array(np.broadcast_to(align(old, self._shape, name, False), self._shape), float)
        index = np.arange(whole.size) if self._index is None else self._index
        self._by_symbol[symbol] = whole.reshape(-1)[index] = values[: len(index)].copy()
        self._inputs = self._inputs | {name: whole}

    def _by_variables(self, p: np.ndarray, names: tuple[str, ...]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        columns = {}
        for name in names:
            x, sides = self._by_symbol[name], []
            step = 1e-6 * (np.ptp(x) or 1.0) + 1e-10 * abs(x)
            for moved in x + step, x - step:
                self.move(name, moved)
                sides.append(self.values(p).copy())
            self.move(name, x)
            columns[name] = np.nan_to_num((sides[0] - sides[1]) / ((x + step) - (x - step)))
        return self.values(p), columns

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
            for name in part.arguments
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
        if self._is_complex:
            return np.concatenate([values.real, values.imag])
        if values.dtype.kind == "c":
            raise ModelError(f"the model {self._binding.text} returned complex values, but y is real")
        return values

    def _count(self) -> None:
        if self._plan is not None:
            self._plan.side_calls[0] += 1

    def values(self, p: np.ndarray) -> np.ndarray:
        self._count()
        named = self._named(p)
        outputs = {
            part.symbol: self._lined_up(self._call(part, self._callers[part.symbol], named))
            for part in self._binding.functions
        }
        if self._is_bare:
            return self._as_rows(outputs["#0"])
        return self._as_rows(evaluate([self._binding.expr], named | outputs | self._by_symbol)[0])

    def _linear_derivatives(self, p: np.ndarray, names: tuple[str, ...]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """By parameters that seem linear. Each is taken with the others at 0, lest they swamp it."""
        places, origin = [self._parameters.place[name] for name in names], p.copy()
        origin[places] = 0.0
        rest, columns = self.values(origin).astype(float), {}
        for name, j in zip(names, places, strict=True):
            point = origin.copy()
            point[j] = max(abs(p[j]), 1.0)
            columns[name] = (self.values(point) - rest) / point[j]
        return rest + sum(p[j] * columns[name] for name, j in zip(names, places, strict=True)), columns

    def derivatives(self, p: np.ndarray, names: tuple[str, ...]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The values, and their derivatives by those of `names` that they depend on."""
        if names[0] in self._by_symbol:
            return self._by_variables(p, names)
        if not self.has_derivatives:
            return self._linear_derivatives(p, names)
        (part,), named = self._binding.parts, self._named(p)
        returned = self._call(part, caller(part.model.jacobian, part.arguments), named)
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


class PeriodicEvaluator(FunctionEvaluator):
    """Of a signal, with the light that earlier pulses have left."""

    def __init__(self, plan: Plan, binding: Binding, rows: Rows, for_solver: bool, period: float) -> None:
        super().__init__(plan, binding, rows, for_solver)
        self._symbol, self._period = input_symbol(binding.variables[0]), period
        self._lags = self._by_symbol[self._symbol]

    def values(self, p: np.ndarray) -> np.ndarray:
        def at(periods: int) -> np.ndarray:
            self.move(self._symbol, abs(self._lags + periods * self._period))
            return FunctionEvaluator.values(self, p).copy()

        return with_earlier_pulses(at, self._lags > 0, lambda name, *each: OPERATIONS[name].compute(*each))  # type: ignore[no-any-return]
