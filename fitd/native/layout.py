"""C structs with named fields, declared once for both Python and the compiled loop.

Every field is 8 bytes wide, a `Matrix`, or another struct in place.
"""

from __future__ import annotations

import ctypes
import functools
import typing
from collections.abc import Iterator
from enum import IntEnum
from typing import Any

LANES = 8  # doubles that generated code handles at once, whatever the processor's own width


class Vector:
    """The address of some doubles. In compiled code `v[i]` is an entry, and `v.after(i)` the rest from there."""

    def __getitem__(self, index: int) -> float: ...  # type: ignore[empty-body]
    def __setitem__(self, index: int, value: float) -> None: ...
    def after(self, index: int) -> Vector: ...  # type: ignore[empty-body]


class Matrix:
    """An address and a stride. In compiled code `a[i]` is a row, and `a.below(i)` the rows from there."""

    def __getitem__(self, index: int) -> Vector: ...  # type: ignore[empty-body]
    def below(self, index: int) -> Matrix: ...  # type: ignore[empty-body]


class Struct:
    """Base of the declarations. In compiled code an instance is a pointer."""


class _CMatrix(ctypes.Structure):
    _fields_ = (("address", ctypes.c_int64), ("stride", ctypes.c_int64))


@functools.cache
def fields_of(struct: Any) -> dict[str, Any]:
    return typing.get_type_hints(struct)


@functools.cache
def c_type(kind: Any) -> Any:
    """The ctypes twin of a declared type."""
    if kind is float:
        return ctypes.c_double
    if kind is Matrix:
        return _CMatrix
    if kind in (int, bool, Vector) or issubclass(kind, IntEnum):
        return ctypes.c_int64
    members = [(name, c_type(member)) for name, member in fields_of(kind).items()]
    return type(kind.__name__, (ctypes.Structure,), {"_fields_": members})


def leaves(struct: Any, prefix: str = "", base: int = 0) -> Iterator[tuple[str, type, int]]:
    """Each field that is not itself a struct: its dotted name, its type, and its place in 8-byte words."""
    for name, kind in fields_of(struct).items():
        word = base + getattr(c_type(struct), name).offset // 8
        if issubclass(kind, Struct):
            yield from leaves(kind, f"{prefix}{name}.", word)
        else:
            yield prefix + name, kind, word
