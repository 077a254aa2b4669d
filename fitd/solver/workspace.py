"""One block of memory that holds a `Fit` and everything that it points to."""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fitd.native.arrays import Lender, aligned_zeros, whole_lanes
from fitd.native.layout import LANES, Matrix, Vector, c_type, leaves
from fitd.native.unit import Unit
from fitd.solver.presets import Ladder
from fitd.solver.sized import algebra
from fitd.solver.solutions import Solutions, table_width
from fitd.solver.structs import BLOCK, EPSILON, KEPT_CELLS, ROW_COST, Feed, Fit, Phase, Place, State

SOLVER = Unit("the solver", "solver/core", "solver/structs.py", "values/codes.py")
HISTORY_WIDTH = 10  # columns before the parameters
_HISTORY_ROWS = 48
_SPARE_WORDS, _MOST_SPARE = 100_000, 32
_WAITING, _POINTS = int(Phase.WAITING), Place.POINTS
_spare: dict[Shape, Workspace] = {}
_FIT, _FEED = c_type(Fit), c_type(Feed)
_WORDS = {name: word for name, _, word in leaves(Fit)}
_STATE = [(name, kind) for name, kind, _ in leaves(State, "state.")]


class Shape(NamedTuple):
    """What decides a workspace's size. The fields mean what they do in `Problem`."""

    n: int
    n_values: int
    n_linear: int
    m: int  # the most, with the tail
    n_tail: int
    n_bounded: int  # the parameters, with those that are fixed
    n_data_rows: int
    has_loss: bool
    whole: bool  # the sources, or differences, need all rows at once


class _Map(NamedTuple):
    size: int
    header: np.ndarray  # the struct, with offsets in place of addresses
    is_address: np.ndarray
    places: dict[str, tuple[int, int, int]]  # first word, rows (0 for a vector), stride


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
        "batch.table": (1, table_width(n, shape.n_values, True)),
    }


