"""Problems with differential equations: fitd's arguments for each, and what a user of SciPy would write."""

from __future__ import annotations

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize, special
from scipy.integrate import solve_ivp

import fitd
from benchmarks.nist import numpy_function, reference_folder

Problem = tuple[dict[str, Any], Callable[..., np.ndarray]]
_TIGHT = {"rtol": 1e-8, "atol": 1e-10}  # as fitd's; looser ones spoil the peer's differences


def pinene(folder: Path | None = None) -> Problem:
    folder = (folder or reference_folder()) / "minpack2"
    entry = json.loads((folder / "problems.json").read_text())["alpha_pinene"]
    t, *species = np.loadtxt(folder / entry["file"], delimiter=",", skiprows=1, unpack=True)
    pairs = enumerate(zip(entry["ode"], entry["y0"], strict=True), 1)
    equations = "".join(f"y{k}' = {rate}; y{k}(0) = {first}; " for k, (rate, first) in pairs)
    parts = [fitd.data_set(f"{equations}y{k}", t, y) for k, y in enumerate(species, 1)]

    def rates(_: float, y: np.ndarray, b1: float, b2: float, b3: float, b4: float, b5: float) -> list[float]:
        return [
            -(b1 + b2) * y[0],
            b1 * y[0],
            b2 * y[0] - (b3 + b4) * y[2] + b5 * y[4],
            b3 * y[2],
            b4 * y[2] - b5 * y[4],
        ]

    def residuals(b: np.ndarray) -> np.ndarray:
        return (solve_ivp(rates, (0, t[-1]), entry["y0"], "LSODA", t, args=tuple(b), **_TIGHT).y - species).ravel()

    start = {f"b{k}": value for k, value in enumerate(entry["start"], 1)}
    return {"model": parts, "start": start}, lambda: optimize.least_squares(residuals, entry["start"], x_scale="jac").x


def robertson() -> Problem:
    """Two of its three rates, from the first species at 40 times over nine decades."""
    t, start = np.geomspace(1e-4, 1e5, 40), {"k1": 0.1, "k3": 3e3}

    def curve(k1: float, k3: float) -> np.ndarray:
        def rates(_: float, y: np.ndarray) -> list[float]:
            a, b, c = y
            return [k3 * b * c - k1 * a, k1 * a - k3 * b * c - 3e7 * b * b, 3e7 * b * b]

        return solve_ivp(rates, (0, t[-1]), [1, 0, 0], "LSODA", t, rtol=1e-8, atol=1e-13).y[0]

    y = curve(0.04, 1e4) + np.random.default_rng(0).normal(0, 0.002, 40)
    text = "A' = k3*B*C - k1*A; B' = k1*A - k3*B*C - 3e7*B**2; C' = 3e7*B**2; A(0) = 1; B(0) = 0; C(0) = 0; A"

    def peer() -> np.ndarray:
        return optimize.least_squares(lambda p: curve(*p) - y, list(start.values()), x_scale="jac", diff_step=1e-4).x

    return {"model": text, "x": t, "y": y, "start": start}, peer


def progress(t: np.ndarray, v: Any, km: Any, s0: Any) -> np.ndarray:
    """The substrate that Michaelis and Menten's enzyme leaves, in closed form."""
    return km * special.wrightomega(np.log(s0 / km) + (s0 - v * t) / km)


def progress_curves(fits: int) -> Problem:
    random, t = np.random.default_rng(1), np.linspace(0, 20, 50)
    v, km = random.uniform(0.8, 1.2, (fits, 1)), random.uniform(2, 4, (fits, 1))
    y = progress(t, v, km, 10) + random.normal(0, 0.05, (fits, 50))

    def peer(row: int) -> np.ndarray:
        def residuals(p: np.ndarray) -> np.ndarray:
            return solve_ivp(lambda _, s: -p[0] * s / (p[1] + s), (0, 20), [10], "LSODA", t, **_TIGHT).y[0] - y[row]

        return optimize.least_squares(residuals, [1, 3], diff_step=1e-5).x

    return {"model": "S' = -v*S/(km + S); S(0) = 10; S", "x": t, "y": y, "start": {"v": 1, "km": 3}}, peer


class Pc12:
    """Problem O, in the logarithms of its parameters. A data set holds the series of one condition."""

    PRIOR = np.log(1000)  # of each logarithm, about the published value

    def __init__(self, folder: Path | None = None) -> None:
        self._case = case = json.loads(((folder or reference_folder()) / "pc12.json").read_text())
        self.centre, self.names = (
            np.log(list(case["parameters"].values())),
            [f"ln_{name}" for name in case["parameters"]],
        )
        steps = [f"{name} = exp(ln_{name})" for name in case["parameters"]]
        steps += [f"v{k} = {reaction['rate']}" for k, reaction in enumerate(case["reactions"])]
        self._changes = np.array(
            [
                [each["makes"].count(name) - each["uses"].count(name) for each in case["reactions"]]
                for name in case["initial"]
            ]
        )
        for name, changes in zip(case["initial"], self._changes, strict=True):
            steps.append(f"{name}' = 0" + "".join(f" {count:+}*v{k}" for k, count in enumerate(changes) if count))
        parts = []
        for condition, changed in case["conditions"].items():
            own = {k: series for k, series in enumerate(case["series"]) if series["condition"] == condition}
            initials = [f"{name}(0) = {value}" for name, value in (case["initial"] | changed).items()]
            seen = " + ".join(f"(series == {k})*scale{k}*{series['species']}" for k, series in own.items())
            t, y, sigma = (np.concatenate([series[key] for series in own.values()]) for key in ("t", "y", "sigma"))
            numbers = np.concatenate([np.full(len(series["t"]), k) for k, series in own.items()])
            parts.append(
                fitd.data_set("; ".join([*steps, *initials, seen]), t, y, sigma=sigma, constants={"series": numbers})
            )
        start = dict(zip(self.names, self.centre, strict=True))
        self.arguments = {
            "model": parts,
            "start": start,
            "priors": {name: (mean, self.PRIOR) for name, mean in start.items()},
        }
        rates = f"[{', '.join(reaction['rate'] for reaction in case['reactions'])}]"
        self._rates = numpy_function(rates, [*case["initial"], *case["parameters"]])

    def residuals(self, logarithms: np.ndarray) -> np.ndarray:
        """For a peer, with each series' best scale."""
        case, values, found = self._case, np.exp(logarithms).tolist(), []
        for condition, changed in case["conditions"].items():
            own = [series for series in case["series"] if series["condition"] == condition]
            times = np.unique(np.concatenate([series["t"] for series in own]))
            first = list((case["initial"] | changed).values())
            solution = solve_ivp(
                lambda _, y: self._changes @ self._rates(*y.tolist(), *values),
                (0, times[-1]),
                first,
                "LSODA",
                times,
                rtol=1e-8,
                atol=1e-4,
            )
            for series in own:
                curve = solution.y[list(case["initial"]).index(series["species"]), np.searchsorted(times, series["t"])]
                curve, y = curve / series["sigma"], np.divide(series["y"], series["sigma"])
                found.append(curve * (curve @ y) / (curve @ curve) - y)
        return np.concatenate([*found, (logarithms - self.centre) / self.PRIOR])
