"""Cuts an upload into chunks of the server's own size, whatever the size of its messages."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from fitd.errors import InvalidRequest, LimitExceeded
from fitd.fitting.plan.batch import BatchPlan
from fitd.fitting.plan.traced import traced
from fitd.jobs.states import Chunk
from fitd.v1 import batch_pb2
from fitd.values.request import BatchRows
from fitd.wire.batch import arrays_of, bytes_per_row, joined_rows, put_rows
from fitd_service.messages import MAX_BODY_BYTES

# Work is counted in cells of the Jacobian. A fit in the compiled loop takes some 10 ns for each.
_CHUNK_CELLS = 2_500_000
_FIT_CELLS = 60  # what any fit costs, however small
_PYTHON_CELLS = 60_000  # and one that calls a Python model
_CHUNK_BYTES = 4 << 20


class Digest:
    """Of a batch's content. Each array is hashed apart, so that it does not matter where messages end."""

    def __init__(self, spec: bytes) -> None:
        self._spec = hashlib.sha256(spec).digest()
        self._hashes: dict[tuple[Any, ...], Any] = {}

    def add(self, rows: BatchRows) -> None:
        arrays = {(name, array.dtype.str, array.shape[1:]): array for name, array in arrays_of(rows)}
        self._hashes = self._hashes or {key: hashlib.sha256(repr(key).encode()) for key in arrays}
        if arrays.keys() != self._hashes.keys():
            message = "every part of a batch must have the same points, number types, x, sigma, starts and bounds"
            raise InvalidRequest(f"rows: {message}", "rows")
        for key, array in arrays.items():
            self._hashes[key].update(np.ascontiguousarray(array))

    def value(self) -> bytes:
        return hashlib.sha256(self._spec + b"".join(part.digest() for part in self._hashes.values())).digest()


def chunk_size(plan: BatchPlan, rows: BatchRows) -> int:
    """The fits that take 20 to 100 ms, or fewer if their rows or their results are large."""
    return max(min(_CHUNK_CELLS // _cells(plan, rows), _CHUNK_BYTES // bytes_per_row(rows), most_results(plan)), 1)


def cut(parts: Iterable[BatchRows], most: int, done: int = 0) -> Iterator[Chunk]:
    """The first chunks are smaller, so that a small batch too spreads over the workers."""
    held: list[BatchRows] = []
    count = 0
    for rows in parts:
        while len(rows):
            size = min(max(done // 4, most // 16, 1), most)
            taken, rows = rows[: size - count], rows[size - count :]
            held.append(taken)
            count += len(taken)
            if count == size:
                yield _chunk(held)
                held, done, count = [], done + count, 0
    if held:
        yield _chunk(held)


def _chunk(parts: list[BatchRows]) -> Chunk:
    message = batch_pb2.BatchRows()
    put_rows(message, joined_rows(parts))
    return Chunk(message.fits, message.SerializeToString())


def _cells(plan: BatchPlan, rows: BatchRows) -> int:
    template, n = plan.template, plan.template.n_parameters
    cells = rows.y.shape[1] * max(n, 1) * (1 + n // 16) + _FIT_CELLS
    request = template.request
    if template.has_functions and traced(plan) is None:
        cells = 4 * cells + _PYTHON_CELLS
    cells *= 1 if request.data[0].response is None else 4 if request.data[0].period is None else 16
    cells *= (8 if request.data[0].bin_width or request.data[0].sigma_x else 1) * (
        10 if template.bindings[0].systems else 1
    )
    if template.needs_guess or template.needs_search:
        cells *= max((n - len(template.parameters.linear)) ** 2 // 4, 1)
    return cells * (1 + (request.options.search or 0))


def most_results(plan: BatchPlan) -> int:
    """The fits whose results fill a response."""
    parameters = plan.template.parameters
    n, names = len(parameters.names), (*parameters.names, *parameters.fixed, *parameters.derived)
    size = 70 + 19 * n + 16 * len(parameters.derived) + 8 * n * n * plan.request.covariance
    room = MAX_BODY_BYTES - sum(len(name.encode()) + 5 for name in names)
    if size > room:
        field = "covariance" if plan.request.covariance else "model"
        raise LimitExceeded(f"{field}: one fit's result is past the 3 MiB of a response; fit the rows alone", field)
    return room // size
