"""The examples of Gavin (2019), The Levenberg-Marquardt algorithm for nonlinear least squares curve-fitting."""

import numpy as np

from fitd.models.definition import Model
from fitd.models.guessing.scan import (
    BARE,
    OFFSET,
    Candidates,
    Guess,
    best_pair,
    condensed,
    decay_times,
    dots,
    grid,
    guess,
    nearest,
    polynomials,
)


@guess
def _guess_1(t: np.ndarray, data: np.ndarray) -> Candidates:
    t, data = condensed(t, data)
    times = decay_times(t, 80)
    decays, ratio = np.exp(-t / times[:, None]), times[:, None] / times
    # There is a minimum with the decay faster than the pulse, one with it slower, and often one between.
    regions = ratio < 0.6, ratio > 1.6, (ratio >= 0.6) & (ratio <= 1.6)
    found = (
        best_pair(decays, t * decays, data, polynomials(t, terms), region)
        for region in regions
        for terms in (BARE, OFFSET)
    )
    return [{"p1": p1, "p2": times[i], "p3": p3, "p4": times[j]} for i, j, p1, p3 in found]


@guess
def _guess_2(t: np.ndarray, data: np.ndarray) -> Candidates:
    reach, powers = abs(t).max() or 1.0, np.arange(1, 5)
    p = dots(data, np.linalg.pinv((t[:, None] / reach) ** powers)) * (100 / reach) ** powers
    return [{f"p{power}": p[:, power - 1] for power in powers}]


@guess
def _guess_3(t: np.ndarray, data: np.ndarray) -> Candidates:
    t, data = condensed(t, data)
    times = decay_times(t, 32)
    p4 = (abs(t).max() or 1.0) / (np.pi / 4 * np.arange(1, 4 * len(t) + 1))
    decays, sines = np.exp(-t / times[:, None]), np.sin(t / p4[:, None])
    found = (best_pair(decays, sines, data, polynomials(t, terms)) for terms in (BARE, OFFSET))
    return [{"p1": p1, "p2": times[i], "p3": p3, "p4": p4[j]} for i, j, p1, p3 in found]


@guess
def _guess_2d(x: np.ndarray, y: np.ndarray, data: np.ndarray) -> Candidates:
    some = slice(None, None, 1 + len(x) // 1000)
    x, y, data = x[some], y[some], np.ascontiguousarray(data[:, some])
    powers = np.geomspace(0.25, 8, 8)
    p1, p2 = grid(np.linspace(0.05, 0.95, 10), np.concatenate([powers, -powers]))
    weight, power = p1[:, None], p2[:, None]
    means = (weight * x**power + (1 - weight) * y**power) ** (1 / power)
    found = (nearest(means, data, polynomials(x, terms)) for terms in (BARE, OFFSET))
    return [{"p1": p1[i], "p2": p2[i]} for i in found]


def _example(
    name: str, formula: str, description: str, guess: Guess, variables: tuple[str, ...] = ("t",), count: int = 4
) -> Model:
    parameters = tuple(f"p{index + 1}" for index in range(count))
    return Model(name, 1, "builtin", description, formula, variables, parameters, guess=guess)


_MODELS = (
    _example("gavin_1", "p1*exp(-t/p2) + p3*t*exp(-t/p4)", "Gavin's example 1: a decay and a pulse.", _guess_1),
    _example(
        "gavin_2",
        "p1*(t/100) + p2*(t/100)**2 + p3*(t/100)**3 + p4*(t/100)**4",
        "Gavin's example 2: a quartic through the origin, for t up to 100.",
        _guess_2,
    ),
    _example("gavin_3", "p1*exp(-t/p2) + p3*sin(t/p4)", "Gavin's example 3: a decay and a sine.", _guess_3),
    _example(
        "gavin_2d",
        "(p1*x**p2 + (1 - p1)*y**p2)**(1/p2)",
        "Gavin's function of two variables: a weighted power mean.",
        _guess_2d,
        variables=("x", "y"),
        count=2,
    ),
)
MODELS: dict[str, Model] = {model.name: model for model in _MODELS}
