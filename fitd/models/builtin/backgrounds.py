"""Backgrounds, with lmfit's parameters."""

import numpy as np

from fitd.models.definition import Model
from fitd.models.guessing.scan import BACKGROUNDS, Candidates, best_shape, dots, guess, polynomials

_EXPONENTS = np.sinh(np.linspace(-3, 3, 60))  # up to ±10, finest near 0


@guess
def _guess_constant(data: np.ndarray) -> Candidates:
    return [{"c": data.real.mean(axis=1)}]


@guess
def _guess_power_law(x: np.ndarray, data: np.ndarray) -> Candidates:
    unit = abs(x).max() or 1.0
    shapes = abs(x / unit) ** _EXPONENTS[:, None]
    found = (best_shape(shapes, data.real, polynomials(x, terms)) for terms in BACKGROUNDS)
    return [{"amplitude": size / unit ** _EXPONENTS[i], "exponent": _EXPONENTS[i]} for i, size in found]


def _polynomial(name: str, description: str, powers: dict[str, int]) -> Model:
    @guess
    def least_squares(x: np.ndarray, data: np.ndarray) -> Candidates:
        unit = abs(x).max() or 1.0
        solution = dots(data.real, np.linalg.pinv((x[:, None] / unit) ** np.array([*powers.values()])))
        return [{own: solution[:, index] / unit**power for index, (own, power) in enumerate(powers.items())}]

    formula = " + ".join(own + {0: "", 1: "*x"}.get(power, f"*x**{power}") for own, power in powers.items())
    return Model(name, 1, "builtin", description, formula, ("x",), tuple(powers), guess=least_squares)


_MODELS = (
    Model(
        "constant", 1, "builtin", "A constant, beside a model of any variables.", "c", (), ("c",), guess=_guess_constant
    ),
    _polynomial("linear", "A straight line.", {"slope": 1, "intercept": 0}),
    _polynomial("quadratic", "A parabola.", {"a": 2, "b": 1, "c": 0}),
    *(
        _polynomial(
            f"polynomial_{degree}", f"A polynomial of degree {degree}.", {f"c{k}": k for k in range(degree + 1)}
        )
        for degree in range(3, 8)
    ),
    Model(
        "power_law",
        1,
        "builtin",
        "A power of x, for x ≥ 0.",
        "amplitude*x**exponent",
        ("x",),
        ("amplitude", "exponent"),
        guess=_guess_power_law,
    ),
)
MODELS: dict[str, Model] = {model.name: model for model in _MODELS}
