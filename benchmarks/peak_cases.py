"""Random problems for peaks, backgrounds, and sums and products of models.

Each case is a function of a random generator that gives x and the true parameters. x is unsorted, often uneven and
often far from 0; x and y have units anywhere from 1e-9 to 1e9; half the peaks are dips.
"""

from collections.abc import Callable

import numpy as np

from benchmarks.curve_cases import Case, Problem, _between, _points, _signed, _unit
from fitd.formulas.interpret import evaluate
from fitd.formulas.parser import parse
from fitd.models.builtin import BUILTINS, peaks

Random = np.random.Generator

# The parameters that set each peak's shape, given its sigma.
_SHAPES: dict[str, Callable[[Random, float], dict[str, float]]] = {
    "voigt": lambda rng, sigma: {"gamma": sigma * _between(rng, 0.2, 2)},
    "pseudo_voigt": lambda rng, sigma: {"fraction": rng.uniform(0.05, 0.95)},
    "pearson7": lambda rng, sigma: {"expon": _between(rng, 0.8, 4)},
    "moffat": lambda rng, sigma: {"beta": _between(rng, 0.6, 4)},
    "split_lorentzian": lambda rng, sigma: {"sigma_r": sigma * _between(rng, 0.4, 2.5)},
    "split_gaussian": lambda rng, sigma: {"sigma_r": sigma * _between(rng, 0.4, 2.5)},
    "skewed_gaussian": lambda rng, sigma: {"gamma": rng.uniform(-5, 5)},
    "skewed_voigt": lambda rng, sigma: {"gamma": sigma * _between(rng, 0.2, 2), "skew": rng.uniform(-3, 3)},
    "exponential_gaussian": lambda rng, sigma: {"gamma": _between(rng, 0.2, 2) / sigma},
    "fano": lambda rng, sigma: {"q": rng.choice([-1, 1]) * _between(rng, 0.1, 8)},
    "doniach": lambda rng, sigma: {"gamma": rng.uniform(0, 0.4)},
}


def _curve(name: str, x: np.ndarray, values: dict[str, float]) -> np.ndarray:
    return evaluate([parse(BUILTINS[name].formula, "model").expr], {"x": x, **values})[0]


def _peak(rng: Random, name: str, x: np.ndarray, place: float, width: float, height: float) -> dict[str, float]:
    """`place` and `width` are shares of the span of x."""
    center, sigma = x.min() + place * np.ptp(x), width * np.ptp(x)
    if name == "lognormal":
        center, sigma = np.log(center), min(sigma / center, 1)
    values = {"center": center, "sigma": sigma} | (_SHAPES[name](rng, sigma) if name in _SHAPES else {})
    return {"amplitude": height / np.ptp(_curve(name, x, values | {"amplitude": 1}))} | values


def _axis(rng: Random, least: int, origins: tuple[float, ...] = (0, -0.5, 3, 1000)) -> np.ndarray:
    return (_points(rng, least) + rng.choice(origins)) * _unit(rng)


def _line(rng: Random, x: np.ndarray, height: float) -> dict[str, float]:
    slope = rng.uniform(-2, 2) * height / np.ptp(x)
    return {"slope": slope, "intercept": rng.uniform(-5, 5) * height - slope * x.mean()}


def _single(name: str, on_slope: bool) -> Case:
    def case(rng: Random) -> Problem:
        x, height = _axis(rng, 60, (0.01, 0.3) if name == "lognormal" else (0, -0.5, 3, 1000)), _signed(rng)
        values = _peak(rng, name, x, rng.uniform(0.05, 0.95), _between(rng, 2.5 / len(x), 0.15), height)
        return x, values | (_line(rng, x, height) if on_slope else {})

    return case


