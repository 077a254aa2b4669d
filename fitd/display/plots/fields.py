"""Data over two variables or more."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from fitd.display.plots.canvas import FIT, colour_bar, label
from fitd.display.plots.curves import points, scale_x
from fitd.display.plots.scales import MANY, bulk, logarithmic, spans_decades
from fitd.display.plots.scene import Series


def plane_of(series: Series) -> dict[str, np.ndarray] | None:
    """The two coordinates of a map. An image without variables has its indices."""
    if len(series.variables) == 2:
        return series.variables
    if not series.variables and len(series.shape) == 2 and min(series.shape) > 1:
        rows, columns = np.indices(series.shape, float)
        return {"column": columns.ravel(), "row": rows.ravel()}
    return None


def _paint(axes: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray) -> Any:
    """Cells if the points lie on a grid, else dots, or their means over hexagons if there are too many."""
    (xs, across), (ys, up) = np.unique(x, return_inverse=True), np.unique(y, return_inverse=True)
    if len(xs) * len(ys) <= 3 * len(x) and min(len(xs), len(ys)) > 2:
        cells, filled = np.full((len(ys), len(xs)), np.nan), np.zeros((len(ys), len(xs)), bool)
        cells[up, across], filled[up, across] = values, True
        if filled.sum() == len(x):
            return axes.pcolormesh(_edges(xs), _edges(ys), cells, rasterized=True)
    x, y, values = (each[np.isfinite(values)] for each in (x, y, values))
    if len(x) > MANY:
        scales: Any = {"xscale": "log" if axes.get_xscale() == "log" else "linear"}
        scales["yscale"] = "log" if axes.get_yscale() == "log" else "linear"
        return axes.hexbin(x, y, values, gridsize=50, linewidths=0.2, rasterized=True, **scales)
    return axes.scatter(x, y, np.clip(8000 / len(x), 4, 50), values, edgecolors="0.6", linewidths=0.2)


def _edges(centres: np.ndarray) -> np.ndarray:
    if spans_decades(centres) and centres[0] > 0:
        return np.exp(_between(np.log(centres)))  # type: ignore[no-any-return]
    return _between(centres)


def _between(centres: np.ndarray) -> np.ndarray:
    padded = np.pad(centres, 1, "reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2  # type: ignore[no-any-return]


def maps(figure: Any, series: Series, plane: dict[str, np.ndarray], names: list[str], residual_label: str) -> None:
    """Data and fit on one colour scale, and the residuals; a row of them for each part of complex data."""
    spans = [(values >= values[series.used].min()) & (values <= values[series.used].max()) for values in plane.values()]
    placed = spans[0] & spans[1]
    x, y = (values[placed] for values in plane.values())
    blank = np.where(series.used, 1, np.nan)  # a row that was not fitted keeps its place, and stays empty
    given = {"data": series.y, "fit": series.fitted if series.y is not None else None, "residuals": series.residuals}
    layers = {role: (values * blank)[placed] for role, values in given.items() if values is not None}
    is_complex = any(map(np.iscomplexobj, layers.values()))
    parts = {" (Re)": np.real, " (Im)": np.imag} if is_complex else {"": np.real}
    grid = figure.subplots(len(parts), len(layers), sharex=True, sharey=True, squeeze=False)
    scale_x(grid[0, 0], x)
    if spans_decades(y):
        grid[0, 0].set_yscale(**logarithmic(y))
    for row, (suffix, part) in zip(grid, parts.items(), strict=True):
        measured = np.concatenate([part(values) for values in list(layers.values())[:2]])
        common = Normalize(np.nanmin(measured), np.nanmax(measured))
        for axes, (role, values) in zip(row, layers.items(), strict=True):
            painted, title, extend = _paint(axes, x, y, part(values)), role, "neither"
            shown = np.ma.masked_invalid(painted.get_array()).compressed()
            if role == "residuals":
                reach, title = max(map(abs, bulk(np.append(shown, 0)))), residual_label
                painted.set(norm=Normalize(-reach, reach), cmap="RdBu_r")
                extend = "both" if (abs(shown) > reach).any() else "neither"
            else:
                painted.set(norm=common, cmap="viridis")
            title += ", local means" * (len(shown) < int(np.isfinite(values).sum()))
            label(axes, role, names[0], names[1] if axes is row[0] else "", title + suffix)
            if 0.5 < np.ptp(x) / np.ptp(y) < 2 and axes.get_xscale() == axes.get_yscale():
                axes.set_aspect("equal")
            else:
                axes.set_box_aspect(1)
            bar = colour_bar(painted, axes, location="bottom", aspect=18, shrink=0.3 * len(layers), extend=extend)
            bar.ax.locator_params(axis="x", nbins=4)
            bar.ax.xaxis.get_offset_text().set_fontsize(8)


def data_against_fit(axes: Axes, series: Series, name: str, title: str = "") -> None:
    y: Any = series.y
    fitted: Any = series.fitted
    points(axes, series, fitted, y)
    ends = [np.nanmin(fitted), np.nanmax(fitted)]
    axes.plot(ends, ends, color=FIT, linewidth=1.2, gid="data = fit")
    label(axes, "data", f"fitted {name}", f"measured {name}", title)
