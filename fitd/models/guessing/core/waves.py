"""A least-squares periodogram of a damped sine on a background, for even or uneven x.

The points are moved to the nearest node of a fine lattice, so that every sum over them is a Fourier transform.
"""

from __future__ import annotations

import math

from fitd.models.guessing.core.background import FREE_ROW, LEFT, LEVEL, LINE, SQUARED_WEIGHT, take_background
from fitd.models.guessing.structs import RANKS, WAVE_WIDTH, Task, Wave, WaveSettings
from fitd.native.fourier import transform
from fitd.native.jit import compiled, view_of
from fitd.native.layout import Matrix, Vector
from fitd.native.vectors import copy_exactly, fill

# Two real series share each complex transform: the data and the squared envelope; the background's two terms.
_SUMS, _LEAKS, _ORDER = FREE_ROW, FREE_ROW + 2, FREE_ROW + 4
_RESOLVED = 1e-6  # the least share of a wave that the background must leave
_settings_of, _wave_of = view_of(WaveSettings), view_of(Wave)


@compiled
def _spread_out(task: Task, fit: int, n: int, size: int) -> float:
    """Gives the envelope's squared norm."""
    scratch, x, settings = task.scratch, task.x[fit], _settings_of(task.settings[fit])
    for row in range(_SUMS, _ORDER):
        fill(scratch[row], 0.0, size)
    largest, total = 1e-300, 0.0
    for i in range(n):
        largest = max(largest, abs(scratch[LEFT][i]))
    for i in range(n):
        node = int((x[i] - x[0]) / (x[n - 1] - x[0]) * settings.steps + 0.5) if x[n - 1] > x[0] else 0
        envelope = math.exp(-settings.damping * node / settings.steps)
        share = scratch[SQUARED_WEIGHT][i] * envelope
        scratch[_SUMS][node] += share * scratch[LEFT][i] / largest
        scratch[_SUMS + 1][node] += share * envelope
        scratch[_LEAKS][node] += share * scratch[LEVEL][i]
        scratch[_LEAKS + 1][node] += share * scratch[LINE][i]
        total += share * envelope
    return total


@compiled
def _parted(spectrum: Matrix, order: Vector, k: int, size: int) -> tuple[float, float, float, float]:
    """Bin k of the transforms of the real and of the imaginary series."""
    i, j = int(order[k & (size - 1)]), int(order[(size - k) & (size - 1)])
    a, b, c, d = spectrum[0][i], spectrum[1][i], spectrum[0][j], spectrum[1][j]
    return (a + c) / 2, (b - d) / 2, (b + d) / 2, (c - a) / 2


@compiled
def _rank(found: Vector, power: float, frequency: float, phase: float) -> None:
    place = RANKS - 1
    while place > 0 and _wave_of(found.after((place - 1) * WAVE_WIDTH)).power < power:
        copy_exactly(found.after((place - 1) * WAVE_WIDTH), found.after(place * WAVE_WIDTH), WAVE_WIDTH)
        place -= 1
    wave = _wave_of(found.after(place * WAVE_WIDTH))
    wave.power, wave.frequency, wave.phase = power, frequency, phase


@compiled
def find_waves(task: Task, fit: int, n: int) -> None:
    """The highest peaks of the periodogram, in order."""
    settings, found, x = _settings_of(task.settings[fit]), task.found[fit], task.x[fit]
    size, sums, leaks, order = (
        int(settings.size),
        task.scratch.below(_SUMS),
        task.scratch.below(_LEAKS),
        task.scratch[_ORDER],
    )
    take_background(task, fit, n)
    total = _spread_out(task, fit, n, size)
    transform(sums, size, task.turns)
    transform(leaks, size, task.turns)
    order[0] = 0.0
    for k in range(1, size):  # its bits reversed
        order[k] = int(order[k >> 1]) >> 1 | (k & 1) * (size >> 1)
    unit = 2 * math.pi * settings.steps / size / (x[n - 1] - x[0] if x[n - 1] > x[0] else 1.0)
    for place in range(RANKS):
        wave = _wave_of(found.after(place * WAVE_WIDTH))
        wave.power, wave.frequency, wave.phase = 0.0, unit * (place + 1), 0.0
    before = here = cosine = sine = 0.0
    first = max(int(size * settings.least / (2 * settings.steps)), 1)
    end = max(int(size * settings.resolved / (2 * settings.steps)), first + 1)
    for k in range(first, end + 1):
        # The normal equations of c·cos ωx − s·sin ωx, with the background projected out.
        re, im, _, _ = _parted(sums, order, k, size)
        _, _, twice_re, twice_im = _parted(sums, order, 2 * k, size)
        a, b, u, v = _parted(leaks, order, k, size)
        cc, ss = (total + twice_re) / 2 - a * a - u * u, (total - twice_re) / 2 - b * b - v * v
        cs = twice_im / 2 - a * b - u * v
        determinant = cc * ss - cs * cs
        inverse = 1 / determinant if determinant > _RESOLVED * total * total and k < end else 0.0
        c, s = (ss * re - cs * im) * inverse, (cc * im - cs * re) * inverse
        power = c * re + s * im
        if before <= here >= power and here > _wave_of(found.after((RANKS - 1) * WAVE_WIDTH)).power:
            _rank(found, here, unit * (k - 1), math.atan2(cosine, sine))
        before, here, cosine, sine = here, power, c, -s
