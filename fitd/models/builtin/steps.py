"""Smooth steps between 0 and `amplitude`, as in lmfit's StepModel."""

import numpy as np

from fitd.models.definition import Model
from fitd.models.formula import parse
from fitd.models.guessing.scan import BARE, OFFSET, SLOPE, Candidates, best_shape, condensed, guess, places, polynomials
from fitd.models.interpret import evaluate


def _step(name: str, kind: str, formula: str, rise: str) -> Model:
    """`rise` is the distance from 10 % to 90 % of the step, in units of sigma."""

    @guess
    def guess_step(x: np.ndarray, data: np.ndarray) -> Candidates:
        x, data = condensed(x, data)
        center, width = places(x)
        sigma = 2 * width / evaluate([parse(rise, "model").expr], {})[0]
        values = {"x": x, "amplitude": 1.0, "center": center[:, None], "sigma": sigma[:, None]}
        (rising,) = evaluate([parse(formula, "model").expr], values)

        def on_background(terms: int) -> dict[str, np.ndarray]:
            """An offset makes a fall the same as a negative rise; the amplitude is then kept positive."""
            i, size = best_shape(rising, data, polynomials(x, terms))
            return {"amplitude": abs(size), "center": center[i], "sigma": np.copysign(sigma[i], size)}

        i, size = best_shape(np.concatenate([rising, 1 - rising]), data, polynomials(x, BARE))
        bare = {"amplitude": size, "center": np.tile(center, 2)[i], "sigma": np.concatenate([sigma, -sigma])[i]}
        return [on_background(OFFSET), bare, on_background(SLOPE)]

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
