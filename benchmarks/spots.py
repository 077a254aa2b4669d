"""Camera spots: height 500, width a fifth of the side, offset 10, noise 5, and starts off by up to 15 %."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import curve_fit

FORMULA = "a*exp(-((u-u0)**2+(v-v0)**2)/(2*s**2))+b"


def spot(x: Any, a: float, u0: float, v0: float, s: float, b: float) -> np.ndarray:
    return a * np.exp(-((x[0] - u0) ** 2 + (x[1] - v0) ** 2) / (2 * s**2)) + b


def spot_jacobian(x: Any, a: float, u0: float, v0: float, s: float, b: float) -> np.ndarray:
    du, dv = x[0] - u0, x[1] - v0
    squared = du**2 + dv**2
    shape = np.exp(-squared / (2 * s**2))
    slope = a * shape / s**2
    return np.array([shape, slope * du, slope * dv, slope * squared / s, np.ones(len(du))]).T


def spots(side: int, count: int) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]:
    """The variables, a row of y for each spot, and a row of starts."""
    random = np.random.default_rng(side)
    v, u = np.indices((side, side)).reshape(2, -1).astype(float)
    truth = np.tile([500, (side - 1) / 2, (side - 1) / 2, side / 5, 10], (count, 1))
    truth[:, 1:3] += random.uniform(-0.5, 0.5, (count, 2))
    y = spot((u, v), *truth.T[:, :, None]) + random.normal(0, 5, (count, side * side))
    return {"u": u, "v": v}, y, truth * random.uniform(0.85, 1.15, truth.shape)


def quickest(work: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """The least time that `work` took, and what it returned."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        returned = work()
        times.append(time.perf_counter() - began)
    return min(times), returned


def curve_fit_loop(x: dict[str, np.ndarray], y: np.ndarray, starts: np.ndarray, **keywords: Any) -> np.ndarray:
    """For each spot, its parameters and their errors."""
    grid = np.array([x["u"], x["v"]])
    fits = (curve_fit(spot, grid, row, start, **keywords) for row, start in zip(y, starts, strict=True))
    return np.array([(values, np.sqrt(covariance.diagonal())) for values, covariance in fits])


def curve_fit_seconds(side: int, count: int = 500) -> float:
    """For one spot."""
    data = spots(side, count)
    return quickest(lambda: curve_fit_loop(*data))[0] / count
