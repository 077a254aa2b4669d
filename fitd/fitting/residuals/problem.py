"""A plan as the solver sees it: a workspace with the data, and sources of residuals."""

from __future__ import annotations

import ctypes
import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fitd.errors import ModelError
from fitd.fitting.plan import Plan
from fitd.fitting.plan.measurement import SATURATION, SIGMA_X
from fitd.fitting.plan.parameters import Parameters
from fitd.fitting.plan.values import table_of
from fitd.fitting.residuals.assembly import Assembly, prior_data, prior_terms
from fitd.fitting.residuals.functions import has_derivatives
from fitd.fitting.residuals.losses import MODEL, OBSERVED, RAW, SCALE, WEIGHT, loss_rows
from fitd.fitting.residuals.operands import operands, real_form, residual_counts, stacked
from fitd.fitting.residuals.stages import STAGES
from fitd.fitting.residuals.structs import Order
from fitd.formulas.derivatives import gradient
from fitd.formulas.expression import Expr, symbol, symbols
from fitd.formulas.kernels import Afterwards, compile_kernel
from fitd.formulas.reciprocals import with_reciprocals
from fitd.solver.structs import ROW_WEIGHT, WORKING, Place
from fitd.solver.workspace import Shape, Workspace

_NO_TAIL = np.zeros((1, 0)), np.zeros((1, 0))


