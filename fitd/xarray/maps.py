"""A batch's columns as the variables of a Dataset."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Mapping, Sequence
from enum import IntEnum, IntFlag
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from fitd.result import BatchResult
from fitd.values.codes import Doubt, Note, Stop

COVARIANCE_DIMS = "cov_i", "cov_j"  # as xarray's curvefit has them


class Column(NamedTuple):
    name: str
    values: np.ndarray
    attributes: Mapping[str, Any] = {}


def _coded(name: str, codes: np.ndarray, kind: type[IntEnum] | type[IntFlag]) -> Column:
    """Flags by the CF conventions. Unlike text, any netCDF file takes them, and a chunk at a time."""
    key = "flag_masks" if issubclass(kind, IntFlag) else "flag_values"
    meanings = " ".join(code.lower() for code in kind.__members__)
    return Column(name, codes.astype(np.int32), {key: np.array(list(kind), np.int32), "flag_meanings": meanings})


def flag_names(codes: np.ndarray, attributes: Mapping[str, Any]) -> np.ndarray:
    are_bits = "flag_masks" in attributes
    numbers = attributes["flag_masks" if are_bits else "flag_values"]
    flags = list(zip(numbers, attributes["flag_meanings"].split(), strict=True))
    kinds, kind_of = np.unique(codes, return_inverse=True)
    words = [
        " ".join(name for number, name in flags if (int(code) & number if are_bits else code == number))
        if code == code  # `where` leaves NaN
        else ""
        for code in kinds
    ]
    return np.array(words, object)[kind_of.ravel()].reshape(np.shape(codes))


def columns_of(batch: BatchResult) -> list[Column]:
    errors = batch.stderr | batch.derived_stderr
    columns: list[Column] = []
    for name, values in (batch.params | batch.derived).items():
        columns += Column(name, values), Column(f"{name}_stderr", errors[name])
    statistics = "ok", "converged", "chi2", "dof", "reduced_chi2", "r_squared", "n_iterations"
    columns += [Column(name, getattr(batch, name)) for name in statistics]
    columns += [
        _coded("warnings", batch.warning_bits, Doubt),
        _coded("notes", batch.note_bits, Note),
        _coded("stop_reason", batch.stop_codes, Stop),
    ]
    return columns if batch.covariance is None else [*columns, Column("covariance", batch.covariance)]


def as_dataset(batch: BatchResult, arrays: Sequence[xr.Variable], coordinates: dict[Hashable, Any]) -> xr.Dataset:
    """Where names clash, a coordinate keeps its own before a parameter, and a parameter before the rest."""
    if batch.covariance is not None:
        coordinates = coordinates | {dim: list(batch.names) for dim in COVARIANCE_DIMS}
    labels, quantities = {*coordinates, *arrays[0].dims}, list(batch.params | batch.derived)
    variables: dict[str, xr.Variable] = {}
    for place, (column, array) in enumerate(zip(columns_of(batch), arrays, strict=True)):
        is_quantity, name = place < 2 * len(quantities) and place % 2 == 0, column.name
        while name in labels or name in variables or (name in quantities and not (is_quantity and name == column.name)):
            name += "_"
        if name != column.name:
            what = "the fitted" if is_quantity else "the fit's own"
            warnings.warn(f"the name {column.name!r} is taken, so {what} {column.name} is {name!r}", stacklevel=3)
        variables[name] = xr.Variable(array.dims, array.data, dict(column.attributes))
    return xr.Dataset(variables, coordinates)
