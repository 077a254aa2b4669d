"""Measured shapes as cubic splines in one or two variables. Beyond its knots, a spline keeps its value at the edge."""

from __future__ import annotations

import functools
import hashlib
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fitd.errors import InvalidRequest
from fitd.formulas.expression import ZERO, Expr, call, data, walk, where
from fitd.values.limits import Limits
from fitd.values.request import Table


class Spline:
    """Equal if their numbers are. The knots are kept in units of the shape's breadth, from its middle.

    So a position or a width in its argument has the natural values that it would have in any other function.
    """

    def __init__(self, table: Table) -> None:
        self._table = table
        self._digest = hashlib.sha256(repr(table.values.shape).encode())
        for each in (*table.knots, table.values):
            self._digest.update(each.tobytes())

    def __repr__(self) -> str:
        return f"table_{self._digest.hexdigest()}"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Spline) and self._digest.digest() == other._digest.digest()

    def __hash__(self) -> int:
        return hash(self._digest.digest())

    @property
    def arity(self) -> int:
        return len(self._table.knots)

    @functools.cached_property
    def _frames(self) -> list[tuple[float, float]]:
        """For each variable: where the shape changes most, and a power of two near the breadth of that."""
        frames = []
        for axis, knots in enumerate(self._table.knots):
            steps = np.moveaxis(abs(np.diff(self._table.values, axis=axis)), axis, 0).reshape(len(knots) - 1, -1)
            weights = (steps.sum(axis=1) / (steps.max() or 1)) ** 2 / np.diff(knots) + 1e-200
            middles = knots[:-1] + np.diff(knots) / 2
            middle = np.average(middles, weights=weights)
            breadth = np.average(abs(middles - middle), weights=weights) + np.diff(knots).min()
            unit = 2.0 ** round(math.log2(breadth))
            frames.append((round(4 * middle / unit) * unit / 4, unit))
        return frames

    @functools.cached_property
    def knots(self) -> list[np.ndarray]:
        return [(each - middle) / unit for each, (middle, unit) in zip(self._table.knots, self._frames, strict=True)]

    @functools.cached_property
    def _coefficients(self) -> np.ndarray:
        """By cell along each variable, and then by power along each, the highest first. The ends are not-a-knot."""
        from scipy.interpolate import CubicSpline

        found = CubicSpline(self.knots[0], self._table.values).c
        if self.arity == 1:
            return found.T  # type: ignore[no-any-return]
        return CubicSpline(self.knots[1], found, axis=2).c.transpose(3, 1, 2, 0)  # type: ignore[no-any-return]

    @functools.cached_property
    def numbers(self) -> np.ndarray:
        """What a kernel looks up: the coefficients, and then the knots."""
        return np.concatenate([self._coefficients.ravel(), *self.knots])

    def applied(self, arguments: Sequence[Expr]) -> Expr:
        scaled = [(each - middle) / unit for each, (middle, unit) in zip(arguments, self._frames, strict=True)]
        return call("spline", data(self), 0.0, *scaled)

    def _cell(self, axis: int, x: Expr) -> tuple[Expr, Expr, Expr]:
        """Its number, the distance into it, and whether x is within the knots."""
        knots, own = self.knots[axis], data(self)
        cells, first = len(knots) - 1, self._coefficients.size + sum(map(len, self.knots[:axis]))
        within = call("min", call("max", x, knots[0]), knots[-1])
        step = (knots[-1] - knots[0]) / cells
        if abs(knots - knots[0] - step * np.arange(cells + 1)).max() < 1e-10 * step:
            cell = call("min", call("floor", (within - knots[0]) * (1 / step)), cells - 1)
            return cell, within - (knots[0] + cell * step), call("==", within, x)
        cell = ZERO
        for power in reversed(range(cells.bit_length())):  # by bisection
            ahead = call("min", cell + 2**power, cells - 1)
            cell = where(call("<=", call("lookup", own, ahead + first), within), ahead, cell)
        return cell, within - call("lookup", own, cell + first), call("==", within, x)

    def written_out(self, orders: float, *arguments: Expr) -> Expr:
        """In arithmetic and lookups. `orders` has the order of the derivative by each variable, as digits of base 4."""
        cells, distances, withins = zip(*itertools.starmap(self._cell, enumerate(arguments)), strict=True)
        first = 4**self.arity * (cells[0] if self.arity == 1 else cells[0] * (len(self.knots[1]) - 1) + cells[1])

        def horner(axis: int, offset: int) -> Expr:
            if axis == self.arity:
                return call("lookup", data(self), first + offset)
            order, total = int(orders) >> 2 * axis & 3, ZERO
            for power in range(3, order - 1, -1):
                total = total * distances[axis] + math.perm(power, order) * horner(axis + 1, 4 * offset + 3 - power)
            return where(withins[axis], total, 0.0) if order else total

        return horner(0, 0)

    def __call__(self, orders: Any, *arguments: np.ndarray) -> np.ndarray:
        from fitd.formulas.expression import symbol
        from fitd.formulas.interpret import evaluate

        names = "uv"[: self.arity]
        return evaluate([self.written_out(orders, *map(symbol, names))], dict(zip(names, arguments, strict=True)))[0]


def without_splines(outputs: Sequence[Expr]) -> list[Expr]:
    new: dict[Expr, Expr] = {}
    for node in walk(*outputs):
        args = tuple(new[arg] for arg in node.args)
        if node.op == "spline":
            new[node] = args[0].value.written_out(args[1].value, *args[2:])
        else:
            new[node] = node if args == node.args else call(node.op, *args)
    return [new[output] for output in outputs]


def splines_of(tables: Mapping[str, Table], limits: Limits) -> tuple[tuple[str, Spline], ...]:
    """Checked."""
    limits.check("max_table_values", sum(table.values.size for table in tables.values()), "values", "tables")
    for name, (knots, values) in tables.items():
        where_ = f"tables[{name[:60]!r}]"
        if not name.isidentifier():
            raise InvalidRequest(f"{where_}: that is not a name of letters, digits and underscores", "tables")
        if not 1 <= len(knots) <= 2 or any(each.ndim != 1 or len(each) < 2 for each in knots):
            raise InvalidRequest(f"{where_} needs one or two lists of knots, each of 2 or more", "tables")
        if values.shape != (shape := tuple(map(len, knots))):
            raise InvalidRequest(
                f"{where_} has values of the shape {values.shape}, but its knots make {shape}", "tables"
            )
        if any(each.dtype.kind == "c" or not (abs(each) < 1e150).all() for each in (*knots, values)):
            raise InvalidRequest(f"{where_} must hold finite real numbers", "tables")
        if not all((np.diff(each) > 1e-13 * np.ptp(each) + 1e-150).all() for each in knots):
            raise InvalidRequest(f"{where_}: its knots must rise, with no value twice", "tables")
    return tuple(
        (name, Spline(Table(tuple(map(np.copy, knots)), values.copy()))) for name, (knots, values) in tables.items()
    )
