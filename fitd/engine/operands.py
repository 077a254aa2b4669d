"""A formula and its inputs in the real form that kernels take. A complex point is two rows: real parts come first."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from fitd.models.complex_parts import split
from fitd.models.expression import Expr, call, symbol
from fitd.plan.binding import Binding, input_symbol
from fitd.plan.parameters import parts_of

_PART = "#part"


@functools.lru_cache(maxsize=128)
def real_form(expr: Expr) -> Expr:
    real, imaginary = split(expr)
    return call("where", symbol(_PART), imaginary, real) if expr.is_complex else real


def stacked(values: Any, size: int, is_complex: bool) -> Any:
    """Values for each point as values for each row. A real number beside complex data serves both parts."""
    if not is_complex:
        return values
    values = np.broadcast_to(values, size)
    return np.concatenate([values.real, values.imag if values.dtype.kind == "c" else values])


def operands(
    binding: Binding, inputs: dict[str, np.ndarray], columns: dict[str, np.ndarray], size: int, is_complex: bool
) -> tuple[dict[str, float], dict[str, np.ndarray]]:
    """By symbol: the inputs that are single numbers, and those that have an entry for each row."""
    scalars, by_row = {}, {}
    for name in sorted(binding.used_inputs):
        values = columns.get(name, inputs[name])
        own = input_symbol(name)
        parts = (
            zip(parts_of(own), (values.real, values.imag), strict=True) if values.dtype.kind == "c" else [(own, values)]
        )
        for key, part in parts:
            if name in columns:
                by_row[key] = stacked(part, size, is_complex)
            else:
                scalars[key] = part.item()
    if is_complex:
        by_row[_PART] = np.repeat([0.0, 1.0], size)
    return scalars, by_row
