"""An HDF5 data set with what its attributes say: the unit, the axes, and how its values are packed."""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numpy as np

from fitd.tables.formats.base import needed
from fitd.tables.formats.containers.hdf5_tree import Tree
from fitd.tables.formats.containers.stored import Stored, scaled
from fitd.tables.source import Content
from fitd.tables.table import Reading

_NETCDF_FILL = 9.969209968386869e36  # where a file names no other
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"


def texts(item: Any, name: str) -> list[str]:
    """An attribute, which writers store as text or as bytes, alone or in an array."""
    try:
        values = np.ravel(item.attrs[name]).tolist() if name in item.attrs else []
    except (OSError, TypeError):  # of a type that NumPy lacks
        return []
    return [_decoded(each).strip("\0 ") for each in values if isinstance(each, bytes | str | int | float)]


def _decoded(value: bytes | str | float) -> str:
    raw = value if isinstance(value, bytes) else str(value).encode(errors="surrogateescape")
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")


def text(item: Any, name: str) -> str:
    return next(iter(texts(item, name)), "")


def arrays_below(content: Content, tree: Tree, path: str) -> list[Stored]:
    found = []
    for inner, item, is_link in tree.walk(path):
        if tree.is_array(item) and not text(item, "NAME").startswith(_BARE_DIMENSION):
            array = stored(content, tree, inner, item, is_link)
            if factor := text(item, "scaling_factor"):  # only a NeXus plot says what that means
                note = f"The scaling_factor of {array.name}, {factor}, is not applied."
                array = array.changed(np.asarray, array.shape, note)
            found.append(array)
    return sorted(found, key=lambda array: array.is_link)


def stored(content: Content, tree: Tree, path: str, item: Any, is_link: bool = False) -> Stored:
    @cache
    def axes() -> list[Stored | None]:
        if "DIMENSION_LIST" not in item.attrs:
            return []
        scales = [each[0] if len(each) else None for each in item.dims]
        return [
            stored(content, tree, scale.name.strip("/"), scale)
            if scale is not None and scale.shape == (size,) and not text(scale, "NAME").startswith(_BARE_DIMENSION)
            else None
            for scale, size in zip(scales, item.shape, strict=True)
        ]

    def load() -> Reading:
        return _unpacked(path.rpartition("/")[2], item, values_of(content, tree, path, item))

    unit = text(item, "units") or text(item, "unit")
    is_link = is_link or item.is_virtual or tree.is_second_name(path, item)
    return Stored(path, item.shape or (), item.dtype, load, unit, axes, is_link)


def values_of(content: Content, tree: Tree, path: str, item: Any) -> np.ndarray:
    from h5py import h5z

    tree.require_sources(path, item)
    content.afford(math.prod(item.chunks or ()) * item.dtype.itemsize, f"a chunk of {path}")
    plist = item.id.get_create_plist()
    if not all(h5z.filter_avail(plist.get_filter(number)[0]) for number in range(plist.get_nfilters())):
        needed("hdf5plugin", f"the compressed data set {path!r}")
    try:
        return np.asarray(item)
    except OSError:
        if not item.is_virtual:
            raise
        needed("hdf5plugin", f"the sources of {path!r}")
        return np.asarray(item)


def _unpacked(name: str, item: Any, values: np.ndarray) -> Reading:
    """By the CF conventions, section 2.5.1 and 8.1, which NetCDF-4 files follow."""
    if values.dtype.kind not in "iuf":
        return Reading(values)

    def numbers(attribute: str) -> np.ndarray:
        found = np.ravel(item.attrs.get(attribute, []))
        return found if found.dtype.kind in "iuf" else np.array(texts(item, attribute), float)

    marks = [*numbers("_FillValue"), *numbers("missing_value"), *[item.fillvalue] * int(item.fillvalue == _NETCDF_FILL)]
    blank = np.isin(values, np.array(marks).astype(values.dtype)) if marks else None
    factors, offsets = numbers("scale_factor"), numbers("add_offset")
    if text(item, "_Unsigned").lower() == "true":
        values = values.view(values.dtype.str.replace("i", "u"))
    elif marks or len(factors):  # elsewhere, these names need not mean what they do in NetCDF
        limits = numbers("valid_range")
        for low in (*limits[:1], *numbers("valid_min")):
            blank = (values < low) | (False if blank is None else blank)
        for high in (*limits[1:], *numbers("valid_max")):
            blank = (values > high) | (False if blank is None else blank)
    if len(factors) > 1 or len(offsets) > 1:
        raise ValueError(f"{name} has several values of scale_factor or add_offset")
    return scaled(name, values, float(next(iter(factors), 1)), float(next(iter(offsets), 0)), blank)
