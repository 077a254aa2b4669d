"""Where a feature may be, from what the model leaves of the data without it. The work is linear in the points."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fitd.fitting.anatomy.axes import Axis, of_fits
from fitd.fitting.anatomy.knobs import Knob
from fitd.fitting.explore.sampling import Hints, Values
from fitd.fitting.explore.trials import Trials
from fitd.fitting.plan.binding import input_symbol
from fitd.fitting.residuals.stages import without_spikes
from fitd.formulas.roles import PLACING, Role
from fitd.models.guessing.features import boxes, spot, step, waves
from fitd.models.guessing.view import OFFSET, SLOPE, View

STRATA = 4  # the last has no hint
_DAMPINGS = (3.0, 12.0)


def most_cycles(axis: Axis, fits: np.ndarray) -> np.ndarray:
    """That a search covers. Uneven points resolve many more than their mean rate would."""
    steps, sizes = of_fits(axis.span, fits) / axis.step(fits), of_fits(axis.sizes, fits)
    return np.where(np.isnan(steps), np.maximum(np.minimum(8 * sizes, 1024), sizes), steps / 2)


def band_of(values: Values, knob: Knob) -> tuple[np.ndarray, np.ndarray]:
    """The fewest and the most cycles of a wave that its bounds and the points allow, as columns."""
    (axis,), fits = values.axes(knob).values(), values.fits
    low, high = (end[:, knob.place, None, None] for end in values.trials.bounds(fits))
    sizes = np.where(low * high > 0, np.minimum(abs(low), abs(high)), 0.0), np.maximum(abs(low), abs(high))
    a, b = (values.cycles(knob, size.clip(1e-100, 1e100))[:, 0] for size in sizes)
    fewest, most, usual = np.nan_to_num(np.minimum(a, b)), np.maximum(a, b), most_cycles(axis, fits)[:, None]
    return fewest, np.where(most < fewest + 100 * usual, most, fewest + usual)


def _view(axis: Axis, left: np.ndarray, counts: np.ndarray | None, fits: np.ndarray) -> View:
    x = of_fits(axis.x, fits)
    if not axis.is_sorted:
        order = np.argsort(
            x if counts is None else np.where(np.arange(x.shape[1]) < counts[:, None], x, np.inf), 1, "stable"
        )
        x, left = np.take_along_axis(x, order, 1), np.take_along_axis(left, order, 1)
    return View([x], left, np.ones((1, 1)), counts)


def _table(fits: int, *columns: np.ndarray) -> np.ndarray:
    table = np.full((fits, STRATA), np.nan)
    for number, column in enumerate(columns):
        table[:, number] = np.ravel(column)
    return table


def hints_for(values: Values, knobs: Sequence[Knob], residuals: np.ndarray) -> Hints:
    plan, fits, hints = values.trials.plan, values.fits, Hints()
    placed = [knob for knob in knobs if knob.role in PLACING and not knob.is_pole]
    wave = next((knob for knob in sorted(knobs, key=lambda knob: knob.role) if knob.role == Role.FREQUENCY), None)
    if not (placed or wave):
        return hints
    number = (wave or placed[0]).data_set
    rows, first = plan.rows[number], sum(each.n_residuals for each in plan.rows[:number])
    counts, left = None if rows.counts is None else rows.counts[fits], -residuals[:, first : first + rows.size]
    left = np.nan_to_num(left, posinf=0.0, neginf=0.0) * of_fits(rows.present, fits)
    if plan.request.loss != "linear":
        left = without_spikes(left, counts)
    axes = {name: axis for knob in placed if knob.data_set == number for name, axis in values.axes(knob).items()}
    extreme, blob = abs(left).argmax(axis=1)[:, None], None
    if len(axes) == 2:
        blob = spot(View([of_fits(axis.x, fits) for axis in axes.values()], left, np.ones((1, 1)), counts), 0.5)
    for (name, axis), own in zip(axes.items(), "xy" * len(axes), strict=False):
        view, gap = _view(axis, left, counts, fits), of_fits(axis.gap, fits)
        box, third = boxes(view, OFFSET), np.take_along_axis(of_fits(axis.x, fits), extreme, 1)
        second = box.other_middle, box.other_width
        if blob is not None:
            second = getattr(blob, own), 3 * np.sqrt(getattr(blob, 2 * own))
        elif len(axes) == 1:  # a box that reaches an end is a step, or what a step leaves
            is_step = (box.middle - box.width <= view.first) | (box.middle + box.width >= view.last)
            third, gap = (
                np.where(is_step, step(view, OFFSET)[0], third),
                np.where(is_step, view.span / 12, gap[:, None]),
            )
        hints.places[name] = _table(len(fits), box.middle, second[0], third)
        hints.widths[name] = _table(len(fits), box.width, second[1], 2.5 * gap)
    if wave and wave.is_wave:
        ((name, axis),) = values.axes(wave).items()
        view, band = _view(axis, left, counts, fits), band_of(values, wave)
        found = waves(view, SLOPE, band=band).frequency
        if len(knobs) > 2:  # it has an envelope
            found[:, 2] = waves(view, SLOPE, _DAMPINGS, band).frequency[:, 0]
        hints.cycles[name] = _table(len(fits), *(found[:, :3] * view.span / (2 * np.pi)).T)
    return hints


def blind_values(trials: Trials, fits: np.ndarray) -> np.ndarray:
    """For each fit, the places that stand out in its data, and its strongest wave as frequencies and as a period."""
    plan, rows = trials.plan, trials.plan.rows[0]
    axis = trials.axes[0, input_symbol(plan.bindings[0].variables[0])]
    view = _view(axis, rows.y[fits].real, None if rows.counts is None else rows.counts[fits], fits)
    box, wave = boxes(view, SLOPE), waves(view, SLOPE).frequency[:, :1]
    places = box.middle, box.other_middle, step(view, OFFSET)[0]
    near = wave + np.array([-1, 0, 1]) * np.pi / 2 / view.span  # a slight detuning makes up for a wrong phase
    return np.hstack([*places, near, near / (2 * np.pi), 2 * np.pi / near])
