"""The points of a live fit: a table with a row for each point, and a column for whatever comes with it."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from fitd.errors import InvalidRequest, name_all, suggest
from fitd.values.arguments import data_set
from fitd.values.request import DataSet, FitRequest

PER_POINT = ("x", "y", "sigma", "weight", "sigma_x", "bin_width", "saturation", "response", "constants")
_NAMED = ("sigma_x", "bin_width", "constants")


class Column(NamedTuple):
    field: str  # of `DataSet`
    name: str | None  # where that field is a mapping
    is_complex: bool

    def __str__(self) -> str:
        return f"{self.field}[{self.name[:60]!r}]" if self.name else self.field


Layout: TypeAlias = tuple[Column, ...]


def _arrays(data: DataSet) -> dict[Column, np.ndarray]:
    found = {}
    for field in PER_POINT:
        given = getattr(data, field)
        for name, values in given.items() if isinstance(given, dict) else () if given is None else [(None, given)]:
            found[Column(field, name, values.dtype.kind == "c")] = values
    return found


def as_points(x: Any, y: Any, **keywords: Any) -> DataSet:
    """The arguments of `append`."""
    for name in keywords.keys() - set(PER_POINT):
        raise TypeError(f"append has no argument {name!r}; {suggest(name, PER_POINT)}")
    return data_set("", x, y, **keywords)


def layout_of(points: DataSet) -> Layout:
    return tuple(_arrays(points))


def check_has_no_points(request: FitRequest) -> None:
    if len(request.data) != 1:
        raise InvalidRequest("model: a live fit has one model; it cannot be a global fit", "model")
    if request.data[0].data_covariance is not None:
        raise InvalidRequest("data_covariance needs all points at once; give sigma with each", "data_covariance")
    for column, values in _arrays(request.data[0]).items():
        if column.field in ("x", "y", "response") or values.size != 1:
            raise InvalidRequest(f"{column}: in a live fit, it comes with the points; give it to append", column.field)


def packed(points: DataSet, layout: Layout) -> bytes:
    """Rows of little-endian doubles, so that the bytes of several appends are joined as they are."""
    if points.y is None or points.y.ndim > 1 or not points.y.size:
        raise InvalidRequest("y must be a number, or a list of some", "y")
    given = {column[:2]: values for column, values in _arrays(points).items()}
    if given.keys() != {column[:2] for column in layout}:
        now, before = (name_all(map(str, each)) for each in (layout_of(points), layout))
        raise InvalidRequest(f"points: these have {now}, but the first had {before}", "points")
    table = np.empty(points.y.size, _row(layout))
    for place, column in enumerate(layout):
        values = given[column[:2]]
        if values.shape not in ((), table.shape) and values.size != 1:
            hint = "; give several variables as {name: values}" * (column[:2] == ("x", None) and values.ndim > 0)
            raise InvalidRequest(f"{column} has the shape {values.shape}, but y has {len(table)}{hint}", column.field)
        if column.field == "x" and values.size == 1 < len(table) and column.name is None:
            raise InvalidRequest(f"x has 1 value, but y has {len(table)}", "x")
        if values.dtype.kind == "c" and not column.is_complex:
            raise InvalidRequest(f"{column} is complex, but was real in the first points", column.field)
        # A real sigma stands for both parts.
        is_for_both = column.is_complex and values.dtype.kind != "c" and column.field in ("sigma", "weight")
        table[f"f{place}"] = values.ravel() * (1 + 1j) if is_for_both else values.ravel()
    return table.tobytes()


def bytes_per_point(layout: Layout) -> int:
    return sum(16 if column.is_complex else 8 for column in layout)


def with_points(request: FitRequest, layout: Layout, data: bytes) -> FitRequest:
    """The request of one fit of these points."""
    table, whole = np.frombuffer(data, _row(layout)) if data else None, dataclasses.replace(request.data[0])
    if table is None:
        return dataclasses.replace(request, data=(dataclasses.replace(whole, x=np.empty(0), y=np.empty(0)),))
    for field in _NAMED:
        setattr(whole, field, dict(getattr(whole, field)))
    if any(column.field == "x" and column.name is not None for column in layout):
        whole.x = {}
    for place, column in enumerate(layout):
        values, own = table[f"f{place}"].astype(complex if column.is_complex else float), getattr(whole, column.field)
        if (own if column.name is None else own.get(column.name)) is not None:
            raise InvalidRequest(f"{column} is given for the whole fit and with the points; give one", column.field)
        if column.name is None:
            setattr(whole, column.field, values)
        else:
            own[column.name] = values
    return dataclasses.replace(request, data=(whole,))


def first_points(request: FitRequest, count: int) -> FitRequest:
    """From the request of a live job's points so far, that of an earlier refit."""

    def cut(values: Any) -> Any:
        if isinstance(values, dict):
            return {name: cut(each) for name, each in values.items()}
        return values[:count] if np.ndim(values) == 1 else values

    data = request.data[0]
    return dataclasses.replace(
        request, data=(dataclasses.replace(data, **{f: cut(getattr(data, f)) for f in PER_POINT}),)
    )


def _row(layout: Layout) -> np.dtype:
    return np.dtype([(f"f{place}", "<c16" if column.is_complex else "<f8") for place, column in enumerate(layout)])
