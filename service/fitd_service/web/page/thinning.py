"""Very many points as few as a browser draws quickly. What stands out is always among those kept."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from fitd.display.plots.scales import spans_decades
from fitd_service.web.page.asking import Window
from fitd_service.web.page.charts import Trace, trace

MOST_POINTS = 2000
_COLUMNS = 400
_SAMPLE = 20_000


def sample(values: np.ndarray) -> np.ndarray:
    """Enough finite values to choose a scale by."""
    values = values[np.isfinite(values)]
    return values if len(values) <= _SAMPLE else values[np.random.default_rng(0).integers(len(values), size=_SAMPLE)]


def is_logarithmic(values: np.ndarray, ratio: float = 100) -> bool:
    return not (values <= 0).any() and spans_decades(sample(values), ratio)


def _bins(values: np.ndarray, count: int) -> np.ndarray:
    low, high = values.min() / 2, values.max() / 2  # halves, as the whole span may overflow
    return np.minimum(((values / 2 - low) / (high - low or 1.0) * count).astype(np.intp), count - 1)


def _highest(bins: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """For each bin, the place of its highest value; -1 if it is empty."""
    tops, places = np.full(count, -np.inf), np.full(count, -1)
    np.maximum.at(tops, bins, values)
    found = np.flatnonzero(values == tops[bins])
    places[bins[found]] = found
    return places


class Strip:
    """The rows whose x lies in a window, in narrow columns."""

    def __init__(self, x: np.ndarray, window: Window, is_log: bool = False) -> None:
        self.x, self.inside = x, np.isfinite(x) & (x >= window.left) & (x <= window.right)
        self.count = int(np.count_nonzero(self.inside))
        self.is_thinned = self.count > MOST_POINTS
        self._columns = np.zeros(len(x), np.intp)
        if self.is_thinned:
            self._columns[self.inside] = _bins(np.log(x[self.inside]) if is_log else x[self.inside], _COLUMNS)

    @property
    def words(self) -> str:
        words = f"Of {self.count:,} points, the lowest and highest in each narrow column. Zoom in for all."
        return words if self.is_thinned else ""

    def rows(self, y: np.ndarray, among: np.ndarray) -> np.ndarray:
        """If thinned, they come in pairs: the lowest and the highest of a column."""
        rows = np.flatnonzero(self.inside & among & np.isfinite(y))
        if not self.is_thinned:
            return rows
        columns, values = self._columns[rows], y[rows]
        pairs = np.column_stack([_highest(columns, -values, _COLUMNS), _highest(columns, values, _COLUMNS)])
        return rows[pairs[pairs >= 0]]

    def points(self, role: str, name: str, y: np.ndarray, among: np.ndarray, **more: Any) -> Trace:
        """`more` has further arrays with a value for each row."""
        rows = self.rows(y, among)
        more = {key: values[rows] for key, values in more.items() if values is not None}
        return trace(role, name, self.x[rows], y[rows], paired=self.is_thinned, **more)


class Cells(NamedTuple):
    x: np.ndarray  # the centres
    y: np.ndarray
    rows: np.ndarray  # the row that each cell shows; -1 for none
    is_thinned: bool

    def of(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.rows >= 0, values[self.rows], np.nan)


def _side(values: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The centres of the cells along one side, and each value's cell."""
    if len(np.unique(values[:: len(values) // _SAMPLE + 1])) <= most and len(own := np.unique(values)) <= most:
        return own, np.searchsorted(own, values)
    edges = np.linspace(values.min(), values.max(), most + 1)
    return (edges[1:] + edges[:-1]) / 2, _bins(values, most)


def within(x: np.ndarray, y: np.ndarray, window: Window) -> np.ndarray:
    inside = (x >= window.left) & (x <= window.right) & (y >= window.bottom) & (y <= window.top)
    return np.flatnonzero(inside & np.isfinite(x) & np.isfinite(y))


def cells(x: np.ndarray, y: np.ndarray, values: np.ndarray, rows: np.ndarray, most: int = 160) -> Cells:
    """A grid over some rows. Where several fall into a cell, it shows the one farthest from the median."""
    if not len(rows):
        return Cells(np.zeros(0), np.zeros(0), np.zeros((0, 0), int), False)
    (xs, across), (ys, up), known = _side(x[rows], most), _side(y[rows], most), sample(values)
    distance = np.nan_to_num(abs(values[rows] - (np.median(known) if len(known) else 0)), nan=-1)
    places = _highest(up * len(xs) + across, distance, len(xs) * len(ys)).reshape(len(ys), len(xs))
    return Cells(xs, ys, np.where(places >= 0, rows[places], -1), bool(np.count_nonzero(places >= 0) < len(rows)))


def cloud(x: np.ndarray, y: np.ndarray, among: np.ndarray, window: Window) -> tuple[np.ndarray, bool]:
    """Of points that follow no axis, one in each cell of a grid; and whether any were left out."""
    rows = within(x, y, window)
    if len(rows := rows[among[rows]]) <= MOST_POINTS:
        return rows, False
    kept = cells(x, y, y, rows, 70).rows
    return kept[kept >= 0], True
