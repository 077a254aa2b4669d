"""The charts of one data set: along a variable, in the complex plane, or as maps."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from fitd.display.plots.fields import plane_of
from fitd.display.plots.scales import FEW, bulk
from fitd.display.plots.scene import Scene, Series
from fitd.values.record import Curve
from fitd_service.web.page.asking import Window
from fitd_service.web.page.charts import Chart, Panel, Trace, chart, panel, trace
from fitd_service.web.page.thinning import MOST_POINTS, Strip, cells, cloud, is_logarithmic, sample, within

Drawing: TypeAlias = Callable[[Window], Chart]
Part: TypeAlias = Callable[[Any], np.ndarray]
Line: TypeAlias = tuple[np.ndarray, Curve] | None
_MOST_EXPERIMENTS = 6
_CLOUD = "Of points that lie close together, one is drawn. Zoom in for all."
POOLED = "Each cell shows its value that is farthest from the median. Zoom in for all."


def drawings(series: Series, scene: Scene | None) -> list[Drawing]:
    """Without a scene, there are only data."""
    if plane := plane_of(series):
        layers = {"Data": series.y, "Fit": None if series.y is None else series.fitted, "Residuals": series.residuals}
        return [
            partial(_map, series, plane, name, prefix, part, values)
            for prefix, part in _parts(series).items()
            for name, values in layers.items()
            if values is not None
        ]
    found: list[Drawing] = [partial(_along, series, scene)]
    if series.is_complex:
        found.append(partial(_complex_plane, series, scene))
    elif len(series.variables) > 2 and series.y is not None and series.fitted is not None:
        found.append(partial(_against_fit, series))
    return found


def _parts(series: Series) -> dict[str, Part]:
    is_complex = series.is_complex or np.iscomplexobj(series.residuals)  # type: ignore[arg-type]
    return {"Re ": np.real, "Im ": np.imag} if is_complex else {"": np.real}


def _along(series: Series, scene: Scene | None, window: Window) -> Chart:
    (name, x), parts = series.abscissa, _parts(series)
    is_log, focus = is_logarithmic(x), _focus(series, x) if window == Window() else None
    strip = Strip(x, window := focus or window, is_log)
    line, panels = _line(series, scene, strip, window), []
    if series.y is not None:
        panels += [_data(series, strip, line, f"{prefix}y", part) for prefix, part in parts.items()]
    if scene and series.residuals is not None:
        roles = zip(("data", "data2"), parts.items(), strict=False)
        found = [
            strip.points(role, f"{prefix}residual", part(series.residuals), series.used)
            for role, (prefix, part) in roles
        ]
        panels.append(panel(scene.residual_label, found, minor=bool(panels), zero=True, unlisted=len(found) == 1))
    title = "Data and fit" if series.fitted is not None else "Data"
    words = strip.words + " Points that were not fitted lie beyond this range; drag the axis to see them." * bool(focus)
    return chart(title, name, panels, log=is_log, thinned=words.strip(), span=focus and focus[:2], size="large")


def _focus(series: Series, x: np.ndarray) -> Window | None:
    """The fitted range with a margin, if it is a small part of the data's."""
    if series.fitted is None or series.used.all():
        return None
    low, high, first, last = x[series.used].min(), x[series.used].max(), np.nanmin(x), np.nanmax(x)
    margin = (high - low) / 8
    return Window(max(low - margin, first), min(high + margin, last)) if 0 < high - low < (last - first) / 2 else None


def _line(series: Series, scene: Scene | None, strip: Strip, window: Window) -> Line:
    """The curve and its errors cost most, so they are computed only at the rows that shape the picture."""
    if scene is None or series.fitted is None or len(series.variables) > 1:
        return None
    if len(x := strip.x) <= MOST_POINTS:
        return scene.curve(series)
    chosen = np.zeros(len(x), bool)
    for part in _parts(series).values():
        chosen[strip.rows(part(series.fitted), series.used)] = True
    for sign, end in (1, window.left), (-1, window.right):  # on to the nearest row beyond each end, or the last within
        places = np.where(series.used, sign * x, np.nan)
        beyond = places < sign * end
        chosen[np.argmax(np.where(beyond, places, -np.inf)) if beyond.any() else np.nanargmin(places)] = True
    variables = dict.fromkeys(series.variables, np.where(chosen, x, np.nan))
    line = scene.curve(dataclasses.replace(series, variables=variables, used=chosen))
    return line if line is None or len(line[0]) <= 4 * MOST_POINTS else None  # a stored curve may have any length


