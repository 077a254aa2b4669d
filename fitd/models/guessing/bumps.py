"""Guesses for peaks: find the run of points that stands out most from the background, and lay the shape over it.

Running sums give the least-squares fit of a box of every place and length, so the cost is linear in the points.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fitd.models.expression import Expr
from fitd.models.formula import parse
from fitd.models.guessing.scan import BARE, OFFSET, SLOPE, Candidates, guess, polynomials, span_of, without
from fitd.models.interpret import evaluate

ANYWHERE = (-math.inf, math.inf)


class Box(NamedTuple):
    """One value of each for each fit."""

    middle: np.ndarray
    width: np.ndarray


@functools.lru_cache(maxsize=16)
def _runs(n: int) -> tuple[np.ndarray, np.ndarray]:
    """The first index and the end of each run: lengths a quarter apart, each moved along by a sixth of itself."""
    shortest = 1 if n < 20 else 2  # among many points, a lone one is more likely a spike than a peak
    lengths = np.unique(np.rint(np.geomspace(shortest, n, 2 + int(math.log(n, 1.25)))).astype(int))
    firsts = [np.unique([*range(0, n - length, max(length // 6, 1)), n - length]) for length in lengths]
    return np.concatenate(firsts), np.concatenate([at + length for at, length in zip(firsts, lengths, strict=True)])


def boxes(axis: np.ndarray, data: np.ndarray, background: np.ndarray, within: tuple[float, float]) -> list[Box]:
    """The best box, then the best of the other sign. Their middles are near the range `within`, if any can be."""
    first, end = _runs(len(axis))

    def sums(rows: np.ndarray) -> np.ndarray:
        running = np.zeros((len(rows), len(axis) + 1))
        np.cumsum(rows, axis=1, out=running[:, 1:])
        return np.asarray(running[:, end] - running[:, first])

    edges = np.concatenate([axis[:1], axis[:-1] + np.diff(axis) / 2, axis[-1:]])
    width = edges[end] - edges[first]
    middle = edges[first] + width / 2
    squared_norm = end - first - np.sum(sums(background) ** 2, axis=0)
    usable = (squared_norm > 1e-6) & (width > 0)
    near = usable & (middle + width / 4 >= within[0]) & (middle - width / 4 <= within[1])
    score = sums(without(data, background)) * np.where(near if near.any() else usable, squared_norm**-0.5, 0)
    up, down, rows = np.argmax(score, axis=1), np.argmin(score, axis=1), np.arange(len(data))
    rises = score[rows, up] >= -score[rows, down]
    width = np.where(width > 0, width, span_of(axis))
    return [Box(middle[best], width[best]) for best in (np.where(rises, up, down), np.where(rises, down, up))]


@dataclass(frozen=True, eq=False)
class PeakGuess:
    """The guess of a formula in x, `amplitude`, `center`, `sigma`, and further parameters that set its shape."""

    formula: str
    shapes: Sequence[Mapping[str, float]]  # those further parameters where sigma is 1; each gives a candidate
    powers: Mapping[str, int]  # of the unit of x, in each parameter that scales with the width
    has_offset: bool = False  # the formula does not fall to 0 on either side
    is_logarithmic: bool = False  # center and sigma are in log x

    def __call__(self, x: np.ndarray, data: np.ndarray) -> Candidates:
        return self.on(x, data, SLOPE) + self.on(x, data, BARE, signs=1)

    def on(
        self, x: np.ndarray, data: np.ndarray, terms: int, signs: int = 2, within: tuple[float, float] = ANYWHERE
    ) -> Candidates:
        """Candidates on a background of so many polynomial terms; with two `signs`, both a peak and a dip."""

        @guess
        def of_block(x: np.ndarray, data: np.ndarray) -> Candidates:
            data, background = np.ascontiguousarray(data.real), polynomials(x, terms)
            axis = np.log(np.maximum(x, x[x > 0].min(initial=abs(x[-1]) or 1.0))) if self.is_logarithmic else x
            found = boxes(axis, data, polynomials(x, max(terms, self.has_offset)), within)
            candidates = [
                self._over(box, shape, own)
                for box in found[: max(signs, 1 + self.has_offset)]
                for shape, own in zip(self.shapes, self._own_boxes, strict=True)
            ]
            for values in candidates:
                curve = without(self._curve(x, {name: each[:, None] for name, each in values.items()}), background)
                values["amplitude"] = np.sum(curve * data, axis=1) / np.sum(curve**2, axis=1)
            return candidates

        return of_block(x, data)

    def halves(self, values: Mapping[str, np.ndarray]) -> Candidates:
        """Two narrower peaks side by side, which together look like the one given."""
        half = {name: each * 0.7 ** self.powers.get(name, 0) for name, each in values.items()}
        return [half | {"center": values["center"] + side * values["sigma"]} for side in (-0.6, 0.6)]

    def _curve(self, x: np.ndarray, values: Mapping[str, np.ndarray | float]) -> np.ndarray:
        return evaluate([self._expr], {"x": x, "amplitude": 1.0, **values})[0]

    @functools.cached_property
    def _expr(self) -> Expr:
        return parse(self.formula, "model").expr

    @functools.cached_property
    def _own_boxes(self) -> list[Box]:
        """The box that each shape gives where center is 0 and sigma is 1."""
        axis = np.linspace(-40, 40, 1601)
        x, background = np.exp(axis) if self.is_logarithmic else axis, polynomials(axis, OFFSET)
        curves = (self._curve(x, {"center": 0.0, "sigma": 1.0, **shape}) for shape in self.shapes)
        return [boxes(axis, curve[None], background, ANYWHERE)[0] for curve in curves]

    def _over(self, box: Box, shape: Mapping[str, float], own: Box) -> dict[str, np.ndarray]:
        sigma = box.width / own.width
        center = box.middle + sigma**2 if self.is_logarithmic else box.middle - own.middle * sigma
        others = {name: value * sigma ** self.powers.get(name, 0) for name, value in shape.items()}
        return {"center": center, "sigma": sigma, **others}
