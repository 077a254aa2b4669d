"""Features of each fit's data, found by compiled code with the weights: boxes, steps, spots and waves."""

from __future__ import annotations

import ctypes
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from fitd.models.guessing.structs import RANKS, Boxes, Spot, Task, Wave
from fitd.models.guessing.view import MOST_FOLDS, View, nonzero
from fitd.native.arrays import Lender, turns
from fitd.native.layout import c_type, fields_of
from fitd.native.unit import Unit

FEATURES = Unit("the guesses", "models/guessing/core", "models/guessing/structs.py")
_SCRATCH_ROWS = 9
_OVERSAMPLING = 5  # frequencies to one cycle over the span, at least
_MOST_NODES = 1 << 17  # unless the points are more


def _find(
    finder: str, view: View, terms: int, settings: Sequence[Any], kind: type, count: int = 1, size: int = 0
) -> Any:
    """Each field of `kind` as fits by `count`. Each of `settings` is a number or a column."""
    lender, task, (fits, points), names = Lender(), c_type(Task)(), view.data.shape, fields_of(kind)
    found = np.empty((fits, count, len(names)))
    task.fits, task.terms, task.found = fits, terms, lender.matrix(found.reshape(fits, -1))
    task.x, task.y, task.data = (lender.matrix(each.real) for each in (view.x, view.variables[-1], view.data))
    task.weight = lender.matrix(np.broadcast_to(view.weight, (len(view.weight), points)))
    task.counts = lender.matrix(view.sizes)
    task.settings = lender.matrix(np.hstack(np.broadcast_arrays(*(np.reshape(each, (-1, 1)) for each in settings))))
    task.scratch = lender.scratch(_SCRATCH_ROWS, max(points + 1, size))
    if size:
        task.turns = lender.matrix(turns(size))
    FEATURES.function(finder)(ctypes.addressof(task))
    return SimpleNamespace(**dict(zip(names, np.moveaxis(found, 2, 0), strict=True)))


def boxes(view: View, terms: int) -> Any:
    """`Boxes`, on a background of so many terms."""
    found = _find("boxes", view, terms, [*view.within, 0], Boxes)
    found.width, found.other_width = nonzero(found.width, view.span), nonzero(found.other_width, view.span)
    return found


def step(view: View, terms: int) -> tuple[np.ndarray, np.ndarray]:
    """Where the data change level most, and the sign of that change."""
    found = _find("boxes", view, terms, [-np.inf, np.inf, 1], Boxes)
    return found.middle - found.width / 2, found.sign


def spot(view: View, level: float, own_units: bool = False) -> Any:
    """A `Spot`. With `own_units`, the two variables need not have the same."""
    return _find("spots", view, 0, [level, *(map(view.span_of, view.variables) if own_units else (1, 1))], Spot)


def _lattice(view: View, band: Any) -> tuple[np.ndarray, Any, np.ndarray]:
    """The number of steps between nodes, and twice the fewest and the most cycles to look for."""
    u, n = (view.x - view.first) / view.span, view.sizes
    gaps = np.diff(u, axis=1, append=-1)
    gaps = np.sort(np.where((gaps > 1e-9) & (np.arange(u.shape[1]) < n - 1), gaps, np.inf), axis=1)
    quartile = np.take_along_axis(gaps, (gaps < np.inf).sum(axis=1, keepdims=True) // 4, axis=1)
    most = np.maximum(n, _MOST_NODES)
    resolved = np.rint(1 / quartile).clip(1, np.minimum(16 * n, most))
    is_even = view.greatest(abs(u * resolved - np.rint(u * resolved))) < 0.05
    if band is None:
        return np.where(is_even, resolved, np.minimum(4 * resolved, most)), 0, resolved
    low, high = 2 * band[0], np.minimum(2 * band[1], np.where(is_even, 2 * band[0] + 2 * resolved, most))
    return np.where(is_even, resolved, np.ceil(2 * high).clip(1, 2 * most)), np.minimum(low, high), high


def waves(view: View, terms: int, dampings: Sequence[float] = (0,), band: Any = None) -> Any:
    """The strongest waves, as exp(−damping·x)·sin(frequency·x + shift). Dampings are in folds of e over the span.

    `band` has the fewest and the most cycles over the span, as columns; by default all that the points resolve.
    """
    steps, least, resolved = _lattice(view, band)
    size, best = 2 ** np.ceil(np.log2(_OVERSAMPLING * steps)), None
    for folds in dampings:
        rate = np.where(abs(folds * view.first) <= MOST_FOLDS * view.span, folds, 0.0)
        found = _find("waves", view, terms, [steps, resolved, size, rate, least], Wave, RANKS, int(size.max()))
        found.damping = np.broadcast_to(rate / view.span, found.power.shape)
        better = True if best is None else found.power[:, :1] > best.power[:, :1]
        best = SimpleNamespace(
            **{name: np.where(better, new, getattr(best, name, new)) for name, new in vars(found).items()}
        )
    best.shift = (best.phase - best.frequency * view.first + np.pi) % (2 * np.pi) - np.pi  # type: ignore[union-attr]
    return best