class Problem:
    """The solver's vector is the plan's, then `constants`, whose first is a robust loss's scale.

    After the data's residuals come the priors', and then those of `holds`, whose data `put_tail` gives.
    """

    __slots__ = (
        "_alive",
        "_tail",
        "assembly",
        "constants",
        "has_derivatives",
        "has_functions",
        "plan",
        "tail_data",
        "workspace",
    )

    def __init__(self, plan: Plan, holds: Sequence[Expr] = ()) -> None:
        self.plan, self.has_functions = plan, plan.has_functions
        self.has_derivatives = not self.has_functions or has_derivatives(plan)
        self.assembly: Assembly | None = None
        self.constants: list[Any]
        self.tail_data = _NO_TAIL
        self._alive: Any  # whatever owns the sources
        self._tail = [*prior_terms(plan), *holds] if plan.values.priors or holds else []
        first, linear = plan.request.data[0], plan.parameters.linear if self.has_derivatives else ()
        if holds:
            linear = tuple(name for name in linear if name not in symbols(*holds))
        is_plain = len(plan.rows) == 1 and first.response is None and first.data_covariance is None
        is_plain = is_plain and not (plan.rows[0].extras or plan.bindings[0].systems)
        data = self._fuse() if is_plain and not (self._tail or self.has_functions) else self._assemble(linear)
        workspace = self.workspace
        if plan.rows[0].counts is not None:
            workspace.set_counts(residual_counts(plan.rows[0]))
        workspace.put_points(data)
        if self._tail and not holds:
            self.put_tail(*prior_data(plan))
        self.put_bounds(plan.values.lower, plan.values.upper)
        problem = workspace.problem
        problem.absolute_sigma, problem.is_checked, problem.second_look = plan.absolute_sigma, False, 0.0
        self._declare_linear(linear)
        workspace.dp.fill(math.nan)
        if plan.values.dp:
            workspace.dp[: len(plan.values.dp)] = plan.values.dp

    def _declare_linear(self, names: tuple[str, ...]) -> None:
        place = self.plan.parameters.place
        self.workspace.set_linear(tuple([place[name] for name in names]))

    def _allocate(self, n_linear: int, n_data_rows: int, whole: bool) -> None:
        plan, n_tail = self.plan, len(self._tail)
        n_values, has_loss = len(plan.parameters.vector) + len(self.constants), plan.has_loss
        shape = Shape(
            plan.n_parameters,
            n_values,
            n_linear,
            plan.n_points + n_tail,
            n_tail,
            len(plan.parameters.vector),
            n_data_rows,
            has_loss,
            whole,
        )
        self.workspace = Workspace.borrow(shape)

    def _fuse(self) -> list[np.ndarray]:
        """One formula: its weights and its loss are compiled into its kernels, which can work block by block."""
        plan = self.plan
        (binding,), (rows,), parameters, options = plan.bindings, plan.rows, plan.parameters, plan.request.options
        constants, columns = operands(binding, rows)
        expr = real_form(parameters.model(binding, rows.complex_inputs), rows.is_complex)
        self._alive = _kernels(parameters, expr, plan.cost_kind, tuple(constants), tuple(columns))
        self.constants = [1.0, *constants.values()]
        by_differences = bool(
            plan.gavin or options.differences or options.broyden or options.broyden_rank or options.broyden_refresh
        )
        self._allocate(len(parameters.linear), 2 + len(columns), by_differences)
        problem = self.workspace.problem
        problem.values, problem.jacobian, problem.basis = self._alive.addresses
        return [stacked(rows.y, rows), stacked(rows.root_weight, rows), *columns.values()]

    def _stages(self, linear: tuple[str, ...]) -> Assembly:
        wanted = {Order.VALUES: (), Order.BASIS: linear}
        if self.has_derivatives:
            wanted[Order.JACOBIAN] = self.plan.parameters.free
        return Assembly(self.plan, self.plan.cost_kind, self._tail, wanted, for_solver=True)

    def _assemble(self, linear: tuple[str, ...]) -> Sequence[np.ndarray | None]:
        assembly = self._stages(linear)
        self.constants, data = list(assembly.constants.values()), assembly.data()
        self._allocate(
            len(linear) if self.has_derivatives else self.plan.n_parameters, len(data), True
        )  # see `separate`
        self._attach(assembly)
        return data

    def _attach(self, assembly: Assembly) -> None:
        self.assembly, problem = assembly, self.workspace.problem
        assembly.stages.count = ctypes.addressof(problem) + type(problem).m.offset
        assembly.terms.fit, problem.context = self.workspace.fit, ctypes.addressof(assembly.stages)
        problem.precision = assembly.precision
        extras = {field for rows in self.plan.rows for field, _ in rows.extras}
        problem.is_separable &= SIGMA_X not in extras
        problem.is_censored = SATURATION in extras
        problem.values, problem.basis = STAGES.address("values"), STAGES.address("basis")
        problem.jacobian = STAGES.address("jacobian") if self.has_derivatives else 0

    def separate(self, linear: tuple[str, ...]) -> None:
        """Later runs project out these parameters of a Python model."""
        self._attach(assembly := self._stages(linear))
        assembly.terms.rejected = ModelError  # the model is now tried at points that its author never meant
        self._declare_linear(linear)

    def put_bounds(self, lower: np.ndarray, upper: np.ndarray) -> None:
        self.workspace.put(self.workspace.lower, lower)
        self.workspace.put(self.workspace.upper, upper)

    def put_tail(self, observed: np.ndarray, weight: np.ndarray) -> None:
        self.tail_data = observed, weight
        for target, values in zip(self.workspace.tails, (observed, weight), strict=True):
            self.workspace.put(target, values, Place.TAIL)

    def vectors(self, values: np.ndarray, scale: Any = 1.0) -> np.ndarray:
        """The solver's vectors for rows of the plan's."""
        if len(values) == 1 == self.plan.n_fits and type(scale) is float:  # numpy is slow to join so few numbers
            return np.array([[*values[0].tolist(), scale, *self.constants[1:]]])
        constants = table_of([scale, *self.constants[1:]])
        if len(values) != len(constants):
            fits = max(len(values), len(constants))
            values, constants = (np.broadcast_to(part, (fits, part.shape[1])) for part in (values, constants))
        return np.concatenate((values, constants), axis=1)


class _Kernels(NamedTuple):
    addresses: tuple[int, ...]  # of the values, the Jacobian and the basis
    owners: list[Any]


@functools.lru_cache(maxsize=128)
def _kernels(
    parameters: Parameters, model: Expr, kind: str, constants: tuple[str, ...], columns: tuple[str, ...]
) -> _Kernels:
    weight = symbol(WEIGHT)
    raw = weight * (model - symbol(OBSERVED))
    slopes = {
        name: weight * slope for name, slope in zip(parameters.free, gradient(model, parameters.free), strict=True)
    }
    scalars, names, kernels = (*parameters.vector, SCALE, *constants), (OBSERVED, WEIGHT, *columns), []
    for wanted, loss in ((), kind), (parameters.free, kind), (parameters.linear, "linear"):
        outputs, n, afterwards = [*(slopes[name] for name in wanted), raw], len(wanted), None
        if loss != "linear":  # the model waits in the scratch row
            outputs, afterwards = (
                [*outputs, model],
                Afterwards(n + ROW_WEIGHT, loss_rows(loss), {RAW: n, MODEL: n + WORKING}),
            )
        kernels.append(compile_kernel(with_reciprocals(outputs, model), scalars, names, afterwards))
    return _Kernels(tuple(kernel.address for kernel in kernels), kernels)
