"""Sines. As in lmfit, `frequency` is angular and `shift` is the phase."""

import math

import numpy as np

from fitd.models.definition import Model
from fitd.models.guessing.periodogram import waves
from fitd.models.guessing.scan import MOST_FOLDS, Candidates, guess, span_of

_DAMPINGS = (0, 1.5, 4, 10, 25, 60, -2, -6)  # folds of e over the span
_BOUNDS = {"frequency": (0.0, math.inf)}
_DERIVED = {"period": "2*pi/frequency", "cyclic_frequency": "frequency/(2*pi)"}


@guess
def _guess_sine(x: np.ndarray, data: np.ndarray) -> Candidates:
    return [{"amplitude": w.amplitude, "frequency": w.frequency, "shift": w.shift} for w in waves(x, data, [0])]


@guess
def _guess_damped(x: np.ndarray, data: np.ndarray) -> Candidates:
    dampings = [rate for rate in _DAMPINGS if abs(rate * x[0]) <= MOST_FOLDS * span_of(x)]
    return [wave._asdict() for wave in waves(x, data, dampings)]


_MODELS = (
    Model(
        "sine",
        1,
        "builtin",
        "A sine. `frequency` is angular, in radians per unit of x, and `shift` is the phase at x = 0.",
        "amplitude*sin(frequency*x + shift)",
        ("x",),
        ("amplitude", "frequency", "shift"),
        bounds=_BOUNDS,
        derived=_DERIVED,
        guess=_guess_sine,
    ),
    Model(
        "damped_sine",
        1,
        "builtin",
        "A sine that decays at the rate `damping`, which may be zero or negative. `frequency` is angular.",
        "amplitude*exp(-damping*x)*sin(frequency*x + shift)",
        ("x",),
        ("amplitude", "frequency", "shift", "damping"),
        bounds=_BOUNDS,
        derived=_DERIVED | {"decay": "1/damping"},
        guess=_guess_damped,
    ),
)
MODELS: dict[str, Model] = {model.name: model for model in _MODELS}
