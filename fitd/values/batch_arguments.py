"""The arguments of `fit_batch`, split into what the fits share and what differs between them."""

from __future__ import annotations

import contextlib
import math
import os
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from fitd.errors import InvalidRequest
from fitd.values.arguments import as_array, by_variable, fit_request, split_bounds
from fitd.values.request import OF_X, BatchRequest, BatchRows, DataSet

_MOST_VARIABLES = 16


def raw(values: Any, field: str) -> np.ndarray:
    """A detector's numbers stay in their own type, which spares a copy of them all."""
    if isinstance(values, np.ndarray) and not isinstance(values, np.ma.MaskedArray) and values.dtype.kind in "uifc":
        return np.asarray(values)
    return as_array(values, field)


def _split(values: Any, fits: int, field: str, stand_in: float) -> tuple[Any, dict[str, np.ndarray]]:
    """The values that all fits share, and by name or position those with an entry for each fit."""
    if isinstance(values, np.ndarray) and values.ndim == 2:
        if len(values) != fits:
            raise InvalidRequest(f"{field} has {len(values)} rows, but there are {fits} fits", field)
        values = list(values.T)
    elif isinstance(values, list | tuple) and len(values) == fits and all(isinstance(v, list | tuple) for v in values):
        return _split(as_array(values, field), fits, field, stand_in)
    is_named = hasattr(values, "keys")
    if not (is_named or isinstance(values, list | tuple)):
        return values, {}
    shared, own = {}, {}
    for key, value in values.items() if is_named else enumerate(values):
        if not isinstance(value, list | tuple) and np.ndim(value) == 0:
            shared[key] = value
            continue
        own[str(key)] = column = as_array(value, field)
        if column.shape != (fits,):
            raise InvalidRequest(f"{field}: {key!r} has the shape {column.shape}, but there are {fits} fits", field)
        if not is_named:
            shared[key] = stand_in
    return shared if is_named else list(shared.values()), own


def _split_sigma(sigma: Any, shape: tuple[int, ...]) -> tuple[Any, np.ndarray | None]:
    """A sigma that fits one row of y is shared."""
    sigma = raw(sigma, "sigma")
    is_by_fit = sigma.size > 1 and sigma.shape in (shape[:1], (shape[0], 1)) and sigma.shape != shape[1:]
    if sigma.ndim < len(shape) and not is_by_fit:
        return sigma.reshape(-1) if sigma.shape == shape[1:] else sigma, None
    if len(sigma) == 1 != shape[0]:
        return sigma.reshape(-1), None
    if len(sigma) != shape[0] or sigma[0].size not in (1, math.prod(shape[1:])):
        raise InvalidRequest(f"sigma has the shape {sigma.shape} but y has {shape}", "sigma")
    return None, sigma.reshape(shape[0], -1)


def _split_x(x: Any, shape: tuple[int, ...]) -> tuple[Any, dict[str, np.ndarray]]:
    """The variables that all fits share, and those that have y's shape."""
    if x is None:
        return None, {}
    if hasattr(x, "keys"):
        named = {name: as_array(x[name], "x") for name in x.keys()}  # noqa: SIM118 (a table iterates over its rows)
        own = {name: each.reshape(shape[0], -1) for name, each in named.items() if each.shape == shape and shape[0] > 1}
        return ({name: each for name, each in named.items() if name not in own} or None) if own else x, own
    values = as_array(x, "x")
    if values.shape != shape:
        return values, {}
    # As few rows as these may also be a model's variables, which only its plan can tell.
    return values if len(values) <= _MOST_VARIABLES else None, {"": values.reshape(shape[0], -1)}


def as_workers(workers: Any) -> int:
    """None, or -1 as SciPy has it, is one for each core that this process may use."""
    if workers is not None and (
        isinstance(workers, bool) or not isinstance(workers, Integral) or not (int(workers) >= 1 or workers == -1)
    ):
        raise InvalidRequest(
            f"workers must be a whole number of at least 1, or None for all cores, not {workers!r}", "workers"
        )
    return usable_cores() if workers is None or workers == -1 else int(workers)


def usable_cores() -> int:
    """Those that the process may run on, and no more than its container's share."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with contextlib.suppress(OSError, ValueError):  # without a limit, the quota is "max"
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        cores = min(cores, math.ceil(quota / period))
    return cores


def check_one_model(model: Any) -> None:
    if isinstance(model, list | tuple | DataSet):
        raise InvalidRequest("model: a batch has one model; it cannot be a global fit", "model")


def batch_request(
    model: Any, x: Any, y: Any, *, chain: bool = False, covariance: bool = False, **keywords: Any
) -> tuple[BatchRequest, BatchRows]:
    """The request that `fitd.fit_batch` would solve."""
    check_one_model(model)
    y = raw(y, "y")
    if y.ndim < 2 or y.size == 0:
        raise InvalidRequest(f"y must have a row of points for each fit, not the shape {y.shape}", "y")
    rows = BatchRows(y.reshape(len(y), -1))
    x, rows.x = _split_x(x, y.shape)
    if keywords.get("sigma") is not None:
        keywords["sigma"], rows.sigma = _split_sigma(keywords["sigma"], y.shape)
    for field in OF_X:
        for name, values in (given := by_variable(keywords.get(field), field)).copy().items():
            if len(y) > 1 and values.shape in (y.shape, (len(y), 1)) and values.shape != y.shape[1:]:
                getattr(rows, field)[name] = given.pop(name).reshape(len(y), -1)
            elif values.shape == (1, *y.shape[1:]):
                given[name] = values[0]
        keywords[field] = given or None
    if np.ndim(keywords.get("weight", 0)) == y.ndim:
        raise InvalidRequest("weight is shared by all fits; for errors that differ between them, use sigma", "weight")
    keywords["start"], rows.start = _split(keywords.get("start"), len(y), "start", math.nan)
    if keywords.get("bounds") is not None:
        is_named = hasattr(keywords["bounds"], "keys")
        lower, upper = split_bounds(keywords["bounds"])
        lower, rows.lower = _split(lower, len(y), "bounds", -math.inf)
        upper, rows.upper = _split(upper, len(y), "bounds", math.inf)
        keywords["bounds"] = (
            {name: (lower.get(name), upper.get(name)) for name in lower | upper} if is_named else (lower, upper)
        )
    return BatchRequest(fit_request(model, x, None, **keywords), bool(chain), bool(covariance)), rows
