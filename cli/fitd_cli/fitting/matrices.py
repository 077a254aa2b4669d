"""A file that is one array: an image, a stack of images, or a matrix with a fit in each row."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fitd.errors import InvalidRequest, suggest
from fitd.tables import Table, read_table
from fitd.tables.table import with_unit
from fitd.values.request import OF_X
from fitd_cli.fitting.columns import computed, constant
from fitd_cli.fitting.data import Data
from fitd_cli.fitting.model_names import ModelNames
from fitd_cli.syntax import flag_of, items, named, number, refusal

_FOR_TABLES = ("y", "imag", "weight", "response", "data_covariance", "where", "lines")


def shape_meant(table: Table, model: ModelNames, values: dict[str, Any]) -> str:
    """ "image" or "rows" for a file that says it holds those. Where it could be either, the model tells."""
    if not table.stack or any(values[flag] for flag in _FOR_TABLES if flag != "y") or not _is_signal(table, values):
        return ""
    names = set(model.variables or model.open)
    has_two = len(model.variables) == 2 or any(names >= set(pair) for pair in _pairs(table))
    return "image" if table.stack == "images" or (table.stack == "either" and has_two) else "rows"


def _is_signal(table: Table, values: dict[str, Any]) -> bool:
    """Whether --y is absent, or only names the array."""
    return [text.rpartition("/")[2] for text in values["y"]] in ([], [table.signal[0]] if table.stack else [])


def _pairs(table: Table) -> list[tuple[str, str]]:
    own = [axis.name for axis in table.axes[:-3:-1] if axis]
    return [("x", "y"), ("x1", "x2"), *([(own[0], own[1])] if len(own) == 2 else [])]


def _axis(table: Table, place: int, size: int, counted: str) -> tuple[np.ndarray, str]:
    if axis := table.axes[place] if table.axes else None:
        return np.asarray(axis.values, float), with_unit(axis.name, axis.unit)
    return np.arange(size, dtype=float), f"the {counted}, 0 to {size - 1}"


def image(file: str, table: Table, model: ModelNames, values: dict[str, Any]) -> Data:
    """Leading axes make a batch."""
    array = _array(table, "--image", values, ("x", *_FOR_TABLES))
    known = [pair for pair in _pairs(table)[::-1] if set(pair) <= set(model.open)]
    across, down = model.variables if len(model.variables) == 2 else known[0] if known else ("x", "y")
    height, width = array.shape[-2:]
    (u, u_title), (v, v_title) = _axis(table, -1, width, "column"), _axis(table, -2, height, "row")
    data = Data(
        file, {across: u[None, :], down: v[:, None]}, array, {}, {across: u_title, down: v_title, "z": "the cell"}, []
    )
    data.x_titles = [u_title, v_title]
    if not {across, down} <= set(model.variables or model.open):
        model.parameters(data)  # names a misspelt model
        hint = "; to fit each row of the image by itself, give --batch rows" * (not values["image"])
        raise refusal("--image", f"the model must have two variables, x and y, or x1 and x2{hint}")
    if array.ndim > 2:
        data.y, data.fits = array.reshape(-1, height, width), {"image": range(array.size // (height * width))}
        data.shape = array.shape[:2] if array.ndim == 4 else None
    return _finished(data, table, values, "z", table.errors)


def rows(file: str, table: Table, values: dict[str, Any]) -> Data:
    """The last axis holds a fit's points, unless --x names another."""
    array, errors = _array(table, "--batch rows", values, _FOR_TABLES), table.errors
    text, *more = items(values["x"]) or [""]
    if more:
        raise refusal("--x", "with --batch rows there is one variable")
    axes = {axis.name: place for place, axis in enumerate(table.axes) if axis}
    along = axes.get(text.rpartition("/")[2], array.ndim - 1)
    array, errors = np.moveaxis(array, along, -1), None if errors is None else np.moveaxis(errors, along, -1)
    y, index = array.reshape(-1, array.shape[-1]), np.arange(array.shape[-1], dtype=float)
    key, which = ("line", table.lines) if array.ndim == 2 and along == 1 else ("pixel", np.arange(len(y)))
    own = table.axes[along] if table.axes else None
    if values["x_from"] or values["x_dataset"]:
        x, title = _own_x(file, array.shape, values)
    elif own and (not text or text.rpartition("/")[2] == own.name):
        x, title = _axis(table, along, len(index), "point")
    elif text.isdecimal():
        if array.ndim > 2 or not 1 <= int(text) <= len(y):
            raise refusal(
                "--x", f"there is no row {text} to hold x; a formula over index, as in 0.5*index, gives it too"
            )
        row = int(text) - 1
        x, title = y[row], f"row {text}, on line {which[row]}"
        y, which, errors = np.delete(y, row, 0), np.delete(which, row), None
    elif not text and not values["batch"]:
        ways = "".join(f"to fit along {name}, give --x {name}; " for name in axes)
        raise refusal("--x", f"the file gives no x for its last axis; {ways}to count the points from 0, give --x index")
    else:
        known = {"index": index} | ({own.name: np.asarray(own.values, float)} if own else {})
        x, title = _formula(text or "index", "--x", known), text or "index"
        title += ", where index counts the points from 0" * ("index" in title)
    data = Data(file, x, y, {}, {"x": title, "y": f"each of {len(y):,} rows of {len(index):,} points"}, [])
    data.fits, data.shape, data.x_titles = {key: which}, array.shape[:2] if array.ndim == 3 else None, [title]
    if len(y) == math.prod(array.shape[:-1]):
        others = [axis for place, axis in enumerate(table.axes) if place != along]
        for axis, places in zip(others, np.unravel_index(np.arange(len(y)), array.shape[:-1]), strict=False):
            data.fits |= {f"at {axis.name}": np.asarray(axis.values)[places]} if axis else {}
    return _finished(data, table, values, "y", errors)


