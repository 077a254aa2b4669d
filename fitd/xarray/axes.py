"""Which dimensions are fitted along, and what the model's variables are there."""

from __future__ import annotations

import inspect
import re
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from fitd.errors import InvalidRequest, name_all, suggest

_UNCALLED_NAME = re.compile(r"\b[^\W\d]\w*\b(?!\s*\()")


class Axes(NamedTuple):
    dims: tuple[Hashable, ...]
    variables: dict[str, Any]  # by the model's names
    origins: dict[Hashable, xr.Variable]  # the date that is 0, for each variable that holds dates


def find_axes(cube: xr.DataArray, model: Any, along: Any, x: Any, keywords: Mapping[str, Any]) -> Axes:
    listed = list(along) if isinstance(along, list | tuple) else [along]
    dims = tuple(dict.fromkeys(_dimension(cube, name) for name in listed))
    if not listed or len(set(listed)) < len(listed):
        raise InvalidRequest(f"along must name one dimension or several different ones, not {along!r}", "along")
    if isinstance(x, Mapping):
        given = {str(name): _coordinate(cube, each, "x") for name, each in x.items()}
    elif x is None and len(listed) > 1:
        given = {str(name): cube[name] for name in listed}
        _check_all_are_used(model, list(given))
    else:
        values = _coordinate(cube, listed[0] if x is None else x, "x")
        given = {_variable_name(model, str(getattr(values, "name", None) or "x"), keywords): values}
    origins: dict[Hashable, xr.Variable] = {}
    for name, values in given.items():
        if isinstance(values, xr.DataArray) and values.dtype.kind in "mM":
            times = values.variable.to_base_variable()
            if values.dtype.kind == "M":
                origins[f"{values.name or name}_origin"] = origin = times.min(skipna=True, keep_attrs=False)
                times = times - origin
            given[name] = xr.DataArray(times / np.timedelta64(1, "s"), values.coords)
    return Axes(dims, given, origins)


def _coordinate(cube: xr.DataArray, given: Any, field: str) -> Any:
    """A dimension without a coordinate counts from 0."""
    if not isinstance(given, str):
        return cube[given] if isinstance(given, Hashable) and given in cube.dims else given
    if given not in cube.dims and given not in cube.coords:
        known = dict.fromkeys(map(str, (*cube.dims, *cube.coords)))
        raise InvalidRequest(f"{field}: {given!r} is no dimension or coordinate; {suggest(given, known)}", field)
    return cube[given]


def _dimension(cube: xr.DataArray, name: Any) -> Hashable:
    if not isinstance(name, str) and not (isinstance(name, Hashable) and name in cube.dims):
        raise InvalidRequest("along must name dimensions; the values of the model's variable go in x=", "along")
    dims = _coordinate(cube, name, "along").dims
    if len(dims) != 1:
        raise InvalidRequest(
            f"along: the coordinate {name!r} has the dimensions {dims}; name those to fit along, and give x={name!r}",
            "along",
        )
    return dims[0]


def _names_in(model: Any) -> list[str]:
    if isinstance(model, str):
        return _UNCALLED_NAME.findall(model)
    try:
        return list(inspect.signature(model).parameters)
    except (TypeError, ValueError):  # the fit says what is wrong with it
        return []


def _variable_name(model: Any, coordinate: str, keywords: Mapping[str, Any]) -> str:
    """What a model of one variable calls it. A registered model takes it under any name."""
    names = _names_in(model)
    if not isinstance(model, str):
        return names[0] if coordinate in names else coordinate
    given = [keywords.get(field) for field in ("start", "constants", "tied", "rename")]
    taken = {name for each in given if isinstance(each, Mapping) for name in each}
    found = [name for name in dict.fromkeys((coordinate, "x", "t")) if name in names and name not in taken]
    if coordinate != "x" and found[:2] == [coordinate, "x"]:
        raise InvalidRequest(
            f"model: either x or {coordinate} could be the variable; say which, as in x={{'x': {coordinate!r}}}",
            "model",
        )
    return found[0] if found else coordinate


def _check_all_are_used(model: Any, variables: list[str]) -> None:
    """A variable under another name would be taken for a parameter."""
    names = _names_in(model)
    if (unused := [name for name in variables if name not in names]) and len(unused) < len(variables):
        raise InvalidRequest(
            f"model: it does not use {name_all(map(repr, unused))}; name its variables, as in "
            f"x={{'u': {variables[0]!r}, 'v': {variables[1]!r}}}",
            "model",
        )
