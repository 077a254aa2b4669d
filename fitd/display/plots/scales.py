"""Choosing axes and bins, and thinning points down to what a page can show."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

FEW = 300  # points that can be told apart
MANY = 5000  # past this, points are thinned, and are pixels in a vector file
_CELLS = 500


def spans_decades(values: np.ndarray, ratio: float = 100) -> bool:
    """Whether most of the values would crowd at one end of a linear axis."""
    positive = values[values > 0]
    if len(positive) < 3 or (values < 0).any():
        return False
    return bool(positive.max() >= ratio * positive.min() and np.median(positive) < 0.15 * positive.max())


def logarithmic(values: np.ndarray) -> dict[str, Any]:
    """The arguments of `set_xscale`. Zeros get a short linear stretch."""
    if not (values <= 0).any():
        return {"value": "log"}
    first, last = np.floor(np.log10([values[values > 0].min(), values.max()]))
    return {"value": "symlog", "linthresh": 10**first, "linscale": max(0.5, (last - first) / 8)}


def _cells(axis: Any, values: np.ndarray, count: int) -> np.ndarray:
    places = axis.get_transform().transform(values)
    return ((places - places.min()) / (np.ptp(places) or 1.0) * (count - 1)).astype(np.int64)  # type: ignore[no-any-return]


def dots(axes: Axes, x: np.ndarray, y: np.ndarray, among: int = 0, **style: Any) -> None:
    """Of very many points, one is kept in each cell of a fine grid: the outline and every outlier stay."""
    count, finite = max(len(x), among), np.isfinite(x) & np.isfinite(y)
    x, y = x[finite], y[finite]
    if not len(x):
        return
    if len(x) > MANY:
        chosen = np.full(_CELLS**2, -1)
        chosen[_cells(axes.xaxis, x, _CELLS) * _CELLS + _cells(axes.yaxis, y, _CELLS)] = np.arange(len(x))
        x, y = x[chosen[chosen >= 0]], y[chosen[chosen >= 0]]
    size = 3.5 if count <= FEW else 2.2 if count <= MANY else 1.4
    style = {"marker": "o", "markersize": size, "markeredgewidth": 0, "rasterized": count > MANY, **style}
    axes.plot(x, y, linestyle="none", **style)


def outline(axes: Axes, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Which points of a line over rising x to keep: the ends, and the lowest and highest in each narrow column."""
    if len(x) <= MANY:
        return np.arange(len(x))
    columns = _cells(axes.xaxis, x, MANY // 2)
    order, firsts = np.lexsort((y, columns)), np.flatnonzero(np.diff(columns, prepend=-1))
    return np.unique(np.concatenate([order[firsts], order[firsts - 1], [0, len(x) - 1]]))


def bulk(values: np.ndarray) -> tuple[float, float]:
    """The range of finite values without those that lie far from the rest. It is never empty."""
    first, last = np.percentile(values, [10, 90], method="nearest")
    near = values[(values >= first - 3 * (last - first)) & (values <= last + 3 * (last - first))]
    low, high = float(near.min()), float(near.max())
    if high - low > 1e-9 * abs(high) + 1e-300:
        return low, high
    return low - (abs(low) or 1.0) * 1e-3, high + (abs(low) or 1.0) * 1e-3


def histogram(axes: Axes, values: np.ndarray, colour: str) -> np.ndarray:
    """Of the bulk, with a count of what lies beyond it. Returns the edges."""
    counts, edges = np.histogram(values, int(np.clip(2 * len(values) ** (1 / 3), 5, 60)), bulk(values))
    axes.stairs(counts, edges, fill=True, color=colour, alpha=0.6)
    axes.locator_params(axis="y", integer=True, nbins=5)
    axes.locator_params(axis="x", nbins=4)
    if beyond := len(values) - counts.sum():
        axes.set_ymargin(0.2)
        axes.text(0.98, 0.97, f"{beyond:,} off the scale", transform=axes.transAxes, ha="right", va="top", size=8)
    return edges
