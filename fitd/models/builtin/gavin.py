"""The examples of Gavin (2019), The Levenberg-Marquardt algorithm for nonlinear least squares curve-fitting."""

import numpy as np

from fitd.models.guessing.features import waves
from fitd.models.guessing.view import SLOPE, Family, Guess, View, by_linear_solve, grid, nonzero, series
from fitd.values.model import Model


def _guess_1(view: View) -> list[Family]:
    """There are minima with the decay faster than the pulse, slower, and between, so each ratio is a family."""
    times = view.decay_times(32)
    return [{"p2": times * ratio, "p4": times} for ratio in np.geomspace(0.01, 60, 15)]


def _guess_3(view: View) -> list[Family]:
    """The sine has no phase, so its frequency is tried finely: all low ones, and around the strongest waves."""
    quarter = np.pi / 4 / nonzero(view.greatest(abs(view.x)))
    strongest, offset = grid(waves(view, SLOPE).frequency, quarter * np.arange(-2, 3))
    low = quarter * np.arange(1, 129)
    times = series(np.maximum(view.decay_times(2)[:, :1], view.span / 100), 2 * view.span, 9)
    pairs = (grid(times, each) for each in (low[:, :8], low[:, 8:], np.maximum(strongest + offset, quarter)))
    return [{"p2": time, "p4": 1 / frequency} for time, frequency in pairs]


def _guess_2d(view: View) -> list[Family]:
    pairs = (grid(np.linspace(0.1, 0.9, 5), sign * np.geomspace(0.3, 8, 4)) for sign in (1, -1))
    return [{"p1": p1, "p2": p2} for p1, p2 in pairs]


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
        by_linear_solve,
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
