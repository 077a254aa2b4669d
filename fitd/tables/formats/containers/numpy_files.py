"""NumPy's .npy and .npz files. Nothing is ever unpickled."""

from __future__ import annotations

import zipfile
from collections.abc import Callable
from functools import partial
from typing import IO

from numpy.lib import format as npy

from fitd.tables.formats.base import Choice, Format, Part
from fitd.tables.formats.containers.arrays import from_array
from fitd.tables.formats.containers.catalogue import Catalogue
from fitd.tables.formats.containers.stored import Stored, below
from fitd.tables.formats.containers.zips import members
from fitd.tables.source import Content, refusing_damage
from fitd.tables.table import Reading, Table

_MOST_HEADER_BYTES = 1 << 20


def _stored(path: str, start: Callable[[], IO[bytes]]) -> Stored:
    file = start()
    is_first = npy.read_magic(file) == (1, 0)
    if not is_first and int.from_bytes(start().read(12)[8:], "little") > _MOST_HEADER_BYTES:
        raise ValueError("its header is too long")
    npy.read_magic(file := start())
    shape, _, dtype = (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(file)
    return Stored(path, shape, dtype, lambda: Reading(npy.read_array(start(), allow_pickle=False)))


def _read_npy(content: Content, choice: Choice) -> Table:
    with refusing_damage(".npy"):
        return from_array(content, _stored("", lambda: content.file))


def _catalogue(content: Content) -> Catalogue:
    archive = zipfile.ZipFile(content.file)
    arrays = [_stored(name.removesuffix(".npy"), partial(archive.open, name)) for name in archive.namelist()]
    return Catalogue(content, partial(below, {each.path: each for each in arrays}), "given")


def _read_npz(content: Content, choice: Choice) -> Table:
    with refusing_damage(".npz"):
        return _catalogue(content).read(choice)


def _parts(content: Content, choice: Choice) -> list[Part]:
    with refusing_damage(".npz"):
        return _catalogue(content).parts()


def _is_npz(content: Content) -> bool:
    return {name.endswith(".npy") for name in members(content)} == {True}


FORMATS = (
    Format("npy", lambda content: content.head.startswith(b"\x93NUMPY"), _read_npy),
    Format("npz", _is_npz, _read_npz, _parts, ("dataset",)),
)
