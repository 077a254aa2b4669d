"""What a NeXus group says is to be plotted, in each of the spellings that the standard has had."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from fitd.errors import InvalidRequest
from fitd.tables.formats.containers.hdf5_arrays import stored, text, texts
from fitd.tables.formats.containers.hdf5_tree import Tree
from fitd.tables.formats.containers.plots import Plot, spans
from fitd.tables.formats.containers.stored import Stored, afford, scaled
from fitd.tables.source import Content
from fitd.tables.table import Reading


def _names(item: Any, attribute: str) -> list[str]:
    """A list, which older files write as one text."""
    found = texts(item, attribute)
    return [name.strip(" '\"") for name in re.split("[:,]", found[0].strip("[]"))] if len(found) == 1 else found


def signal_of(tree: Tree, path: str, group: Any) -> str:
    """The name of a group's measured array; empty if it names none."""
    if not tree.is_group(group) or not ("NX_class" in group.attrs or "signal" in group.attrs):
        return ""
    name = text(group, "signal") or "I" * ("I_axes" in group.attrs)  # as in drafts of NXcanSAS
    if name and (name in list(group) or text(group, "NX_class") == "NXdata"):
        return name
    marked = [inner for inner, item, _ in tree.children(path, group) if text(item, "signal") in ("1", "1.0")]
    return marked[0].rpartition("/")[2] if marked else ""