def _data(series: Series, strip: Strip, line: Line, title: str, part: Part) -> Panel:
    y, used = part(series.y), series.used
    bars = {}
    if strip.count <= FEW:
        bars = {"error": None if series.sigma is None else part(series.sigma), "error_x": series.sigma_x}
    groups = {("data", "data"): used}
    if series.experiment is not None and (count := series.experiment.max() + 1) <= _MOST_EXPERIMENTS:
        groups = {(f"data{n + 1}", f"experiment {n}"): used & (series.experiment == n) for n in range(count)}
    traces = [strip.points(role, name, y, rows, **bars) for (role, name), rows in groups.items()]
    traces.append(strip.points("unused", "not fitted", y, ~used))
    traces.append(strip.points("ring", "played down", y, series.played_down))
    if series.fitted is None:
        return panel(title, traces)
    fitted = part(series.fitted)
    traces += _curve(series, *line, part) if line else [strip.points("fitted", "fit", fitted, used)]
    if _has_log_y(series):
        return panel(title, traces, log=True, limits=[y[used & (y > 0)].min() / 3, 3 * y[used].max()])
    # A pole, a wide band or a row that was left out must not flatten the data that were fitted.
    low, high = min(y[used].min(), fitted[used].min()), max(y[used].max(), fitted[used].max())
    return panel(title, traces, limits=[2 * low - high, 2 * high - low] if high > low else None)


def _has_log_y(series: Any) -> bool:
    """Only where the small values are measured well. No zero may vanish from the picture."""
    if series.is_complex or not is_logarithmic(y := series.y[series.used], 1000):
        return False
    return series.is_counts or bool(np.percentile(abs(series.fitted[series.used] / y - 1), 95) < 0.5)


def _curve(series: Series, grid: np.ndarray, curve: Curve, part: Part) -> list[Trace]:
    x = series.abscissa[1][series.used]
    inside, fit = (grid >= x.min()) & (grid <= x.max()), part(curve.y)
    traces = [trace("fit", "fit", grid[inside], fit[inside])]
    if not inside.all():
        traces.append(trace("extrapolated", "extrapolated", grid, np.where(inside, np.nan, fit)))
    for role, ends in ("prediction", curve.prediction_band), ("confidence", curve.confidence_band):
        low, high = map(part, ends)
        known = inside & np.isfinite(high - low)
        low = np.maximum(low, 0) if series.is_counts else low
        name = f"{100 * curve.level:.{6 if curve.level > 0.99 else 2}g} % {role}"
        traces.append(trace(role, name, grid[known], high[known], low=low[known]))
    return traces


def _complex_plane(series: Any, scene: Scene | None, window: Window) -> Chart:
    rows, is_thinned = cloud(series.y.real, series.y.imag, series.used, window)
    traces, x = [trace("data", "data", series.y.real[rows], series.y.imag[rows])], series.abscissa[1]
    if series.variables and (line := _line(series, scene, Strip(x, Window(), is_logarithmic(x)), Window())):
        fit = line[1].y[(line[0] >= x[series.used].min()) & (line[0] <= x[series.used].max())]
        traces.append(trace("fit", "fit", fit.real, fit.imag))
    elif series.fitted is not None:
        traces.append(trace("fitted", "fit", series.fitted.real[rows], series.fitted.imag[rows]))
    return chart("Complex plane", "Re y", [panel("Im y", traces)], thinned=_CLOUD * is_thinned, plane=True, equal=True)


def _against_fit(series: Any, window: Window) -> Chart:
    rows, is_thinned = cloud(series.fitted, series.y, series.used, window)
    ends = [np.nanmin(series.fitted), np.nanmax(series.fitted)]
    traces = [trace("data", "data", series.fitted[rows], series.y[rows]), trace("fit", "data = fit", ends, ends)]
    return chart("Data against fit", "fitted y", [panel("measured y", traces)], thinned=_CLOUD * is_thinned, plane=True)


def _map(
    series: Series, plane: dict[str, np.ndarray], name: str, prefix: str, part: Part, layer: np.ndarray, window: Window
) -> Chart:
    """Data and fit have one colour scale."""
    (across, x), (up, y) = plane.items()
    values, rows = np.where(series.used, part(layer), np.nan), within(x, y, window)
    rows = rows[series.used[rows]]
    if name == "Residuals":
        reach = max(map(abs, bulk(np.append(sample(values), 0))))
        look = {"range": [-reach, reach], "signed": True}
    else:
        both = np.concatenate([part(each)[series.used] for each in (series.y, series.fitted) if each is not None])
        look = {"range": [np.nanmin(both), np.nanmax(both)] if len(both) else [0, 1]}
    grid = cells(x, y, values, rows)
    if len(rows) <= MOST_POINTS and (grid.is_thinned or grid.rows.size > 3 * len(rows)):  # they lie on no grid
        painted, words = trace("spots", name, x[rows], y[rows], z=values[rows], **look), ""
    else:
        painted, words = trace("map", name, grid.x, grid.y, z=grid.of(values), **look), POOLED * grid.is_thinned
    is_square = bool(series.used.any() and 0.5 < np.ptp(x[series.used]) / np.ptp(y[series.used]) < 2)
    title = f"{name} ({prefix.strip()})" if prefix else name
    return chart(title, across, [panel(up, [painted])], thinned=words, plane=True, equal=is_square)
