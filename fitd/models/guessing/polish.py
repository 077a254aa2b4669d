"""A few rough steps of variable projection on many starts at once, so that candidates can be compared.

The solver cannot do this: a guess passes through many partial models, and each would have to be compiled.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence

import numpy as np

from fitd.models.complex_parts import split
from fitd.models.derivatives import gradient
from fitd.models.expression import Expr, substitute
from fitd.models.interpret import evaluate

Starts = dict[str, np.ndarray]  # each of shape (fits, candidates)

_STEPS = 10
_SETTLED = 1e-3  # the relative change in the cost at which a start rests
_RIDGE = 1e-10  # keeps dependent columns solvable


@functools.lru_cache(maxsize=256)
def _terms(expr: Expr, names: tuple[str, ...], zeroed: bool, is_complex: bool) -> list[Expr]:
    """The derivatives and then the value; of the real part, and then of the imaginary."""
    terms = [term for part in split(expr)[: 1 + is_complex] for term in (*gradient(part, names), part)]
    return [substitute(term, dict.fromkeys(names, 0.0)) for term in terms] if zeroed else terms


def _solve(rows: np.ndarray, damping: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The multiples of the other rows that best give the last, and the sum of squares left; inf if not finite."""
    n = rows.shape[-2] - 1
    norms = np.sqrt(np.sum(rows**2, axis=-1))
    is_finite = np.isfinite(norms).all(axis=-1)
    norms = np.where(is_finite[..., None] & (norms > 0), norms, 1)
    scaled = np.where(is_finite[..., None, None], rows / norms[..., None], 0)
    ridge = np.broadcast_to(np.eye(n + 1) * damping[..., None], (*rows.shape[:-1], n + 1)).copy()
    ridge[..., n, n] = 0
    r = np.asarray(np.linalg.qr(np.concatenate([scaled, ridge], axis=-1).swapaxes(-1, -2), mode="r"))
    solution = np.linalg.solve(r[..., :n, :n], r[..., :n, n:])[..., 0] * norms[..., n:] / norms[..., :n]
    return solution, np.where(is_finite, (r[..., n, n] * norms[..., n]) ** 2, np.inf)


def polish(
    expr: Expr,
    inputs: Mapping[str, np.ndarray],
    data: np.ndarray,
    starts: Starts,
    linear: Sequence[str],
    moved: Sequence[str],
    bounds: Mapping[str, tuple[float, float]],
) -> tuple[Starts, np.ndarray]:
    """Better starts, and the sum of squares of each. `data` is (fits, points); no fit depends on another."""
    is_complex = data.dtype.kind == "c"
    observed = (np.concatenate([data.real, data.imag], axis=1) if is_complex else data)[:, None]

    def system(values: Starts, names: tuple[str, ...], zeroed: bool) -> np.ndarray:
        named = {name: each[..., None] for name, each in values.items()}
        terms = evaluate(_terms(expr, names, zeroed, is_complex), {**inputs, **named, "": data.real[:, None]})
        rows = np.stack(terms, axis=-2)
        if is_complex:
            rows = np.concatenate(np.split(rows, 2, axis=-2), axis=-1)
        rows[..., -1, :] = observed - rows[..., -1, :]
        return rows

    def projected(values: Starts) -> tuple[Starts, np.ndarray]:
        rows = system(values, tuple(linear), True)
        solution, cost = _solve(rows, np.full(len(linear) + 1, _RIDGE))
        if any(np.isfinite(bounds[name]).any() for name in linear):
            solution = np.clip(solution, *np.transpose([bounds[name] for name in linear]))
            left = rows[..., -1, :] - np.sum(solution[..., None] * rows[..., :-1, :], axis=-2)
            cost = np.where(cost < np.inf, np.sum(left**2, axis=-1), np.inf)
        return values | {name: solution[..., index] for index, name in enumerate(linear)}, cost

    starts, cost = projected(starts)
    damping, moving = np.full(cost.shape, 0.03), np.isfinite(cost)
    is_damped = np.arange(len(moved) + len(linear) + 1) < len(moved)
    for _ in range(_STEPS if moved else 0):
        step, _ = _solve(system(starts, (*moved, *linear), False), np.where(is_damped, damping[..., None], _RIDGE))
        trial = dict(starts)
        for index, name in enumerate(moved):  # most of the way to a bound at most, since a width of 0 is no model
            low, high = (0.8 * (end - starts[name]) for end in bounds[name])
            trial[name] = starts[name] + np.clip(step[..., index], low, high)
        trial, trial_cost = projected(trial)
        better = moving & (trial_cost < cost)
        moving &= ~(abs(trial_cost - cost) <= _SETTLED * cost)
        starts = {name: np.where(better, trial[name], each) for name, each in starts.items()}
        cost, damping = np.where(better, trial_cost, cost), damping * np.where(better, 0.4, 5)
        if not moving.any():
            break
    return starts, cost
