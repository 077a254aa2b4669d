"""MATLAB's files. Structures and cell arrays are groups, so `run.y` is the data set `run/y`."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fitd.tables.formats.base import Choice, Format, Part
from fitd.tables.formats.containers.catalogue import Catalogue
from fitd.tables.formats.containers.hdf5 import is_hdf5
from fitd.tables.formats.containers.hdf5_arrays import text, values_of
from fitd.tables.formats.containers.hdf5_tree import Tree, tree_of
from fitd.tables.formats.containers.mat_elements import Level5, level4_header, level4_variables
from fitd.tables.formats.containers.stored import Stored, below, counting, unreadable
from fitd.tables.source import Content, refusing_damage
from fitd.tables.table import Reading, Table

_NUMBERS = {"double", "single", "logical", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}
_BYTES_A_CELL = 4096  # that it takes to have one open


def _is_level5(content: Content) -> bool:
    return content.head[124:128] in (b"\0\1IM", b"\1\0MI")


def _recognises(content: Content) -> bool:
    if is_hdf5(content):
        return content.head.startswith(b"MATLAB")
    return _is_level5(content) or level4_header(content.head) is not None


def _from_hdf5(content: Content, tree: Tree, path: str, item: Any, seen: set[Any]) -> Iterator[Stored]:
    """Version 7.3 stores each array transposed, and a cell as a reference."""

    def load() -> Reading:
        values = values_of(content, tree, path, item).T
        return Reading(values["real"] + 1j * values["imag"] if values.dtype.names else values)

    kind = text(item, "MATLAB_class")
    is_plain = not {"MATLAB_empty", "MATLAB_sparse", "MATLAB_object_decode"} & set(item.attrs)
    if is_plain and tree.is_array(item) and kind in _NUMBERS:
        yield Stored(path, item.shape[::-1], np.dtype(complex) if item.dtype.names else item.dtype, load)
    elif not is_plain or item in seen or kind not in ("", "struct", "cell"):
        yield unreadable(path)
    elif tree.is_group(item):
        seen.add(item)
        for inner, child, _ in tree.children(path, item):
            if not inner.startswith("#"):
                yield from _from_hdf5(content, tree, inner, child, seen)
    elif item.dtype.kind == "O":
        seen.add(item)
        content.afford(item.size * _BYTES_A_CELL, f"the cell array {path}")
        group, _, field = path.rpartition("/")
        for number, reference in enumerate(values_of(content, tree, path, item).flat, 1):
            inner = f"{path}/{number}" if kind else f"{group}/{number}/{field}"  # or a field of an array of structures
            yield from _from_hdf5(content, tree, inner, item.file[reference], seen)


def _shaped(array: Stored) -> Stored:
    """MATLAB has no vectors, only thin matrices; and it stacks images along the last axes."""
    if not array.shape:
        return array
    if not array.size:
        return unreadable(array.path)
    if max(array.shape) == array.size:
        return array.flat()
    if len(array.shape) == 2:
        return array
    shape = (*array.shape[2:], *array.shape[:2])
    note = f"{array.name} is {array.shape} in MATLAB; each page {array.name}(:,:,k) is an image, and k is `page`."
    moved = array.changed(lambda values: np.moveaxis(values, (0, 1), (-2, -1)), shape, note)
    return replace(moved, axes=lambda: [counting("page", shape[0], 1), *[None] * (len(shape) - 1)])


@contextmanager
def _catalogue(content: Content) -> Iterator[Catalogue]:
    with refusing_damage("MAT"), ExitStack() as stack:
        if is_hdf5(content):
            tree = stack.enter_context(tree_of(content, "MAT"))
            arrays = _from_hdf5(content, tree, "", tree.root, set())
        else:
            arrays = Level5(content).variables() if _is_level5(content) else level4_variables(content)
        yield Catalogue(content, partial(below, {each.path: _shaped(each) for each in arrays}), "arbitrary")


def _read(content: Content, choice: Choice) -> Table:
    with _catalogue(content) as catalogue:
        return catalogue.read(choice)


def _parts(content: Content, choice: Choice) -> list[Part]:
    with _catalogue(content) as catalogue:
        return catalogue.parts()


MAT = Format("MAT", _recognises, _read, _parts, ("dataset",))
