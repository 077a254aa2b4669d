"""Named arrays as bytes: a magic line, a SHA-256 of the rest, a line of JSON that lists them, and their numbers."""

from __future__ import annotations

import hashlib
import json
import math

import numpy as np

from fitd.solver.solutions import Solutions
from fitd.solver.structs import SUMMARY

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
    arrays = {}
    for name in _FIELDS if runs else ():
        parts = [np.zeros((0, 0)) if getattr(run, name) is None else getattr(run, name) for run in runs]
        arrays[f"runs.{name}"] = np.concatenate([part.ravel() for part in parts])
        arrays[f"runs.{name}.shapes"] = np.array([part.shape for part in parts])
    return arrays


def _parts(arrays: dict[str, np.ndarray], name: str) -> list[np.ndarray]:
    shapes = arrays[f"{name}.shapes"]
    pieces = np.split(arrays[name], np.cumsum(shapes.prod(axis=1))[:-1])
    return [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)]


def unpack_solutions(arrays: dict[str, np.ndarray], n: int, n_values: int) -> list[Solutions]:
    if "done.p" in arrays:
        return _of_first_release(arrays, n, n_values)
    runs = []
    fields = [_parts(arrays, f"runs.{name}") for name in _FIELDS if "runs.table" in arrays]
    for table, history in zip(*fields, strict=True):
        runs.append(run := Solutions(table, n, n_values))
        run.history = history if history.shape[1] else None
    return runs


def _of_first_release(arrays: dict[str, np.ndarray], n: int, n_values: int) -> list[Solutions]:
    """0.1.0 kept each field apart, without the constants, and with the Jacobian's factor in place of the root."""
    names = "p", "errors", "parameter_doubts", "covariance", "upper", "pivots", "history"
    summaries = np.column_stack([arrays[f"done.{name}"] for name in SUMMARY])
    runs = []
    for summary, *fields in zip(summaries, *(_parts(arrays, f"done.{name}") for name in names), strict=True):
        p, errors, doubts, covariance, upper, pivots, history = fields
        row = [summary, p, np.zeros(n_values - len(p)), errors, doubts]
        if history.shape[1]:
            with np.errstate(all="ignore"):
                sizes = np.where(pivots == 0, 0.0, np.sqrt(summary[SUMMARY.index("variance")] / pivots))
            row += [covariance.ravel(), (np.linalg.inv(np.triu(upper[:, :n], 1) + np.eye(n)) * sizes).ravel()]
        runs.append(run := Solutions(np.concatenate(row)[None], n, n_values))
        run.history = history if history.shape[1] else None
    return runs
