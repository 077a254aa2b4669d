"""A plan as the solver sees it: a workspace with the data, and sources of residuals."""

from __future__ import annotations

import ctypes
import functools
import math
from typing import Any, NamedTuple

import numpy as np

from fitd.engine.assembly import Assembly
from fitd.engine.evaluators import SOURCE, OutOfRange
from fitd.engine.losses import OBSERVED, SCALE, WEIGHT, loss_rows
from fitd.engine.operands import operands, real_form, stacked
from fitd.engine.separable import Separated, linear_by_trial
from fitd.errors import ModelError
from fitd.models.derivatives import gradient
from fitd.models.expression import Expr, symbol
from fitd.models.kernels import compile_kernel
from fitd.plan import Plan
from fitd.plan.parameters import Parameters
from fitd.solver.workspace import Shape, Workspace


class Problem:
    """The solver's vector is the plan's, then `constants`, whose first is a robust loss's scale."""

    __slots__ = ("_alive", "constants", "failure", "has_derivatives", "is_compiled", "plan", "rejected", "workspace")

    def __init__(self, plan: Plan) -> None:
        request = plan.request
        self.plan = plan
        self.failure: BaseException | None = None  # what a Python source raised
        self.rejected: type[ModelError] = OutOfRange  # what only rejects a step
        self.constants = [1.0]
        self._alive: Any  # whatever owns the sources
        kind, data = plan.cost_kind, request.data[0]
        is_plain = len(request.data) == 1 and data.response is None and data.data_covariance is None
        self.is_compiled = is_plain and not (plan.values.priors or plan.bindings[0].functions)
        linear = self._compile(kind) if self.is_compiled else self._assemble(kind)
        workspace = self.workspace
        workspace.problem.absolute_sigma = plan.absolute_sigma
        self._declare_linear(linear)
        workspace.dp.fill(math.nan)
        if plan.values.dp:
            workspace.dp[: len(plan.values.dp)] = plan.values.dp

    def _declare_linear(self, names: tuple[str, ...]) -> None:
        place = self.plan.parameters.place
        self.workspace.problem.n_linear = len(names)
        self.workspace.linear[: len(names)] = [place[name] for name in names]

    def separate(self, points: list[np.ndarray]) -> bool:
        """Look for a Python model's linear parameters at these points. True if later runs project some out."""
        assembly = Assembly(self.plan, for_solver=True)
        with np.errstate(all="ignore"):
            linear = linear_by_trial(self.plan, assembly, points)
        if linear:
            for block in assembly.blocks:
                block.evaluator = Separated(block.evaluator, self.plan.parameters.place)
            self._alive.append(SOURCE(_Source(self, assembly, linear, False, further_calls=len(linear))))
            self.workspace.problem.basis = ctypes.cast(self._alive[-1], ctypes.c_void_p).value
            self._declare_linear(linear)
            self.rejected = ModelError  # the model is now tried at points that its author never meant
        return bool(linear)

    def _allocate(self, kind: str, linear: tuple[str, ...], m: int, n_columns: int, whole: bool) -> list[np.ndarray]:
        parameters = self.plan.parameters
        n_values = len(parameters.vector) + len(self.constants)
        shape = Shape(len(parameters.free), n_values, len(linear), m, 2 + n_columns, kind != "linear", whole)
        self.workspace = Workspace.borrow(shape)
        return self.workspace.data

    def _compile(self, kind: str) -> tuple[str, ...]:
        """One formula: the loop calls its kernels directly."""
        plan = self.plan
        (binding,), (rows,), parameters, options = plan.bindings, plan.rows, plan.parameters, plan.request.options
        size, m = len(rows.y), rows.n_residuals
        constants, columns = operands(binding, rows.inputs, rows.columns, size, rows.is_complex)
        expr = parameters.model(binding, rows.complex_inputs)
        kernels = self._alive = _kernels(parameters, expr, kind, tuple(constants), tuple(columns))
        self.constants += constants.values()
        self.has_derivatives = True
        by_differences = bool(
            plan.gavin or options.differences or options.broyden or options.broyden_rank or options.broyden_refresh
        )
        data = self._allocate(kind, parameters.linear, m, len(columns), by_differences)
        data[0][...] = stacked(rows.y, size, rows.is_complex)
        data[1][...] = stacked(rows.root_weight, size, rows.is_complex)
        for row, values in enumerate(columns.values(), 2):
            data[row][...] = values
            self.workspace.padding[row].fill(values[-1])
        problem = self.workspace.problem
        problem.values, problem.jacobian, problem.basis = kernels.addresses
        return parameters.linear

    def _assemble(self, kind: str) -> tuple[str, ...]:
        """Anything else: the loop calls back into Python."""
        parameters = self.plan.parameters
        assembly = Assembly(self.plan, kind, for_solver=True)
        self.has_derivatives = assembly.has_derivatives
        linear = parameters.linear if assembly.has_derivatives else ()
        room = linear if assembly.has_derivatives else parameters.free  # for `separate`
        data = self._allocate(kind, room, len(assembly.observed), 0, True)
        data[0][...], data[1][...] = assembly.observed, assembly.weight
        wanted = ((), True), (parameters.free, True), (linear, False)
        self._alive = [SOURCE(_Source(self, assembly, *each)) for each in wanted]
        addresses = [ctypes.cast(source, ctypes.c_void_p).value for source in self._alive]
        problem = self.workspace.problem
        problem.values, problem.basis = addresses[0], addresses[2]
        problem.jacobian = addresses[1] if assembly.has_derivatives else 0
        return linear

    def place(self, start: Any, lower: Any, upper: Any) -> None:
        """Set the start and the bounds, each in the order of the plan's vector."""
        workspace, size = self.workspace, len(lower)
        workspace.start_values[...] = [*start, *self.constants]
        workspace.lower[:size], workspace.upper[:size] = lower, upper


