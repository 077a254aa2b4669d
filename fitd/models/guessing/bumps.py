"""Guesses for peaks: find the run of points that stands out most from the background, and lay the shape over it."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fitd.formulas.interpret import evaluate
from fitd.formulas.parser import parse
from fitd.models.guessing.features import boxes
from fitd.models.guessing.view import BARE, OFFSET, Family, View, nonzero


@dataclass(frozen=True, eq=False)
class PeakGuess:
    """The guess of a formula in x, `amplitude`, `center`, `sigma`, and further parameters that set its shape."""

    formula: str
    shapes: Sequence[Mapping[str, float]]  # those further parameters where sigma is 1; each gives a family
    powers: Mapping[str, int]  # of the unit of x, in each parameter that scales with the width
    has_offset: bool = False  # the formula does not fall to 0 on either side
    is_logarithmic: bool = False  # center and sigma are in log x

    def __call__(self, view: View) -> list[Family]:
        """On a background, both a peak and a dip."""
        if self.is_logarithmic:
            floor = np.minimum(view.least(view.x, view.x > 0), nonzero(abs(view.last)))
            view = dataclasses.replace(view, variables=[np.log(np.maximum(view.x, floor)), view.x])
        if view.is_counts:  # evens out the noise, lest a few high bins pass for the peak
            view = dataclasses.replace(view, data=np.sqrt(view.data))
        places = []
        for terms in dict.fromkeys(max(terms, self.has_offset) for terms in view.backgrounds):
            found = boxes(view, terms)
            places += [(found.middle, found.width), (found.other_middle, found.other_width)][: 1 + (terms > BARE)]
        return [
            self._over(*place, *each) for place in places for each in zip(self.shapes, self._own_boxes, strict=True)
        ]

    def halves(self, values: Mapping[str, np.ndarray]) -> list[Family]:
        """Two narrower peaks side by side, which together look like the one given."""
        half = {name: each * 0.7 ** self.powers.get(name, 0) for name, each in values.items()}
        return [half | {"center": values["center"] + side * values["sigma"]} for side in (-0.6, 0.6)]

    @functools.cached_property
    def _own_boxes(self) -> list[Any]:
        """The box that each shape gives where center is 0 and sigma is 1."""
        axis, expr = np.linspace(-40, 40, 1601)[None], parse(self.formula, "model").expr
        unit = {"x": np.exp(axis) if self.is_logarithmic else axis, "amplitude": 1.0, "center": 0.0, "sigma": 1.0}
        curves = (evaluate([expr], {**unit, **shape})[0] for shape in self.shapes)
        return [boxes(View([axis], curve, np.ones((1, 1))), OFFSET) for curve in curves]

    def _over(self, middle: np.ndarray, width: np.ndarray, shape: Mapping[str, float], own: Any) -> Family:
        sigma = width / own.width
        center = middle + sigma**2 if self.is_logarithmic else middle - own.middle * sigma
        others = {name: value * sigma ** self.powers.get(name, 0) for name, value in shape.items()}
        return {"center": center, "sigma": sigma, **others}
