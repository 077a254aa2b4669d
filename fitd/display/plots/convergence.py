"""The parameters, the reduced χ² and λ against function calls; Gavin, figure 1(b)."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from fitd.display.plots.canvas import DATA, label, legend
from fitd.display.plots.scales import logarithmic
from fitd.values.record import HISTORY_COLUMNS, FitRecord

_MOST_PARAMETERS = 10
_CALLS = "function calls"


def track(result: FitRecord, name: str) -> np.ndarray:
    """A parameter's value after each step."""
    return result.history.table[:, len(HISTORY_COLUMNS) + result.history.names.index(name)]


def _column(result: FitRecord, name: str) -> np.ndarray:
    return result.history.table[:, HISTORY_COLUMNS.index(name)]


def broken(result: FitRecord, values: np.ndarray) -> np.ndarray:
    """With a gap wherever the solver started again."""
    return np.insert(values, np.flatnonzero(np.diff(_column(result, "attempt"))) + 1, np.nan)


def _line(axes: Axes, result: FitRecord, values: np.ndarray, colour: str, name: str | None = None) -> None:
    calls, values = broken(result, _column(result, "n_evaluations")), broken(result, values)
    axes.plot(calls, values, marker="o" if len(calls) <= 100 else "", markersize=3, linewidth=1, color=colour, gid=name)
    margin = max(0.05 * (calls[-1] - calls[0]), 0.2 if calls[-1] > calls[0] else 1)
    axes.set_xlim(calls[0] - margin, calls[-1] + margin)
    axes.locator_params(axis="x", integer=True, nbins=5)


def parameters(axes: Axes, result: FitRecord) -> None:
    free = [name for name in result.history.names if name not in result.fixed]
    tracks = {name: track(result, name) for name in free[:_MOST_PARAMETERS]}
    sizes = np.array([abs(values[-1]) or abs(values).max() or 1.0 for values in tracks.values()] or [1.0])
    relative = sizes.max() > 100 * sizes.min()
    if relative:
        tracks = {name: values / size for (name, values), size in zip(tracks.items(), sizes, strict=True)}
    usual = 1.0 if relative else sizes.max()
    if any(abs(values).max() > 30 * usual for values in tracks.values()):
        axes.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(usual)), linscale=2)
        axes.yaxis.get_major_locator().set_params(numticks=7)  # type: ignore[call-arg]
    for number, (name, values) in enumerate(tracks.items()):
        _line(axes, result, values, f"C{number}", name)
    low, high = axes.get_ylim()
    if high - low < (least := 0.02 * max(abs(low), abs(high))):  # or a good start's last digits would fill the panel
        axes.set_ylim((low + high - least) / 2, (low + high + least) / 2)
    title = f"the first {len(tracks)} of {len(free)}" if len(free) > len(tracks) else ""
    label(axes, "parameters", _CALLS, "p / |last p|" if relative else "parameters", title)
    columns = 2 if len(tracks) > 3 and max(map(len, tracks)) < 10 else 1
    legend(axes, ncols=columns, columnspacing=0.8, handlelength=1.2, labelspacing=0.2)


def _falling(axes: Axes, result: FitRecord, values: np.ndarray, role: str, name: str) -> None:
    values = np.where(abs(values) < 1e150, values, np.nan)  # matplotlib's ticks overflow near the end of float64
    positive = values[values > 0]
    if len(positive) and (positive.max() > 100 * positive.min() or (values == 0).any()):
        axes.set_yscale(**logarithmic(values))
        axes.yaxis.get_major_locator().set_params(numticks=7)  # type: ignore[call-arg]
    _line(axes, result, values, DATA)
    if axes.get_yscale() == "symlog":
        axes.set_ylim(-0.3 * 10 ** np.floor(np.log10(positive.min())), 3 * positive.max())
    elif len(positive) and np.ptp(positive) < 0.01 * positive.max():  # do not magnify rounding
        axes.set_ylim(0.99 * positive.min(), 1.01 * positive.max())
    label(axes, role, _CALLS, name)


def chi2(axes: Axes, result: FitRecord) -> None:
    column, name = ("reduced_chi2", "χ²/dof") if result.dof > 0 else ("chi2", "χ²")
    _falling(axes, result, _column(result, column), "chi2", name)


def damping(axes: Axes, result: FitRecord) -> None:
    values = _column(result, "damping").copy()
    took_steps = np.ptp(_column(result, "n_evaluations")) > 0
    if not took_steps:
        values[:] = np.nan
    elif result.history[0].strategy == "gauss_newton":
        values[0] = np.nan  # it starts with a λ that it does not use
    _falling(axes, result, values, "damping", "damping λ")
    if not (values > 0).any():
        axes.set_yticks([0])
        axes.text(
            0.5,
            0.7,
            "λ stayed at 0" if took_steps else "no steps",
            transform=axes.transAxes,
            ha="center",
            size=8,
            color="0.3",
        )
