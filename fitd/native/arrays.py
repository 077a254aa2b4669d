"""Numpy arrays as compiled code takes them."""

from __future__ import annotations

import functools

import numpy as np

from fitd.native.layout import LANES


def whole_lanes(count: int) -> int:
    return max(-(-count // LANES), 1) * LANES


def aligned_zeros(size: int) -> np.ndarray:
    """A lane that straddles two cache lines loads at half the speed."""
    memory = np.zeros(size + LANES)
    return memory[-memory.ctypes.data % 64 // 8 :][:size]


class Lender:
    """Gives the addresses of arrays, and keeps them alive for as long as it lives."""

    def __init__(self) -> None:
        self._kept: list[np.ndarray] = []

    def vector(self, values: object) -> int:
        self._kept.append(array := np.ascontiguousarray(values, float))
        return array.ctypes.data

    def matrix(self, values: np.ndarray) -> tuple[int, int]:
        """A single row has the stride 0, so that it serves every fit."""
        return self.vector(values), values.shape[1] if len(values) > 1 else 0

    def scratch(self, rows: int, columns: int) -> tuple[int, int]:
        """Zeros, with a lane to spare in each row."""
        stride = whole_lanes(columns) + LANES
        return self.vector(aligned_zeros(max(rows, 1) * stride)), stride


@functools.lru_cache(maxsize=4)
def turns(size: int) -> np.ndarray:
    """The table of `fitd.native.fourier`, for transforms up to this size."""
    place = np.arange(size).clip(1)
    half = 2.0 ** np.floor(np.log2(place))
    angle = -np.pi * (place - half) / half
    return np.array([np.cos(angle), np.sin(angle)])
