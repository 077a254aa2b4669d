"""What a guess sees, and what it gives.

A guess proposes families of values for a model's nonlinear parameters. The compiled loop tries each member with the
linear parameters solved for, and descends from the best of each family.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

BARE, OFFSET, SLOPE = 0, 1, 2  # the number of polynomial terms under the model
MOST_FOLDS = 200  # of e between x = 0 and the data, so that an amplitude's square is finite


@dataclass
class View:
    """Arrays are fits by points, where a single row serves all fits. With one variable, the points are in its order."""

    variables: list[np.ndarray]
    data: np.ndarray
    weight: np.ndarray  # 1/σ
    counts: np.ndarray | None = None  # of each fit's points, if they differ
    backgrounds: tuple[int, ...] = (OFFSET,)  # that may lie under the model in these data
    within: tuple[Any, Any] = (-math.inf, math.inf)  # where the request puts a peak's center
    is_counts: bool = False

    @property
    def x(self) -> np.ndarray:
        return self.variables[0]

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.full((1, 1), self.data.shape[1]) if self.counts is None else self.counts[:, None]

    def least(self, values: np.ndarray, where: Any = True) -> np.ndarray:
        """For each fit, as a column; infinite if there is none."""
        if self.counts is not None:
            where = where & (np.arange(values.shape[1]) < self.sizes)
        return np.where(where, values, np.inf).min(axis=1, keepdims=True, initial=np.inf)  # type: ignore[no-any-return]

    def greatest(self, values: np.ndarray) -> np.ndarray:
        return -self.least(-values)

    def span_of(self, values: np.ndarray) -> np.ndarray:
        return nonzero(self.greatest(values) - self.least(values), nonzero(abs(values[:, :1])))

    @cached_property
    def first(self) -> np.ndarray:
        return self.x[:, :1]

    @cached_property
    def last(self) -> np.ndarray:
        return self.greatest(self.x)

    @cached_property
    def span(self) -> np.ndarray:
        return self.span_of(self.x)

    def scales(self, count: int, below: float, above: float, of: np.ndarray | None = None) -> np.ndarray:
        """A geometric series from `below` times the least |x| that is not 0 to `above` times the greatest."""
        sizes = abs(self.x if of is None else of)
        most = nonzero(self.greatest(sizes))
        return series(below * self.least(sizes, sizes > 0).clip(1e-15 * most, most), above * most, count)

    def decay_times(self, count: int, backwards: bool = False) -> np.ndarray:
        """From the gap between the first points to beyond the span; or the same from the last point."""
        origin = self.last if backwards else self.first
        ends = np.maximum(self.scales(2, 1, 5, self.x - origin), abs(origin) / MOST_FOLDS)
        return series(ends[:, :1], ends[:, 1:], count)


Family = dict[str, Any]  # each value is fits by members, or broadcasts to that
Guess = Callable[[View], list[Family]]


def by_linear_solve(view: View) -> list[Family]:
    """The guess of a model without nonlinear parameters."""
    return [{}]


def nonzero(values: np.ndarray, otherwise: Any = 1.0) -> np.ndarray:
    return np.where(values != 0, values, otherwise)


def series(low: np.ndarray, high: np.ndarray, count: int) -> np.ndarray:
    """Geometric, from one column to another."""
    return low * np.exp(np.log(high / low) * np.linspace(0, 1, count))  # type: ignore[no-any-return]


def grid(first: Any, second: Any) -> tuple[np.ndarray, np.ndarray]:
    """Every pairing of two lists of values, fit by fit."""
    first, second = np.atleast_2d(first, second)
    return np.repeat(first, second.shape[1], axis=1), np.tile(second, first.shape[1])
