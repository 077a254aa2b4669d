"""The parameters, the reduced χ² and λ against function calls; Gavin, figure 1(b)."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from fitd.plots.canvas import DATA, label, legend
from fitd.plots.scales import logarithmic
from fitd.result import HISTORY_COLUMNS, FitResult

_MOST_PARAMETERS = 10
_CALLS = "function calls"


def track(result: FitResult, name: str) -> np.ndarray:
    """A parameter's value after each step."""
    return result.history.table[:, len(HISTORY_COLUMNS) + result.history.names.index(name)]


def _column(result: FitResult, name: str) -> np.ndarray:
    return result.history.table[:, HISTORY_COLUMNS.index(name)]


def _line(axes: Axes, result: FitResult, values: np.ndarray, colour: str, name: str | None = None) -> None:
    """Broken where the solver started again."""
    breaks = np.flatnonzero(np.diff(_column(result, "attempt"))) + 1
    calls, values = (np.insert(each, breaks, np.nan) for each in (_column(result, "n_evaluations"), values))
    axes.plot(calls, values, marker="o" if len(calls) <= 100 else "", markersize=3, linewidth=1, color=colour, gid=name)
    axes.locator_params(axis="x", integer=True, nbins=5)


def parameters(axes: Axes, result: FitResult) -> None:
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
    title = f"the first {len(tracks)} of {len(free)}" if len(free) > len(tracks) else ""
    label(axes, "parameters", _CALLS, "parameter / |last value|" if relative else "parameters", title)
    legend(axes, ncols=1 + (len(tracks) > 3), columnspacing=0.8, handlelength=1.2, labelspacing=0.2)


def _falling(axes: Axes, result: FitResult, values: np.ndarray, role: str, name: str) -> None:
    values = np.where(abs(values) < 1e150, values, np.nan)  # matplotlib's ticks overflow near the end of float64
    positive = values[values > 0]
    if len(positive) and (positive.max() > 10 * positive.min() or (values == 0).any()):
        axes.set_yscale(**logarithmic(values))
        axes.yaxis.get_major_locator().set_params(numticks=7)  # type: ignore[call-arg]
    _line(axes, result, values, DATA)
    if axes.get_yscale() == "symlog":
        axes.set_ylim(-0.3 * 10 ** np.floor(np.log10(positive.min())), 3 * positive.max())
    label(axes, role, _CALLS, name)


def chi2(axes: Axes, result: FitResult) -> None:
    column, name = ("reduced_chi2", "χ²/dof") if result.dof > 0 else ("chi2", "χ²")
    _falling(axes, result, _column(result, column), "chi2", name)


def damping(axes: Axes, result: FitResult) -> None:
    values = _column(result, "damping")
    _falling(axes, result, values, "damping", "damping λ")
    if not values.any():
        axes.set_yticks([0])
        axes.text(0.5, 0.7, "no step was damped", transform=axes.transAxes, ha="center", size=8, color="0.3")