def _several(names: list[str], least_gap: float, most_gap: float) -> Case:
    """Peaks on a slope; one in five is of the other sign. A gap is in units of the sum of the neighbours' sigmas."""

    def case(rng: Random) -> Problem:
        x, height = _axis(rng, 200), _signed(rng)
        widths = np.array([_between(rng, 0.025, 0.09) / len(names) for _ in names])
        gaps = np.array([_between(rng, least_gap, most_gap) for _ in names[1:]]) * (widths[1:] + widths[:-1])
        places = np.cumsum([0, *gaps]) * min(1, 0.8 / gaps.sum())
        places += rng.uniform(0, 1) * (0.8 - places[-1]) + 0.1
        values = _line(rng, x, height)
        for index, (name, at) in enumerate(zip(names, rng.permutation(len(names)), strict=True)):
            own = height * _between(rng, 0.3, 1) * rng.choice([1, 1, 1, 1, -1])
            prefix = f"{name}{index + 1}_" if names.count(name) > 1 else f"{name}_"
            values |= {prefix + key: each for key, each in _peak(rng, name, x, places[at], widths[at], own).items()}
        return x, values

    return case


def _polynomial(name: str) -> Case:
    def case(rng: Random) -> Problem:
        x, size, names = _axis(rng, 20, (0, -0.5, 0.5)), _unit(rng), BUILTINS[name].parameters
        rising = names if name.startswith("polynomial") else names[::-1]
        return x, {own: rng.normal() * size / np.ptp(x) ** power for power, own in enumerate(rising)}

    return case


def _power_law(rng: Random) -> Problem:
    x, exponent = _axis(rng, 20, (0.03, 0.3, 1)), rng.choice([-1, 1]) * _between(rng, 0.2, 4)
    return x, {"amplitude": _signed(rng) / x.max() ** exponent, "exponent": exponent}


def _on_parabola(rng: Random) -> Problem:
    x, height = _axis(rng, 100, (0, -0.5, 3)), _signed(rng)
    a, b, c = np.polyfit(np.quantile(x, [0, 0.5, 1]), rng.uniform(-1.5, 1.5, 3) * height, 2)
    peak = _peak(rng, "gaussian", x, rng.uniform(0.1, 0.9), _between(rng, 0.015, 0.1), height)
    return x, peak | {"a": a, "b": b, "c": c}


def _on_decay(rng: Random) -> Problem:
    x, height = _axis(rng, 100, (0,)), _signed(rng)
    peak = _peak(rng, "gaussian", x, rng.uniform(0.15, 0.9), _between(rng, 0.015, 0.08), height)
    decay = {
        "exponential_amplitude": height * _between(rng, 0.5, 4),
        "exponential_decay": _between(rng, 0.1, 1) * x.max(),
    }
    return x, {f"gaussian_{name}": value for name, value in peak.items()} | decay


def _ringing(rng: Random) -> Problem:
    x = _axis(rng, 100, (0,))
    decay = {"exponential_amplitude": _signed(rng), "exponential_decay": _between(rng, 0.15, 2) * x.max()}
    wave = {"sine_frequency": 2 * np.pi * _between(rng, 2, 25) / x.max(), "sine_shift": rng.uniform(-np.pi, np.pi)}
    return x, decay | wave | {"sine_amplitude": 1.0}


CASES: dict[str, Case] = {
    **{name: _single(name, False) for name in peaks.MODELS},
    **{f"{name} + linear": _single(name, True) for name in peaks.MODELS},
    **{name: _polynomial(name) for name in ("linear", "quadratic", *(f"polynomial_{k}" for k in range(3, 8)))},
    "power_law": _power_law,
    "gaussian + quadratic": _on_parabola,
    "gaussian + exponential": _on_decay,
    "gaussian + gaussian + linear": _several(["gaussian"] * 2, 1.2, 8),
    "lorentzian + lorentzian + linear": _several(["lorentzian"] * 2, 1, 8),
    "pseudo_voigt + pseudo_voigt + linear": _several(["pseudo_voigt"] * 2, 1, 8),
    "gaussian + lorentzian + linear": _several(["gaussian", "lorentzian"], 1.2, 8),
    "gaussian + gaussian + gaussian + gaussian + linear": _several(["gaussian"] * 4, 1.2, 8),
    "exponential * sine": _ringing,
}
