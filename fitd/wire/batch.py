"""A batch's request, rows and results as messages, and back, bit for bit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fitd.errors import InvalidRequest
from fitd.v1 import batch_pb2
from fitd.values.batch_record import COLUMNS, BatchRecord, empty_record
from fitd.values.request import OF_X, BatchRequest, BatchRows
from fitd.wire.arrays import get_array, get_numbers, get_repeated, put_counts, put_doubles
from fitd.wire.spec import get_spec, put_spec

_TYPES: dict[int, np.dtype] = {
    number: np.dtype(name.removeprefix("NUMBER_TYPE_").lower()).newbyteorder("<")
    for name, number in batch_pb2.NumberType.items()
    if number
}
_NUMBERS: dict[np.dtype, Any] = {kind: number for number, kind in _TYPES.items()}
_PER_FIT = ("start", "lower", "upper")
_BLOCKS = ("x", *OF_X)
_NAMED = (*_PER_FIT, *_BLOCKS)
# A column of `BatchRecord` → its field, where the names differ.
_FIELDS = {"values": "params", "errors": "standard_errors"}
_FIELDS |= {"derived_values": "derived", "derived_errors": "derived_standard_errors"}
_COLUMNS = {name: _FIELDS.get(name, name) for name in COLUMNS}


def put_batch_spec(spec: batch_pb2.BatchSpec, request: BatchRequest) -> None:
    put_spec(spec.fit, request.fit)
    spec.chain, spec.covariance = request.chain, request.covariance


def get_batch_spec(spec: batch_pb2.BatchSpec) -> BatchRequest:
    return BatchRequest(get_spec(spec.fit), spec.chain, spec.covariance)


def put_rows(message: batch_pb2.BatchRows, rows: BatchRows) -> None:
    message.fits = len(rows)
    _put_block(message.y, rows.y)
    if rows.sigma is not None:
        _put_block(message.sigma, rows.sigma)
    for field in _BLOCKS:
        for name, values in getattr(rows, field).items():
            _put_block(getattr(message, field)[name], values)
    for field in _PER_FIT:
        for key, values in getattr(rows, field).items():
            array = getattr(message, field)[key]
            put_doubles(array, "values", values.real)
            if values.dtype.kind == "c":
                put_doubles(array, "imag", values.imag)


def get_rows(message: batch_pb2.BatchRows) -> BatchRows:
    if message.fits < 1:
        raise InvalidRequest(f"rows: fits is {message.fits}; a message must have at least one", "rows")
    rows = BatchRows(_get_block(message.y, message.fits, "y"))
    if message.HasField("sigma"):
        rows.sigma = _get_block(message.sigma, message.fits, "sigma")
    for field in _BLOCKS:
        blocks = getattr(message, field)
        setattr(rows, field, {name: _get_block(blocks[name], message.fits, field) for name in sorted(blocks)})
    for field in _PER_FIT:
        arrays = getattr(message, field)
        setattr(rows, field, {key: np.atleast_1d(get_array(arrays[key], field)) for key in sorted(arrays)})
    return rows


def arrays_of(rows: BatchRows) -> Iterator[tuple[str, np.ndarray]]:
    """All that the rows hold, by name."""
    yield "y", rows.y
    if rows.sigma is not None:
        yield "sigma", rows.sigma
    for field in _NAMED:
        yield from ((f"{field}.{key}", values) for key, values in getattr(rows, field).items())


def bytes_per_row(rows: BatchRows) -> int:
    return sum(array[:1].nbytes for _, array in arrays_of(rows))


def joined_rows(parts: Sequence[BatchRows]) -> BatchRows:
    first = parts[0]
    if len(parts) == 1:
        return first
    sigmas = [part.sigma for part in parts if part.sigma is not None]
    own = (
        {key: np.concatenate([getattr(part, field)[key] for part in parts]) for key in getattr(first, field)}
        for field in _NAMED
    )
    return BatchRows(np.concatenate([part.y for part in parts]), np.concatenate(sigmas) if sigmas else None, *own)


def results_message(result: BatchRecord, first_fit: int) -> batch_pb2.BatchResults:
    message = batch_pb2.BatchResults(
        first_fit=first_fit,
        fits=len(result),
        names=result.names,
        derived_names=result.derived_names,
        fixed=result.fixed,
        errors_scaled=result.errors_scaled,
        estimator=result.estimator,
        loss=result.loss,
    )
    for name, field in _COLUMNS.items():
        if (column := getattr(result, name)) is None:
            continue
        if column.dtype.kind == "f":
            put_doubles(message, field, column)
        else:
            put_counts(message, field, column)
    put_counts(message, "ok", result.ok)
    return message


def get_results(message: batch_pb2.BatchResults) -> BatchRecord:
    names = tuple(message.names), tuple(message.derived_names), tuple(message.fixed)
    result = empty_record(0, *names, message.errors_scaled, bool(message.covariance))
    result.estimator, result.loss = message.estimator or result.estimator, message.loss or result.loss
    for name, field in _COLUMNS.items():
        if (empty := getattr(result, name)) is not None:
            column = get_repeated(getattr(message, field), empty.dtype)
            if name == "note_bits" and not len(column):  # stored before there were notes
                column = np.zeros(message.fits, empty.dtype)
            setattr(result, name, column.reshape(message.fits, *empty.shape[1:]))
    return result


def _put_block(block: batch_pb2.Block, numbers: np.ndarray) -> None:
    kind = numbers.dtype.newbyteorder("<")
    if kind not in _NUMBERS:  # half and extended precision
        kind = np.dtype("<c16" if kind.kind == "c" else "<f8")
    block.raw, block.type = numbers.astype(kind, copy=False).tobytes(), _NUMBERS[kind]


def _get_block(block: batch_pb2.Block, fits: int, field: str) -> np.ndarray:
    if raw := block.raw:
        if block.values or block.imag:
            raise InvalidRequest(f"{field} has both raw bytes and values; send one of them", field)
        if block.type not in _TYPES:
            raise InvalidRequest(f"{field} has raw bytes without a known type", field)
        if len(raw) % _TYPES[block.type].itemsize:
            raise InvalidRequest(f"{field}: {len(raw)} bytes are not a whole number of {_TYPES[block.type]}", field)
        numbers = np.frombuffer(raw, _TYPES[block.type])
    else:
        numbers = get_numbers(block, field)
    if not len(numbers) or len(numbers) % fits:
        raise InvalidRequest(f"{field} has {len(numbers)} numbers, which do not make rows for {fits} fits", field)
    return numbers.reshape(fits, -1)
