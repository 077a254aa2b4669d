"""What one run of the solver leaves."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from fitd.codes import LOST, Doubt
from fitd.solver.workspace import Workspace

_NOTHING = np.zeros((0, 0))


class Solution(NamedTuple):
    """The fields are those of `State` and `Outcome`. A brief solution has no matrices."""

    p: np.ndarray  # the plan's vector
    cost: float
    converged: bool
    stop: int
    stop_value: float
    stop_threshold: float
    doubts: int
    parameter_doubts: np.ndarray
    dof: int
    offset: float
    r_squared: float
    variance: float
    n_iterations: int
    n_evaluations: int
    n_jacobians: int
    n_difference_jacobians: int
    n_broyden_updates: int
    errors: np.ndarray  # of the free parameters; 0 for one that is held
    covariance: np.ndarray
    upper: np.ndarray  # with `pivots`, the factor of the last Jacobian
    pivots: np.ndarray
    history: np.ndarray

    @classmethod
    def of(cls, workspace: Workspace, size: int, history: np.ndarray | None) -> Solution:
        state, outcome = workspace.state, workspace.outcome
        brief = history is None
        return cls(
            workspace.p[:size].copy(),
            state.cost,
            bool(outcome.converged),
            state.stop,
            state.stop_value,
            state.stop_threshold,
            outcome.doubts,
            workspace.doubts.copy(),
            outcome.dof,
            outcome.offset,
            outcome.r_squared,
            outcome.variance,
            state.iteration,
            state.n_evaluations,
            state.n_jacobians,
            state.n_difference_jacobians,
            state.n_broyden_updates,
            np.sqrt(workspace.variances),
            _NOTHING if brief else workspace.covariance.copy(),
            _NOTHING if brief else workspace.factor.copy(),
            workspace.pivots.copy(),
            _NOTHING if history is None else history,
        )

    @property
    def counts(self) -> tuple[int, ...]:
        return (
            self.n_iterations,
            self.n_evaluations,
            self.n_jacobians,
            self.n_difference_jacobians,
            self.n_broyden_updates,
        )

    @property
    def standing(self) -> tuple[float, bool]:
        """For `is_better`."""
        return math.inf if self.doubts & Doubt.NOT_FITTED else self.cost, self.converged and not self.doubts & LOST

    def root(self) -> np.ndarray:
        """L with covariance L·Lᵀ. Errors propagated through it keep their digits where the covariance would not."""
        n, held = len(self.pivots), self.pivots == 0
        inverse = np.linalg.inv(np.triu(self.upper[:, :n], 1) + np.eye(n))
        return inverse * np.where(held, 0.0, np.sqrt(self.variance / np.where(held, 1.0, self.pivots)))  # type: ignore[no-any-return]


def is_better(new: tuple[Any, Any], best: tuple[Any, Any]) -> Any:
    """Each is a cost and whether the fit is sound, as numbers or arrays.

    Of equals the earlier stays, so that a symmetry does not carry the answer away from the user's start.
    """
    mends = np.logical_and(new[1], np.logical_not(best[1]))
    return (new[0] < best[0] * (1 - 1e-7)) | (mends & (new[0] <= best[0] * (1 + 1e-7)))


def pack_solutions(solutions: list[Solution]) -> dict[str, np.ndarray]:
    """Field by field, so that a search's thousands of solutions make few arrays."""
    arrays = {}
    for name, fields in zip(Solution._fields, zip(*solutions, strict=True), strict=False):
        if isinstance(fields[0], np.ndarray):
            arrays[f"done.{name}"] = np.concatenate([field.ravel() for field in fields])
            arrays[f"done.{name}.shapes"] = np.array([field.shape for field in fields])
        else:
            arrays[f"done.{name}"] = np.array(fields)
    return arrays


def unpack_solutions(arrays: dict[str, np.ndarray]) -> list[Solution]:
    if "done.p" not in arrays:
        return []
    columns = []
    for name in Solution._fields:
        values, shapes = arrays[f"done.{name}"], arrays.get(f"done.{name}.shapes")
        if shapes is None:
            columns.append(values.tolist())
        else:
            pieces = np.split(values, np.cumsum(shapes.prod(axis=1))[:-1])
            columns.append([piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)])
    return [Solution(*fields) for fields in zip(*columns, strict=True)]
