"""One fit's residuals or model at any point, outside the solver: for curves, pictures and messages."""

from __future__ import annotations

import ctypes
import dataclasses

import numpy as np

from fitd.fitting.plan import Plan
from fitd.fitting.plan.measurement import BIN_WIDTH
from fitd.fitting.plan.rows import Rows
from fitd.fitting.residuals.assembly import Assembly, prior_data, prior_terms
from fitd.fitting.residuals.functions import has_derivatives
from fitd.fitting.residuals.stages import STAGES
from fitd.fitting.residuals.structs import Order
from fitd.native.arrays import whole_lanes
from fitd.native.layout import LANES
from fitd.solver.structs import OBSERVED, ROW_COST, WEIGHT


class Probe:
    """`p` is the plan's vector, which a robust loss's scale follows."""

    def __init__(self, plan: Plan, kind: str = "linear", with_slopes: bool = False) -> None:
        self.has_derivatives = has_derivatives(plan)
        self._n = plan.n_parameters
        wanted = {Order.VALUES: ()} | (
            {Order.JACOBIAN: plan.parameters.free} if with_slopes and self.has_derivatives else {}
        )
        self._assembly = assembly = Assembly(plan, kind, prior_terms(plan), wanted, for_solver=False)
        self._m, given = ctypes.c_int64(assembly.stages.most), assembly.data()
        self._has_loss = bool(assembly.stages.loss)
        assembly.stages.count = ctypes.addressof(self._m)
        self._data = np.zeros((len(given), whole_lanes(self._m.value) + LANES))
        for row, values in zip(self._data, given, strict=True):
            row[: plan.n_points] = 0.0 if values is None else values[0]
        self._data[[OBSERVED, WEIGHT], plan.n_points : self._m.value] = np.vstack(prior_data(plan))

    @classmethod
    def of_model(cls, plan: Plan, number: int, rows: Rows | None = None, with_slopes: bool = False) -> Probe:
        """Its residuals are a data set's model: at the points that are fitted, or at `rows`."""
        rows, one = rows or plan.rows[number], slice(number, number + 1)
        bare = Rows(rows.layout, rows.columns, np.zeros_like(rows.y), index=rows.index)
        bare.extras = {key: values for key, values in rows.extras.items() if key[0] == BIN_WIDTH}
        request = dataclasses.replace(plan.request, data=plan.request.data[one])
        values = dataclasses.replace(plan.values, priors=[])
        changes = {"bindings": plan.bindings[one], "rows": (bare,), "n_points": bare.n_residuals}
        return cls(dataclasses.replace(plan, request=request, values=values, **changes), with_slopes=with_slopes)  # type: ignore[arg-type]

    @property
    def precision(self) -> float:
        return self._assembly.precision

    @property
    def magnitude(self) -> float:
        """The squared norm of the weighted data."""
        return float(np.sum((self._data[OBSERVED] * self._data[WEIGHT]) ** 2))

    def _rows(self, source: str, p: np.ndarray, n: int) -> np.ndarray:
        p, stride, terms = np.append(p, 1.0), self._data.shape[1], self._assembly.terms
        out = np.empty((n + 1 + ROW_COST * self._has_loss, stride))
        addresses = p.ctypes.data, self._data.ctypes.data, stride, 0, out.ctypes.data, stride
        with np.errstate(all="ignore"):
            if STAGES.function(source, 7, ctypes.c_int64)(*addresses, ctypes.addressof(self._assembly.stages)):
                terms.raise_failure()
        return out[:, : self._m.value]

    def values(self, p: np.ndarray) -> np.ndarray:
        return self._rows("values", p, 0)[0]  # type: ignore[no-any-return]

    def derivatives(self, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values, and a row of slopes for each free parameter."""
        rows = self._rows("jacobian", p, self._n)
        return rows[self._n], rows[: self._n]

    def cost(self, p: np.ndarray) -> float:
        """χ², the deviance or the summed loss."""
        rows = self._rows("values", p, 0)
        return float(rows[ROW_COST].sum() if self._has_loss else rows[0] @ rows[0])
