"""Responses that saturate with a concentration or a dose."""

import math

import numpy as np

from fitd.models.definition import Model
from fitd.models.guessing.scan import (
    BACKGROUNDS,
    OFFSET,
    Candidates,
    best_shape,
    condensed,
    grid,
    guess,
    polynomials,
    scales,
)


@guess
def _guess_michaelis_menten(x: np.ndarray, data: np.ndarray) -> Candidates:
    x, data = condensed(x, data)
    km = scales(x, 48, 0.1, 30)
    shapes = x / (km[:, None] + x)
    found = (best_shape(shapes, data, polynomials(x, terms)) for terms in BACKGROUNDS)
    return [{"vmax": size, "km": km[i]} for i, size in found]


@guess
def _guess_dose_response(x: np.ndarray, data: np.ndarray) -> Candidates:
    x, data = condensed(x, data)

    def among(hills: np.ndarray) -> dict[str, np.ndarray]:
        ec50, hill = grid(scales(x, 64, 0.5, 2), hills)
        shapes = 1 / (1 + (ec50[:, None] / abs(x)) ** hill[:, None])
        i, size = best_shape(shapes, data, polynomials(x, OFFSET))
        bottom = data.mean(axis=1) - size * shapes.mean(axis=1)[i] + np.minimum(size, 0)
        return {"bottom": bottom, "top": bottom + abs(size), "ec50": ec50[i], "hill": np.copysign(hill[i], size)}

    # A steep curve between two doses has little slope to descend by, so a gentle one is tried too.
    return [among(np.geomspace(0.25, 16, 13)), among(np.ones(1))]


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
