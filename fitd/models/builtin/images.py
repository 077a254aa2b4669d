"""Gaussian spots in two variables. As in lmfit, `amplitude` is the volume."""

import math

import numpy as np

from fitd.models.guessing.features import spot
from fitd.models.guessing.view import Family, View
from fitd.values.model import Model

_POSITIVE = (0.0, math.inf)
_FWHM = "2*sqrt(2*log(2))"
_LEVELS = (0.3, 0.6)  # the shares of a spot's height above which its moments are taken


def _guess_round(view: View) -> list[Family]:
    found = spot(view, _LEVELS[0])
    return [{"centerx": found.x, "centery": found.y, "sigma": np.sqrt((found.xx + found.yy) / 2)}]


def _guess_elliptic(view: View) -> list[Family]:
    spots = (spot(view, level, own_units=True) for level in _LEVELS)
    return [{"centerx": s.x, "centery": s.y, "sigmax": np.sqrt(s.xx), "sigmay": np.sqrt(s.yy)} for s in spots]


def _guess_rotated(view: View) -> list[Family]:
    families = []
    for level in _LEVELS:
        s = spot(view, level)
        angle = (np.arctan2(2 * s.xy, s.xx - s.yy) / 2 + np.pi / 4) % (np.pi / 2) - np.pi / 4
        excess = (s.xx - s.yy) / 2 * np.cos(2 * angle) + s.xy * np.sin(2 * angle)
        sigmax, sigmay = (np.sqrt((s.xx + s.yy) / 2 + sign * excess) for sign in (1, -1))
        families.append({"centerx": s.x, "centery": s.y, "sigmax": sigmax, "sigmay": sigmay, "angle": angle})
    return families


_ELLIPSE = ("amplitude", "centerx", "centery", "sigmax", "sigmay")
_ELLIPSE_BOUNDS = {"sigmax": _POSITIVE, "sigmay": _POSITIVE}
_ELLIPSE_DERIVED = {"fwhmx": f"{_FWHM}*sigmax", "fwhmy": f"{_FWHM}*sigmay", "height": "amplitude/(2*pi*sigmax*sigmay)"}
_MODELS = (
    Model(
        "gaussian_2d",
        1,
        "builtin",
        "A round Gaussian spot with the volume `amplitude`.",
        "amplitude/(2*pi*sigma**2)*exp(-((x - centerx)**2 + (y - centery)**2)/(2*sigma**2))",
        ("x", "y"),
        ("amplitude", "centerx", "centery", "sigma"),
        bounds={"sigma": _POSITIVE},
        derived={"fwhm": f"{_FWHM}*sigma", "height": "amplitude/(2*pi*sigma**2)"},
        guess=_guess_round,
    ),
    Model(
        "gaussian_2d_elliptic",
        1,
        "builtin",
        "A Gaussian spot with the volume `amplitude` and its axes along x and y.",
        "amplitude/(2*pi*sigmax*sigmay)*exp(-(((x - centerx)/sigmax)**2 + ((y - centery)/sigmay)**2)/2)",
        ("x", "y"),
        _ELLIPSE,
        bounds=_ELLIPSE_BOUNDS,
        derived=_ELLIPSE_DERIVED,
        guess=_guess_elliptic,
    ),
    Model(
        "gaussian_2d_rotated",
        1,
        "builtin",
        "An elliptic Gaussian spot whose `sigmax` axis is turned from x towards y by `angle`, in radians. "
        "The guess keeps `angle` within ±π/4.",
        "amplitude/(2*pi*sigmax*sigmay)*exp(-("
        "(((x - centerx)*cos(angle) + (y - centery)*sin(angle))/sigmax)**2"
        " + (((y - centery)*cos(angle) - (x - centerx)*sin(angle))/sigmay)**2)/2)",
        ("x", "y"),
        (*_ELLIPSE, "angle"),
        bounds=_ELLIPSE_BOUNDS,
        derived=_ELLIPSE_DERIVED,
        guess=_guess_rotated,
    ),
)
MODELS: dict[str, Model] = {model.name: model for model in _MODELS}
