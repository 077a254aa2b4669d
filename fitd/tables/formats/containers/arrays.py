"""Stored arrays to a `Table`: vectors as its columns, or one array as its rows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fitd.errors import InvalidRequest
from fitd.tables.formats.containers.stored import NUMERIC, Stored, afford
from fitd.tables.source import Content, refusing_damage
from fitd.tables.table import Column, Numbers, Reading, Table


class _WithPaths(Table):
    """Its columns answer to their paths as well as to their names."""

    paths: Mapping[str, int]

    def find(self, key: int | str, flag: str) -> int:
        text = str(key).strip()
        return self.paths[text] if text in self.paths else super().find(key, flag)


def from_vectors(content: Content, vectors: Sequence[Stored], named: Mapping[str, Stored], **roles: Any) -> Table:
    """`named` holds arrays by what the flags call them. Those that are not among the vectors follow them."""
    every = list(({each.path: each for each in named.values()} | {each.path: each for each in vectors}).values())
    every = [*vectors, *(each for each in every if each not in vectors)]
    first = every[0]
    for other in every:
        if other.shape != first.shape:
            shapes = f"{other.path!r} has the shape {other.shape}, but {first.path!r} has {first.shape}"
            raise InvalidRequest(f"{shapes}; name arrays of one length with --x and --y", "--y")
    _require_rows(first)
    afford(content, every)
    taken = {each.name for each in vectors}
    names = [each.path if each.name in taken and each not in vectors else each.name for each in every]
    columns = [_column(*each.load()[:2]) for each in every]
    units = [each.unit for each in every]
    table = _WithPaths(names, columns, np.arange(first.size) + 1, noun="row", units=units, **roles)
    places = {each.path: place for place, each in enumerate(every)}
    table.paths = {text: places[each.path] for text, each in named.items()}
    return table


def from_array(content: Content, stored: Stored, beside: Mapping[str, Stored] | None = None, **roles: Any) -> Table:
    """Rows run along the first axis; all further axes are flattened into columns. Vectors `beside` it follow those."""
    _require_rows(stored)
    afford(content, [stored, *(beside or {}).values()])
    array, notes, _ = stored.load()
    notes = [f"Read {_title(stored)}, of shape {array.shape}.", *notes]
    columns: Sequence[Column]
    if array.dtype.names and array.ndim == 1:
        names, columns = list(array.dtype.names), [_column(array[field]) for field in array.dtype.names]
    elif array.dtype.kind in NUMERIC:
        columns = _Across(array)
        names = [stored.name] if len(columns) == 1 else [""] * len(columns)
    else:
        raise InvalidRequest(f"{_title(stored)} holds {array.dtype}, not numbers", "file")
    units = [stored.unit] * len(names)
    for text, vector in (beside or {}).items():
        if vector.shape != array.shape[:1]:
            raise InvalidRequest(f"{text!r} has the shape {vector.shape}, but there are {len(array)} rows", "--x")
        names, columns, units = [*names, text], [*columns, _column(*vector.load()[:2])], [*units, vector.unit]
    whole = array if array.dtype.kind in "biufc" else None
    roles = {"part": stored.path, "signal": (stored.name, stored.unit)} | roles
    return Table(names, columns, np.arange(len(array)) + 1, notes, whole, noun="row", units=units, **roles)


def find_x(table: Table, free: Sequence[int], must_run: bool) -> None:
    """Where the order of the columns says little, x is the one that runs one way."""
    notes, ranks = list(table.notes), {}
    for index in free:
        steps = np.diff(table.column(index).real)
        runs = bool(steps.any() and ((steps >= 0).all() or (steps <= 0).all()))
        is_even = runs and len(table.names) == 2 and np.allclose(steps, steps[0], rtol=1e-3, atol=0)
        ranks[index] = runs + is_even
    table.notes = notes  # those on a column belong to its use
    best = [index for index, rank in ranks.items() if rank and rank == max(ranks.values())]
    if best and best[0] == free[0]:
        table.x = best[0]
    elif len(best) == 1 and (len(table.names) == 2 or (must_run and len(free) < len(table.names))):
        table.x = best[0]
        table.notes.append(f"Unless --x is given, x is {table.names[best[0]]}, since it runs most evenly one way.")
    elif best or must_run:
        table.lacks_x = "the file does not say which array is x"


def _title(stored: Stored) -> str:
    return f"data set {stored.path!r}" if stored.path else "the array"


def _require_rows(stored: Stored) -> None:
    if not stored.shape or not stored.size:
        raise InvalidRequest(f"{_title(stored)} has no rows of numbers: its shape is {stored.shape}", "file")


class _Across(Sequence[Column]):
    """Made on demand, since a stack of images has a column for each pixel."""

    def __init__(self, array: np.ndarray) -> None:
        self._matrix = array.reshape(len(array), -1)

    def __len__(self) -> int:
        return self._matrix.shape[1]

    def __getitem__(self, index: Any) -> Any:
        return _column(self._matrix[:, index])


def _column(values: np.ndarray, notes: Sequence[str] = ()) -> Column:
    is_plain = values.dtype.kind in "biufc" and values.ndim == 1 and not notes
    return Numbers(values) if is_plain else _Other(values, notes)


class _Other:
    """A column with notes, of NumPy times, or of something that is no number."""

    def __init__(self, values: np.ndarray, notes: Sequence[str]) -> None:
        self._values, self._notes = values, notes
        self.is_numeric = values.dtype.kind in NUMERIC and values.ndim == 1

    def read(self, label: str) -> Reading:
        values = self._values
        if not self.is_numeric:
            raise InvalidRequest(f"{label} does not hold one number a row; choose another", "file")
        if values.dtype.kind not in "mM":
            return Reading(Numbers(values).read(label).values, self._notes)
        with refusing_damage("NumPy"):
            if values.dtype.kind == "m":
                return Reading(values / np.timedelta64(1, "s"), [f"In {label}, durations are given in seconds."])
            values = values.astype(np.promote_types(values.dtype, "datetime64[s]"))
            origin = values[np.argmin(np.isnat(values))]
            seconds = (values - origin) / np.timedelta64(1, "s")
            return Reading(seconds, [f"In {label}, times are given as seconds from {origin}."])
