"""The picture of a batch: how each quantity is distributed, where, and how the fits ended."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from fitd.display.plots.canvas import ALERT, DATA, UNUSED, check_path, colour_bar, label, page, save
from fitd.display.plots.scales import FEW, bulk, dots, histogram
from fitd.display.report import headline
from fitd.errors import InvalidRequest
from fitd.values.batch_record import BatchRecord
from fitd.values.codes import LOST, Doubt

_MOST_QUANTITIES = 11
_OUTCOMES = {"ok": DATA, "with a warning": "#f0b323", "not converged": ALERT, "not fitted": "0.2"}


def plot_batch(batch: BatchRecord, path: Any, shape: Any) -> Figure:
    check_path(path)
    shape = None if shape is None else _checked_shape(shape, len(batch))
    quantities = _quantities(batch)
    notes = [
        (
            "Values of converged fits, without any that the data leave open. A triangle means off the scale.",
            False,
        )
    ]
    if len(quantities) > _MOST_QUANTITIES:
        notes.append((f"The first {_MOST_QUANTITIES} of {len(quantities)} quantities are drawn.", False))
    shown = [*quantities[:_MOST_QUANTITIES], ("χ²/dof", np.where(batch.converged, batch.reduced_chi2, np.nan), None)]
    rows = math.ceil(len(shown) / 4)
    columns = math.ceil(len(shown) / rows)
    figure, (*strips, last) = page(headline(batch), [4.0 if shape else 3.5] * rows + [2.4], notes)
    cells = [cell for strip in strips for cell in strip.subfigures(1, columns, squeeze=False)[0]]
    with np.errstate(all="ignore"):
        for cell, quantity in zip(cells, shown, strict=False):
            _quantity(cell, *quantity, shape)
        _outcomes(last, batch, shape)
        return save(figure, path)


def _checked_shape(shape: Any, fits: int) -> tuple[int, int]:
    try:
        rows, columns = np.empty(fits, bool).reshape(shape).shape
    except (TypeError, ValueError):
        message = f"shape must be (rows, columns) with a product of {fits}, the number of fits, not {shape!r}"
        raise InvalidRequest(message, "shape") from None
    return rows, columns


def _quantities(batch: BatchRecord) -> list[tuple[str, np.ndarray, np.ndarray | None]]:
    """Name, values and errors, with NaN for a value that means nothing."""
    sound = batch.converged[:, None] & (batch.parameter_warning_bits & LOST == 0)
    found = [
        *zip(batch.names, np.where(sound, batch.values, np.nan).T, batch.errors.T, strict=True),
        *zip(
            batch.derived_names,
            np.where(sound.all(axis=1)[:, None], batch.derived_values, np.nan).T,
            batch.derived_errors.T,
            strict=True,
        ),
    ]
    return [each for each in found if each[0] not in batch.fixed]


def _map(axes: Axes, values: np.ndarray, shape: tuple[int, int], **colours: Any) -> Any:
    aspect: Any = "equal" if 1 / 3 <= shape[0] / shape[1] <= 3 else "auto"
    axes.set_facecolor("0.85")
    axes.locator_params(integer=True, nbins=5)
    return axes.imshow(values.reshape(shape), interpolation="nearest", aspect=aspect, origin="upper", **colours)


def _quantity(cell: Any, name: str, values: np.ndarray, errors: np.ndarray | None, shape: Any) -> None:
    upper, lower = (part.subplots() for part in cell.subfigures(2, height_ratios=[1.5 if shape else 1.15, 1]))
    label(upper, f"map {name}" if shape else f"values {name}", "" if shape else "fit", title=name)
    label(lower, f"histogram {name}", name, "fits")
    finite = values[np.isfinite(values)]
    if not len(finite):
        upper.text(0.5, 0.5, "no values", transform=upper.transAxes, ha="center", color=UNUSED)
        upper.set(xticks=[], yticks=[])
        lower.remove()
        return
    histogram(lower, finite, DATA)
    low, high = bulk(finite)
    if shape:
        ends = ("neither", "min", "max", "both")[int(finite.min() < low) + 2 * int(finite.max() > high)]
        colour_bar(_map(upper, values, shape, vmin=low, vmax=high, cmap="viridis"), upper, extend=ends)
        return
    numbers, near = np.arange(len(values), dtype=float), values.clip(low, high)
    inside = near == values
    dots(upper, numbers[inside], values[inside], color=DATA, gid="values")
    for marker, beyond in ("^", values > high), ("v", values < low):
        dots(upper, numbers[beyond], near[beyond], color=ALERT, marker=marker, markersize=5)
    if errors is not None and len(values) <= FEW:
        upper.set_ylim(low - (high - low) / 3, high + (high - low) / 3)
        upper.vlines(
            numbers[inside], (values - errors)[inside], (values + errors)[inside], color=DATA, linewidth=0.7, alpha=0.5
        )
    upper.locator_params(axis="x", integer=True, nbins=3)


def _outcomes(strip: Any, batch: BatchRecord, shape: Any) -> None:
    not_fitted = ~batch.converged & (batch.warning_bits & int(Doubt.NOT_FITTED) != 0)
    outcome = np.select([not_fitted, ~batch.converged, ~batch.ok], [3, 2, 1], 0)
    counts = dict(zip(_OUTCOMES, np.bincount(outcome, minlength=4).tolist(), strict=True))
    left, middle, right = strip.subplots(1, 3)
    if shape:
        _map(left, outcome, shape, cmap=ListedColormap(list(_OUTCOMES.values())), vmin=-0.5, vmax=3.5)
    else:
        for number, colour in enumerate(_OUTCOMES.values()):
            fits = np.flatnonzero(outcome == number).astype(float)
            dots(left, fits, 0 * fits + number, color=colour, marker="|", markersize=14, markeredgewidth=1)
        left.set(ylim=(3.6, -0.6), yticks=range(4), yticklabels=list(_OUTCOMES))
        left.locator_params(axis="x", integer=True, nbins=3)
    label(left, "outcome", "" if shape else "fit", title="outcome")
    _bars(middle, "outcomes", counts, list(_OUTCOMES.values()), len(batch))
    _bars(right, "warnings", batch.warning_counts(), "0.5", len(batch))


def _bars(axes: Axes, role: str, counts: dict[str, int], colours: Any, fits: int) -> None:
    bars = axes.barh(range(len(counts)), list(counts.values()), color=colours, tick_label=list(counts) or None)
    axes.bar_label(bars, [f"{count:,}" for count in counts.values()], padding=2, size=8)
    axes.set(xlim=(0, 1.3 * max(fits, 1)), ylim=(max(len(counts), 4) - 0.4, -0.6), xticks=[])
    axes.set_yticks(range(len(counts)))
    axes.spines[["top", "right", "bottom"]].set_visible(False)
    label(axes, role, title=f"fits by {role[:-1]}" if counts else "no warnings")
