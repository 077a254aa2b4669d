"""Gaussian spots in two variables. As in lmfit, `amplitude` is the volume."""

import math
from typing import NamedTuple

import numpy as np

from fitd.models.definition import Model
from fitd.models.guessing.scan import Candidates, dots, guess, span_of

_POSITIVE = (0.0, math.inf)
_FWHM = "2*sqrt(2*log(2))"
_LEVELS = (0.3, 0.6)  # the shares of a spot's height above which its moments are taken


class _Spot(NamedTuple):
    height: np.ndarray
    x: np.ndarray
    y: np.ndarray
    xx: np.ndarray  # variances and covariance
    yy: np.ndarray
    xy: np.ndarray


def _spot(x: np.ndarray, y: np.ndarray, data: np.ndarray, level: float) -> _Spot:
    """The moments of the cap of the highest peak or the deepest dip, measured from the points at the border."""
    middle_x, middle_y = (x.min() + x.max()) / 2, (y.min() + y.max()) / 2
    x, y = x - middle_x, y - middle_y
    outward = np.maximum(abs(x) / span_of(x), abs(y) / span_of(y))
    border = outward >= 0.85 * outward.max()
    cap = data - dots(data, border[None] / border.sum())
    rows, extreme = np.arange(len(data)), np.argmax(abs(cap), axis=1)
    height = cap[rows, extreme]
    cap *= 1 / height[:, None]
    cap -= level
    np.maximum(cap, 0, out=cap)

    # Noise and other spots are cut off at three times the radius of a disc with the cap's area.
    cell = max(span_of(x) * span_of(y) / len(x), (max(span_of(x), span_of(y)) / len(x)) ** 2)
    reach = 9 / np.pi * cell * (np.count_nonzero(cap, axis=1) + 1)
    cap *= (x - x[extreme, None]) ** 2 + (y - y[extreme, None]) ** 2 <= reach[:, None]

    total, *sums = dots(cap, np.array([np.ones(len(x)), x, y, x * x, y * y, x * y])).T
    mx, my, xx, yy, xy = (np.where(total > 0, each / total, 0) for each in sums)
    # The variance of a Gaussian's cap over that of the whole; a cap of one point still has its cell's.
    depth = -math.log(level)
    share = 1 - level * depth**2 / 2 / (1 - level - level * depth)
    xx, yy = (np.maximum(variance, 0) / share + cell / 12 for variance in (xx - mx**2, yy - my**2))
    return _Spot(height, mx + middle_x, my + middle_y, xx, yy, (xy - mx * my) / share)


@guess
def _guess_round(x: np.ndarray, y: np.ndarray, data: np.ndarray) -> Candidates:
    spot = _spot(x, y, data, _LEVELS[0])
    variance = (spot.xx + spot.yy) / 2
    volume = 2 * np.pi * spot.height * variance
    return [{"amplitude": volume, "centerx": spot.x, "centery": spot.y, "sigma": np.sqrt(variance)}]


def _ellipse(height: np.ndarray, x: np.ndarray, y: np.ndarray, xx: np.ndarray, yy: np.ndarray) -> dict[str, np.ndarray]:
    sigmax, sigmay = np.sqrt(xx), np.sqrt(yy)
    volume = 2 * np.pi * height * sigmax * sigmay
    return {"amplitude": volume, "centerx": x, "centery": y, "sigmax": sigmax, "sigmay": sigmay}


@guess
def _guess_elliptic(x: np.ndarray, y: np.ndarray, data: np.ndarray) -> Candidates:
    wide, tall = span_of(x), span_of(y)  # the two may have different units
    spots = (_spot(x / wide, y / tall, data, level) for level in _LEVELS)
    return [_ellipse(s.height, s.x * wide, s.y * tall, s.xx * wide**2, s.yy * tall**2) for s in spots]


@guess
def _guess_rotated(x: np.ndarray, y: np.ndarray, data: np.ndarray) -> Candidates:
    candidates = []
    for level in _LEVELS:
        s = _spot(x, y, data, level)
        angle = (np.arctan2(2 * s.xy, s.xx - s.yy) / 2 + np.pi / 4) % (np.pi / 2) - np.pi / 4
        excess = (s.xx - s.yy) / 2 * np.cos(2 * angle) + s.xy * np.sin(2 * angle)
        mean = (s.xx + s.yy) / 2
        candidates.append(_ellipse(s.height, s.x, s.y, mean + excess, mean - excess) | {"angle": angle})
    return candidates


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
