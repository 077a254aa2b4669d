"""The moments of the cap of an image's highest peak or deepest dip, measured from the points at its border."""

from __future__ import annotations

import math

from fitd.models.guessing.structs import Spot, SpotSettings, Task
from fitd.native.jit import compiled, view_of
from fitd.native.layout import Vector

_settings_of, _spot_of = view_of(SpotSettings), view_of(Spot)


@compiled
def _centred(values: Vector, unit: float, n: int, target: Vector) -> tuple[float, float]:
    """Gives the middle that was taken off, and the span in the unit."""
    low = high = values[0]
    for i in range(n):
        low, high = min(low, values[i]), max(high, values[i])
    middle, inverse = (low + high) / 2, 1 / unit
    for i in range(n):
        target[i] = (values[i] - middle) * inverse
    return middle, (high - low) * inverse if high > low else 1.0


@compiled
def find_spot(task: Task, fit: int, n: int) -> None:
    settings, spot, data, weight = (
        _settings_of(task.settings[fit]),
        _spot_of(task.found[fit]),
        task.data[fit],
        task.weight[fit],
    )
    x, y, cap, level = task.scratch[0], task.scratch[1], task.scratch[2], settings.level
    middle_x, wide = _centred(task.x[fit], settings.x_unit, n, x)
    middle_y, tall = _centred(task.y[fit], settings.y_unit, n, y)
    border = border_weight = usual = 0.0
    for i in range(n):
        square = (weight[i] / weight[0]) ** 2 if abs(x[i]) >= 0.425 * wide or abs(y[i]) >= 0.425 * tall else 0.0
        border, border_weight, usual = border + square * data[i], border_weight + square, usual + weight[i]
    base, usual = border / border_weight if border_weight > 0 else data[0], usual / n
    extreme, most = 0, 0.0
    for i in range(n):
        significance = abs(data[i] - base) * min(weight[i], usual)
        if significance > most:
            extreme, most = i, significance
    inverse, trust, area = 1 / (data[extreme] - base), 10 / weight[extreme], 1
    for i in range(n):  # a point far less certain than the extreme has that much less say
        cap[i] = max(min((data[i] - base) * inverse, 1.5) - level, 0.0) * min(trust * weight[i], 1.0)
        area += cap[i] > 0
    # Noise and other spots are cut off at three times the radius of a disc with the cap's area.
    cell = max(wide * tall / n, (max(wide, tall) / n) ** 2)
    reach = 9 / math.pi * cell * area
    total = mx = my = xx = yy = xy = 0.0
    for i in range(n):
        u, v = x[i] - x[extreme], y[i] - y[extreme]
        share = cap[i] if u * u + v * v <= reach else 0.0
        total, mx, my = total + share, mx + share * u, my + share * v
        xx, yy, xy = xx + share * u * u, yy + share * v * v, xy + share * u * v
    inverse = 1 / total if total > 0 else 0.0
    mx, my = mx * inverse, my * inverse
    # The variance of a Gaussian's cap over that of the whole; a cap of one point still has its cell's.
    depth = -math.log(level)
    part = 1 - level * depth**2 / 2 / (1 - level - level * depth)
    spot.x, spot.y = middle_x + (x[extreme] + mx) * settings.x_unit, middle_y + (y[extreme] + my) * settings.y_unit
    spot.xx = (max(xx * inverse - mx * mx, 0.0) / part + cell / 12) * settings.x_unit**2
    spot.yy = (max(yy * inverse - my * my, 0.0) / part + cell / 12) * settings.y_unit**2
    spot.xy = (xy * inverse - mx * my) / part * settings.x_unit * settings.y_unit
