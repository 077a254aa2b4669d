"""A measured array with its axes and errors: one curve, or a stack of spectra or images."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from fitd.errors import InvalidRequest
from fitd.tables.formats.containers.arrays import find_x, from_array, from_vectors
from fitd.tables.formats.containers.stored import Stored, afford, held
from fitd.tables.source import Content
from fitd.tables.table import Axis, Table


class Plot(NamedTuple):
    signal: Stored
    axes: Sequence[Stored | None] = ()  # one for each of its axes; with one value more, it holds the edges of bins
    errors: Stored | None = None
    beside: Sequence[Stored] = ()  # the arrays of its group in their order, itself among them
    stack: Literal["spectra", "images", "either"] = "either"
    notes: Sequence[str] = ()


def spans(axis: Stored, size: int) -> bool:
    return axis.is_vector and axis.size - size in (0, 1)


def from_plot(content: Content, plot: Plot, named: Mapping[str, Stored]) -> Table:
    """`named` holds the arrays that the flags name."""
    plot = plot._replace(axes=list(plot.axes) or [None] * len(plot.signal.shape))
    afford(content, [plot.signal, plot.errors, *plot.axes])
    own = {each.path for each in (plot.signal, plot.errors) if each}
    others = [each for each in named.values() if each.path not in own]
    if max(plot.signal.shape) == plot.signal.size:
        table = _curve(content, plot, named)
    elif any(each.shape == plot.signal.shape for each in others):
        table = _scattered(content, plot, named)
    else:
        table = _stack(content, plot, others)
    table.notes += plot.notes
    return table


def _curve(content: Content, plot: Plot, named: Mapping[str, Stored]) -> Table:
    signal, size = plot.signal, plot.signal.size
    axis = plot.axes[signal.shape.index(size)]
    arrays = [*plot.beside, signal, *filter(None, (axis, plot.errors))]
    vectors = {each.path: each.flat() for each in arrays if each.shape in (signal.shape, (size,))}
    for edges in filter(None, (axis, *named.values())):
        if edges.shape == (size + 1,) and edges.path not in vectors:
            vectors |= {each.path: each for each in _bins(edges, has_columns=True)}
    places = list(vectors)
    x, y, sigma = (each and places.index(each.path) for each in (axis, signal, plot.errors))
    named = {text: each.flat() if each.shape == signal.shape else each for text, each in named.items()}
    table = from_vectors(content, list(vectors.values()), named, x=x, y=y, sigma=sigma)
    free = [place for place in table.numeric if place not in (y, sigma)]
    free = [place for place in free if table.names[place] == "x"] or free
    if not axis and len(free) == 1:
        find_x(table, free, must_run=True)
    table.lacks_x = "" if table.x is not None else f"the file gives no axis for {signal.name}"
    return table


def _scattered(content: Content, plot: Plot, named: Mapping[str, Stored]) -> Table:
    """Each value has coordinates of its own."""
    shape = plot.signal.shape
    arrays = {each.path: each.flat() for each in (plot.signal, plot.errors) if each}
    named = {text: each.flat() if each.shape == shape else each for text, each in named.items()}
    sigma, lacks_x = 1 if plot.errors else None, "the arrays do not say which is x"
    table = from_vectors(content, list(arrays.values()), named, y=0, sigma=sigma, lacks_x=lacks_x)
    table.notes.append(f"The arrays of the shape {shape} were read as one list of points.")
    return table


def _stack(content: Content, plot: Plot, named: Sequence[Stored]) -> Table:
    shape, stored, notes = plot.signal.shape, list(plot.axes), list[str]()
    for vector in named:
        if vector.path not in [axis.path for axis in stored if axis]:
            stored[_place(vector, plot.signal, notes)] = vector
    axes: list[Axis | None] = []
    for axis, size in zip(stored, shape, strict=True):
        if axis is None or axis.dtype.kind not in "biuf":
            axes.append(None)
            continue
        values, said, _ = (axis if axis.size == size else _bins(axis, has_columns=False)[0]).load()
        axes.append(Axis(axis.name, axis.unit, values))
        notes += said
    errors, said, _ = plot.errors.load() if plot.errors else (None, (), None)
    table = from_array(content, plot.signal, stack=plot.stack, axes=axes, errors=errors)
    table.notes += [*notes, *said]
    return table


def _place(vector: Stored, signal: Stored, notes: list[str]) -> int:
    """The axis that a vector runs along, by its length."""
    places = [place for place, size in enumerate(signal.shape) if vector.shape == (size,)]
    places = places or [place for place, size in enumerate(signal.shape) if spans(vector, size)]
    if not places:
        shapes = f"{vector.path!r} has the shape {vector.shape}, which fits no axis of {signal.path!r} {signal.shape}"
        raise InvalidRequest(shapes, "--x")
    if len(places) > 1:
        notes.append(f"{vector.name} fits several axes of {signal.name}, and was taken for the last of them.")
    return places[-1]


def _bins(edges: Stored, has_columns: bool) -> list[Stored]:
    """The centres, and the widths too if they are uneven."""
    values, notes, _ = edges.load()
    rounding = np.finfo(values.dtype).eps * np.abs(values).max() if values.dtype.kind == "f" else 0
    values = values.astype(float)
    widths, more = np.abs(np.diff(values)), []
    note = f"{edges.name} holds the edges of bins, and their centres are used"
    if np.ptp(widths) <= 2 * rounding + 1e-6 * widths.mean():
        note += f"; to fit the model's mean over each bin, give --bin-width {float(f'{widths.mean():.7g}')!r}"
    elif has_columns:
        more = [held(f"{edges.path}_width", widths, edges.unit)]
        note += f"; to fit the model's mean over each bin, give --bin-width {more[0].name}"
    else:
        note += "; they are uneven, and for a stack --bin-width takes only one width"
    centres = held(edges.path, (values[1:] + values[:-1]) / 2, edges.unit, [*notes, note + "."])
    return [centres, *more]
