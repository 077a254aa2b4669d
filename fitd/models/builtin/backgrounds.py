"""Backgrounds, with lmfit's parameters."""

import numpy as np

from fitd.models.guessing.view import Family, View, by_linear_solve
from fitd.values.model import Model

_EXPONENTS = np.sinh(np.linspace(-3, 3, 16))[None]  # up to ±10, finest near 0


def _guess_power_law(view: View) -> list[Family]:
    return [{"exponent": _EXPONENTS}]


def _polynomial(name: str, description: str, powers: dict[str, int]) -> Model:
    formula = " + ".join(own + {0: "", 1: "*x"}.get(power, f"*x**{power}") for own, power in powers.items())
    return Model(name, 1, "builtin", description, formula, ("x",), tuple(powers), guess=by_linear_solve)


_MODELS = (
    Model(
        "constant", 1, "builtin", "A constant, beside a model of any variables.", "c", (), ("c",), guess=by_linear_solve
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
