"""What a fit's residuals and data show at its end, while they are at hand."""

from __future__ import annotations

import math

from fitd.native.jit import compiled, greater, lesser, load, multiply_add, spread, store, total
from fitd.native.layout import LANES, Vector
from fitd.native.vectors import dot
from fitd.solver.core.residuals import is_resident
from fitd.solver.structs import OBSERVED, ROW_WEIGHT, WEIGHT, WORKING, Fit, Sign

_RESTLESS, _SPIKY, _STRUCTURED, _CLIPPED = map(int, (Sign.RESTLESS, Sign.SPIKY, Sign.STRUCTURED, Sign.CLIPPED))
_HINT, _PROOF = 4.0, 4.6  # standard deviations
_BY_CHANCE = math.log(1e-3)


@compiled
def _in_blocks(r: Vector, count: int, squares: float, inflation: float, sums: Vector) -> float:
    """The most significant excess of sums over 8, 64, ... neighbours, by Wilson and Hilferty's normal form of χ²."""
    most, source = 0.0, r
    while count >= 4 * LANES:
        count //= LANES
        for i in range(count):
            sums[i] = total(load(source, i * LANES))
        store(sums, count, spread(0.0))
        share = 2 * inflation / (9 * count)
        ratio = dot(sums, sums, count) / squares
        if ratio > 1 + 12 * math.sqrt(share):  # less is under the threshold, and the cube root is dear
            most = max(most, (ratio ** (1 / 3) - 1 + share) / math.sqrt(share))
        source = sums
    return most


@compiled
def _of_residuals(fit: Fit) -> int:
    """A wave that neighbours do not show, at a quarter of the sampling rate, shows two points apart."""
    problem, m = fit.problem, fit.state.n_rows
    r, spare = fit.state.rows[problem.n + WORKING * problem.has_loss], fit.work.probe_rows[0]
    store(r, problem.padded, spread(0.0))
    zero = spread(0.0)
    seconds = fourths = largest = two = three = zero
    unit = spread(1 / math.sqrt(dot(r, r, problem.padded)))
    for i in range(0, problem.padded, LANES):
        value = multiply_add(load(r, i), unit, zero)
        square = multiply_add(value, value, zero)
        seconds, fourths = multiply_add(value, load(r, i), seconds), multiply_add(square, square, fourths)
        two, three = multiply_add(value, load(r, i + 2), two), multiply_add(value, load(r, i + 3), three)
        largest = greater(largest, square)
    norm, inflation = total(seconds), max(m * total(fourths) / 3, 1.0)  # uneven noise widens every test
    bias = problem.n / m  # that a fit leaves in each correlation
    lags = max(abs(fit.state.lag + bias), abs(total(two) / norm + bias), abs(total(three) / norm + bias)) - bias
    score = lags * math.sqrt(m / inflation)
    score = max(score, _in_blocks(r, problem.padded, norm * norm, inflation, spare))
    signs = _RESTLESS * (max(score, fit.state.lag * math.sqrt(m)) > _HINT) | _STRUCTURED * (score > _PROOF)
    store(spare, 0, largest)
    share = 0.0
    for i in range(LANES):
        share = max(share, spare[i])
    return signs | _SPIKY * (not problem.has_loss and share * (m - problem.n) > 25 * (1 - share))


@compiled
def _resolution(y: Vector, size: int, level: float) -> float:
    """No less than the step in which y was recorded."""
    least, rounding = math.inf, 1e-9 * abs(level)
    for i in range(size - 2):
        step, bend = abs(y[i + 1] - y[i]), abs(y[i + 2] - 2 * y[i + 1] + y[i])
        least = min(least, step if step > rounding else math.inf)
        least = min(least, bend if bend > rounding else math.inf)
    return least


@compiled
def _piles_up(fit: Fit, size: int, level: float, ties: int, is_floor: bool) -> bool:
    """Whether noise would hardly put so many points on the same extreme value."""
    problem, state = fit.problem, fit.state
    y, w = problem.data[OBSERVED], problem.data[WEIGHT]
    if not is_floor and 255 <= level < 2.0**32 and level == int(level) and int(level) & (int(level) + 1) == 0:
        return True  # a converter's last code
    r, is_kept = state.rows[problem.n + WORKING * problem.has_loss], is_resident(fit)
    scatter = math.sqrt((dot(r, r, problem.padded) if is_kept else state.cost) / state.n_rows)
    noise, beyond, above, n_above = 0.0, 0.0, math.inf, 0
    for i in range(size):
        if y[i] == level and w[i] > 0:
            weight = state.rows[problem.n + ROW_WEIGHT][i] if problem.has_loss and is_kept else 1.0
            noise = scatter / (w[i] * math.sqrt(weight))
            beyond = min(beyond, r[i] if is_kept else 0.0)
        elif y[i] <= above:
            above, n_above = y[i], 1 + n_above * (y[i] == above)
    # Counts rest on 0 with no harm. They tie at 1 as well, and the model stays above them.
    if is_floor and not (beyond < -1.5 * scatter or (n_above == 1 and above - level < 0.5 * noise and ties > 4)):
        return False
    chance = 2 * _resolution(y, size, level) / noise
    return chance < 0.8 and (ties - 1) * math.log(chance) - math.log(ties) < _BY_CHANCE


@compiled
def _tied_top(y: Vector, size: int, sign: float, spare: Vector) -> float:
    """The greatest of sign·y if it may be there twice, or else NaN. Each lane keeps its two greatest."""
    factor, zero = spread(sign), spread(0.0)
    firsts, seconds = multiply_add(load(y, size - LANES), factor, zero), spread(-math.inf)
    for i in range(0, size - LANES, LANES):
        value = multiply_add(load(y, i), factor, zero)
        firsts, seconds = greater(firsts, value), greater(seconds, lesser(firsts, value))
    store(spare, 0, firsts)
    store(spare, LANES, seconds)
    top = second = -math.inf
    for i in range(LANES):
        top, second = max(top, spare[i]), max(second, min(top, spare[i]), spare[LANES + i])
    return sign * top if second == top else math.nan


@compiled
def _is_clipped(fit: Fit, is_floor: bool) -> bool:
    size, y = fit.problem.m - fit.batch.n_tail, fit.problem.data[OBSERVED]
    level = _tied_top(y, size, -1.0 if is_floor else 1.0, fit.work.probe_rows[0]) if size >= LANES else math.nan
    if math.isnan(level):
        return False
    ties = 0
    for i in range(size):
        ties += y[i] == level
    return ties > 1 + is_floor and _piles_up(fit, size, level, ties, is_floor)


@compiled
def read_signs(fit: Fit) -> int:
    """`Sign` bits. Of residuals that are not kept, only the correlation of neighbours is known."""
    state = fit.state
    if not state.cost > 1e4 * state.noise:
        return 0
    signs = _CLIPPED * (_is_clipped(fit, False) or (not fit.problem.has_loss and _is_clipped(fit, True)))
    if is_resident(fit):
        return signs | _of_residuals(fit)
    score = abs(state.lag) * math.sqrt(state.n_rows)
    return signs | _RESTLESS * (score > _HINT) | _STRUCTURED * (score > 2 * _PROOF)
