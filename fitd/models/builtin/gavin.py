"""The examples of Gavin (2019), The Levenberg-Marquardt algorithm for nonlinear least squares curve-fitting."""

from fitd.models.definition import Model


def _example(name: str, formula: str, description: str, variables: tuple[str, ...] = ("t",), count: int = 4) -> Model:
    parameters = tuple(f"p{index + 1}" for index in range(count))
    return Model(name, 1, "builtin", description, formula, variables, parameters)


MODELS = (
    _example("gavin_1", "p1*exp(-t/p2) + p3*t*exp(-t/p4)", "Gavin's example 1: a decay and a pulse."),
    _example(
        "gavin_2",
        "p1*(t/100) + p2*(t/100)**2 + p3*(t/100)**3 + p4*(t/100)**4",
        "Gavin's example 2: a quartic through the origin, for t up to 100.",
    ),
    _example("gavin_3", "p1*exp(-t/p2) + p3*sin(t/p4)", "Gavin's example 3: a decay and a sine."),
    _example(
        "gavin_2d",
        "(p1*x**p2 + (1 - p1)*y**p2)**(1/p2)",
        "Gavin's function of two variables: a weighted power mean.",
        variables=("x", "y"),
        count=2,
    ),
)
