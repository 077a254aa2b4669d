"""Guesses by scanning: try a grid of a model's shapes, solve for the amplitudes of each, and keep the best.

A guess does not know what background another part of the fit will take, so it scans once for each of `BACKGROUNDS`.
"""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

Candidates = list[dict[str, np.ndarray]]
Guess = Callable[..., Candidates]

BACKGROUNDS = OFFSET, BARE, SLOPE = 1, 0, 2  # the number of polynomial terms under the model
MOST_FOLDS = 200  # of e between x = 0 and the data, so that an amplitude's square is finite
_MOST_POINTS = 400
_MOST_ROWS, _MOST_VALUES = 512, 1 << 16  # of a block of fits
_DEPENDENT = 1e-10  # the share of a shape's squared norm below which what is left of it is rounding error


def guess(function: Guess) -> Guess:
    """Runs a guess quietly on blocks of fits that suit the cache, with 1 where the data leave a value undefined."""

    @functools.wraps(function)
    def guarded(*arrays: np.ndarray) -> Candidates:
        variables, data = [np.asarray(values, float) for values in arrays[:-1]], np.asarray(arrays[-1])
        rows, kind = min(max(_MOST_VALUES // data.shape[1], 1), _MOST_ROWS), np.result_type(data, float)
        with np.errstate(all="ignore"):
            blocks = [
                function(*variables, np.ascontiguousarray(data[first : first + rows], kind))
                for first in range(0, len(data), rows)
            ]
        return [
            {name: _finite(np.concatenate([piece[name] for piece in pieces])) for name in pieces[0]}
            for pieces in zip(*blocks, strict=True)
        ]

    return guarded


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, 1.0)


def dots(data: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """Each row of data times each shape. Unlike with BLAS, a row's bits do not depend on the other rows."""
    return np.asarray(np.einsum("fn,gn->fg", data, np.ascontiguousarray(shapes.conj())))


def span_of(x: np.ndarray) -> float:
    return float(np.ptp(x) or abs(x[0]) or 1.0)


def condensed(x: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Means of runs of neighbours, so that a scan of long data costs no more than one of short data."""
    if len(x) <= _MOST_POINTS:
        return x, data
    edges = np.arange(_MOST_POINTS + 1) * len(x) // _MOST_POINTS
    counts = np.diff(edges)
    return np.add.reduceat(x, edges[:-1]) / counts, np.add.reduceat(data, edges[:-1], axis=1) / counts


def polynomials(x: np.ndarray, terms: int) -> np.ndarray:
    """Orthonormal rows for no background, an offset, or an offset and a slope."""
    line = (x - x.mean()) / span_of(x)
    line = line / np.linalg.norm(line) if np.ptp(x) else np.zeros(len(x))
    return np.array([np.full(len(x), len(x) ** -0.5), line])[:terms]


def without(rows: np.ndarray, background: np.ndarray) -> np.ndarray:
    for term in background:
        rows = rows - dots(rows, term[None]) * term
    return rows


def _normalised(shapes: np.ndarray, background: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What the background leaves of each shape, at unit norm, and the factor that took it there; 0 if nothing."""
    left = without(shapes, background)
    before, after = (np.sum(abs(rows) ** 2, axis=1) for rows in (shapes, left))
    usable = after > _DEPENDENT * before
    factor = np.where(usable, after**-0.5, 0)
    return np.where(usable[:, None], left * factor[:, None], 0), factor


def best_shape(shapes: np.ndarray, data: np.ndarray, background: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each fit, the index of the shape that leaves the least sum of squares, and its amplitude."""
    units, factor = _normalised(shapes, background)
    overlap = dots(without(data, background), units)
    best = np.argmax(abs(overlap), axis=1)
    return best, overlap[np.arange(len(data)), best] * factor[best]


def best_pair(
    first: np.ndarray, second: np.ndarray, data: np.ndarray, background: np.ndarray, allowed: np.ndarray | bool = True
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """As `best_shape`, for the sum of two real shapes, one of each family: both indices, then both amplitudes."""
    (u, u_factor), (v, v_factor) = _normalised(first, background), _normalised(second, background)
    data = without(data, background)
    a, b, cosine = dots(data, u), dots(data, v), dots(u, v)
    usable = allowed & (1 - cosine**2 > _DEPENDENT)
    inverse = np.where(usable, 1 / (1 - cosine**2), 0)
    rows = np.arange(len(data))
    most, i, j = np.full(len(data), -1.0), np.zeros(len(data), int), np.zeros(len(data), int)
    for index in np.flatnonzero(usable.any(axis=1)):
        own = a[:, index, None]
        explained = np.where(usable[index], own**2 + (b - cosine[index] * own) ** 2 * inverse[index], -1)
        partner = np.argmax(explained, axis=1)
        better = explained[rows, partner] > most
        most[better], i[better], j[better] = explained[rows, partner][better], index, partner[better]
    of_second = (b[rows, j] - cosine[i, j] * a[rows, i]) * inverse[i, j]
    return i, j, (a[rows, i] - cosine[i, j] * of_second) * u_factor[i], of_second * v_factor[j]


def nearest(curves: np.ndarray, data: np.ndarray, background: np.ndarray) -> np.ndarray:
    """For each fit, the index of the closest curve, where the model has no amplitude."""
    curves = without(curves, background)
    distance = np.sum(abs(curves) ** 2, axis=1) - 2 * dots(without(data, background), curves).real
    return np.asarray(np.argmin(np.where(np.isfinite(distance), distance, np.inf), axis=1))


def grid(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every pairing of two lists of values."""
    return np.repeat(first, len(second)), np.tile(second, len(first))


def scales(x: np.ndarray, count: int, below: float, above: float) -> np.ndarray:
    """A geometric series from `below` times the least |x| that is not 0 to `above` times the greatest."""
    sizes = abs(x[x != 0]) if x.any() else np.ones(1)
    return np.geomspace(below * max(sizes.min(), 1e-15 * sizes.max()), above * sizes.max(), count)


def decay_times(x: np.ndarray, count: int) -> np.ndarray:
    """From the gap between the first points to far beyond the span."""
    times = scales(x - x[0], count, 0.5, 10) if np.ptp(x) else np.full(count, span_of(x))
    return np.geomspace(max(times[0], abs(x[0]) / MOST_FOLDS), max(times[-1], abs(x[0]) / MOST_FOLDS), count)


def places(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Centres and widths for a feature anywhere in sorted x: at each width, about two centres to a width."""
    span, centers, widths = span_of(x), [], []
    counts = np.geomspace(5, max(min(2 * len(x), 300), 5), 9).astype(int)
    for count in counts:
        centers.append(x[0] + span * np.linspace(0, 1, count))
        widths.append(np.full(count, 2 * span / count))
    for count in counts[:6]:  # finer where the points are denser
        centers.append(np.interp(np.linspace(0, len(x) - 1, count), np.arange(len(x)), x))
        local = np.gradient(centers[-1])
        widths.append(np.where(local > 0, local, span / count))
    return np.concatenate(centers), np.concatenate(widths)
