"""The variables of a MAT-file of level 4 or 5, as MathWorks' "MAT-File Format" lays them out.

SciPy's reader allocates whatever a nested array claims, and an unknown type code can crash it.
"""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from fitd.tables.formats.containers.stored import Stored, unreadable
from fitd.tables.source import Content
from fitd.tables.table import Reading

_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_OLD_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _OPAQUE, _NUMBERS = 1, 2, 17, range(6, 16)
_IS_COMPLEX = 0x800
_HEADER_BYTES, _START_BYTES, _PIECE_BYTES = 128, 1024, 1 << 16
_BYTES_A_MEMBER = 1024  # that it takes to describe a field or a cell


def _bytes_at(content: Content, start: int, size: int) -> bytes:
    if start + size > content.size:
        raise ValueError("it is cut short")
    file = content.file
    file.seek(start)
    return file.read(size)


def _inflated(content: Content, start: int, size: int, most: int) -> memoryview:
    """At most so many bytes. If they are all, zlib has checked their sum."""
    stream, found = zlib.decompressobj(), bytearray()
    for place in range(start, start + size, _PIECE_BYTES):
        piece = _bytes_at(content, place, min(_PIECE_BYTES, start + size - place))
        found += stream.decompress(piece, most - len(found))
        if len(found) == most:
            break
    return memoryview(found)


class Level5:
    def __init__(self, content: Content) -> None:
        self._content, self._order, self._held = content, "<" if content.head[126:128] == b"IM" else ">", 0

    def variables(self) -> Iterator[Stored]:
        content, place = self._content, _HEADER_BYTES
        while place < content.size:
            kind, size = struct.unpack(self._order + "II", _bytes_at(content, place, 8))
            if kind not in (_MATRIX, _COMPRESSED) or place + 8 + size > content.size:
                raise ValueError("it is cut short or damaged")
            fetch = partial(self._body, kind, place + 8, size)
            start = fetch(_START_BYTES)
            if start and (name := self._header(self._elements(start))[2]):  # the data of objects have no name
                yield from self._arrays(name, start, fetch)
            place += 8 + size

    def _body(self, kind: int, start: int, size: int, most: int | None = None) -> memoryview:
        length = size
        if kind == _COMPRESSED:
            length = struct.unpack(self._order + "II", _inflated(self._content, start, size, 8))[1]
        if most is None:
            self._hold(length)
        if kind != _COMPRESSED:
            return memoryview(_bytes_at(self._content, start, min(size, most or size)))
        body = _inflated(self._content, start, size, 8 + (most or length + 1))[8:]
        if most is None and len(body) != length:
            raise ValueError("a variable has not the length that it claims")
        return body

    def _hold(self, size: int) -> None:
        self._held += size
        self._content.afford(self._held, "what the variables hold")

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        place = 0
        while True:
            kind, size = struct.unpack_from(self._order + "II", data, place)
            if kind >> 16:  # a small element shares its tag
                yield kind & 0xFFFF, data[place + 4 : place + 4 + min(kind >> 16, 4)]
                place += 8
            else:
                yield kind, data[place + 8 : place + 8 + size]
                place += 8 + size + -size % 8

    def _numbers(self, element: tuple[int, memoryview]) -> np.ndarray:
        if element[0] not in _TYPES:
            raise ValueError(f"{element[0]} is no type of number")
        return np.frombuffer(element[1], self._order + _TYPES[element[0]])

    def _header(self, elements: Iterator[tuple[int, memoryview]]) -> tuple[int, tuple[int, ...], str]:
        flags = int(self._numbers(next(elements))[0])
        shape = () if flags & 0xFF == _OPAQUE else tuple(map(int, self._numbers(next(elements))))
        if min(shape, default=0) < 0:
            raise ValueError(f"an array has the shape {shape}")
        return flags, shape, bytes(next(elements)[1]).decode("latin-1")

    def _arrays(self, path: str, start: memoryview, whole: Callable[[], memoryview]) -> Iterator[Stored]:
        flags, shape, _ = self._header(self._elements(start))

        def rest() -> Iterator[tuple[int, memoryview]]:
            self._header(elements := self._elements(whole()))
            return elements

        def load() -> Reading:
            elements = rest()
            values = self._numbers(next(elements))
            if flags & _IS_COMPLEX:
                values = values + 1j * self._numbers(next(elements)).reshape(values.shape)
            return Reading(values.reshape(shape, order="F"))

        if flags & 0xFF in _NUMBERS:
            yield Stored(path, shape, np.dtype(complex if flags & _IS_COMPLEX else float), load)
        elif flags & 0xFF in (_CELL, _STRUCT):
            yield from self._members(path, math.prod(shape), flags & 0xFF == _STRUCT, rest())
        else:
            yield unreadable(path)

    def _members(
        self, path: str, count: int, has_fields: bool, elements: Iterator[tuple[int, memoryview]]
    ) -> Iterator[Stored]:
        fields = [""]
        if has_fields:
            width, names = int(self._numbers(next(elements))[0]), bytes(next(elements)[1])
            self._hold(len(names) // max(width, 1) * _BYTES_A_MEMBER)
            starts = range(0, len(names), max(width, 1))
            fields = ["/" + names[at : at + width].partition(b"\0")[0].decode("latin-1") for at in starts]
        self._hold(count * len(fields) * _BYTES_A_MEMBER)
        for number in range(1, count + 1 if fields else 0):
            for field in fields:
                if body := next(elements)[1]:
                    place = f"/{number}" * (count > 1 or not has_fields)
                    yield from self._arrays(path + place + field, body, body.toreadonly)


def level4_header(data: bytes) -> tuple[np.dtype, int, tuple[int, int], int, int] | None:
    """The type, 0 if it is a full matrix of numbers, the shape, the number of parts, and the length of the name."""
    for machine, order in enumerate("<>" * (len(data) >= 20)):
        code, rows, columns, is_complex, length = struct.unpack_from(order + "5I", data)
        precision, sort = divmod(code - 1000 * machine, 10)
        if 0 <= precision < len(_OLD_TYPES) and sort < 3 and is_complex < 2 and 1 < length <= 64:
            name = data[20 : 20 + length]
            if name.endswith(b"\0") and name[:1].isalpha() and name.isascii():
                return np.dtype(order + _OLD_TYPES[precision]), sort, (rows, columns), 1 + is_complex, length
    return None


def level4_variables(content: Content) -> Iterator[Stored]:
    def load(start: int, size: int, dtype: np.dtype, shape: tuple[int, int]) -> Reading:
        real, *imaginary = np.frombuffer(_bytes_at(content, start, size), dtype).reshape(-1, *shape[::-1])
        return Reading((real + 1j * imaginary[0] if imaginary else real).T)

    place = 0
    while place < content.size:
        head = _bytes_at(content, place, min(84, content.size - place))
        if (header := level4_header(head)) is None:
            raise ValueError("it is cut short or damaged")
        dtype, sort, shape, parts, length = header
        name, start = head[20 : 20 + length].partition(b"\0")[0].decode(), place + 20 + length
        size = math.prod(shape) * parts * dtype.itemsize
        if (place := start + size) > content.size:
            raise ValueError("it is cut short")
        yield unreadable(name) if sort else Stored(name, shape, dtype, partial(load, start, size, dtype, shape))
