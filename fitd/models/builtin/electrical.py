"""Complex responses of circuits, and of surfaces to light."""

import math

import numpy as np

from fitd.models.definition import Model
from fitd.models.guessing.scan import (
    BARE,
    OFFSET,
    SLOPE,
    Candidates,
    best_shape,
    condensed,
    grid,
    guess,
    nearest,
    places,
    polynomials,
    scales,
)

_POSITIVE = (0.0, math.inf)


@guess
def _guess_resonator(x: np.ndarray, data: np.ndarray) -> Candidates:
    x, data = condensed(x, data)
    center, width = places(x)
    center, width = np.tile(center, 2), np.concatenate([width, -width])
    center = np.where(center == 0, abs(width) / 2, center)  # the formula divides by it
    shapes = 1 / (1 + 1j * (x - center[:, None]) / width[:, None])
    candidates = []
    for terms in OFFSET, SLOPE:
        i, size = best_shape(shapes, data, polynomials(x, terms))
        mean = shapes.mean(axis=1)[i]
        candidates.append(
            {
                "center": center[i],
                "q": center[i] / (2 * width[i]),
                "amplitude_real": size.real,
                "amplitude_imag": size.imag,
                "leakage_real": data.real.mean(axis=1) - (size.real * mean.real - size.imag * mean.imag),
                "leakage_imag": data.imag.mean(axis=1) - (size.real * mean.imag + size.imag * mean.real),
            }
        )
    return candidates


@guess
def _guess_rc(x: np.ndarray, data: np.ndarray) -> Candidates:
    x, data = condensed(x, data)
    cutoff = scales(x, 96, 0.1, 10)
    arcs = 1 / (1 + 1j * x / cutoff[:, None])
    # Both resistances are real, so the real and imaginary parts are scanned as one real curve.
    series = np.repeat([[len(x) ** -0.5, 0]], len(x), axis=1)
    i, size = best_shape(np.hstack([arcs.real, arcs.imag]), np.hstack([data.real, data.imag]), series)
    r1 = np.where(size == 0, 1, abs(size))
    r0 = data.real.mean(axis=1) - size * arcs.real.mean(axis=1)[i]
    return [{"R0": r0, "R1": r1, "C1": 1 / (2 * np.pi * cutoff[i] * r1)}]


@guess
def _guess_ellipsometry(x: np.ndarray, data: np.ndarray) -> Candidates:
    x, data = condensed(x, data)
    sin2, cos = np.sin(np.radians(x)) ** 2, np.cos(np.radians(x))
    # Each point gives the permittivity exactly; the median resists the angles at which that magnifies noise.
    permittivity = sin2 + (sin2 / cos * (1 - data) / (1 + data)) ** 2
    inverted = np.sqrt(np.median(permittivity.real, axis=1) + 1j * np.median(permittivity.imag, axis=1))
    extinctions = np.geomspace(0.03, 30, 16)
    n, k = grid(np.geomspace(0.1, 10, 32), np.concatenate([extinctions, -extinctions]))
    root = cos * np.sqrt((n + 1j * k)[:, None] ** 2 - sin2)
    found = (nearest((sin2 - root) / (sin2 + root), data, polynomials(x, terms)) for terms in (BARE, OFFSET))
    return [{"n": inverted.real, "k": inverted.imag}, *({"n": n[i], "k": k[i]} for i in found)]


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
