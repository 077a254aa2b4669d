"""Lining arrays up with y."""

from __future__ import annotations

import numpy as np

from fitd.errors import InvalidRequest, name_all
from fitd.values.request import DataSet


def field_of(name: str, data: DataSet) -> str:
    """The argument that a variable or a constant came in."""
    return f"constants[{name!r}]" if name in data.constants else f"x[{name!r}]" if isinstance(data.x, dict) else "x"


def _broadcasts(source: tuple[int, ...], target: tuple[int, ...]) -> bool:
    return len(source) <= len(target) and all(a in (1, b) for a, b in zip(source[::-1], target[::-1], strict=False))


def align(values: np.ndarray, shape: tuple[int, ...], field: str, alone: bool) -> np.ndarray:
    """A view that broadcasts to `shape`. A list may run down a matrix's columns, as Gavin's experiments do.

    Beside a square matrix, a list that is `alone` could run either way, and is refused.
    """
    long = [length for length in shape if length != 1]
    if [length for length in values.shape if length != 1] == long:
        return values.reshape(shape)
    if values.ndim == 1 and len(shape) > 1 and len(values) > 1:
        if alone and shape.count(len(values)) > 1:
            raise InvalidRequest(
                f"{field} could run along the rows or the columns of y, which is square; give it the shape "
                f"({len(values)}, 1) if each column is an experiment, or (1, {len(values)}) if each row is",
                field.split("[")[0],
            )
        if len(values) == shape[0] != shape[-1]:
            return values.reshape(-1, *[1] * (len(shape) - 1))
    if _broadcasts(values.shape, shape) and (values.size > 1 or not alone):
        return values
    sizes = f"{values.size} values but y has {shape[0]}" if values.ndim <= 1 == len(shape) else ""
    raise InvalidRequest(f"{field} has {sizes or f'the shape {values.shape} but y has {shape}'}", field.split("[")[0])


def check_axes(variables: dict[str, np.ndarray], shape: tuple[int, ...]) -> None:
    """Lists find their axes by their lengths, which a square image does not tell apart."""
    shapes = {values.shape for values in variables.values()}
    if len(variables) > 1 and len(shapes) == 1 and len(own := shapes.pop()) == 1 and shape.count(own[0]) > 1:
        raise InvalidRequest(
            f"x: {name_all(variables)} could each run along the rows or the columns of y, which is square; give one "
            f"that changes from row to row the shape ({own[0]}, 1), and one that changes along a row (1, {own[0]})",
            "x",
        )


def flat(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return np.broadcast_to(values, shape).reshape(-1)


def common_shape(arrays: dict[str, np.ndarray], field: str) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*(values.shape for values in arrays.values()))
    except ValueError:
        shapes = name_all(f"{name} {values.shape}" for name, values in arrays.items())
        raise InvalidRequest(f"{field}: the shapes of {shapes} do not agree", field) from None


def split_variables(
    x: np.ndarray, names: tuple[str, ...], shape: tuple[int, ...] | None, field: str
) -> dict[str, np.ndarray]:
    """An unnamed x by variable. For several, it has a row or a column for each."""
    if len(names) <= 1:
        return {names[0] if names else "x": x}
    by_row = x.ndim > 1 and x.shape[0] == len(names) and shape in (None, x.shape[1:])
    by_column = x.ndim > 1 and x.shape[-1] == len(names) and shape in (None, x.shape[:-1])
    if by_row == by_column:
        raise InvalidRequest(f"{field}: the model takes {name_all(names)}; pass {field} as {{name: values}}", field)
    return dict(zip(names, x if by_row else np.moveaxis(x, -1, 0), strict=True))
