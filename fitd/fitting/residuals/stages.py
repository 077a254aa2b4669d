"""The compiled stages, as Python reaches them."""

from __future__ import annotations

import ctypes
from typing import Any

import numpy as np

from fitd.fitting.residuals.structs import Rowwise
from fitd.native.arrays import Lender
from fitd.native.layout import c_type
from fitd.native.unit import Unit

STAGES = Unit("the stages of residuals", "fitting/residuals/core", "fitting/residuals/structs.py", "solver/structs.py")


def _rowwise(name: str, values: np.ndarray, counts: Any, width: int) -> np.ndarray:
    lender, found = Lender(), np.zeros((len(values), width))
    sizes = np.reshape(values.shape[1] if counts is None else counts, (-1, 1))
    task = c_type(Rowwise)(
        len(values), *map(lender.matrix, (values, sizes, found)), lender.scratch(2, values.shape[1] + 4)
    )
    STAGES.function(name)(ctypes.addressof(task))
    return found


def row_sums(values: np.ndarray, counts: Any = None) -> np.ndarray:
    """Unlike numpy's, a row's sum owes no bit to what pads it. `counts` is a number, or has one for each row."""
    return _rowwise("row_sums", values, counts, 2)[:, 0]


def row_squares(values: np.ndarray, counts: Any = None) -> np.ndarray:
    return _rowwise("row_sums", values, counts, 2)[:, 1]


def median_sizes(values: np.ndarray, counts: Any) -> np.ndarray:
    return _rowwise("median_sizes", values, counts, 1)[:, 0]


def without_spikes(values: np.ndarray, counts: Any) -> np.ndarray:
    return _rowwise("despike", values, counts, values.shape[1])
