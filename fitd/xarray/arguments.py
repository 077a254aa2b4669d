"""The labelled arrays among a fit's arguments: held to the cube's labels, and made into those of `fit_batch`."""

from __future__ import annotations

import copy
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from fitd.errors import InvalidRequest
from fitd.values.arguments import split_bounds
from fitd.values.request import OF_X

_BY_FIT_AND_POINT = ("x", "mask", "sigma", *OF_X)
# These are the same for all fits of a batch; here is what to do where they should not be.
_BY_POINT = {
    "weight": "use sigma",
    "constants": "give it in start= and name it in fixed=, or add it to x=",
    "response": "fit each part of the data with its own",
    "saturation": "fit each part of the data with its own",
}


@dataclass(frozen=True)
class _Slot:
    """Stands where an array stood."""

    place: int  # in `Arguments.arrays`
    by_fit: bool
    by_point: bool
    is_parameter: bool = False  # a start or a bound


class Arguments:
    """`arrays` are the cube's values and each labelled argument. `for_batch` puts any block of them in their places."""

    def __init__(
        self,
        cube: xr.DataArray,
        along: tuple[Hashable, ...],
        variables: dict[str, Any],
        mask: Any,
        keywords: dict[str, Any],
    ) -> None:
        self.along, self.arrays = along, [cube.variable.to_base_variable()]
        self.kept = tuple(dim for dim in cube.dims if dim not in along)
        self.shape = tuple(cube.sizes[dim] for dim in along)  # of one fit's points
        given = {"x": variables, "mask": mask, **keywords}
        self.keywords = {"nan_policy": "omit"} | {
            field: self._take(cube, field, value) for field, value in given.items() if value is not None
        }
        self.point_dims = [[dim for dim in along if dim in each.dims] for each in self.arrays]
        if mask is not None:
            slot: Any = self.keywords["mask"]
            if not isinstance(slot, _Slot) or self.arrays[slot.place].dtype != bool:
                raise InvalidRequest("mask must be an array of booleans, True at the points to leave out", "mask")
            if self.keywords["nan_policy"] != "omit":
                raise InvalidRequest('mask leaves points out as NaN does, so it needs nan_policy="omit"', "mask")

    def _take(self, cube: xr.DataArray, field: str, value: Any) -> Any:
        if field == "start":
            return self._by_parameter(cube, field, value)
        if field == "bounds":
            lower, upper = (self._by_parameter(cube, field, ends) for ends in split_bounds(value))
            is_named = isinstance(value, Mapping)
            return {name: (lower.get(name), upper.get(name)) for name in lower | upper} if is_named else (lower, upper)
        if field not in _BY_FIT_AND_POINT and field not in _BY_POINT:
            return value
        if isinstance(value, Mapping):
            return {name: self._by_point(cube, field, f"{field}[{name!r}]", each) for name, each in value.items()}
        return self._by_point(cube, field, field, value)

    def _by_parameter(self, cube: xr.DataArray, field: str, values: Any) -> Any:
        if isinstance(values, Mapping):
            return {name: self._by_fit(cube, field, f"{field}[{name!r}]", each) for name, each in values.items()}
        if isinstance(values, xr.DataArray):
            raise InvalidRequest(f"{field} must name its parameters, as in {field}={{'center': ...}}", field)
        if isinstance(values, list | tuple) or np.ndim(values):
            return [self._by_fit(cube, field, field, each) for each in values]
        return values

    def _by_fit(self, cube: xr.DataArray, field: str, label: str, value: Any) -> Any:
        if not isinstance(value, xr.DataArray):
            if np.ndim(value):
                raise _unlabelled(field, label)
            return value
        if not value.dims and value.chunks is None:
            return value.item()
        if along := [dim for dim in value.dims if dim in self.along]:
            raise InvalidRequest(f"{label} has one value for a fit, so it cannot vary along {along[0]!r}", field)
        return _Slot(self._add(cube, field, label, value), True, False, is_parameter=True)

    def _by_point(self, cube: xr.DataArray, field: str, label: str, value: Any) -> Any:
        if not isinstance(value, xr.DataArray):
            if not np.ndim(value):
                return value
            if len(self.shape) > 1 or np.shape(value) != self.shape or cube.shape.count(len(value)) > 1:
                raise _unlabelled(field, label)
            value = xr.DataArray(value, dims=self.along)
        place, varying = self._add(cube, field, label, value), [dim for dim in value.dims if dim in self.kept]
        if varying and field in _BY_POINT:
            message = f"{label} is shared by all fits, so it cannot vary along {varying[0]!r}; {_BY_POINT[field]}"
            raise InvalidRequest(message, field)
        by_point = len(varying) < value.ndim
        # A shared x is checked before anything is computed, which a lazy one cannot be.
        by_fit = bool(varying) or (field == "x" and value.chunks is not None)
        return _Slot(place, by_fit, by_point or field == "x")

    def _add(self, cube: xr.DataArray, field: str, label: str, value: xr.DataArray) -> int:
        _check_labels(cube, value, field, label)
        if value.dtype.kind not in "biufc":
            raise InvalidRequest(f"{label} must hold numbers, not values of the type {value.dtype}", field)
        self.arrays.append(value.variable.to_base_variable())
        return len(self.arrays) - 1

    def without_values(self) -> Arguments:
        """For Dask's tasks, each of which would otherwise carry the whole cube."""
        light = copy.copy(self)
        light.arrays = []
        return light

    def for_batch(self, blocks: Sequence[np.ndarray]) -> dict[str, Any]:
        """Each block has its `point_dims` last, and the axes before them broadcast to those of the first block."""
        fits, dims = blocks[0].shape[: -len(self.along)], self.point_dims

        def filled(value: Any) -> Any:
            if type(value) is dict:
                return {name: filled(each) for name, each in value.items()}
            if type(value) in (list, tuple):
                return type(value)(map(filled, value))
            if not isinstance(value, _Slot):
                return value
            block = np.asarray(blocks[value.place])
            block = block[(..., *[slice(None) if dim in dims[value.place] else None for dim in self.along])]
            points = self.shape if value.by_point else (1,) * len(self.shape)
            if not value.by_fit:
                return np.broadcast_to(block, points).reshape(-1 if value.by_point else ())
            # With both axes spelled out, fit_batch has no shape to guess at.
            rows = np.broadcast_to(block, fits + points).reshape(math.prod(fits), -1)
            return rows[:, 0] if value.is_parameter else rows

        keywords = filled({"y": _Slot(0, True, True), **self.keywords})
        if "mask" in keywords:
            keywords["y"] = np.where(keywords.pop("mask"), np.nan, keywords["y"])
        return keywords

    @property
    def has_own_x(self) -> bool:
        """Whether x, or what is said of it, differs between fits."""
        given: list[Any] = [self.keywords.get(field) for field in ("x", *OF_X)]
        slots = [slot for each in given for slot in (each.values() if isinstance(each, dict) else [each])]
        return any(isinstance(slot, _Slot) and slot.by_fit for slot in slots)


def _unlabelled(field: str, label: str) -> InvalidRequest:
    return InvalidRequest(f"{label} has no names for its dimensions; give it as a DataArray", field)


def _check_labels(cube: xr.DataArray, value: xr.DataArray, field: str, label: str) -> None:
    for dim, size in value.sizes.items():
        if dim not in cube.dims:
            raise InvalidRequest(f"{label} has the dimension {dim!r}, but the data have {cube.dims}", field)
        if size != cube.sizes[dim]:
            raise InvalidRequest(f"{label} has {size} values along {dim!r}, but the data have {cube.sizes[dim]}", field)
    for name, own in value.coords.variables.items():
        other = cube.coords.variables.get(name)
        if other is None or not own.dims or set(own.dims) != set(other.dims) or own.chunks or other.chunks:
            continue
        if not own.transpose(*other.dims).equals(other):
            raise InvalidRequest(
                f"{label} has other values of {name!r} than the data; line it up with reindex_like or interp_like",
                field,
            )
