"""Random problems for the built-in models other than peaks and backgrounds.

Each case is a function of a random generator that gives x and the true parameters. x is unsorted and often uneven,
and x and y have units anywhere from 1e-9 to 1e9, where the model has units.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from fitd.formulas.interpret import evaluate
from fitd.formulas.parser import parse
from fitd.models.builtin import BUILTINS

Problem = tuple[Any, dict[str, float]]
Case = Callable[[np.random.Generator], Problem]


def _between(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _unit(rng: np.random.Generator) -> float:
    return _between(rng, 1e-9, 1e9)


def _signed(rng: np.random.Generator) -> float:
    return float(rng.choice([-1, 1])) * _unit(rng)


def _points(rng: np.random.Generator, least: int = 40) -> np.ndarray:
    """From 0 to 1 in any order: even, random, or thinning out."""
    count = round(_between(rng, least, 600))
    even = np.linspace(0, 1, count)
    return rng.permutation([even, rng.random(count), even**1.7][rng.integers(3)])


def _exponential(rng: np.random.Generator) -> Problem:
    unit, decay = _unit(rng), _between(rng, 0.04, 1.5) * rng.choice([1, 1, 1, -1])
    return (_points(rng) + rng.choice([0, 0.5])) * unit, {"amplitude": _signed(rng), "decay": decay * unit}


def _double_exponential(rng: np.random.Generator) -> Problem:
    unit, size, slow = _unit(rng), _signed(rng), _between(rng, 0.15, 0.6)
    fast = {"amplitude1": size * _between(rng, 0.4, 3) * rng.choice([1, 1, 1, -1])}
    fast["decay1"] = slow / _between(rng, 4, 12) * unit
    return _points(rng, 80) * unit, fast | {"amplitude2": size, "decay2": slow * unit}


def _stretched_exponential(rng: np.random.Generator) -> Problem:
    unit = _unit(rng)
    shape = {"decay": _between(rng, 0.05, 0.5) * unit, "beta": _between(rng, 0.4, 2.5)}
    return _points(rng) * unit, {"amplitude": _signed(rng)} | shape


def _sine(rng: np.random.Generator, least_cycles: float = 0.7, origins: tuple[float, ...] = (0, -0.5, 5)) -> Problem:
    unit, x = _unit(rng), _points(rng)
    frequency = 2 * np.pi * _between(rng, least_cycles, 0.4 * len(x)) / unit
    wave = {"amplitude": _unit(rng), "frequency": frequency, "shift": rng.uniform(-np.pi, np.pi)}
    return (x + rng.choice(origins)) * unit, wave


def _damped_sine(rng: np.random.Generator) -> Problem:
    x, wave = _sine(rng, 1.5, (0, 0.2))
    return x, wave | {"damping": _between(rng, 0.2, 8) / np.ptp(x)}


def _step(rng: np.random.Generator) -> Problem:
    unit, origin = _unit(rng), rng.choice([0, -0.5, 100])
    center, sigma = origin + rng.uniform(0.15, 0.85), _between(rng, 0.015, 0.2) * rng.choice([-1, 1])
    return (_points(rng) + origin) * unit, {"amplitude": _signed(rng), "center": center * unit, "sigma": sigma * unit}


def _michaelis_menten(rng: np.random.Generator) -> Problem:
    unit = _unit(rng)
    return _points(rng, 10) * unit, {"vmax": _signed(rng), "km": _between(rng, 0.03, 1) * unit}


def _dose_response(rng: np.random.Generator) -> Problem:
    unit, size, decades = _unit(rng), _unit(rng), rng.uniform(3, 7)
    doses = np.repeat([0, *np.logspace(0, decades, rng.integers(8, 25))], rng.integers(1, 4))
    bottom, ec50 = rng.uniform(-1, 2) * size, 10 ** (decades * rng.uniform(0.2, 0.8)) * unit
    hill = _between(rng, 0.5, 3) * rng.choice([-1, 1])
    return rng.permutation(doses) * unit, {"bottom": bottom, "top": bottom + size, "ec50": ec50, "hill": hill}


def _spot(*widths: str, turns: bool = False) -> Case:
    def case(rng: np.random.Generator) -> Problem:
        unit, side = _unit(rng), rng.integers(9, 28)
        pixels = np.indices((side, side)).reshape(2, -1) / (side - 1)
        x, y = pixels if rng.random() < 0.6 else rng.random((2, side**2))
        spot = {"amplitude": _signed(rng) * unit**2}
        spot |= {name: rng.uniform(0.25, 0.75) * unit for name in ("centerx", "centery")}
        spot |= {name: _between(rng, 0.9 / side, 0.25) * unit for name in widths}
        return {"x": x * unit, "y": y * unit}, spot | ({"angle": rng.uniform(0, np.pi)} if turns else {})

    return case


def _resonator(rng: np.random.Generator) -> Problem:
    center, q, size = _unit(rng), _between(rng, 50, 1e6), _unit(rng)
    x = center * (1 + (_points(rng, 60) - rng.uniform(0.2, 0.8)) * _between(rng, 1.5, 30) / q)
    circle, leakage = size * np.exp(2j * np.pi * rng.random()), size * rng.normal(size=2)
    return x, dict(zip(BUILTINS["resonator"].parameters, (center, q, circle.real, circle.imag, *leakage), strict=True))


def _rc_impedance(rng: np.random.Generator) -> Problem:
    unit, r1, decades = _unit(rng), _unit(rng), rng.uniform(2, 7)
    cutoff = 10 ** (decades * rng.uniform(0.15, 0.85)) * unit
    circuit = {"R0": r1 * _between(rng, 0.03, 3), "R1": r1, "C1": 1 / (2 * np.pi * cutoff * r1)}
    return 10 ** (decades * _points(rng, 20)) * unit, circuit


def _ellipsometry(rng: np.random.Generator) -> Problem:
    k = _between(rng, 1e-3, 6)
    return 40 + 42 * _points(rng, 8), {"n": rng.uniform(0.2 if k > 1 else 1.2, 4.5), "k": k}


def _gavin_1(rng: np.random.Generator) -> Problem:
    unit, size = _unit(rng), _signed(rng)
    decay, pulse = _between(rng, 0.04, 0.2) * unit, _between(rng, 0.25, 0.7) * unit
    return _points(rng) * unit, {"p1": size, "p2": decay, "p3": size * rng.uniform(1, 5) / pulse, "p4": pulse}


def _gavin_2(rng: np.random.Generator) -> Problem:
    unit, size = _unit(rng), _unit(rng)
    return 100 * _points(rng) * unit, {f"p{power}": rng.normal() * size / unit**power for power in range(1, 5)}


def _gavin_3(rng: np.random.Generator) -> Problem:
    unit, size = _unit(rng), _signed(rng)
    sine = {"p3": size * _between(rng, 0.1, 1), "p4": unit / (2 * np.pi * _between(rng, 1.5, 15))}
    return _points(rng) * unit, {"p1": size, "p2": _between(rng, 0.08, 0.6) * unit} | sine


def _gavin_2d(rng: np.random.Generator) -> Problem:
    x, y = rng.uniform(0.2, 5, (2, 100)) * _unit(rng)
    return {"x": x, "y": y}, {"p1": rng.uniform(0.1, 0.9), "p2": _between(rng, 0.5, 4) * rng.choice([-1, 1])}


def _on_constant(name: str, case: Case) -> Case:
    def shifted(rng: np.random.Generator) -> Problem:
        model, (x, truth) = BUILTINS[name], case(rng)
        variables = x if isinstance(x, dict) else {model.variables[0]: x}
        (curve,) = evaluate([parse(model.formula, "model").expr], variables | truth)
        return x, truth | {"c": rng.uniform(-3, 3) * float(np.ptp(curve.real))}

    return shifted


_WITHOUT_OFFSET: dict[str, Case] = {
    "exponential": _exponential,
    "double_exponential": _double_exponential,
    "stretched_exponential": _stretched_exponential,
    "sine": _sine,
    "damped_sine": _damped_sine,
    "erf_step": _step,
    "arctan_step": _step,
    "logistic_step": _step,
    "michaelis_menten": _michaelis_menten,
    "gaussian_2d": _spot("sigma"),
    "gaussian_2d_elliptic": _spot("sigmax", "sigmay"),
    "gaussian_2d_rotated": _spot("sigmax", "sigmay", turns=True),
    "ellipsometry": _ellipsometry,
    "gavin_1": _gavin_1,
    "gavin_2": _gavin_2,
    "gavin_3": _gavin_3,
    "gavin_2d": _gavin_2d,
}
CASES: dict[str, Case] = {
    **_WITHOUT_OFFSET,
    "dose_response": _dose_response,
    "resonator": _resonator,
    "rc_impedance": _rc_impedance,
    **{f"{name} + constant": _on_constant(name, case) for name, case in _WITHOUT_OFFSET.items()},
}
