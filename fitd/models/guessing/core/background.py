"""The polynomial under a feature."""

from __future__ import annotations

import math

from fitd.models.guessing.structs import Task
from fitd.native.jit import compiled

# The first rows of `Task.scratch`. With the weights w², the two terms are orthonormal; one that is not there is 0.
SQUARED_WEIGHT, LEVEL, LINE, LEFT, FREE_ROW = 0, 1, 2, 3, 4


@compiled
def take_background(task: Task, fit: int, n: int) -> None:
    """`LEFT` gets what the background leaves of the data."""
    x, data, weight, scratch = task.y[fit], task.data[fit], task.weight[fit], task.scratch
    squares, level, line, left = scratch[SQUARED_WEIGHT], scratch[LEVEL], scratch[LINE], scratch[LEFT]
    unit, total, moment, sum_ = 1 / weight[0], 0.0, 0.0, 0.0
    for i in range(n):
        squares[i] = (weight[i] * unit) ** 2
        total += squares[i]
        moment += squares[i] * (x[i] - x[0])
        sum_ += squares[i] * data[i]
    centre, mean = x[0] + moment / total, sum_ / total if task.terms > 0 else 0.0
    spread = rise = 0.0
    for i in range(n if task.terms > 1 else 0):
        spread += squares[i] * (x[i] - centre) ** 2
        rise += squares[i] * (x[i] - centre) * (data[i] - mean)
    height, tilt = 1 / math.sqrt(total) if task.terms > 0 else 0.0, 1 / math.sqrt(spread) if spread > 0 else 0.0
    for i in range(n):
        level[i], line[i] = height, tilt * (x[i] - centre)
        left[i] = data[i] - mean - rise * tilt * line[i]
