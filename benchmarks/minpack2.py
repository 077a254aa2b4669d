"""The problems of Transtrum & Sethna (2012) that are not NIST's, as arguments of `fitd.fit`."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import expm

from benchmarks.nist import numpy_function, reference_folder

FROM_NIST = {"F": "MGH10", "G": "MGH09", "I": "Thurber", "J": "BoxBOD", "K": "Rat42", "L": "Eckerle4"}
FROM_NIST |= {"M": "Rat43", "N": "Bennett5"}


class Case(NamedTuple):
    residuals: Any  # a function of all the parameters, one by one
    start: np.ndarray
    rss: float  # the best known
    formula: dict[str, Any] | None = None  # model, x and y, where it can be written so

    def arguments(self) -> dict[str, Any]:
        return self.formula or {"model": self.residuals}


def _table(folder: Path, name: str) -> np.ndarray:
    return np.loadtxt(folder / name, delimiter=",", skiprows=1)


def _rates(b: Any) -> np.ndarray:
    rates = np.zeros((5, 5))
    rates[[1, 2, 3, 4, 2], [0, 0, 2, 2, 4]] = b
    return rates - np.diag(rates.sum(axis=0))


def _pinene(table: np.ndarray) -> Any:
    return lambda *b: (100 * expm(table[:, :1, None] * _rates(b))[:, :, 0] - table[:, 1:]).ravel()


def _collocation(table: np.ndarray, entry: dict[str, Any]) -> Any:
    h, weight, nodes = entry["h"], entry["sigma"], np.array(entry["collocation_points"])

    def value(s: np.ndarray) -> np.ndarray:
        return np.array([s**0, h * s, h * s**2 / 2, h * s**3 / 6, h * s**4 / 24])

    slope = np.array([0 * nodes, nodes**0, nodes, nodes**2 / 2, nodes**3 / 6])
    interval, place = (table[:, 0] // h).astype(int), table[:, 0] % h / h

    def residuals(*p: float) -> np.ndarray:
        c = np.reshape(p[:125], (5, 5, 5))  # interval, species, coefficient
        equations = c @ slope - _rates(p[125:]) @ (c @ value(nodes))
        jumps = c[:-1] @ value(np.array(1.0)) - c[1:, :, 0]
        data = np.einsum("tsk,kt->ts", c[interval], value(place)) - table[:, 1:]
        penalties = np.concatenate([c[0, :, 0] - [100, 0, 0, 0, 0], equations.ravel(), jumps.ravel()])
        return np.concatenate([weight * penalties, data.ravel()])

    return residuals


def _coating(table: np.ndarray) -> Any:
    def residuals(*p: float) -> np.ndarray:
        du, dv = np.reshape(p[8:], (2, -1))
        u, v = table[:, 0] + du, table[:, 1] + dv
        surfaces = np.reshape(p[:8], (2, 4)) @ np.array([u**0, u, v, u * v]) - table[:, 2:].T
        return np.concatenate([surfaces.ravel(), 4.08 * du, 0.417 * dv])

    return residuals


def _chebyquad(*b: float) -> np.ndarray:
    integrals = [0 if degree % 2 else 1 / (degree**2 - 1) for degree in range(1, 12)]
    return chebyshev.chebvander(2 * np.array(b) - 1, 11)[:, 1:].mean(axis=0) + integrals


def _curve(folder: Path, entry: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    x, y = _table(folder, entry["file"]).T.copy()
    function = numpy_function(entry["model"], ["x", *(f"b{k + 1}" for k in range(entry["n"]))])
    return (lambda *b: function(x, *b) - y), {"model": entry["model"], "x": x, "y": y}


def cases(folder: Path | None = None) -> dict[str, Case]:
    """By the paper's letter."""
    folder = (folder or reference_folder()) / "minpack2"
    entries = {
        entry["transtrum_sethna"]: entry for entry in json.loads((folder / "problems.json").read_text()).values()
    }
    pinene = _table(folder, "alpha_pinene.csv")
    models = {
        "A": (_pinene(pinene), None),
        "B": (_collocation(pinene, entries["B"]), None),
        "C": (_coating(_table(folder, "coating.csv")), None),
        "D": _curve(folder, entries["D"]),
        "E": _curve(folder, entries["E"]),
        "H": (_chebyquad, None),
    }
    return {
        letter: Case(
            residuals, np.array(entries[letter]["start"], float), entries[letter]["best_known"]["rss"], formula
        )
        for letter, (residuals, formula) in models.items()
    }


def network(folder: Path | None = None, seed: int = 0) -> tuple[dict[str, Any], Any, Any]:
    """Problem Q: an 8-8-1 tanh network on standardised data. Gives fitd's arguments, and residuals and Jacobian.

    The paper names neither its scaling nor its prior. Here the noise is 0.25 and each weight's prior is N(0, 1).
    """
    table = _table((folder or reference_folder()) / "minpack2", "concrete.csv")
    table = (table - table.mean(axis=0)) / table.std(axis=0)
    inputs, y, noise = np.column_stack([table[:, :8], np.ones(len(table))]), table[:, 8], 0.25
    units = [" + ".join([*(f"w{9 * j + i}*x{i}" for i in range(8)), f"w{9 * j + 8}"]) for j in range(8)]
    formula = " + ".join([*(f"w{72 + j}*tanh({unit})" for j, unit in enumerate(units)), "w80"])

    def residuals(w: np.ndarray) -> np.ndarray:
        hidden = np.tanh(inputs @ w[:72].reshape(8, 9).T)
        return np.concatenate([(hidden @ w[72:80] + w[80] - y) / noise, w])

    def jacobian(w: np.ndarray) -> np.ndarray:
        hidden = np.tanh(inputs @ w[:72].reshape(8, 9).T)
        inner = (w[72:80] * (1 - hidden**2))[:, :, None] * inputs[:, None, :]
        return np.vstack([np.column_stack([inner.reshape(len(y), -1), hidden, inputs[:, 8]]) / noise, np.eye(81)])

    arguments = {"model": formula, "x": {f"x{i}": table[:, i] for i in range(8)}, "y": y, "sigma": noise}
    arguments |= {
        "start": np.random.default_rng(seed).normal(0, 0.3, 81),
        "priors": {f"w{k}": (0, 1) for k in range(81)},
    }
    return arguments, residuals, jacobian
