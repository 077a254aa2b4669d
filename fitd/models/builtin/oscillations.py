"""Sines. As in lmfit, `frequency` is angular and `shift` is the phase."""

import math

from fitd.models.guessing.features import waves
from fitd.models.guessing.view import Family, View
from fitd.values.model import Model

_DAMPINGS = (0, 1.5, 4, 10, 25, 60, -2, -6)  # folds of e over the span
_BOUNDS = {"frequency": (0.0, math.inf)}
_DERIVED = {"period": "2*pi/frequency", "cyclic_frequency": "frequency/(2*pi)"}


def _guess_sine(view: View, dampings: tuple[float, ...] = (0,)) -> list[Family]:
    """The strongest wave and the runner-up."""
    found = [waves(view, terms, dampings) for terms in view.backgrounds]
    names = "frequency", "shift", "damping"
    return [{name: getattr(each, name)[:, [rank]] for name in names} for each in found for rank in (0, 1)]


def _guess_damped(view: View) -> list[Family]:
    return _guess_sine(view, _DAMPINGS)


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
