"""The blocks of a streamed batch. Whatever its shape, what a block brings is its rows' own."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fitd.errors import InvalidRequest, suggest
from fitd.values.arguments import as_array, by_variable, fit_request, split_bounds
from fitd.values.batch_arguments import check_one_model, raw
from fitd.values.request import OF_X, BatchRequest, BatchRows

_KEYS = ("y", "x", "sigma", "start", "bounds", *OF_X)


def stream_request(
    model: Any, x: Any, *, chain: bool = False, covariance: bool = False, **keywords: Any
) -> BatchRequest:
    """What all blocks share."""
    check_one_model(model)
    try:
        request = fit_request(model, x, None, **keywords)
    except InvalidRequest as error:
        hint = f'; values for each fit go in its block, as {{"y": rows, "{error.field}": ...}}'
        raise type(error)(f"{error}{hint * (error.field in ('start', 'bounds'))}", error.field) from None
    return BatchRequest(request, bool(chain), bool(covariance))


def block_rows(block: Any) -> BatchRows:
    """A copy, since a detector's driver may fill the same buffer again."""
    given = (
        {key: value for key, value in block.items() if value is not None} if isinstance(block, dict) else {"y": block}
    )
    for key in given.keys() - set(_KEYS):
        raise InvalidRequest(f"blocks: {str(key)[:60]!r} is unknown; {suggest(str(key), _KEYS)}", "blocks")
    y = raw(given.get("y", math.nan), "y")
    if y.ndim == 0:
        raise InvalidRequest('blocks: each is an array with a row for each fit, or {"y": such an array}', "blocks")
    if not len(y):
        return BatchRows(np.empty((0, 0)))
    y = np.atleast_2d(y)
    if not y.size:
        raise InvalidRequest(f"y must have a row of points for each fit, not the shape {y.shape}", "y")
    rows = BatchRows(y.reshape(len(y), -1).copy())
    if "sigma" in given:
        rows.sigma = _by_point(raw(given["sigma"], "sigma"), y.shape, "sigma")
    for field in "x", *OF_X:
        own = by_variable(given.get(field), field)
        setattr(rows, field, {name: _by_point(own[name], y.shape, field) for name in sorted(own)})
    rows.start = _by_fit(given.get("start", {}), len(y), "start")
    if "bounds" in given:
        rows.lower, rows.upper = (_by_fit(end, len(y), "bounds") for end in split_bounds(given["bounds"]))
    return rows


def _by_point(values: np.ndarray, shape: tuple[int, ...], field: str) -> np.ndarray:
    fits = shape[0]
    if values.shape == shape or (fits == 1 and values.shape == shape[1:]):
        return values.reshape(fits, -1).copy()
    if field != "x" and values.shape in ((), (fits, 1)):
        return np.broadcast_to(values, (fits, 1)).copy()
    others = "" if field == "x" else f" or ({fits}, 1)"
    raise InvalidRequest(f"{field} has the shape {values.shape}; in a block it must have y's, {shape}{others}", field)


def _by_fit(values: Any, fits: int, field: str) -> dict[str, np.ndarray]:
    if not hasattr(values, "keys"):
        if (table := as_array(values, field)).ndim != 2 or len(table) != fits:
            raise InvalidRequest(
                f"{field}: in a block, give {{name: values}}, or a matrix of fits by parameters", field
            )
        values = dict(enumerate(table.T))
    columns = {str(name): as_array(column, field) for name, column in values.items()}
    for name, column in columns.items():
        if column.shape not in ((), (fits,)):
            raise InvalidRequest(f"{field}: {name!r} has the shape {column.shape}, but there are {fits} fits", field)
    return {name: np.broadcast_to(columns[name], (fits,)).copy() for name in sorted(columns)}
