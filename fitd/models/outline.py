"""The height and the width of a peak that has no closed form for them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fitd.formulas.complex_parts import split
from fitd.formulas.derivatives import gradient
from fitd.formulas.expression import Expr, substitute, symbol
from fitd.formulas.interpret import evaluate

_AT = "#at"
_COARSE = np.sinh(np.linspace(-24, 24, 97))  # in widths from the centre
_FINE = np.linspace(0, 1, 17)
_NARROWINGS = 7  # each by 8 or more; the error left enters the results squared


class Outline(NamedTuple):
    """`landmarks` finds where the peak is highest and half as high; `height` and `fwhm` are formulas in those places.

    Their slopes are right with the places held: the top is stationary, and each side takes one Newton step.
    """

    profile: Expr  # of unit amplitude, over the distance from the centre
    sigma: Expr
    places: tuple[str, ...]  # the symbols of the top, the left side and the right side
    height: Expr
    fwhm: Expr

    @classmethod
    def of(cls, name: str, peak: Expr, meaning: Mapping[str, Expr]) -> Outline:
        """`peak` is in x, amplitude, center, sigma and others. `meaning` has the fit's symbol for each."""
        profile = substitute(split(peak)[0], {**meaning, "x": symbol(_AT), "amplitude": 1, "center": 0})
        owner = ",".join(expr.value for own, expr in meaning.items() if own != "x")
        places = tuple(f"#{place}({name}, {owner})" for place in ("top", "left", "right"))
        top = substitute(profile, {_AT: symbol(places[0])})
        side = symbol(_AT) - (profile - top / 2) / gradient(profile, [_AT])[0]
        left, right = (substitute(side, {_AT: symbol(place)}) for place in places[1:])
        return cls(profile, meaning["sigma"], places, meaning["amplitude"] * top, right - left)

    def landmarks(self, values: Mapping[str, Any]) -> dict[str, np.ndarray]:
        """The values of `places`, NaN where there is none. Each of `values` is a number, or has one for each fit."""

        def heights(at: np.ndarray) -> np.ndarray:
            return np.nan_to_num(evaluate([self.profile], {**values, _AT: at})[0], nan=-np.inf)

        def narrowed(grid: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
            first, last = (np.take_along_axis(grid, end.clip(0, len(grid) - 1)[None], 0)[0] for end in (low, high))
            return first + np.multiply.outer(_FINE, last - first)  # type: ignore[no-any-return]

        (sigma,) = evaluate([self.sigma], values)
        grid = np.multiply.outer(_COARSE, sigma)
        for _ in range(_NARROWINGS + 1):
            highest = heights(grid).argmax(axis=0)
            grid = narrowed(grid, highest - 1, highest + 1)
        top = grid[len(grid) // 2]
        half = heights(top) / 2
        grid = top + np.multiply.outer(np.outer(_COARSE[len(_COARSE) // 2 :], [-1, 1]), sigma)
        falls = (heights(grid[-1]) < half) & (half > 0)
        for _ in range(_NARROWINGS):
            below = (heights(grid) < half).argmax(axis=0)
            grid = narrowed(grid, below - 1, below)
        return dict(zip(self.places, (top, *np.where(falls, grid[len(grid) // 2], np.nan)), strict=True))