@functools.lru_cache(maxsize=256)
def _map(shape: Shape) -> _Map:
    padded = whole_lanes(shape.m)
    extents = _extents(shape, padded, padded if shape.whole else min(max(KEPT_CELLS // (shape.n + 1), BLOCK), padded))
    header = np.zeros(whole_lanes(ctypes.sizeof(_FIT) // 8), np.int64)
    is_address, places, size = np.zeros_like(header), {}, len(header)
    for name, kind, word in leaves(Fit):
        if kind is Vector or name in extents:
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
    problem.has_loss, problem.precision = shape.has_loss, EPSILON
    batch = fit.batch
    batch.n_points, batch.n_tail = shape.m - shape.n_tail, shape.n_tail
    batch.n_data_rows, batch.whole = shape.n_data_rows, shape.whole
    return _Map(size, header, is_address, places)


class Workspace:
    """`fit` is the struct; `vector` and `matrix` give what a field points to, by its dotted name.

    The parts that every fit touches have attributes, made once: a small fit takes less time than making them.
    """

    def __init__(self, shape: Shape) -> None:
        size, header, is_address, self._places = _map(shape)
        self.shape, self._memory = shape, aligned_zeros(size)
        self._address = self._memory.ctypes.data
        np.add(header, is_address * self._address, self._memory[: len(header)].view(np.int64))
        self.fit: Any = _FIT.from_address(self._address)
        self.problem, self.state, self.work, self.batch = (
            self.fit.problem,
            self.fit.state,
            self.fit.work,
            self.fit.batch,
        )
        n, vector, data = shape.n, self.vector, self.matrix("problem.data")
        self.points = list(data[:, : shape.m - shape.n_tail])
        self.tails = list(data[:2, shape.m - shape.n_tail : shape.m])
        self.lower, self.upper = (vector(f"problem.{end}", shape.n_bounded) for end in ("lower", "upper"))
        self.dp = vector("problem.dp", shape.n_values)
        self._start = vector("problem.start", shape.n_values)
        self._history = self.matrix("work.history")[:, : HISTORY_WIDTH + n]
        self._own_table, self._own_place = self.matrix("batch.table"), c_type(Matrix)(self.batch.table.address, 0)
        self._ladder: Ladder | None = None
        self._feeds: dict[int, Any] = {}  # by the target's address
        self._solve, self._scan = SOLVER.function("solve", 2), SOLVER.function("scan", 2)
        self.problem.algebra = algebra(n, shape.has_loss)
        self._linear: tuple[int, ...] | None = None
        self._forget()

    def _forget(self) -> None:
        self._lent: Any = None  # what the current run reads and writes
        self._counts: Any = None
        self._feeds.clear()
        self.problem.precision, self.problem.is_separable = EPSILON, not self.shape.has_loss
        self.batch.is_ragged = self.batch.chain = False

    @classmethod
    def borrow(cls, shape: Shape) -> Workspace:
        """One that an earlier fit gave back, or else a new one. A run starts from nothing that the last one left."""
        return _spare.pop(shape, None) or cls(shape)

    def give_back(self) -> None:
        if len(self._memory) <= _SPARE_WORDS:
            if len(_spare) >= _MOST_SPARE:
                _spare.clear()
            self._forget()
            _spare[self.shape] = self

    def vector(self, name: str, size: int) -> np.ndarray:
        first = self._places[name][0]
        return self._memory[first : first + size]

    def matrix(self, name: str) -> np.ndarray:
        """With its padding."""
        first, rows, stride = self._places[name]
        return self._memory[first : first + rows * stride].reshape(rows, stride)

    def set_linear(self, places: tuple[int, ...]) -> None:
        if places != self._linear:
            self._linear, self.problem.n_linear, self.problem.linear_algebra = (
                places,
                len(places),
                algebra(len(places), False),
            )
            self.vector("problem.linear", len(places))[:] = places

    def set_counts(self, counts: np.ndarray) -> None:
        """The number of points of each fit, where that differs. Must come before `put`."""
        self._counts = Lender()
        self.batch.counts, self.batch.is_ragged = self._counts.matrix(counts[:, None]), True

    def put_points(self, data: Sequence[np.ndarray | None]) -> None:
        """The rows of `Problem.data`, without the tail. None is scratch."""
        is_ragged = self._counts is not None
        for target, values in zip(self.points, data, strict=True):
            if values is None:
                continue
            if is_ragged or len(values) > 1:
                self.put(target, values, _POINTS)
            else:
                target[None] = values

    def put(self, target: np.ndarray, values: np.ndarray, place: Place = Place.VECTOR) -> None:
        """Give a view of this workspace its values: a row for each fit, or one for all."""
        if len(values) == 1 and self._counts is None:
            target[None] = values
            if self._feeds:
                self._feeds.pop(target.ctypes.data, None)
        elif len(target):
            lender, address = Lender(), target.ctypes.data
            source = lender.matrix(np.broadcast_to(values, (len(values), len(target))))
            shift = 8 * self.batch.n_points * (place == Place.TAIL)
            self._feeds[address] = _FEED(source, address - shift, place, len(target)), lender

    def use(self, ladder: Ladder) -> None:
        if ladder is not self._ladder:
            self._ladder = ladder  # keeps its strategies alive
            self.fit.settings = ladder.settings

    def _open(self, fits: int, chosen: np.ndarray | None) -> Lender:
        batch, lender = self.batch, Lender()
        self._lent = [lender]
        batch.size, batch.done, batch.phase, batch.n_feeds = fits, 0, _WAITING, len(self._feeds)
        batch.is_chosen = chosen is not None
        if self._feeds:
            self._lent.append((_FEED * len(self._feeds))(*(feed for feed, _ in self._feeds.values())))
            batch.feeds = ctypes.addressof(self._lent[-1])
        if chosen is not None:
            batch.chosen = lender.matrix(chosen[:, None])
        return lender

    def begin(
        self, starts: np.ndarray, fits: int, chosen: np.ndarray | None, matrices: bool, history: bool
    ) -> Solutions:
        """Set a run up, and give what `advance` will fill in.

        starts: a row for each fit, or one for all. A scan's rows hold several starts in turn.
        chosen: each fit's row among those that were put, unless all are fitted in turn.
        """
        batch, shape, lender = self.batch, self.shape, self._open(fits, chosen)
        batch.with_matrices = matrices
        self.work.history_capacity, self.work.history_size = _HISTORY_ROWS * history, 0
        width = table_width(shape.n, shape.n_values, matrices)
        if fits == 1 and starts.size == shape.n_values:  # no address is needed, which is dearer than a copy
            self._start[None], batch.n_starts, batch.table = starts, 0, self._own_place
            return Solutions(self._own_table[:, :width], shape.n, shape.n_values)
        found = Solutions(np.empty((fits, width)), shape.n, shape.n_values)
        batch.starts, batch.n_starts = lender.matrix(starts), starts.shape[1] // shape.n_values
        batch.table = lender.matrix(found.table)
        return found

    def residuals_at(self, p: np.ndarray, fits: int, chosen: np.ndarray | None) -> np.ndarray:
        """Zeros follow those of a fit that has fewer than the most."""
        lender, found = self._open(fits, chosen), np.zeros((fits, self.shape.m))
        self.batch.starts, self.batch.table = lender.matrix(p), lender.matrix(found)
        SOLVER.function("residuals")(self._address)
        return found

    def advance(self, found: Solutions, budget: int, scan: bool = False) -> bool:
        """Go on for about so many iterations. True once `found` is whole."""
        batch = self.batch
        (self._scan if scan else self._solve)(self._address, budget)
        if batch.done < batch.size:
            return False
        if not batch.n_starts:
            found.table = found.table.copy()
        return True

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
        if (
            not self.shape.whole
            and whole_lanes(self.shape.m) * (self.shape.n + 1) > KEPT_CELLS
            and self.shape.m > BLOCK
        ):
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
        last = self.fit.settings.n_strategies - 1  # another release's ladder may differ
        self.state.attempt, self.batch.phase, self.work.failed = min(self.state.attempt, last), Phase.RESTORED, False
