"""Named arrays as bytes: a magic line, a SHA-256 of the rest, a line of JSON that lists them, and their numbers."""

from __future__ import annotations

import hashlib
import json
import math

import numpy as np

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
