"""Arrays on the wire."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from fitd.errors import InvalidRequest
from fitd.v1 import spec_pb2
from fitd.values.request import Table

_MAX_AXES = 32


def put_doubles(message: Any, field: str, values: np.ndarray) -> None:
    """Append to a `repeated double`. Merging packed bytes is several times quicker than `extend`."""
    _put_packed(message, field, np.asarray(values, "<f8").tobytes())


def put_counts(message: Any, field: str, values: np.ndarray) -> None:
    """Append to a repeated integer or bool. On the wire, a number below 128 is its own byte."""
    if values.size and values.min() >= 0 and values.max() < 128:
        _put_packed(message, field, values.astype(np.uint8).tobytes())
    else:
        getattr(message, field).extend(values.ravel().tolist())


def _put_packed(message: Any, field: str, data: bytes) -> None:
    message.MergeFromString(delimited(message.DESCRIPTOR.fields_by_name[field].number, data))


def delimited(number: int, data: bytes) -> bytes:
    """A field on the wire."""
    return _varint(number << 3 | 2) + _varint(len(data)) + data


def get_doubles(values: Any) -> np.ndarray:
    return get_repeated(values, np.float64)


def get_repeated(values: Any, dtype: Any) -> np.ndarray:
    """An older protobuf does not lend numpy its memory, and then `fromiter` takes half the time of `array`."""
    return np.array(values, dtype) if hasattr(values, "__array__") else np.fromiter(values, dtype, len(values))


def put_array(message: spec_pb2.Array, array: np.ndarray) -> None:
    array = np.asarray(array)
    put_doubles(message, "values", array.real)
    if array.dtype.kind == "c":
        put_doubles(message, "imag", array.imag)
    if array.ndim > 1 or array.shape == (1,):
        message.shape.extend(array.shape)


def get_numbers(message: Any, field: str) -> np.ndarray:
    """From a message's `values` and `imag`."""
    array = get_doubles(message.values)
    if message.imag:
        if len(message.imag) != len(array):
            raise InvalidRequest(f"{field} has {len(array)} values but {len(message.imag)} imaginary parts", field)
        array = array.astype(np.complex128)
        array.imag = get_doubles(message.imag)
    return array


def get_array(message: spec_pb2.Array, field: str) -> np.ndarray:
    array = get_numbers(message, field)
    if not message.shape:
        return array.reshape(()) if len(array) == 1 else array
    shape = tuple(message.shape[: _MAX_AXES + 1])
    if len(shape) > _MAX_AXES or min(shape) < 0 or math.prod(shape) != len(array):
        raise InvalidRequest(f"{field} has {len(array)} values, which do not make the shape {shape}", field)
    return array.reshape(shape) if len(array) else array


def put_named_arrays(messages: Any, arrays: Mapping[str, np.ndarray]) -> None:
    for name, array in arrays.items():
        put_array(messages.add(name=name).array, array)


def get_named_arrays(messages: Iterable[spec_pb2.NamedArray], field: str) -> dict[str, np.ndarray]:
    return by_name(((item.name, get_array(item.array, field)) for item in messages), field)


def put_tables(messages: Any, tables: Mapping[str, Table]) -> None:
    for name, (knots, values) in tables.items():
        put_array((message := messages.add(name=name)).values, values)
        for each in knots:
            put_array(message.knots.add(), each)


def get_tables(messages: Iterable[spec_pb2.Table]) -> dict[str, Table]:
    def table(message: spec_pb2.Table) -> Table:
        knots, values = tuple(get_array(each, "tables") for each in message.knots), get_array(message.values, "tables")
        shape = tuple(each.size for each in knots)  # which the values may leave unsaid
        return Table(
            knots, values.reshape(shape) if values.shape == (math.prod(shape),) and len(shape) == 2 else values
        )

    return by_name(((each.name, table(each)) for each in messages), "tables")


def by_name(pairs: Iterable[tuple[str, Any]], field: str) -> dict[str, Any]:
    """A mapping in the order given. A name that comes twice is refused, since either value could be meant."""
    found: dict[str, Any] = {}
    for name, value in pairs:
        if name in found:
            raise InvalidRequest(f"{field} names {name!r} twice", field)
        found[name] = value
    return found


def _varint(number: int) -> bytes:
    digits = bytearray()
    while number > 0x7F:
        digits.append(number & 0x7F | 0x80)
        number >>= 7
    digits.append(number)
    return bytes(digits)
