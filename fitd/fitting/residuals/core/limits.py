"""A saturated point's cost is −2·log of the chance of reaching its level. Its weight is that cost's own curvature."""

from __future__ import annotations

import math

from fitd.fitting.residuals.structs import MODEL_ROW
from fitd.native.jit import compiled
from fitd.native.layout import Matrix, Vector
from fitd.solver.structs import OBSERVED, RAW, ROW_COST, ROW_WEIGHT

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


@compiled
def _normal_tail(z: float) -> tuple[float, float, float]:
    """log Φ(z), its slope λ, and λ + z, which cancels far below the level."""
    if z > -4:
        chance = 0.5 * math.erfc(-z / math.sqrt(2))
        slope = math.exp(-z * z / 2 - _LOG_ROOT_TWO_PI) / chance
        return math.log(chance), slope, slope + z
    rest = 0.0
    for k in range(40):  # Laplace's continued fraction
        rest = (40 - k) / (rest - z)
    return -z * z / 2 - _LOG_ROOT_TWO_PI - math.log(rest - z), rest - z, rest


@compiled
def _log_factorial(count: float) -> float:
    product, x = 1.0, count + 1
    while x < 15:
        product, x = product * x, x + 1
    series = (1 / 12 - (1 / 360 - (1 / 1260 - 1 / (1680 * x * x)) / (x * x)) / (x * x)) / x
    return (x - 0.5) * math.log(x) - x + _LOG_ROOT_TWO_PI + series - math.log(product)


@compiled
def _poisson_tail(rate: float, level: float) -> tuple[float, float]:
    """The logarithm of the chance of at least `level` counts, and its slope by the rate."""
    density = (level - 1) * math.log(rate) - rate - _log_factorial(level - 1)
    term = total = 1.0
    k = 1.0
    if rate < level:
        while term > 1e-17 * total and k < 1e6:
            term *= rate / (level + k)
            total, k = total + term, k + 1
        return density + math.log(rate / level * total), level / (rate * total)
    while term > 1e-17 * total and k < min(level, 1e6):
        term *= (level - k) / rate
        total, k = total + term, k + 1
    chance = 1 - math.exp(density) * total
    return math.log(chance), math.exp(density) / chance


@compiled
def censor(data: Matrix, limits: Vector, size: int, is_counts: bool, scale: float, rows: Matrix) -> None:
    """Replace the rows of the loss at those points. Weight times residual is half the slope of the cost."""
    for i in range(size):
        if not data[OBSERVED][i] >= limits[i]:
            continue
        if is_counts:
            rate, level = data[MODEL_ROW][i], max(float(math.ceil(min(limits[i], 1e15))), 1.0)
            logarithm, slope = _poisson_tail(rate, level) if rate > 0 else (-math.inf, 0.0)
            bend = max(slope + 1 - (level - 1) / rate, 1 / (level + rate))
            rows[RAW][i], rows[ROW_COST][i] = -1 / bend, -2 * logarithm
        else:
            logarithm, slope, bend = _normal_tail(rows[RAW][i] / scale)
            rows[RAW][i], rows[ROW_COST][i] = -scale / bend, -2 * scale * scale * logarithm
        rows[ROW_WEIGHT][i] = slope * bend
