"""Exponential decays."""

import math

import numpy as np

from fitd.models.guessing.view import Family, View, grid, series
from fitd.values.model import Model

_POSITIVE = (0.0, math.inf)


def _guess_single(view: View) -> list[Family]:
    return [{"decay": view.decay_times(10)}, {"decay": -view.decay_times(8, backwards=True)}]


def _guess_double(view: View) -> list[Family]:
    """Noise can favour a term that fits only the first point, or one that never ends; so those are kept apart."""
    ends = view.decay_times(2)
    shortest, longest = ends[:, :1], ends[:, 1:]
    inner = series(np.sqrt(shortest * longest / 5).clip(None, np.maximum(4 * shortest, longest / 1000)), longest / 5, 7)
    fast, slow = np.triu_indices(7, 1)
    return [
        {"decay1": inner[:, fast], "decay2": inner[:, slow]},
        {"decay1": shortest, "decay2": inner[:, 1:]},
        {"decay1": inner[:, :-1], "decay2": longest},
    ]


def _guess_stretched(view: View) -> list[Family]:
    decay, beta = grid(view.scales(12, 1, 2), [0.4, 1.0, 2.5])
    return [{"decay": decay, "beta": beta}]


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
