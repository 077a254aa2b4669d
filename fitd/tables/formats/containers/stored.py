"""An array in a container: described at once, and loaded only if it is chosen."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fitd.tables.source import Content
from fitd.tables.table import Reading

NUMERIC = "biufcmM"


@dataclass(frozen=True, eq=False)
class Stored:
    path: str  # parted by slashes, with none at either end
    shape: tuple[int, ...]
    dtype: np.dtype
    load: Callable[[], Reading]
    unit: str = ""
    axes: Callable[[], Sequence[Stored | None]] = tuple  # the vectors that the file attaches to its axes
    is_link: bool = False  # it belongs elsewhere, so it does not decide what its group is
    title: str = ""  # its name, where that may hold slashes

    @property
    def name(self) -> str:
        return self.title or self.path.rpartition("/")[2]

    @property
    def group(self) -> str:
        return self.path.rpartition("/")[0]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_usable(self) -> bool:
        return bool(self.shape) and (self.dtype.kind in NUMERIC or bool(self.dtype.names))

    @property
    def is_vector(self) -> bool:
        return len(self.shape) == 1 and self.dtype.kind in NUMERIC

    def changed(self, change: Callable[[np.ndarray], np.ndarray], shape: tuple[int, ...], *notes: str) -> Stored:
        def load() -> Reading:
            reading = self.load()
            return Reading(change(reading.values), [*reading.notes, *notes])

        return replace(self, shape=shape, load=load)

    def flat(self) -> Stored:
        return self.changed(np.ravel, (self.size,))


def held(path: str, values: np.ndarray, unit: str = "", notes: Sequence[str] = ()) -> Stored:
    return Stored(path, values.shape, values.dtype, lambda: Reading(values, notes), unit)


def counting(name: str, size: int, first: int = 0) -> Stored:
    return Stored(name, (size,), np.dtype(int), lambda: Reading(np.arange(size) + first))


def unreadable(path: str) -> Stored:
    """Something that holds no numbers, and is only ever named."""
    return held(path, np.array(None))


def afford(content: Content, arrays: Iterable[Stored | None]) -> None:
    """Numbers are fitted as float64, however small their stored type."""
    sizes = {array: array.size * max(array.dtype.itemsize, 8) for array in arrays if array}
    largest = max(sizes, key=sizes.__getitem__)
    others = f", with {len(sizes) - 1} more," * (len(sizes) > 1)
    content.afford(sum(sizes.values()), f"{largest.path or 'the array'} of the shape {largest.shape}{others}")


def below(arrays: Mapping[str, Stored], path: str) -> list[Stored]:
    """The array with this path, or those in the group with it."""
    if path in arrays and path:
        return [arrays[path]]
    return [array for name, array in arrays.items() if not path or name.startswith(path + "/")]


def scaled(name: str, values: np.ndarray, factor: float, offset: float, blank: np.ndarray | None = None) -> Reading:
    """The numbers that packed values stand for."""
    notes, blanks = [], 0 if blank is None else np.count_nonzero(blank)
    if (factor, offset) != (1, 0):
        values = values.astype(np.result_type(values, float))
        values *= factor
        values += offset
        notes.append(f"As the file says, {name} is the stored value × {factor:.9g} + {offset:.9g}.")
    if blank is not None and blanks:
        values = np.where(blank, np.nan, values)
        notes.append(f"In {name}, values that the file marks as missing are blank: {blanks:,}.")
    return Reading(values, notes)
