"""The rows that `include` and `exclude` keep."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fitd.errors import InvalidRequest, suggest
from fitd.plan.shapes import align, field_of, flat
from fitd.request import DataSet, Range


def _within(ranges: tuple[Range, ...], columns: dict[str, np.ndarray], variables: list[str], field: str) -> Any:
    inside = np.False_
    for name, low, high in ranges:
        if not name and len(variables) != 1:
            raise InvalidRequest(
                f"{field}: name the variable, as {{name: (low, high)}}; {suggest('', variables)}", field
            )
        if (name or variables[0]) not in columns or columns[name or variables[0]].dtype.kind == "c":
            raise InvalidRequest(f"{field}: {name!r} is not a real variable; {suggest(name, variables)}", field)
        if not low <= high:
            raise InvalidRequest(f"{field}: the range from {low:g} to {high:g} is empty", field)
        values = columns[name or variables[0]]
        inside = inside | ((values >= low) & (values <= high)) | (np.isnan(values) & (field == "include"))
    return inside


def within_ranges(
    data: DataSet, inputs: dict[str, np.ndarray], columns: dict[str, np.ndarray], shape: tuple[int, ...]
) -> Any:
    variables = [name for name in inputs if name not in data.constants]
    named = {span[0] for span in data.include + data.exclude}
    columns = columns | {
        name: flat(align(inputs[name], shape, field_of(name, data), False), shape)
        for name in variables
        if name not in columns and (name in named or "" in named)
    }
    keep = np.ones(math.prod(shape), bool) & ~_within(data.exclude, columns, variables, "exclude")
    for name in dict.fromkeys(span[0] for span in data.include):  # a box: each variable within one of its ranges
        keep &= _within(tuple(span for span in data.include if span[0] == name), columns, variables, "include")
    if not keep.any():
        field = "include" if data.include else "exclude"
        raise InvalidRequest(f"{field}: the ranges leave no point to fit", field)
    return keep
