"""How each fit's points lie along a variable."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from fitd.fitting.plan import Plan
from fitd.fitting.plan.rows import Rows


def of_fits(values: Any, fits: Any) -> Any:
    """Of an array with a row for each fit, or one for all."""
    return values[fits] if np.ndim(values) and len(values) > 1 else values


class Axis:
    """Each array has an entry for each fit, or one for all."""

    def __init__(self, rows: Rows, name: str, is_only: bool) -> None:
        self._rows, self.is_only = rows, is_only
        self.x = rows.columns[name].real
        self.is_sorted = is_only and rows.whitening is None and len(rows.shape) == 1
        # The ends and the gap as plain numbers, if all fits share them.
        self.numbers: tuple[float, float, float] | None = None
        if self.is_sorted and rows.counts is None and len(self.x) == 1:
            low, high = self.x.item(0), self.x.item(-1)
            self.numbers = low, high, (high - low) / (self.x.size - 1 or 1)
        elif len(self.x) == 1 == len(self.sizes):
            self.numbers = self.ends[0].item(), self.ends[1].item(), self.gap.item()

    @property
    def sizes(self) -> np.ndarray:
        return np.array([self._rows.size]) if self._rows.counts is None else self._rows.counts

    @cached_property
    def rising(self) -> np.ndarray:
        """After a fit's points, the last is repeated."""
        x, counts = self.x, self._rows.counts
        if not self.is_sorted:
            x = np.sort(x if counts is None else np.where(self._rows.present, x, np.inf), axis=1)
        return x if counts is None else np.where(self._rows.present, x, np.take_along_axis(x, counts[:, None] - 1, 1))

    @cached_property
    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        x, counts = self.x if self.is_sorted else self.rising, self._rows.counts
        return x[:, 0], x[:, -1] if counts is None else x[np.arange(len(x)), counts - 1]

    def ends_of(self, fits: Any) -> tuple[Any, Any]:
        return self.numbers[:2] if self.numbers else (of_fits(self.ends[0], fits), of_fits(self.ends[1], fits))

    @cached_property
    def span(self) -> np.ndarray:
        return self.ends[1] - self.ends[0]  # type: ignore[no-any-return]

    @cached_property
    def gap(self) -> np.ndarray:
        """The mean distance between neighbours; on a grid, between its lines."""
        if self.is_sorted:
            return self.span / np.maximum(self.sizes - 1, 1)  # type: ignore[no-any-return]
        return self.span / np.maximum((np.diff(self.rising, axis=1) > 0).sum(axis=1), 1)  # type: ignore[no-any-return]

    def least_gap(self, fits: np.ndarray) -> np.ndarray:
        gaps, span = np.diff(of_fits(self.rising, fits), axis=1), of_fits(self.span, fits)
        return np.where(gaps > 1e-12 * span[:, None], gaps, span[:, None]).min(axis=1, initial=np.inf)  # type: ignore[no-any-return]

    def step(self, fits: np.ndarray) -> np.ndarray:
        """Of the lattice that the points lie on, with or without holes; NaN if there is none."""
        x, span = of_fits(self.rising, fits), of_fits(self.span, fits)
        steps = np.rint(np.diff(x, axis=1) / self.least_gap(fits)[:, None]).cumsum(axis=1)
        step = span / steps[:, -1]
        misses = abs(x[:, 1:] - x[:, :1] - steps * step[:, None]).max(axis=1)
        return np.where((misses < 0.05 * step) & (steps[:, -1] < 50 * of_fits(self.sizes, fits)), step, np.nan)

    def gap_at(self, places: np.ndarray, fits: np.ndarray) -> np.ndarray:
        """Between the points on both sides of each fit's place; 0 outside them."""
        x = of_fits(self.rising, fits)
        if len(x) == 1:
            return np.diff(x[0], prepend=x[0, 0], append=x[0, -1])[np.searchsorted(x[0], places, "right")]  # type: ignore[no-any-return]
        below, above = np.where(x <= places[:, None], x, -np.inf), np.where(x > places[:, None], x, np.inf)
        return np.nan_to_num(above.min(axis=1) - below.max(axis=1), posinf=0.0)  # type: ignore[no-any-return]

    def quantiles(self, shares: np.ndarray, fits: np.ndarray) -> np.ndarray:
        """By fit and share. Those outside 0 to 1 lie beyond the ends."""
        x, sizes = of_fits(self.rising, fits), of_fits(self.sizes, fits)[:, None]
        within = shares.clip(0, 1)
        at = within * (sizes - 1)
        low, high = (np.take_along_axis(x, end(at).astype(int), axis=1) for end in (np.floor, np.ceil))
        return low + (at % 1) * (high - low) + (shares - within) * of_fits(self.span, fits)[:, None]  # type: ignore[no-any-return]


class Axes(dict[tuple[int, str], Axis]):
    """By data set and symbol, made when they are first asked for."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def __missing__(self, key: tuple[int, str]) -> Axis:
        number, name = key[0], key[1][1:]
        self[key] = axis = Axis(self._plan.rows[number], name, self._plan.bindings[number].variables == (name,))
        return axis
