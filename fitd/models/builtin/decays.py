"""Exponential decays."""

import math

import numpy as np

from fitd.models.definition import Model
from fitd.models.guessing.scan import (
    BACKGROUNDS,
    BARE,
    OFFSET,
    Candidates,
    best_pair,
    best_shape,
    condensed,
    decay_times,
    grid,
    guess,
    polynomials,
    scales,
    span_of,
)

_POSITIVE = (0.0, math.inf)


@guess
def _guess_single(x: np.ndarray, data: np.ndarray) -> Candidates:
    x, data = condensed(x, data)
    decay = np.concatenate([decay_times(x, 48), -decay_times(-x[::-1], 48)])
    origin = np.where(decay > 0, x[0], x[-1])
    shapes = np.exp((origin[:, None] - x) / decay[:, None])
    found = (best_shape(shapes, data, polynomials(x, terms)) for terms in BACKGROUNDS)
    return [{"amplitude": size * np.exp(origin / decay)[i], "decay": decay[i]} for i, size in found]


@guess
def _guess_double(x: np.ndarray, data: np.ndarray) -> Candidates:
    x, data = condensed(x, data)
    decay = decay_times(x, 64)
    shapes, at_zero = np.exp((x[0] - x) / decay[:, None]), np.exp(x[0] / decay)
    ordered = decay[:, None] < decay
    # Noise can favour a term that fits only the first point, or two that cancel; so also try without those.
    apart = (2 * decay[:, None] < decay) & (decay[:, None] > 4 * decay[0]) & (decay < span_of(x))
    scans = [*((terms, ordered) for terms in BACKGROUNDS), (OFFSET, apart), (BARE, apart)]
    found = (best_pair(shapes, shapes, data, polynomials(x, terms), allowed) for terms, allowed in scans)
    return [
        {"amplitude1": fast * at_zero[i], "decay1": decay[i], "amplitude2": slow * at_zero[j], "decay2": decay[j]}
        for i, j, fast, slow in found
    ]


@guess
def _guess_stretched(x: np.ndarray, data: np.ndarray) -> Candidates:
    x, data = condensed(x, data)
    decay, beta = grid(scales(x, 40, 0.3, 3), np.geomspace(0.2, 4, 12))
    shapes = np.exp(-((abs(x) / decay[:, None]) ** beta[:, None]))
    found = (best_shape(shapes, data, polynomials(x, terms)) for terms in BACKGROUNDS)
    return [{"amplitude": size, "decay": decay[i], "beta": beta[i]} for i, size in found]


_MODELS = (
    Model(
        "exponential",
        1,
        "builtin",
        "An exponential decay with the time constant `decay`, which is negative for growth.",
        "amplitude*exp(-x/decay)",
        ("x",),
        ("amplitude", "decay"),
        derived={"half_life": "log(2)*decay", "rate": "1/decay"},
        guess=_guess_single,
    ),
    Model(
        "double_exponential",
        1,
        "builtin",
        "Two exponential decays. The guess puts the faster one first; `mean_decay` is weighted by amplitude.",
        "amplitude1*exp(-x/decay1) + amplitude2*exp(-x/decay2)",
        ("x",),
        ("amplitude1", "decay1", "amplitude2", "decay2"),
        bounds={"decay1": _POSITIVE, "decay2": _POSITIVE},
        derived={
            "half_life1": "log(2)*decay1",
            "half_life2": "log(2)*decay2",
            "mean_decay": "(amplitude1*decay1 + amplitude2*decay2)/(amplitude1 + amplitude2)",
        },
        guess=_guess_double,
    ),
    Model(
        "stretched_exponential",
        1,
        "builtin",
        "Kohlrausch's decay, for x ≥ 0: stretched if `beta` is below 1, compressed if above.",
        "amplitude*exp(-(x/decay)**beta)",
        ("x",),
        ("amplitude", "decay", "beta"),
        bounds={"decay": _POSITIVE, "beta": _POSITIVE},
        derived={"half_life": "decay*log(2)**(1/beta)", "mean_decay": "decay*gamma(1 + 1/beta)"},
        guess=_guess_stretched,
    ),
)
MODELS: dict[str, Model] = {model.name: model for model in _MODELS}