def _own_x(file: str, shape: tuple[int, ...], values: dict[str, Any]) -> tuple[np.ndarray, str]:
    flag, path = "--x-from" if values["x_from"] else "--x-dataset", values["x_from"] or file
    if values["x"]:
        raise refusal(flag, "it and --x both give x; leave one out")
    settings = {name: values[name] for name in ("delimiter", "decimal", "encoding")} | {"dataset": values["x_dataset"]}
    try:
        table = read_table(path, **{name: value for name, value in settings.items() if value is not None})
        x = table.array if table.array is not None and table.array.dtype.kind in "uifc" else table.matrix()
    except InvalidRequest as error:
        raise refusal(flag, str(error)) from None
    if x.shape != shape:
        raise refusal(flag, f"x has the shape {x.shape}, but the data have {shape}")
    return x.reshape(-1, shape[-1]), f"each fit's own row of {' in '.join(filter(None, (values['x_dataset'], path)))}"


def _array(table: Table, flag: str, values: dict[str, Any], unusable: tuple[str, ...]) -> np.ndarray:
    for name in unusable:
        if values[name] and not (name == "y" and _is_signal(table, values)):
            raise refusal(flag_of(name), f"it is for a table of columns, and does not go with {flag}")
    array = table.array if table.array is not None and table.array.dtype.kind in "uifc" else table.matrix()
    if array.ndim < 2 or array.shape[-1] < 2:
        raise refusal(flag, "the file holds one column, not a matrix")
    return array


def _formula(text: str, flag: str, known: dict[str, np.ndarray]) -> np.ndarray:
    def value_of(name: str) -> np.ndarray:
        if name not in known:
            raise refusal(flag, f"{name!r} is unknown here; {suggest(name, known)}")
        return known[name]

    return computed(text, flag, value_of)


def _finished(data: Data, table: Table, values: dict[str, Any], measured: str, errors: np.ndarray | None) -> Data:
    data.tell_of(table)
    data.y_title = with_unit(*table.signal)
    if errors is not None and not (values["sigma"] or values["poisson"]):
        data.keywords["sigma"], data.columns["sigma"] = errors.reshape(data.y.shape), "the file's errors"
        data.notes.append("The errors are the file's own; to fit without them, give --sigma none.")
    elif values["sigma"] and values["sigma"][-1] != "none":
        text = values["sigma"][-1]
        if text.isdecimal():
            raise refusal("--sigma", f"a matrix has no column for it; for the value {text}, write {text}.0")
        data.keywords["sigma"] = _formula(text, "--sigma", {measured: data.y})
        data.columns["sigma"] = value.label if (value := constant(text)) else text
    for role in OF_X:
        flag = flag_of(role)
        if given := {name: number(text, flag) for name, text in map(named, items(values[role]))}:
            data.keywords[role], data.columns[role] = given.get("", given), ",".join(values[role])
    data.notes += table.notes
    if table.array is None:
        data.notes.append(f"The matrix is on lines {table.lines[0]}-{table.lines[-1]}.")
    if any(table.names):
        data.notes.append(f"The row that begins with {table.names[0]!r} was taken for names, not data.")
    for flag in "range", "exclude":
        if values[flag]:
            data.notes.append(f"Points were chosen by --{flag} {','.join(values[flag])}.")
    holders = [each for each in (data.y, data.x) if np.shape(each) == data.y.shape and each.dtype.kind in "fc"]
    if blank := np.count_nonzero(np.any([np.isnan(each) for each in holders], axis=0)):
        data.keywords["nan_policy"] = "omit"
        data.notes.append(f"Blank or NaN cells are left out: {blank:,}.")
    return data