class _Source:
    """An assembly in the solver's calling convention. No exception may cross the compiled loop."""

    def __init__(
        self, problem: Problem, assembly: Assembly, names: tuple[str, ...], with_loss: bool, further_calls: int = 0
    ) -> None:
        self._further_calls = further_calls  # the loop counts one
        self._problem, self._assembly, self._names, self._with_loss = problem, assembly, names, with_loss
        self._height = len(names) + (assembly.n_loss_rows if with_loss else 1)

    def __call__(self, p: int, data: int, data_stride: int, count: int, out: int, stride: int) -> int:
        workspace, assembly = self._problem.workspace, self._assembly
        try:
            rows = workspace.view(out, self._height, stride)
            workspace.state.n_evaluations += self._further_calls
            try:
                assembly.fill(workspace.view(p, 1, workspace.shape.n_values)[0], self._names, self._with_loss, rows)
            except self._problem.rejected:
                if workspace.state.n_evaluations <= 1 and self._problem.rejected is OutOfRange:
                    raise
                rows[:, : workspace.shape.m] = np.nan
            rows[:, workspace.shape.m :] = 0.0
            problem = workspace.problem
            problem.precision = max(problem.precision, assembly.precision)
        except BaseException as error:
            self._problem.failure = error
            return 1
        return 0


class _Kernels(NamedTuple):
    addresses: tuple[int, ...]  # of the values, the Jacobian and the basis
    owners: list[Any]


@functools.lru_cache(maxsize=64)
def _kernels(
    parameters: Parameters, expr: Expr, kind: str, constants: tuple[str, ...], columns: tuple[str, ...]
) -> _Kernels:
    model, weight = real_form(expr), symbol(WEIGHT)
    raw = weight * (model - symbol(OBSERVED))
    residuals = loss_rows(kind, raw, model)
    slopes = {
        name: weight * slope for name, slope in zip(parameters.free, gradient(model, parameters.free), strict=True)
    }
    outputs = [residuals, [*slopes.values(), *residuals]]
    if parameters.linear:
        outputs.append([*(slopes[name] for name in parameters.linear), raw])
    scalars = (*parameters.vector, SCALE, *constants)
    kernels = [compile_kernel(each, scalars, (OBSERVED, WEIGHT, *columns)) for each in outputs]
    return _Kernels((*(kernel.address for kernel in kernels), 0)[:3], kernels)
