"""`--table NAME=FILE`: measured shapes for a formula to call."""

from __future__ import annotations

from typing import Any

import numpy as np

from fitd.errors import InvalidRequest
from fitd.tables import read_table
from fitd_cli.syntax import refusal


def _shape(path: str) -> tuple[Any, np.ndarray]:
    table = read_table(path)
    values = table.array if table.array is not None and table.array.dtype.kind in "uif" else table.matrix()
    if values.ndim != 2 or values.shape[1] < 2:
        raise InvalidRequest("it must hold two columns, knots and values, or an image")
    if values.shape[1] == 2:
        return values[:, 0], values[:, 1]
    return (np.arange(values.shape[1]), np.arange(values.shape[0])), values.T


def tables_of(texts: tuple[str, ...]) -> dict[str, Any]:
    found = {}
    for text in texts:
        name, _, path = text.partition("=")
        if not path or name.strip() in found:
            raise refusal("--table", f"{text!r} is not NAME=FILE with a new name")
        try:
            found[name.strip()] = _shape(path)
        except InvalidRequest as error:
            raise refusal("--table", f"{path}: {error}") from None
    return found
