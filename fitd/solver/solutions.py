"""What a run of the solver leaves: a row of numbers for each fit."""

from __future__ import annotations

import collections
from typing import Any, TypeAlias

import numpy as np

from fitd.solver.structs import SUMMARY, SUMMARY_WIDTH
from fitd.values.codes import LOST, Doubt

COUNTS = slice(SUMMARY.index("n_iterations"), SUMMARY_WIDTH)


_VERDICT: Any = collections.namedtuple("Verdict", SUMMARY)  # type: ignore[misc,name-match]
Verdict: TypeAlias = Any  # a `Summary`, as plain numbers


def table_width(n: int, n_values: int, with_matrices: bool) -> int:
    return SUMMARY_WIDTH + n_values + 2 * n + 2 * n * n * with_matrices


def _column(name: str) -> Any:
    place = SUMMARY.index(name)
    return property(lambda self: self.table[:, place])


class Solutions:
    """Views of `Batch.table`, whose first axis counts the fits. `p` is the solver's vector, with its constants."""

    __slots__ = ("_verdict", "history", "n", "n_values", "table")

    def __init__(self, table: np.ndarray, n: int, n_values: int) -> None:
        self.table, self.n, self.n_values = table, n, n_values
        self.history: Any = None  # of a single fit; on request
        self._verdict: Any = None

    cost, converged, stop, dof = _column("cost"), _column("converged"), _column("stop"), _column("dof")
    doubts, signs, offset = _column("doubts"), _column("signs"), _column("offset")
    r_squared, variance = _column("r_squared"), _column("variance")

    def __len__(self) -> int:
        return len(self.table)

    def _after_p(self, first: int, count: int) -> np.ndarray:
        first = SUMMARY_WIDTH + self.n_values + first * self.n
        return self.table[:, first : first + count * self.n]

    @property
    def counts(self) -> np.ndarray:
        return self.table[:, COUNTS]

    @property
    def p(self) -> np.ndarray:
        return self.table[:, SUMMARY_WIDTH : SUMMARY_WIDTH + self.n_values]

    @property
    def errors(self) -> np.ndarray:
        """Of the free parameters; 0 for one that is held."""
        first = SUMMARY_WIDTH + self.n_values
        return self.table[:, first : first + self.n]

    @property
    def parameter_doubts(self) -> np.ndarray:
        return self._after_p(1, 1)

    @property
    def has_matrices(self) -> bool:
        return self.table.shape[1] == table_width(self.n, self.n_values, True)

    @property
    def covariance(self) -> np.ndarray:
        return self._after_p(2, self.n).reshape(len(self.table), self.n, self.n)

    @property
    def root(self) -> np.ndarray:
        """L with covariance L·Lᵀ."""
        return self._after_p(2 + self.n, self.n).reshape(len(self.table), self.n, self.n)

    def have(self, doubts: int) -> np.ndarray:
        return self.doubts.astype(int) & int(doubts) != 0  # type: ignore[no-any-return]

    @property
    def standing(self) -> tuple[np.ndarray, np.ndarray]:
        """For `is_better`."""
        doubts = self.doubts.astype(int)
        return np.where(doubts & Doubt.NOT_FITTED.value, np.inf, self.cost), (self.converged != 0) & (
            doubts & LOST == 0
        )

    def taken(self, fits: Any) -> Solutions:
        return Solutions(self.table[fits], self.n, self.n_values)

    def brief(self) -> Solutions:
        return Solutions(self.table[:, : table_width(self.n, self.n_values, False)], self.n, self.n_values)

    def with_points(self, p: np.ndarray) -> Solutions:
        """With vectors that may have other constants."""
        parts = self.table[:, :SUMMARY_WIDTH], p, self.table[:, SUMMARY_WIDTH + self.n_values :]
        return Solutions(np.concatenate(parts, axis=1), self.n, p.shape[1])

    def updated(self, fits: Any, newer: Solutions) -> Solutions:
        """A copy in which `newer` has taken the place of some fits. Runs are replayed, so none is changed in place."""
        whole = self.taken(np.arange(len(self)))
        whole.table[fits] = newer.table
        return whole

    def rescale(self, ratio: np.ndarray) -> None:
        """Multiply each fit's variances."""
        self.variance[:] *= ratio
        self.errors[:] *= np.sqrt(ratio)[:, None]
        if self.has_matrices:
            self._after_p(2, self.n)[:] *= ratio[:, None]
            self._after_p(2 + self.n, self.n)[:] *= np.sqrt(ratio)[:, None]

    def verdict(self) -> Verdict:
        """Of the first fit, once its numbers are final."""
        if self._verdict is None:
            self._verdict = _VERDICT._make(self.table[0, :SUMMARY_WIDTH].tolist())
        return self._verdict


def is_better(new: tuple[Any, Any], best: tuple[Any, Any]) -> Any:
    """Each is a cost and whether the fit is sound.

    Of equals the earlier stays, so that a symmetry does not carry the answer away from the user's start.
    """
    return (new[0] < best[0] * (1 - 1e-7)) | (new[1] & ~best[1] & (new[0] <= best[0] * (1 + 1e-7)))
