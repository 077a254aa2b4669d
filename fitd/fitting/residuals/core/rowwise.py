"""Statistics of each fit's residuals or data."""

from __future__ import annotations

import math

from fitd.fitting.residuals.structs import Rowwise
from fitd.native.jit import compiled, entry_point, greater, lesser, load, multiply_add, spread, store, total
from fitd.native.layout import LANES, Vector
from fitd.native.vectors import copy_exactly


@entry_point
def row_sums(task: Rowwise) -> None:
    """Of the values and of their squares. Lane by lane, so that zeros at the end of a row change no bit."""
    for fit in range(task.fits):
        row, size, last = task.values[fit], int(task.counts[fit][0]), task.scratch[0]
        whole, sums, squares = size - size % LANES, spread(0.0), spread(0.0)
        for i in range(LANES):
            last[i] = row[whole + i] if whole + i < size else 0.0
        for i in range(0, whole + LANES, LANES):
            value = load(row.after(i) if i < whole else last, 0)
            sums, squares = multiply_add(value, spread(1.0), sums), multiply_add(value, value, squares)
        task.found[fit][0], task.found[fit][1] = total(sums), total(squares)


@compiled
def _median(values: Vector, spare: Vector, size: int) -> float:
    """Quickselect, without a branch on the values. It overwrites both vectors."""
    rank, is_even, above = (size - 1) // 2, size % 2 == 0, math.inf  # `above`: the least that was cast off above
    while True:
        a, b, c = values[size // 4], values[size // 2], values[3 * size // 4]
        pivot, n_low, n_high = max(min(a, b), min(max(a, b), c)), 0, 0
        for i in range(size):
            value = values[i]
            values[n_low], spare[n_high] = value, value
            n_low, n_high = n_low + (value < pivot), n_high + (value > pivot)
        if rank < n_low:
            size, above = n_low, pivot
        elif rank >= size - n_high:
            rank, size, values, spare = rank - (size - n_high), n_high, spare, values
        elif not is_even or rank + 1 < size - n_high:
            return pivot
        else:
            for i in range(n_high):
                above = min(above, spare[i])
            return (pivot + above) / 2


@entry_point
def median_sizes(task: Rowwise) -> None:
    """The median of the absolute values."""
    for fit in range(task.fits):
        row, size, sizes = task.values[fit], int(task.counts[fit][0]), task.scratch[0]
        for i in range(size):
            sizes[i] = abs(row[i])
        task.found[fit][0] = _median(sizes, task.scratch[1], size)


@entry_point
def despike(task: Rowwise) -> None:
    """Hampel's filter: a point far from the median of its neighbours becomes that median."""
    wide, smooth = task.scratch[0], task.scratch[1]
    for fit in range(task.fits):
        row, size, found = task.values[fit], int(task.counts[fit][0]), task.found[fit]
        copy_exactly(row, found, size)
        if size < 20:
            continue
        for i in range(size - 1):
            wide[i] = abs(row[i + 1] - row[i])
        far = 4 * _median(wide, smooth, size - 1)
        copy_exactly(row, wide.after(2), size)
        wide[0], wide[1], wide[size + 2], wide[size + 3] = row[2], row[1], row[size - 2], row[size - 3]
        for i in range(0, size, LANES):
            a, b, c, d = load(wide, i), load(wide, i + 1), load(wide, i + 3), load(wide, i + 4)
            a, b = greater(lesser(a, b), lesser(c, d)), lesser(greater(a, b), greater(c, d))  # the middle two
            store(smooth, i, greater(lesser(a, b), lesser(greater(a, b), load(wide, i + 2))))
        for i in range(size):
            if abs(row[i] - smooth[i]) > far:
                found[i] = smooth[i]
