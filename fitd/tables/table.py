"""A table that was read from a file: its columns by name or number, and notes on how it was read."""

from __future__ import annotations

import copy
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Literal, NamedTuple, Protocol

import numpy as np

from fitd.errors import InvalidRequest, name_all, suggest

_UNIT = re.compile(r"\s*(\(.*\)|\[.*\]|\{.*\}|<.*>|/.*|,.*| in .*)\s*$")


def _fold(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit and name else name or unit


class Reading(NamedTuple):
    values: np.ndarray
    notes: Sequence[str] = ()  # on what was assumed to get them
    faults: Mapping[int, str] = MappingProxyType({})  # by row, why its cell is no number


class Column(Protocol):
    """Cells that become numbers on use, so that a fault in a column that nobody wants stops nothing."""

    @property
    def is_numeric(self) -> bool: ...

    def read(self, label: str) -> Reading: ...


class Numbers:
    """A column that needs no parsing."""

    is_numeric = True

    def __init__(self, values: np.ndarray) -> None:
        self._values = values

    def read(self, label: str) -> Reading:
        return Reading(np.array(self._values, dtype=complex if self._values.dtype.kind == "c" else float))


class Axis(NamedTuple):
    """One axis of a table's `array`."""

    name: str
    unit: str
    values: np.ndarray  # a number for each place along it


class Table:
    """Columns of equal length, indexed from 0.

    What follows `notes` is what a format says beyond its numbers; the guessing reader knows none of it.

    Attributes:
        names: Each column's name, or "" for one without.
        lines: Each row's line in the file, or its row in the sheet or array, from 1.
        array: The stored array of a binary file.
        notes: Sentences for the report. Those about a column appear once it has been used.
        format: The name of the file's format.
        part: Which part of the file this is, such as "scan 3".
        units: Each column's unit, where its name does not hold one.
        x: The index of the column that the file means for x, or None.
        y: Likewise for y.
        sigma: Likewise for the errors of y.
        batch: In place of `y`, the columns that are a fit each, as a plate's wells are.
        axes: The name, unit and values of each axis of `array`, where the file gives them.
        errors: The standard deviations of `array`, in its shape.
    """

    def __init__(
        self,
        names: Iterable[str],
        columns: Sequence[Column],
        lines: np.ndarray,
        notes: Iterable[str] = (),
        array: np.ndarray | None = None,
        *,
        format: str = "",
        part: str = "",
        noun: str = "line",
        units: Iterable[str] = (),
        x: int | None = None,
        y: int | None = None,
        sigma: int | None = None,
        batch: Sequence[int] = (),
        lacks_x: str = "",
        stack: Literal["", "spectra", "images", "either"] = "",
        axes: Sequence[Axis | None] = (),
        errors: np.ndarray | None = None,
        signal: tuple[str, str] = ("", ""),
    ) -> None:
        self.names = tuple(names)
        self.lines = lines
        self.notes = list(notes)
        self.array = array
        self._columns = columns
        self.format = format  # left empty by a reader, it becomes the name of its format
        self.part = part  # of the file, such as "scan 3"
        self.noun = noun  # what `lines` count: "line", "row" or "point"
        self.units = tuple(units) or ("",) * len(self.names)  # of each column, where its name does not hold one
        self.x, self.y, self.sigma = x, y, sigma  # the columns that the file means for these
        self.batch = tuple(batch)  # in place of `y`: columns that are a fit each, as a plate's wells are
        self.lacks_x = lacks_x  # why no column may be taken for x unasked
        self.stack = stack  # what `array` holds, where it is the measurement itself and not a table of columns
        self.axes = tuple(axes)  # one for each axis of such an array, or none at all
        self.errors = errors  # its standard deviations, in its shape
        self.signal = signal  # its name and its unit

    def __len__(self) -> int:
        return len(self.lines)

    @cached_property
    def numeric(self) -> tuple[int, ...]:
        """The indices of the columns that hold numbers or dates."""
        return tuple(i for i, column in enumerate(self._columns) if column.is_numeric)

    def label(self, index: int) -> str:
        """`column 2 (Time)`, or `column 2` if it has no name."""
        return f"column {index + 1}" + (f" ({self.names[index]})" if self.names[index] else "")

    def title(self, index: int) -> str:
        """`Time (s)`, for an axis."""
        return with_unit(self.names[index] or f"column {index + 1}", self.units[index])

    def like_y(self, indices: Sequence[int]) -> list[int]:
        """Where x was made from the header, other columns were too; then only y's fellows, as CH2 is to CH1, count."""
        if self.x is None or self.y is None or self.x < self.y:
            return list(indices)
        sorts = [(re.sub(r"\d+", "", name), unit) for name, unit in zip(self.names, self.units, strict=True)]
        return [index for index in indices if sorts[index] == sorts[self.y]] or list(indices)

    def outline(self) -> Table:
        """All but the numbers, which it lets go of."""
        bare = copy.copy(self)
        bare.numeric, bare._columns, bare.errors = self.numeric, (), None
        bare.array = None if self.array is None else np.broadcast_to(np.zeros((), self.array.dtype), self.array.shape)
        return bare

    def find(self, key: int | str, flag: str) -> int:
        """The index of the column with this number (from 1) or name. Errors blame `flag`."""
        text, count = str(key).strip(), len(self.names)
        is_number = re.fullmatch(r"[+-]?[0-9]{1,18}", text) is not None
        if is_number and 1 <= int(text) <= count:
            return int(text) - 1
        for found in self._matches(text):
            if len(found) == 1:
                return found[0]
            if found:
                choices = name_all(self.label(i) for i in found[:8])
                raise InvalidRequest(f"{flag}: {text!r} matches {choices}; give the column's number", flag)
        named = [name for name in self.names if name]
        if is_number or not named:
            unnamed = "" if is_number else "the columns have no names, so "
            raise InvalidRequest(f"{flag}: no column {text!r}; {unnamed}give a number from 1 to {count}", flag)
        raise InvalidRequest(f"{flag}: no column {text!r}; {suggest(text, named)}", flag)

    def _matches(self, text: str) -> Iterable[list[int]]:
        """The columns that `text` could name, by ever looser rules."""
        named = [(i, name) for i, name in enumerate(self.names) if name]
        loose = _fold(text)
        yield [i for i, name in named if name == text]
        yield [i for i, name in named if _UNIT.sub("", name) == text]
        yield [i for i, name in named if _fold(name) == loose]
        yield [i for i, name in named if _fold(_UNIT.sub("", name)) == loose]
        yield [i for i, name in named if name.endswith(f" ({text})")]  # a name that was taken for a row of units

    def column(self, index: int) -> np.ndarray:
        """The column as float64 or complex128, with NaN for blank cells and dates as seconds."""
        values, faults = self.column_with_faults(index)
        if faults:
            raise InvalidRequest(faults[min(faults)], "file")
        return values

    def column_with_faults(self, index: int) -> tuple[np.ndarray, Mapping[int, str]]:
        """As `column`, but a cell that is no number becomes NaN, and its row's index maps to the complaint."""
        values, notes, faults = self._columns[index].read(self.label(index))
        if re.match(r"dat(e|um)", self.names[index], re.I) and not notes and 20000 < values[0].real < 80000:
            notes = [f"In {self.label(index)}, the numbers look like a spreadsheet's dates, which count days."]
        self.notes += [note for note in notes if note not in self.notes]
        return values, faults

    def peek(self, index: int) -> np.ndarray:
        """The column's values, without adding its notes."""
        return self._columns[index].read(self.label(index)).values

    def matrix(self) -> np.ndarray:
        """The numeric columns side by side."""
        if not self.numeric:
            raise InvalidRequest("no column holds numbers", "file")
        left_out = [self.label(i) for i in range(len(self.names)) if i not in self.numeric]
        if left_out and (note := f"Left out for holding no numbers: {name_all(left_out)}.") not in self.notes:
            self.notes.append(note)
        return np.column_stack([self.column(i) for i in self.numeric])
