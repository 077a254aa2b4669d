"""Complex responses of circuits, and of surfaces to light."""

import dataclasses
import math

import numpy as np

from fitd.models.guessing.features import boxes
from fitd.models.guessing.view import OFFSET, Family, View, grid, nonzero
from fitd.values.model import Model

_POSITIVE = (0.0, math.inf)
_EXTINCTIONS = np.geomspace(0.03, 30, 7)


def _guess_resonator(view: View) -> list[Family]:
    """Each part of the data has a peak or a swing at the resonance. Each sign of the phase is a family."""
    found = [boxes(dataclasses.replace(view, data=part), OFFSET) for part in (view.data.real, view.data.imag)]
    middles = np.hstack([middle for each in found for middle in (each.middle, each.other_middle)])
    widths = np.hstack([width for each in found for width in (each.width, each.other_width)])
    (center, _), (width, share) = grid(middles, [1, 1]), grid(widths, [0.3, 1.0])
    center = nonzero(center, width / 2)  # the formula divides by it
    return [{"center": center, "q": sign * center / (share * width)} for sign in (1, -1)]


def _guess_rc(view: View) -> list[Family]:
    cutoff, r1 = grid(view.scales(16, 0.3, 3), view.span_of(view.data.real) * [1, 5])
    return [{"R1": r1, "C1": 1 / (2 * np.pi * cutoff * r1)}]


def _guess_ellipsometry(view: View) -> list[Family]:
    """Each point gives the permittivity exactly, so some are tried, beside a grid."""
    sin2, cos = np.sin(np.radians(view.x)) ** 2, np.cos(np.radians(view.x))
    some = (np.linspace(0, 1, 8) * (view.sizes - 1)).astype(int)
    inverted = np.take_along_axis(
        np.sqrt(sin2 + (sin2 / cos * (1 - view.data) / (1 + view.data)) ** 2 + 0j), some, axis=1
    )
    pairs = (grid(np.geomspace(0.1, 10, 12), sign * _EXTINCTIONS) for sign in (1, -1))
    return [{"n": inverted.real, "k": inverted.imag}, *({"n": n, "k": k} for n, k in pairs)]


_SIN2 = "sin(pi/180*x)**2"
_ROOT = f"cos(pi/180*x)*sqrt((n + 1j*k)**2 - {_SIN2})"
_MODELS = (
    Model(
        "resonator",
        1,
        "builtin",
        "The complex transmission or reflection of a resonator at the frequency x, with the loaded quality factor `q` "
        "and a constant leakage. `q` is negative for data with the opposite sign of phase.",
        "(amplitude_real + 1j*amplitude_imag)/(1 + 2j*q*(x - center)/center) + leakage_real + 1j*leakage_imag",
        ("x",),
        ("center", "q", "amplitude_real", "amplitude_imag", "leakage_real", "leakage_imag"),
        derived={"fwhm": "abs(center/q)", "diameter": "hypot(amplitude_real, amplitude_imag)"},
        guess=_guess_resonator,
    ),
    Model(
        "rc_impedance",
        1,
        "builtin",
        "The complex impedance of `R0` in series with `R1` and `C1` in parallel, at the cyclic frequency x.",
        "R0 + R1/(1 + 2j*pi*x*R1*C1)",
        ("x",),
        ("R0", "R1", "C1"),
        bounds={"R1": _POSITIVE, "C1": _POSITIVE},
        derived={"time_constant": "R1*C1", "cutoff_frequency": "1/(2*pi*R1*C1)"},
        guess=_guess_rc,
    ),
    Model(
        "ellipsometry",
        1,
        "builtin",
        "The complex ratio tan Ψ·exp(iΔ) of light in air reflected at x degrees from the normal by a bare surface of "
        "index `n` + i`k`, after Tsegay and Mebrahtu. `k` changes sign with the convention for Δ.",
        f"({_SIN2} - {_ROOT})/({_SIN2} + {_ROOT})",  # their ratio, less a factor that is 0/0 at Brewster's angle
        ("x",),
        ("n", "k"),
        bounds={"n": _POSITIVE},
        derived={"permittivity_real": "n**2 - k**2", "permittivity_imag": "2*n*k"},
        guess=_guess_ellipsometry,
    ),
)
MODELS: dict[str, Model] = {model.name: model for model in _MODELS}
