"""Looks into a serialized message without parsing it, which would copy its arrays."""

from __future__ import annotations

import hashlib
import itertools
import math
import os
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
from google.protobuf.message import DecodeError
from google.protobuf.message_factory import GetMessageClass

from fitd.v1 import spec_pb2
from fitd.values.request import FitRequest
from fitd.wire.arrays import delimited
from fitd.wire.spec import get_spec

_HOLDERS = ("FitSpec", "DataSet", "NamedArray", "Array")
_FIXED_BYTES = {1: 8, 5: 4}  # by wire type
_VARINT, _DELIMITED = 0, 2
_SMALL_BYTES = 1 << 20


def _varint(view: memoryview, at: int) -> tuple[int, int]:
    value = 0
    for place, byte in enumerate(view[at : at + 10]):
        value |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            return value, at + place + 1
    raise DecodeError("a number is cut short")


def _fields(data: bytes | memoryview) -> Iterator[tuple[int, memoryview, memoryview]]:
    """Each field's number, its value, and all of it with its tag."""
    view, at = memoryview(data), 0
    while at < len(view):
        tag, start = _varint(view, begins := at)
        if tag & 7 == _DELIMITED:
            size, start = _varint(view, start)
            at = start + size
        elif tag & 7 in (_VARINT, *_FIXED_BYTES):
            at = start + _FIXED_BYTES[tag & 7] if tag & 7 else _varint(view, start)[1]
        else:
            raise DecodeError("a field has an unknown wire type")
        if at > len(view):
            raise DecodeError("a field is cut short")
        yield tag >> 3, view[start:at], view[begins:at]


def field_bytes(data: bytes, number: int) -> bytes | memoryview:
    """Those of a message within this one. Several of them merge, as they do when they are parsed."""
    found = [value for own, value, _ in _fields(data) if own == number]
    return found[0] if len(found) == 1 else b"".join(found)


def lent_spec(data: bytes | memoryview) -> tuple[spec_pb2.FitSpec, FitRequest]:
    """A FitSpec without its large arrays, and its request, in which those are views of `data`."""
    arrays: dict[bytes, np.ndarray] = {}
    spec = spec_pb2.FitSpec.FromString(_hollow(data, spec_pb2.FitSpec.DESCRIPTOR, arrays))

    def filled(value: Any) -> Any:
        if isinstance(value, np.ndarray) and not value.ndim:
            return arrays.get(value.tobytes(), value)
        return {name: filled(each) for name, each in value.items()} if isinstance(value, dict) else value

    request = get_spec(spec)
    for holder in request, *request.data:
        for name in vars(type(holder))["__slots__"]:
            setattr(holder, name, filled(getattr(holder, name)))
    return spec, request


def _hollow(data: bytes | memoryview, kind: Any, arrays: dict[bytes, np.ndarray]) -> bytes:
    """Each large array becomes one random number, which is its key in `arrays`."""
    if len(data) <= _SMALL_BYTES or kind.name not in _HOLDERS:
        return bytes(data)
    if kind.name == "Array":
        return _token(data, arrays)
    fields, parts = list(_fields(data)), []
    counts = Counter(number for number, *_ in fields)
    for number, value, field in fields:
        declared = kind.fields_by_number.get(number)
        if (
            declared
            and declared.message_type
            and len(value) > _SMALL_BYTES
            and (declared.is_repeated or counts[number] == 1)
        ):
            parts.append(delimited(number, _hollow(value, declared.message_type, arrays)))
        else:
            parts.append(bytes(field))
    return b"".join(parts)


def _token(data: bytes | memoryview, arrays: dict[bytes, np.ndarray]) -> bytes:
    """Only real numbers in one packed run are lent. Any other array is left to be parsed, or refused."""
    (number, values, _), *others = sorted(itertools.islice(_fields(data), 40), key=lambda field: -len(field[1]))
    if number != 1 or len(values) % 8 or len(data) - len(values) > 400 or len(others) > 38:
        return bytes(data)
    rest, array = spec_pb2.Array.FromString(b"".join(field for *_, field in others)), np.frombuffer(values, "<f8")
    if rest.values or rest.imag or len(rest.shape) > 32 or min(rest.shape, default=0) < 0:
        return bytes(data)
    if rest.shape and math.prod(rest.shape) != len(array):
        return bytes(data)
    arrays[key := os.urandom(8)] = array.reshape(rest.shape or -1)
    return delimited(1, key)


def outline(data: bytes | memoryview, kind: Any) -> tuple[Any, ...]:
    """Equal for two messages of this class that differ only in the order of their fields and their maps' entries."""
    if len(data) <= _SMALL_BYTES:
        return (kind.FromString(bytes(data)).SerializeToString(deterministic=True),)
    parts: list[tuple[int, Any]] = []
    for number, value, field in _fields(data):
        inner = (declared := kind.DESCRIPTOR.fields_by_number.get(number)) and declared.message_type
        if inner and inner.GetOptions().map_entry:
            parts.append((number, (0, bytes(field))))
        else:
            own = outline(value, GetMessageClass(inner)) if inner else hashlib.sha256(value).digest()
            parts.append((number, (len(parts), own)))
    return tuple((number, part[1]) for number, part in sorted(parts))
