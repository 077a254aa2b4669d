"""The compiled stages, as Python reaches them."""

from __future__ import annotations

import ctypes

import numpy as np

from fitd.fitting.residuals.structs import Sums
from fitd.native.arrays import Lender
from fitd.native.layout import LANES, c_type
from fitd.native.unit import Unit

STAGES = Unit("the stages of residuals", "fitting/residuals/core", "fitting/residuals/structs.py", "solver/structs.py")


def row_sums(values: np.ndarray) -> np.ndarray:
    """Unlike numpy's, a row's sum owes no bit to the zeros that pad it."""
    lender, sums = Lender(), np.empty(len(values) + LANES)
    task = c_type(Sums)(*values.shape, lender.matrix(values), sums.ctypes.data)
    STAGES.function("row_sums", 2)(ctypes.addressof(task), task.sums + 8 * len(values))
    return sums[: len(values)]
