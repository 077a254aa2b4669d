"""The picture of one fit: which panels suit it, and where they go."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from fitd.display.plots import convergence, curves, fields, surface
from fitd.display.plots.canvas import DATA, FIT, LITERAL, Note, check_path, label, legend, page, printable, save
from fitd.display.plots.scales import histogram
from fitd.display.plots.scene import Scene, Series
from fitd.display.report import estimates, remarks_on, verdict
from fitd.errors import InvalidRequest
from fitd.values.record import FitRecord

_MOST_PANELS = 12
_MOST_VARIABLES = 4
_MOST_ESTIMATES = 12
_CONVERGENCE_INCHES = 1.5
_SIDE_POINTS = 192  # the width that the values have
_LONG_LINE = 34  # characters; after that, the error gets a line of its own


def plot_fit(result: FitRecord, path: Any, pair: Any, level: Any, xlabel: str | None, ylabel: str | None) -> Figure:
    check_path(path)
    if level is not None and not (isinstance(level, Real) and 0 < float(level) < 1):
        raise InvalidRequest(f"level is a probability between 0 and 1, such as 0.95, not {level!r}", "level")
    pair = None if pair is None else surface.checked_pair(result, pair)
    with np.errstate(all="ignore"):
        return save(_figure(Scene(result, None if level is None else float(level)), pair, xlabel, ylabel), path)


def _figure(scene: Scene, pair: tuple[str, str] | None, xlabel: str | None, ylabel: str | None) -> Figure:
    result, count = scene.result, len(scene.series)
    notes = _notes(scene)
    if pair and scene.probe is None:
        notes.append(("The χ² surface is not drawn, as it needs the data and the model.", True))
        pair = None
    title = result.model if count < 2 else f"Global fit of {count:,} data sets"
    figure, (top, bottom) = page(
        title,
        [_height(scene), 2.6 if pair or not count else _CONVERGENCE_INCHES],
        notes,
        "" if result.ok else f"Not ok: {verdict(result)}",
    )
    main, side = top.subfigures(1, 2, width_ratios=[2.7, 1]) if count else (None, top)
    if count == 1:
        _single(main, scene, xlabel, ylabel)
    elif count:
        _global(main, scene, xlabel, ylabel)
    _side(side, scene)
    row = bottom.subplots(1, 4 if pair else 3, width_ratios=[1.2, 1, 1, 1.4][: 4 if pair else 3])
    if len(result.history):
        convergence.parameters(row[0], result)
        convergence.chi2(row[1], result)
        convergence.damping(row[2], result)
    if pair:
        surface.draw(row[3], scene, pair)
    return figure


def _notes(scene: Scene) -> list[Note]:
    result = scene.result
    notes = [] if result.converged else [(f"{result.message}.", True)]
    findings, others = remarks_on(result)
    notes += [(line, True) for line in findings] + scene.notes + [(line, False) for line in others]
    if left_out := sum(int((~series.used).sum()) for series in scene.series):
        notes.append((f"Rows not fitted: {left_out:,} of {sum(len(each.used) for each in scene.series):,}.", False))
    if len(scene.series) > _MOST_PANELS:
        notes.append((f"The first {_MOST_PANELS} data sets are drawn; the histogram is of all.", False))
    return notes


def _grid(count: int) -> tuple[int, int]:
    columns = 2 if count <= 4 else 3
    return math.ceil(min(count, _MOST_PANELS) / columns), columns


def _height(scene: Scene) -> float:
    if len(scene.series) != 1:
        return max(5.7, 2.7 * _grid(len(scene.series))[0]) if scene.series else 3.7
    (series,) = scene.series
    if fields.plane_of(series):
        return 7.4 if series.is_complex else 4.6
    return 6.0 if series.is_complex else 5.7


def _single(figure: Any, scene: Scene, xlabel: str | None, ylabel: str | None) -> None:
    (series,) = scene.series
    (own, x), name = series.abscissa, "y" if ylabel is None else ylabel
    plane = fields.plane_of(series)
    if plane and (series.y is not None or series.residuals is not None):
        names = [own if given is None else given for own, given in zip(plane, (xlabel, ylabel), strict=True)]
        fields.maps(figure, series, plane, names, scene.residual_label)
    elif len(series.variables) > 2 and series.y is not None and series.fitted is not None:
        _many_variables(figure, scene, series, name)
    elif series.is_complex:
        left, right = figure.subfigures(1, 2)
        real, imaginary, below = right.subplots(3, sharex=True)
        line, axes = scene.curve(series), left.subplots()
        curves.nyquist(axes, series, line, name)
        curves.parts(real, imaginary, series, line, name)
        curves.residuals(below, series, x)
        label(below, "residuals", own if xlabel is None else xlabel, scene.residual_label)
        legend(axes)
        legend(real, labelspacing=0.1)
    else:
        legend(_panel(figure, figure.add_gridspec()[0], scene, series, xlabel, name, ""))


def _panel(figure: Any, cell: Any, scene: Scene, series: Series, xlabel: str | None, name: str, title: str) -> Axes:
    """One data set of any kind, above its residuals. Returns the upper axes."""
    own, x = series.abscissa
    xlabel = own if xlabel is None else xlabel
    is_line = not series.is_complex and (len(series.variables) < 2 or series.fitted is None)
    if series.y is None or (series.residuals is None and is_line):
        axes = figure.add_subplot(cell)
        if series.y is None:
            curves.residuals(axes, series, x)
            label(axes, "residuals", xlabel, scene.residual_label, title)
        else:
            curves.data_and_fit(axes, series, scene.curve(series))
            label(axes, "data", xlabel, name, title)
        return axes  # type: ignore[no-any-return]
    axes, below = cell.subgridspec(2, 1, height_ratios=[3, 1.1]).subplots(sharex=is_line)
    if is_line:
        curves.data_and_fit(axes, series, scene.curve(series))
        label(axes, "data", y=name, title=title)
    elif series.is_complex:
        curves.nyquist(axes, series, scene.curve(series), name, title)
    else:
        fields.data_against_fit(axes, series, name, title)
    curves.residuals(below, series, x)
    label(below, "residuals", xlabel, "residual" if title else scene.residual_label)
    return axes  # type: ignore[no-any-return]


def _many_variables(figure: Any, scene: Scene, series: Series, name: str) -> None:
    upper, lower = figure.subfigures(2, height_ratios=[2, 1.1])
    axes, shown = upper.subplots(), list(series.variables.items())[:_MOST_VARIABLES]
    if series.is_complex:
        curves.nyquist(axes, series, None, name)
    else:
        fields.data_against_fit(axes, series, name)
    legend(axes)
    for number, (below, (own, x)) in enumerate(zip(lower.subplots(1, len(shown), sharey=True), shown, strict=True)):
        curves.residuals(below, series, x)
        label(below, "residuals", own, "" if number else scene.residual_label)


def _global(figure: Any, scene: Scene, xlabel: str | None, ylabel: str | None) -> None:
    grid = figure.add_gridspec(*_grid(len(scene.series)))
    for series in scene.series[:_MOST_PANELS]:
        title = f"{series.number + 1} of {len(scene.series)}: {printable(series.model, 84 // grid.ncols - 6)}"
        axes = _panel(figure, grid[series.number], scene, series, xlabel, "y" if ylabel is None else ylabel, title)
        if not series.number:
            legend(axes, figure, loc="outside upper center", ncols=6, frameon=False)


def _estimate(name: str, value: str, error: str, remark: str) -> list[str]:
    first, second = f"{printable(name, 40)} = {value}", f"± {error}" if error else f"({remark})" * bool(remark)
    if len(first) + len(second) < _LONG_LINE:
        return [f"{first} {second}".rstrip()]
    if len(name) > len(value):
        return [f"{printable(name, 40)} =", f"    {value} {second}".rstrip()]
    return [first, *[f"    {second}"] * bool(second)]


def _side(figure: Any, scene: Scene) -> None:
    """The numbers, and under them the histogram."""
    result, rows = scene.result, estimates(scene.result)
    lines = [line for row in rows[:_MOST_ESTIMATES] for line in _estimate(*row)]
    lines += [f"and {len(rows) - _MOST_ESTIMATES} more"] * (len(rows) > _MOST_ESTIMATES)
    cost = "deviance" if result.estimator == "poisson" else "χ²"
    lines += ["", f"{cost}/dof = {result.reduced_chi2:.4g}, dof = {result.dof:,}" if result.dof > 0 else "dof = 0"]
    lines += [f"R² = {result.r_squared:.5g}"] * math.isfinite(result.r_squared)
    room = min(_height(scene) - 1.9, 3.8)
    widest = max(text_to_path.get_text_width_height_descent(line, FontProperties(size=10), False)[0] for line in lines)
    size = min(9.5, 10 * _SIDE_POINTS / widest, 50 * room / len(lines))
    upper, lower, _ = figure.subfigures(3, height_ratios=[room, 1.9, max(_height(scene) - room - 1.9, 1e-3)])
    upper.text(0.08, 0.97, "\n".join(lines), va="top", size=size, linespacing=1.3, **LITERAL)
    found = [series.residuals[series.used] for series in scene.series if series.residuals is not None]
    values = np.concatenate([np.zeros(0), *(each.view(float) for each in found)])
    if np.isfinite(values).any():
        _histogram(lower.subplots(), scene, values[np.isfinite(values)])


def _histogram(axes: Axes, scene: Scene, values: np.ndarray) -> None:
    """Beside the normal distribution that the errors assume."""
    edges, sigma = histogram(axes, values, DATA), 1.0
    if scene.result.errors_scaled:
        is_robust = scene.result.loss != "linear"
        sigma = 1.4826 * np.median(abs(values)) if is_robust else np.sqrt(values @ values / max(scene.result.dof, 1))
    if sigma > 0:
        x = np.linspace(min(edges[0], -3 * sigma), max(edges[-1], 3 * sigma), 400)
        expected = len(values) * (edges[1] - edges[0]) * np.exp(-((x / sigma) ** 2) / 2) / sigma / math.sqrt(math.tau)
        axes.plot(x, np.minimum(expected, len(values)), color=FIT, linewidth=1.2)
    label(axes, "histogram", scene.residual_label, "count", f"curve: normal, σ = {sigma:.3g}" if sigma > 0 else "")
