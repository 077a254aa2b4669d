"""Small linear least-squares problems, as a `Factor` of n unknowns."""

from __future__ import annotations

import math

from fitd.native.jit import compiled, inlined, load, multiply_add, spread, store
from fitd.native.layout import LANES, Matrix, Vector
from fitd.native.vectors import copy, fill
from fitd.solver.structs import LEAST_PIVOT, UNDERFLOW, Factor


@compiled
def clear(factor: Factor, n: int) -> None:
    fill(factor.pivots, 0.0, n)
    for i in range(n):
        fill(factor.upper[i], 0.0, n + 1)


@compiled
def duplicate(source: Factor, target: Factor, n: int) -> None:
    copy(source.pivots, target.pivots, n)
    for i in range(n):
        copy(source.upper[i], target.upper[i], n + 1)


@compiled
def from_gram(gram: Matrix, factor: Factor, n: int) -> bool:
    """Cholesky's factorisation of [J r]ᵀ[J r]. False if it would lose too many digits."""
    upper, pivots = factor.upper, factor.pivots
    for i in range(n):
        row = upper[i]
        k = i - i % LANES  # entries left of the diagonal are computed too, and never read
        while k <= n:
            entries = load(gram[i], k)
            for j in range(i):
                entries = multiply_add(spread(-upper[j][i] * pivots[j]), load(upper[j], k), entries)
            store(row, k, entries)
            k += LANES
        pivot = row[i]
        if gram[i][i] < UNDERFLOW:
            pivots[i] = 0.0
            fill(row, 0.0, n + 1)
            continue
        if not pivot > LEAST_PIVOT * gram[i][i]:
            return False
        pivots[i] = pivot
        inverse = spread(1.0 / pivot)
        k = i - i % LANES
        while k <= n:
            store(row, k, multiply_add(load(row, k), inverse, spread(0.0)))
            k += LANES
    return True


@compiled
def include(factor: Factor, n: int, row: Vector, weight: float, first: int) -> None:
    """Add weight·(row·x + rowₙ)², whose entries before `first` are 0, by Gentleman's (1973) rotations."""
    for i in range(first, n):
        lead = row[i]
        pivot = factor.pivots[i] + weight * lead * lead
        if lead == 0 or pivot < UNDERFLOW:
            continue
        cosine, sine = factor.pivots[i] / pivot, weight * lead / pivot
        factor.pivots[i] = pivot
        upper = factor.upper[i]
        for k in range(i + 1, n + 1):
            entry = row[k]
            row[k] = entry - lead * upper[k]
            upper[k] = cosine * upper[k] + sine * entry
        weight *= cosine
        if weight == 0:
            return


@compiled
def hold(factor: Factor, n: int, j: int, value: float, row: Vector) -> None:
    """Put `value` in place of unknown j. `row` is scratch."""
    upper = factor.upper
    for i in range(j):
        upper[i][n] += upper[i][j] * value
        upper[i][j] = 0.0
    weight = factor.pivots[j]
    copy(upper[j], row, n + 1)
    row[n] += value
    factor.pivots[j] = 0.0
    fill(upper[j], 0.0, n + 1)
    if weight > 0:
        include(factor, n, row, weight, j + 1)


@inlined
def minimise(factor: Factor, n: int, x: Vector) -> None:
    for i in range(n - 1, -1, -1):
        row = factor.upper[i]
        value = -row[n]
        for k in range(n - 1, i, -1):
            value -= row[k] * x[k]
        x[i] = value


@compiled
def solve(factor: Factor, n: int, x: Vector) -> None:
    """Replace x by (JᵀJ)⁻¹·x."""
    for i in range(n):
        row = factor.upper[i]
        for k in range(i + 1, n):
            x[k] -= row[k] * x[i]
    for i in range(n - 1, -1, -1):
        row = factor.upper[i]
        value = x[i] / factor.pivots[i] if factor.pivots[i] > 0 else 0.0
        for k in range(i + 1, n):
            value -= row[k] * x[k]
        x[i] = value


@inlined
def greatest_fall(factor: Factor, n: int) -> float:
    """How far the sum of squares falls between 0 and the minimum."""
    fall = 0.0
    for i in range(n):
        fall += factor.pivots[i] * factor.upper[i][n] * factor.upper[i][n]
    return fall


@compiled
def fall_at(factor: Factor, n: int, x: Vector) -> float:
    """How far it falls between 0 and x; Gavin, the denominator of eq. 14."""
    fall = 0.0
    for i in range(n):
        row = factor.upper[i]
        moved = x[i]
        for k in range(i + 1, n):
            moved += row[k] * x[k]
        fall -= factor.pivots[i] * moved * (2 * row[n] + moved)
    return fall


@compiled
def product(factor: Factor, n: int, a: Vector, b: Vector) -> float:
    """aᵀ·JᵀJ·b"""
    result = 0.0
    for i in range(n):
        row, left, right = factor.upper[i], a[i], b[i]
        for k in range(i + 1, n):
            left += row[k] * a[k]
            right += row[k] * b[k]
        result += factor.pivots[i] * left * right
    return result


@compiled
def weakest_combination(factor: Factor, j: int, x: Vector) -> None:
    """The combination of column j with those before it that is shortest; its squared length is pivot j."""
    x[j] = 1.0
    for i in range(j - 1, -1, -1):
        row = factor.upper[i]
        value = 0.0
        for k in range(i + 1, j + 1):
            value -= row[k] * x[k]
        x[i] = value


@compiled
def independence(factor: Factor, j: int, curvature: Vector, x: Vector) -> float:
    """An estimate of the least singular value of columns 0 to j, at unit length. Leaves their combination in x."""
    weakest_combination(factor, j, x)
    length = 0.0
    for i in range(j + 1):
        length += x[i] * curvature[i] * x[i]
    return math.sqrt(factor.pivots[j] / length)


@compiled
def root_of(factor: Factor, n: int, scale: float, root: Vector, x: Vector) -> None:
    """L, row by row, with L·Lᵀ = scale·(JᵀJ)⁻¹. Errors propagated through it keep digits that the covariance loses."""
    for j in range(n):
        weakest_combination(factor, j, x)
        error = math.sqrt(scale / factor.pivots[j]) if factor.pivots[j] > 0 else 0.0
        for i in range(n):
            root[i * n + j] = x[i] * error if i <= j and error != 0 else 0.0


@compiled
def invert(factor: Factor, n: int, scale: float, inverse: Matrix, x: Vector) -> None:
    """scale·(JᵀJ)⁻¹, with zeros for the unknowns that are held; Gavin, eq. 21."""
    for i in range(n):
        fill(inverse[i], 0.0, n)
    fill(x, 0.0, n)
    for j in range(n):
        if factor.pivots[j] > 0:
            weakest_combination(factor, j, x)
            variance = scale / factor.pivots[j]
            for i in range(j + 1):
                row, share = inverse[i], x[i] * variance
                for k in range(i, j + 1):
                    row[k] += share * x[k]
    for i in range(n):
        for k in range(i):
            inverse[i][k] = inverse[k][i]