class Group:
    """One that has a signal."""

    def __init__(self, content: Content, tree: Tree, path: str) -> None:
        self._content, self._tree, self._path, self._group = content, tree, path, tree.get(path)
        self.signal = signal_of(tree, path, self._group)
        children = [child for child in tree.children(path, self._group) if tree.is_array(child[1])]
        self._items = {inner.rpartition("/")[2]: item for inner, item, _ in children}
        self._raw = {each.name: each for each in (stored(content, tree, *child) for child in children)}
        self.arrays = {name: self._corrected(each) for name, each in self._raw.items() if each.is_usable}

    def is_measured(self, name: str) -> bool:
        """Whether an array is neither an axis nor another's errors."""
        is_axis = name in self._axis_names(self.signal) or f"{name}_indices" in self._group.attrs
        return name == self.signal or not (is_axis or name in self._error_names(self.signal))

    def needs_plot(self, name: str) -> bool:
        """Whether the group says more of an array than its own numbers do."""
        is_signal = name in (self.signal, *texts(self._group, "auxiliary_signals"))
        return is_signal or (name in self.arrays and self._scaling(name) != (1, 0))

    def plot(self, name: str, named: Iterable[Stored]) -> Plot:
        """A vector that is `named` takes the place of the default axis that it is an alternative to."""
        if name not in self.arrays or not self.arrays[name].size or self.arrays[name].dtype.names:
            raise self._missing("signal", name)
        signal, notes = self.arrays[name], list[str]()
        is_like_signal = self.signal in self.arrays and signal.shape == self.arrays[self.signal].shape
        axes = self._axes(signal, self._axis_names(self.signal if is_like_signal else name), notes)
        for other in named:
            places = self._indices(other.name) if other.group == self._path and other not in axes else []
            if len(places) == 1 and places[0] < len(axes) > 1 and spans(other, signal.shape[places[0]]):
                axes[places[0]] = other
        beside = sorted(self.arrays.values(), key=lambda array: array.is_link)
        meaning = text(self._items[name], "interpretation")
        stack: Any = {"spectrum": "spectra", "image": "images"}.get(meaning, "either")
        return Plot(signal, axes, self._errors(signal, notes), beside, stack, notes)

    def _missing(self, role: str, name: str) -> InvalidRequest:
        path = f"{self._path}/{name}".lstrip("/")
        reason = self._tree.lost.get(path, "it is missing, or holds no array of numbers")
        return InvalidRequest(f"cannot read the {role} {path!r}: {reason}", "file")

    def _axis_names(self, name: str) -> list[str]:
        own = _names(self._items[name], "axes") if name in self._items else []
        return _names(self._group, "axes") or _names(self._group, f"{name}_axes") or own

    def _indices(self, name: str) -> list[int]:
        return [int(each) for each in _names(self._group, f"{name}_indices") if each.isdecimal()]

    def _axes(self, signal: Stored, names: list[str], notes: list[str]) -> list[Stored | None]:
        shape = signal.shape
        axes: list[Stored | None] = [None] * len(shape)
        indices = {name: self._indices(name) for name in names if name not in (".", "")}
        # Some writers give every axis the index 0.
        are_distinct = len({tuple(each) for each in indices.values()}) == len(indices)
        for name in indices:
            position, axis = names.index(name), self.arrays.get(name)
            if axis and len(axis.shape) > 1:
                position = len(names) - 1 - names[::-1].index(name)
                axis = self._shared_row(axis, signal, position, notes)
                places = [position]
            else:
                told = [*indices[name], position] if are_distinct else [position, *indices[name]]
                fitting = [place for place, size in enumerate(shape) if axis and spans(axis, size)]
                places = told + fitting * (len(fitting) == 1)
            free = [place for place in places if place < len(shape) and not axes[place]]
            if free := [place for place in free if axis and spans(axis, shape[place])]:
                axes[free[0]] = axis
            elif axis or name not in self.arrays:
                notes.append(f"The file names the axis {name!r}, which is missing or does not fit {signal.name}.")
        return axes if names else self._numbered_axes(signal, notes)

    def _numbered_axes(self, signal: Stored, notes: list[str]) -> list[Stored | None]:
        """The oldest spelling. By the standard, axis 1 is the last, but many writers count from the first."""
        axes: list[Stored | None] = [None] * len(signal.shape)
        for name in sorted(self.arrays, key=lambda name: text(self._items[name], "primary") != "1"):
            axis, number = self.arrays[name], text(self._items[name], "axis")
            told = self._indices(name) or ([len(axes) - int(number), int(number) - 1] if number.isdecimal() else [])
            places = [place for place in told if 0 <= place < len(axes) and spans(axis, signal.shape[place])]
            places.sort(key=lambda place: axis.size != signal.shape[place])
            if places and not axes[places[0]] and axis is not signal:
                axes[places[0]] = axis
                if len({signal.shape[place] for place in places}) < len(set(places)):
                    notes.append(f"{name} is axis {number}, which was counted from the last, as the standard says.")
        return axes

    def _shared_row(self, axis: Stored, signal: Stored, position: int, notes: list[str]) -> Stored | None:
        """An axis with a value for each point is one vector, if it only changes along its own direction."""
        if len(axis.shape) == len(signal.shape) > position and axis.size:
            afford(self._content, [axis])
            values, said, _ = axis.load()
            rows = np.moveaxis(values, position, -1).reshape(-1, axis.shape[position])
            if (rows == rows[0]).all():
                row = rows[0].copy()
                return replace(axis, shape=row.shape, load=lambda: Reading(row, said))
        way = f"; to fit each row on its own x, give --batch rows --x-dataset {axis.path}"
        notes.append(f"The axis {axis.name} is no one vector, and is not applied{way * (axis.shape == signal.shape)}.")
        return None

    def _error_names(self, name: str) -> list[str]:
        spellings = ("uncertainties", "uncertainty", "errors")
        told = [text(self._items[name], each) for each in spellings if name in self._items]
        told += [text(self._group, f"{name}_{each}") for each in spellings]
        return [f"{name}_errors", *told, f"{name}_error", *["errors"] * (name == self.signal)]

    def _errors(self, signal: Stored, notes: list[str]) -> Stored | None:
        errors = next((self.arrays[name] for name in self._error_names(signal.name) if name in self.arrays), None)
        if errors and errors.shape != signal.shape:
            notes.append(f"{errors.name} has not the shape of {signal.name}, and is not used.")
            return None
        factor = abs(self._scaling(signal.name)[0])
        if errors and factor != 1 and self._scaling(errors.name) == (1, 0):
            note = f"{errors.name} is multiplied by {factor:.9g}, as {signal.name} is."
            return errors.changed(lambda values: values.astype(float) * factor, errors.shape, note)
        return errors

    def _scaling(self, name: str) -> tuple[float, float]:
        """The factor and the offset."""
        item, found = self._items[name], []
        for word, default in ("scaling_factor", 1.0), ("offset", 0.0):
            field = self._raw.get(f"{name}_{word}") or (self._raw.get(word) if name == self.signal else None)
            told = [] if "vector" in item.attrs else texts(item, word)  # a transformation's offset is a place
            if field and field.size == 1 and field.dtype.kind in "iuf":
                found.append(float(field.load().values.item()))
            elif field and word == "scaling_factor":
                raise InvalidRequest(f"{field.path!r} is not one number, and cannot be applied", "file")
            else:
                found.append(float(told[0]) if len(told) == 1 else default)
        return found[0], found[1]

    def _corrected(self, array: Stored) -> Stored:
        def load() -> Reading:
            (values, notes, _), (factor, offset) = array.load(), self._scaling(array.name)
            values, more, _ = scaled(array.name, values, factor, offset * factor)  # NXdata adds the offset first
            return Reading(values, [*notes, *more])

        return replace(array, load=load)
