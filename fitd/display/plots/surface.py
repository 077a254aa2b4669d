"""χ² over two parameters, with the others held at the result; Gavin, figure 1(a)."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from fitd.display.plots.canvas import ALERT, colour_bar, label
from fitd.display.plots.convergence import broken, track
from fitd.display.plots.scene import Scene
from fitd.errors import FitdError, InvalidRequest, suggest
from fitd.values.record import FitRecord

_MOST_VALUES = 1e8  # of the model, over the whole grid


def checked_pair(result: FitRecord, names: Any) -> tuple[str, str]:
    free = [name for name in result.history.names if name not in result.fixed]
    pair = tuple(names) if isinstance(names, list | tuple | np.ndarray) else ()
    if len(pair) != 2 or pair[0] == pair[1]:
        raise InvalidRequest(f"surface must name two different parameters; {suggest('', free)}", "surface")
    for name in pair:
        if name not in free:
            raise InvalidRequest(f"surface: {name!r} is not a free parameter; {suggest(str(name), free)}", "surface")
    return pair


def _span(scene: Scene, name: str, count: int) -> np.ndarray:
    """Four standard errors each way and the solver's path, as far as that is not wild, within the bounds."""
    result, place = scene.result, scene.plan.parameters.place[name]
    value, index = scene.p[place], result.names.index(name)
    error = math.sqrt(abs(result.covariance[index, index]))
    reach = 4 * error if 1e-9 * abs(value) < error < math.inf else abs(value) / 2 or 1.0
    wild = max(2 * abs(value), 5 * reach)
    path = np.append(track(result, name).clip(value - wild, value + wild), value)
    low, high = min(path.min(), value - reach), max(path.max(), value + reach)
    margin, bounds = 0.15 * (high - low), scene.plan.values
    return np.linspace(max(low - margin, bounds.lower[0, place]), min(high + margin, bounds.upper[0, place]), count)


def _chi2_at(scene: Scene, places: list[int], values: tuple[float, float]) -> float:
    p = scene.p.copy()
    p[places] = values
    try:
        return scene.probe.cost(p)  # type: ignore[union-attr]
    except FitdError:  # outside a function's domain
        return math.nan


def draw(axes: Axes, scene: Scene, names: tuple[str, str]) -> None:
    plan, result = scene.plan, scene.result
    most = 41 if any(binding.functions for binding in plan.bindings) else 121
    count = int(np.clip(math.sqrt(_MOST_VALUES / (plan.n_points + 1000 * len(plan.rows))), 15, most))
    places = [plan.parameters.place[name] for name in names]
    xs, ys = (_span(scene, name, count) for name in names)
    costs = np.ma.masked_invalid([[_chi2_at(scene, places, (x, y)) for x in xs] for y in ys])
    rise = costs - np.fmin(costs.filled(np.inf).min(), result.chi2)
    highest = float(np.percentile(rise.compressed(), 99)) if rise.count() else 0.0
    if highest > 0:
        unit = result.reduced_chi2 if result.errors_scaled else 1.0  # the rise at one standard error
        lowest = float(np.clip(np.nan_to_num(unit), 1e-6 * highest, highest / 10))
        norm = LogNorm(lowest, highest, clip=True)
        mesh = axes.pcolormesh(xs, ys, rise, norm=norm, cmap="viridis_r", shading="gouraud", rasterized=True)
        axes.contour(xs, ys, rise, np.geomspace(lowest, highest, 9)[1:-1], colors="white", linewidths=0.4, alpha=0.6)
        colour_bar(mesh, axes, "χ² above its least")
    axes.plot(
        *(broken(result, track(result, name)) for name in names),
        ".-",
        color="white",
        markeredgecolor="0.2",
        lw=0.8,
        ms=6,
    )
    axes.plot(*scene.p[places], "+", color=ALERT, markersize=9, markeredgewidth=1.5, gid="fit")
    axes.set(xlim=(xs[0], xs[-1]), ylim=(ys[0], ys[-1]))
    axes.locator_params(nbins=5)
    label(axes, "surface", *names, "the others held at the fit" if len(plan.parameters.free) > 2 else "")
