"""One block of memory that holds a `Fit` and everything that it points to."""

from __future__ import annotations

import ctypes
import functools
from typing import Any, NamedTuple

import numpy as np

from fitd.native import LANES
from fitd.solver import library
from fitd.solver.layout import Matrix, Vector, c_type, leaves
from fitd.solver.presets import Ladder
from fitd.solver.structs import EPSILON, ROW_COST, Action, Fit, State

HISTORY_WIDTH = 10  # columns before the parameters
_HISTORY_ROWS = 48
_BLOCK = 256  # rows; with ten parameters, they stay in the first-level cache
_KEPT_CELLS = 32_768  # a Jacobian up to this size is kept whole
_SPARE_WORDS, _MOST_SPARE = 100_000, 16
_START, _ADVANCE, _FINISH = int(Action.START), int(Action.ADVANCE), int(Action.FINISH)
_spare: dict[Shape, Workspace] = {}
_FIT = c_type(Fit)
_WORDS = {name: word for name, _, word in leaves(Fit)}
_STATE = [(name, kind) for name, kind, _ in leaves(State, "state.")]


class Shape(NamedTuple):
    """What decides a workspace's size. The fields mean what they do in `Problem`."""

    n: int
    n_values: int
    n_linear: int
    m: int
    n_data_rows: int
    has_loss: bool
    whole: bool  # the sources, or differences, need all rows at once


class _Map(NamedTuple):
    size: int
    header: np.ndarray  # the struct, with offsets in place of addresses
    is_address: np.ndarray
    places: dict[str, tuple[int, int, int]]  # first word, rows (0 for a vector), stride


