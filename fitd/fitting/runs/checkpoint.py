"""Named arrays as bytes: a magic line, a SHA-256 of the rest, a line of JSON that lists them, and their numbers."""

from __future__ import annotations

import hashlib
import json
import math

import numpy as np

from fitd.solver.solutions import Solutions
from fitd.solver.structs import SUMMARY_WIDTH

_FIELDS = "table", "history"
_MAGIC = b"fitd checkpoint 1\n"
_TYPES = {"f": "<f8", "i": "<i8", "b": "<i8", "u": "<i8"}


def pack(arrays: dict[str, np.ndarray]) -> bytes:
    listing = [[name, array.dtype.kind, array.shape] for name, array in arrays.items()]
    pieces = [json.dumps(listing).encode() + b"\n"]
    pieces += [array.astype(_TYPES[array.dtype.kind], copy=False).tobytes() for array in arrays.values()]
    digest = hashlib.sha256()
    for piece in pieces:
        digest.update(piece)
    return b"".join([_MAGIC, digest.digest(), *pieces])


def unpack(data: bytes) -> dict[str, np.ndarray]:
    """Raises ValueError, with the cause, if the bytes are not what `pack` gave."""
    first = len(_MAGIC) + 32
    if not data.startswith(_MAGIC):
        raise ValueError("its format is unknown")
    if hashlib.sha256(memoryview(data)[first:]).digest() != data[len(_MAGIC) : first]:
        raise ValueError("its checksum is wrong")
    place = data.index(b"\n", first) + 1
    arrays = {}
    for name, kind, shape in json.loads(data[first:place]):
        array = np.frombuffer(data, _TYPES[kind], math.prod(shape), place).reshape(shape)
        arrays[name] = array.astype(bool) if kind == "b" else array.copy()
        place += array.nbytes
    return arrays


def pack_solutions(runs: list[Solutions]) -> dict[str, np.ndarray]:
    """A single fit's finished runs, field by field, so that a search's thousands make few arrays."""
    arrays = {"runs.summary_width": np.array(SUMMARY_WIDTH)}
    for name in _FIELDS if runs else ():
        parts = [np.zeros((0, 0)) if getattr(run, name) is None else getattr(run, name) for run in runs]
        arrays[f"runs.{name}"] = np.concatenate([part.ravel() for part in parts])
        arrays[f"runs.{name}.shapes"] = np.array([part.shape for part in parts])
    return arrays


def parts_of(arrays: dict[str, np.ndarray], name: str) -> list[np.ndarray]:
    shapes = arrays[f"{name}.shapes"]
    pieces = np.split(arrays[name], np.cumsum(shapes.prod(axis=1))[:-1])
    return [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)]


def unpack_solutions(arrays: dict[str, np.ndarray], n: int, n_values: int) -> list[Solutions]:
    runs = []
    fields = [parts_of(arrays, f"runs.{name}") for name in _FIELDS if "runs.table" in arrays]
    for table, history in zip(*fields, strict=True):
        runs.append(run := Solutions(table, n, n_values))
        run.history = history if history.shape[1] else None
    return runs
