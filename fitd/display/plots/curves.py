"""Data along one variable, real or complex, with the fit, its bands and the residuals."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes

from fitd.display.plots.canvas import ALERT, DATA, FIT, UNUSED, label
from fitd.display.plots.scales import FEW, MANY, dots, logarithmic, outline, spans_decades
from fitd.display.plots.scene import Series
from fitd.values.record import Curve

Line: TypeAlias = tuple[np.ndarray, Curve] | None
Part: TypeAlias = Callable[[Any], np.ndarray]
_EXPERIMENTS = (DATA, "#1b9e77", "#e7298a", "#c9a400", "#222222", "#17becf")
_IMAGINARY = _EXPERIMENTS[1]


def scale_x(axes: Axes, x: np.ndarray) -> None:
    if spans_decades(x):
        axes.set_xscale(**logarithmic(x))


def _span_x(axes: Axes, series: Series, x: np.ndarray) -> None:
    if series.window is None:
        scale_x(axes, x)
        return
    scale_x(axes, x[series.is_shown(x)])
    if series.window[0] < series.window[1]:
        low, high = (scale := axes.xaxis.get_transform()).transform(series.window)
        axes.set_xlim(*scale.inverted().transform([low - 0.01 * (high - low), high + 0.01 * (high - low)]))


def _scale_y(axes: Axes, series: Series) -> None:
    """Logarithmic only where the small values are measured well, and are not noise about zero."""
    if series.y is None or series.fitted is None or series.is_complex:
        return
    y, fitted = series.y[series.used], series.fitted[series.used]
    if not spans_decades(y, 1000):
        return
    if series.is_counts or (y.min() > 1e-12 * y.max() and np.percentile(abs(fitted / y - 1), 95) < 0.5):
        axes.set_yscale(**logarithmic(y))


def points(axes: Axes, series: Series, x: np.ndarray, y: np.ndarray, colour: str = DATA, name: str = "data") -> None:
    """The fitted rows, by experiment if there are few of those."""
    used, experiment = series.used, series.experiment
    if experiment is not None and experiment.max() < len(_EXPERIMENTS) and not series.is_complex:
        for number, own in enumerate(_EXPERIMENTS):
            rows = used & (experiment == number)
            dots(axes, x[rows], y[rows], len(x), color=own, gid=f"experiment {number}")
    else:
        dots(axes, x[used], y[used], color=colour, gid=name)
    ring: Any = {"markerfacecolor": "none", "markeredgewidth": 0.8, "markersize": 7 if len(x) <= MANY else 2}
    dots(axes, x[series.played_down], y[series.played_down], color=ALERT, gid="played down", **ring)


def _unused(axes: Axes, series: Series, x: np.ndarray, y: np.ndarray) -> None:
    style: Any = {"marker": "x", "markeredgewidth": 0.8, "color": UNUSED, "gid": "not fitted"}
    shown = series.is_shown(series.abscissa[1]) if series.window else np.ones(len(x), bool)
    dots(axes, x[shown & ~series.used], y[shown & ~series.used], int(shown.sum()), **style)


def data_and_fit(axes: Axes, series: Series, line: Line, part: Part = np.real, colour: str = DATA) -> None:
    x, y, used = series.abscissa[1], part(series.y), series.used
    _span_x(axes, series, x)
    _scale_y(axes, series)
    points(axes, series, x, y, colour)
    _unused(axes, series, x, y)
    if series.sigma is not None and used.sum() <= FEW:
        sigma = part(series.sigma)[used]
        axes.vlines(x[used], y[used] - sigma, y[used] + sigma, color=colour, linewidth=0.7, alpha=0.5)
    if series.sigma_x is not None and used.sum() <= FEW:
        sigma = series.sigma_x[used]
        axes.hlines(y[used], x[used] - sigma, x[used] + sigma, color=colour, linewidth=0.7, alpha=0.5)
    if line is not None:
        _fit_and_bands(axes, series, *line, part)
    elif series.fitted is not None:
        dots(axes, x, part(series.fitted), marker="_", markersize=6, markeredgewidth=1.3, color=FIT, gid="fit")
    _hold_y(axes, y[used], y[used] if series.fitted is None else part(series.fitted)[used])


def _fit_and_bands(axes: Axes, series: Series, grid: np.ndarray, curve: Curve, part: Part) -> None:
    x, kept = series.abscissa[1][series.used], outline(axes, grid, part(curve.y))
    kept = kept[series.is_shown(grid[kept])]
    grid, fit = grid[kept], part(curve.y)[kept]
    inside = (grid >= x.min()) & (grid <= x.max())
    axes.plot(grid[inside], fit[inside], color=FIT, linewidth=1.4, gid="fit", zorder=3)
    if not inside.all():
        axes.plot(grid, np.where(inside, np.nan, fit), ":", color=FIT, linewidth=1.2, gid="extrapolated")
    faint = {"alpha": 0.15} if len(x) <= MANY else {"alpha": 0.3, "zorder": 2.5}  # a crowd of points would hide it
    bands: Any = ("confidence", curve.confidence_band, {"alpha": 0.45}), ("prediction", curve.prediction_band, faint)
    for name, ends, style in bands:
        low, high = (part(end)[kept][inside] for end in ends)
        if np.isfinite(high - low).any():
            low = np.maximum(low, 0) if series.is_counts else low
            gid = f"{100 * curve.level:.{6 if curve.level > 0.99 else 3}g} % {name}"
            axes.fill_between(grid[inside], low, high, color=FIT, linewidth=0, gid=gid, **style)


def _hold_y(axes: Axes, y: np.ndarray, fitted: np.ndarray) -> None:
    """A pole, a wide band or a row that was left out must not flatten the data that were fitted."""
    low, high = min(y.min(), np.nanmin(fitted)), max(y.max(), np.nanmax(fitted))
    if axes.get_yscale() != "linear":
        low, high = y.min() / 3 if y.min() > 0 else -0.3 * y[y > 0].min(), 3 * high
    else:
        low, high = 2 * low - high, 2 * high - low
    bottom, top = axes.get_ylim()
    if high - low > 1e-9 * abs(high):
        axes.set_ylim(max(bottom, low), min(top, high))


def residuals(axes: Axes, series: Series, x: np.ndarray) -> None:
    _span_x(axes, series, x)
    axes.axhline(0, color=FIT, linewidth=1, zorder=1 if len(x) <= FEW else 3)
    if not series.variables:
        axes.locator_params(axis="x", integer=True)
    if series.residuals is None:
        return
    if np.iscomplexobj(series.residuals):
        points(axes, series, x, series.residuals.real, DATA, "real")
        points(axes, series, x, series.residuals.imag, _IMAGINARY, "imaginary")
    else:
        points(axes, series, x, series.residuals, name="residuals")


def parts(real: Axes, imaginary: Axes, series: Series, line: Line, name: str) -> None:
    data_and_fit(real, series, line)
    data_and_fit(imaginary, series, line, np.imag, _IMAGINARY)
    label(real, "real", y=f"Re {name}")
    label(imaginary, "imaginary", y=f"Im {name}")


def nyquist(axes: Axes, series: Series, line: Line, name: str, title: str = "") -> None:
    y: Any = series.y
    points(axes, series, y.real, y.imag)
    _unused(axes, series, y.real, y.imag)
    if line is not None and series.variables:
        x, (grid, curve) = series.abscissa[1][series.used], line
        fit = curve.y[(grid >= x.min()) & (grid <= x.max())]
        fit = fit[np.union1d(*(outline(axes, np.arange(len(fit), dtype=float), part) for part in (fit.real, fit.imag)))]
        axes.plot(fit.real, fit.imag, color=FIT, linewidth=1.4, gid="fit")
    elif series.fitted is not None:
        dots(axes, series.fitted.real, series.fitted.imag, marker="+", markeredgewidth=1, color=FIT, gid="fit")
    axes.set_aspect("equal", "datalim")
    label(axes, "nyquist", f"Re {name}", f"Im {name}", title)
