"""Smooth steps between 0 and `amplitude`, as in lmfit's StepModel."""

import numpy as np

from fitd.formulas.interpret import evaluate
from fitd.formulas.parser import parse
from fitd.models.guessing.features import step
from fitd.models.guessing.view import OFFSET, Family, View, grid
from fitd.values.model import Model

_RISES = np.geomspace(0.01, 1, 5)  # in spans of x


def _step(name: str, kind: str, formula: str, rise: str) -> Model:
    """`rise` is the distance from 10 % to 90 % of the step, in units of sigma."""

    def guess_step(view: View) -> list[Family]:
        """An offset makes a fall the same as a negative rise; the first family then keeps the amplitude positive."""
        widths, families = view.span * _RISES / evaluate([parse(rise, "model").expr], {})[0], []
        for terms in dict.fromkeys(max(terms, OFFSET) for terms in view.backgrounds):
            place, sign = step(view, terms)
            coarse, sigma = grid(view.first + view.span * np.linspace(0.1, 0.9, 5), widths[:, -2:])
            center = np.hstack([np.repeat(place, len(_RISES), axis=1), coarse + 0 * place])
            families += [{"center": center, "sigma": each * np.hstack([widths, sigma])} for each in (sign, -sign)]
        return families

    description = (
        f"{kind} step from 0 to `amplitude`, or back if `sigma` is negative. `rise` is its width from 10 % to 90 %."
    )
    parameters, derived = ("amplitude", "center", "sigma"), {"rise": f"{rise}*abs(sigma)"}
    return Model(name, 1, "builtin", description, formula, ("x",), parameters, derived=derived, guess=guess_step)


_MODELS = (
    _step("erf_step", "An error-function", "amplitude*erfc((center - x)/sigma)/2", "1.8123876048736464"),  # 2·erf⁻¹ 0.8
    _step("arctan_step", "An arctangent", "amplitude*(0.5 + atan((x - center)/sigma)/pi)", "2*tan(0.4*pi)"),
    _step("logistic_step", "A logistic", "amplitude/(1 + exp((center - x)/sigma))", "log(81)"),
)
MODELS: dict[str, Model] = {model.name: model for model in _MODELS}
