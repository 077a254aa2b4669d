"""Responses that saturate with a concentration or a dose."""

import math

from fitd.models.guessing.features import step
from fitd.models.guessing.view import OFFSET, Family, View, grid
from fitd.values.model import Model


def _guess_michaelis_menten(view: View) -> list[Family]:
    return [{"km": view.scales(10, 0.3, 10)}]


def _guess_dose_response(view: View) -> list[Family]:
    """A steep curve between two doses has little slope to descend by, so the gentle ones are kept apart."""
    doses, (_, sign) = view.scales(20, 1, 1), step(view, OFFSET)
    pairs = (grid(doses, hills) for hills in ([0.4, 1.0], [3.0]))
    return [{"ec50": ec50, "hill": sign * hill} for ec50, hill in pairs]


_MODELS = (
    Model(
        "michaelis_menten",
        1,
        "builtin",
        "The rate of an enzyme's reaction at the substrate concentration x; it is half of `vmax` at `km`.",
        "vmax*x/(km + x)",
        ("x",),
        ("vmax", "km"),
        bounds={"km": (0.0, math.inf)},
        derived={"efficiency": "vmax/km"},
        guess=_guess_michaelis_menten,
    ),
    Model(
        "dose_response",
        1,
        "builtin",
        "The four-parameter logistic curve of a dose x ≥ 0, not of its logarithm. It falls if `hill` is negative.",
        "top + (bottom - top)/(1 + (x/ec50)**hill)",
        ("x",),
        ("bottom", "top", "ec50", "hill"),
        bounds={"ec50": (0.0, math.inf)},
        derived={"log_ec50": "log10(ec50)", "span": "top - bottom"},
        guess=_guess_dose_response,
    ),
)
MODELS: dict[str, Model] = {model.name: model for model in _MODELS}
