"""A file that is one array: an image, a stack of images, or a matrix with a fit in each row."""

from __future__ import annotations

from typing import Any

import numpy as np

from fitd.errors import InvalidRequest, suggest
from fitd.tables import Table, read_table
from fitd.values.request import OF_X
from fitd_cli.fitting.columns import computed, constant
from fitd_cli.fitting.data import Data
from fitd_cli.fitting.model_names import ModelNames
from fitd_cli.syntax import flag_of, items, named, number, refusal

_FOR_TABLES = ("y", "imag", "weight", "response", "data_covariance", "where", "lines")


def image(file: str, table: Table, model: ModelNames, values: dict[str, Any]) -> Data:
    """Leading axes make a batch."""
    array = _array(table, "--image", values, ("x", *_FOR_TABLES))
    across, down = model.variables if len(model.variables) == 2 else ("x1", "x2") if "x1" in model.open else ("x", "y")
    height, width = array.shape[-2:]
    x = {across: np.arange(width, dtype=float)[None, :], down: np.arange(height, dtype=float)[:, None]}
    columns = {across: f"the column, 0 to {width - 1}", down: f"the row, 0 to {height - 1}"}
    data = Data(file, x, array, {}, columns | {"z": "the cell"}, [])
    if not {across, down} <= set(model.variables or model.open):
        model.parameters(data)  # names a misspelt model
        raise refusal("--image", "the model must have two variables, x and y, or x1 and x2")
    if array.ndim > 2:
        data.y, data.fits = array.reshape(-1, height, width), {"image": range(array.size // (height * width))}
        data.shape = array.shape[:2] if array.ndim == 4 else None
    return _finished(data, table, values, "z")


def rows(file: str, table: Table, values: dict[str, Any]) -> Data:
    """The last axis holds a fit's points."""
    array = _array(table, "--batch rows", values, _FOR_TABLES)
    y, index = array.reshape(-1, array.shape[-1]), np.arange(array.shape[-1], dtype=float)
    text, *more = items(values["x"]) or ["index"]
    key, which = ("line", table.lines) if array.ndim == 2 else ("pixel", np.arange(len(y)))
    if more:
        raise refusal("--x", "with --batch rows there is one variable")
    if values["x_from"] or values["x_dataset"]:
        x, label = _own_x(file, array.shape, values)
    elif text.isdecimal():
        if array.ndim > 2 or not 1 <= int(text) <= len(y):
            raise refusal(
                "--x", f"there is no row {text} to hold x; a formula over index, as in 0.5*index, gives it too"
            )
        row = int(text) - 1
        x, label = y[row], f"row {text}, on line {which[row]}"
        y, which = np.delete(y, row, 0), np.delete(which, row)
    else:
        x, label = _formula(text, "--x", {"index": index}), f"{text}, where index counts the points from 0"
    data = Data(file, x, y, {}, {"x": label, "y": f"each of {len(y):,} rows of {len(index):,} points"}, [])
    data.fits, data.shape = {key: which}, array.shape[:2] if array.ndim == 3 else None
    return _finished(data, table, values, "y")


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
        if values[name]:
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


def _finished(data: Data, table: Table, values: dict[str, Any], measured: str) -> Data:
    if values["sigma"]:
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
