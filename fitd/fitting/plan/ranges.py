"""The rows that `include` and `exclude` keep."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fitd.errors import InvalidRequest, suggest
from fitd.fitting.plan.faults import Faults
from fitd.fitting.plan.layout import Layout
from fitd.fitting.plan.shapes import align, field_of, flat
from fitd.values.request import DataSet, Range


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


def within_ranges(data: DataSet, layout: Layout, faults: Faults) -> np.ndarray:
    inputs, shape = layout.inputs, layout.shape
    variables = [name for name in inputs if name not in data.constants]
    named = {span[0] for span in data.include + data.exclude}
    columns = layout.columns | {
        name: flat(align(inputs[name], shape, field_of(name, data), False), shape)[None]
        for name in variables
        if name not in layout.columns and (name in named or "" in named)
    }
    keep = np.ones((1, math.prod(shape)), bool) & ~_within(data.exclude, columns, variables, "exclude")
    for name in dict.fromkeys(span[0] for span in data.include):  # a box: each variable within one of its ranges
        keep = keep & _within(tuple(span for span in data.include if span[0] == name), columns, variables, "include")
    field = "include" if data.include else "exclude"
    faults.unless(keep.any(axis=1), field, lambda: f"{field}: the ranges leave no point to fit")
    return keep