def whole_lanes(count: int) -> int:
    return max(-(-count // LANES), 1) * LANES


def _extents(shape: Shape, padded: int, block: int) -> dict[str, tuple[int, int]]:
    """Rows and columns of each matrix; every other address is a vector of the parameters."""
    n, row, residual_rows = shape.n, block + LANES, ROW_COST + 1 if shape.has_loss else 1
    return {
        "problem.data": (shape.n_data_rows, padded + LANES),
        "state.rows": (n + residual_rows, row),
        "state.free.upper": (n, n + 1),
        "work.gram": (n + 3, n + 3),
        "work.damped.upper": (n, n + 1),
        "work.linear.upper": (shape.n_linear, shape.n_linear + 1),
        "work.trial_rows": (residual_rows, row),
        "work.probe_rows": (residual_rows, row),
        "work.spare_rows": (2 * shape.whole, row),
        "work.basis_rows": (shape.n_linear + 1, row),
        "work.weighted_rows": ((n + 1) * shape.has_loss, row),
        "work.history": (_HISTORY_ROWS, HISTORY_WIDTH + n),
        "outcome.covariance": (n, n),
    }


@functools.lru_cache(maxsize=256)
def _map(shape: Shape) -> _Map:
    padded = whole_lanes(shape.m)
    block = padded if shape.whole or padded * (shape.n + 1) <= _KEPT_CELLS else min(_BLOCK, padded)
    extents = _extents(shape, padded, block)
    header = np.zeros(whole_lanes(ctypes.sizeof(_FIT) // 8), np.int64)
    is_address, places, size = np.zeros_like(header), {}, len(header)
    for name, kind, word in leaves(Fit):
        if kind in (Vector, Matrix):
            rows, columns = extents[name] if kind is Matrix else (0, shape.n_values + 1)
            stride = whole_lanes(columns)
            places[name] = size, rows, stride
            header[word], is_address[word] = 8 * size, 1
            if kind is Matrix:
                header[word + 1] = stride
            size += stride * (rows if kind is Matrix else 1)
    fit = _FIT.from_buffer(header)
    problem = fit.problem
    problem.n, problem.n_values, problem.n_linear, problem.m = shape[:4]
    problem.padded, problem.block, problem.has_loss, problem.precision = padded, block, shape.has_loss, EPSILON
    fit.work.history_capacity = _HISTORY_ROWS
    return _Map(size, header, is_address, places)


class Workspace:
    """`fit` is the struct; `vector` and `matrix` give what a field points to, by its dotted name.

    The parts that every fit touches have attributes, made once: a small fit takes less time than making them.
    """

    def __init__(self, shape: Shape) -> None:
        size, header, is_address, self._places = _map(shape)
        memory = np.zeros(size + LANES)
        skipped = -memory.ctypes.data % 64  # a lane that straddles two cache lines loads at half the speed
        self.shape, self._address, self._memory = shape, memory.ctypes.data + skipped, memory[skipped // 8 :]
        np.add(header, is_address * self._address, self._memory[: len(header)].view(np.int64))
        self.fit: Any = _FIT.from_address(self._address)
        self.problem, self.state, self.work, self.outcome = (
            self.fit.problem,
            self.fit.state,
            self.fit.work,
            self.fit.outcome,
        )
        n, vector = shape.n, self.vector
        self.data = [row[: shape.m] for row in self.matrix("problem.data")]
        self.padding = [row[shape.m :] for row in self.matrix("problem.data")]
        self.start_values, self.p = vector("problem.start", shape.n_values), vector("state.p", shape.n_values)
        self.lower, self.upper, self.dp = (
            vector(f"problem.{name}", shape.n_values) for name in ("lower", "upper", "dp")
        )
        self.linear, self.doubts = vector("problem.linear", shape.n_linear), vector("state.doubts", n)
        self.covariance, self.factor = self.matrix("outcome.covariance")[:, :n], self.matrix("state.free.upper")
        self.variances, self.pivots = self.covariance.diagonal(), vector("state.free.pivots", n)
        self._history = self.matrix("work.history")[:, : HISTORY_WIDTH + n]
        self._ladder: Ladder | None = None
        self._solver = library.entry_point()

    @classmethod
    def borrow(cls, shape: Shape) -> Workspace:
        """One that an earlier fit gave back, or else a new one. A run starts from nothing that the last one left."""
        return _spare.pop(shape, None) or cls(shape)

    def give_back(self) -> None:
        if len(self._memory) <= _SPARE_WORDS:
            if len(_spare) >= _MOST_SPARE:
                _spare.clear()
            self.problem.precision = EPSILON
            _spare[self.shape] = self

    def vector(self, name: str, size: int) -> np.ndarray:
        first = self._places[name][0]
        return self._memory[first : first + size]

    def matrix(self, name: str) -> np.ndarray:
        """With its padding."""
        first, rows, stride = self._places[name]
        return self._memory[first : first + rows * stride].reshape(rows, stride)

    def view(self, address: int, rows: int, stride: int) -> np.ndarray:
        """The matrix at an address that the loop has handed to a source."""
        first = (address - self._address) // 8
        return self._memory[first : first + rows * stride].reshape(rows, stride)

    def use(self, ladder: Ladder) -> None:
        if ladder is not self._ladder:
            self._ladder = ladder  # keeps its strategies alive
            self.fit.settings = ladder.settings

    def start(self) -> None:
        self._solver(_START, self._address, 0, 0)

    def advance(self, budget: int) -> None:
        self._solver(_ADVANCE, self._address, budget, 0)

    def finish(self) -> None:
        self._solver(_FINISH, self._address, 0, 0)

    def solve_batch(self, batch: Any) -> None:
        self._solver(Action.BATCH, self._address, 0, ctypes.addressof(batch))

    def take_history(self) -> np.ndarray:
        """The rows since the last call."""
        rows = self._history[: self.work.history_size].copy()
        self.work.history_size = 0
        return rows

    def saved_state(self) -> dict[str, np.ndarray]:
        """The state by field. The arrays are views, good until the next iteration."""
        fields = {"problem.precision": self._memory[_WORDS["problem.precision"] :][:1]}
        for name, kind in _STATE:
            if kind is Vector:
                fields[name] = self.vector(name, self.shape.n_values)
            elif kind is Matrix:
                fields[name] = self.matrix(name)
            else:
                word = self._memory[_WORDS[name] :][:1]
                fields[name] = word if kind is float else word.view(np.int64)
        if self.problem.block < self.problem.padded:
            del fields["state.rows"]  # one block's, which the next pass overwrites
        return fields

    def check(self, saved: dict[str, np.ndarray]) -> None:
        """Raises ValueError unless the state is one of a problem of this shape."""
        for name, field in self.saved_state().items():
            if name not in saved or saved[name].shape != field.shape:
                raise ValueError(f"it is of another fit: {name} differs")

    def restore(self, saved: dict[str, np.ndarray]) -> None:
        for name, field in self.saved_state().items():
            field[...] = saved[name]
        self.state.attempt = min(
            self.state.attempt, self.fit.settings.n_strategies - 1
        )  # another release's ladder may differ
