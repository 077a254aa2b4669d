"""NIST's 27 nonlinear regression problems, and how an answer is scored against the certified one."""

from __future__ import annotations

import itertools
import json
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import fitd

_NUMPY = {"exp": np.exp, "log": np.log, "cos": np.cos, "sin": np.sin, "atan": np.arctan, "pi": np.pi}
# Groups of parameters, by position, that can change places; and those that can change sign together.
_SWAPS = {"Lanczos": [(0, 1), (2, 3), (4, 5)], "Gauss": [(2, 3, 4), (5, 6, 7)], "MGH17": [(1, 3), (2, 4)]}
_SWAPS["ENSO"] = [(3, 4, 5), (6, 7, 8)]
_FLIPS = {"Gauss": [(4,), (7,)], "Eckerle4": [(0, 1)], "ENSO": [(3, 5), (6, 8)]}


def reference_folder() -> Path:
    return Path(os.environ.get("FITD_REFERENCE_DATA") or Path(__file__).parents[2] / "shared" / "data")


def numpy_function(formula: str, names: list[str]) -> Callable[..., Any]:
    """For the peers. The formulas come from the reference folder and from this one, never from a user."""
    return eval(f"lambda {', '.join(names)}: {formula}", dict(_NUMPY))


@dataclass
class Problem:
    name: str
    formula: str
    x: dict[str, np.ndarray]
    y: np.ndarray
    names: list[str]
    starts: tuple[np.ndarray, np.ndarray]
    certified: np.ndarray
    certified_errors: np.ndarray
    rss: float

    def __post_init__(self) -> None:
        self.function = numpy_function(self.formula, [*self.x, *self.names])

    def fit(self, start: Any, python: bool = False, **options: Any) -> fitd.FitResult:
        model = self.function if python else self.formula
        return fitd.fit(model, self.x, self.y, start=start, options=fitd.Options(**options))

    def residuals(self, p: np.ndarray) -> np.ndarray:
        return self.function(*self.x.values(), *p) - self.y

    def jacobian(self, p: np.ndarray) -> np.ndarray:
        """Exact, by the complex step."""
        steps = 1e-40 * np.where(p == 0, 1, abs(p))
        return np.array(
            [self.residuals(p + 1j * move).imag / step for move, step in zip(np.diag(steps), steps, strict=True)]
        ).T

    def scattered_starts(self, count: int, seed: int) -> np.ndarray:
        generator = np.random.default_rng([seed, *self.name.encode()])
        return self.starts[0] * np.exp(0.5 * generator.normal(size=(count, len(self.names))))

    def is_solved(self, rss: float) -> bool:
        """Lanczos1's certified RSS is rounding, so there is a floor."""
        return bool(rss <= self.rss * (1 + 1e-6) + 1e-22 * (self.y @ self.y))

    def _equivalents(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each order and choice of signs that gives the same curve."""
        swaps, flips = (
            next((v for k, v in table.items() if self.name.startswith(k)), []) for table in (_SWAPS, _FLIPS)
        )
        for groups in itertools.permutations(swaps):
            order = np.arange(len(self.names))
            order[[*itertools.chain(*swaps)]] = [*itertools.chain(*groups)]
            for flipped in itertools.product((1, -1), repeat=len(flips)):
                signs = np.ones(len(order))
                for group, sign in zip(flips, flipped, strict=True):
                    signs[list(group)] = sign
                yield order, signs

    def digits(self, values: Any, errors: Any) -> tuple[float, float]:
        """The correct digits of the worst parameter and of the worst error, from 0 to 11."""
        values, errors = np.array(list(values)), np.array(list(errors))
        return max(
            (_digits(signs * values[order], self.certified), _digits(errors[order], self.certified_errors))
            for order, signs in self._equivalents()
        )


def _digits(found: np.ndarray, certified: np.ndarray) -> float:
    return float(np.clip(-np.log10(np.nan_to_num(abs(found / certified - 1), nan=1.0).max() + 1e-99), 0, 11))


def problems(folder: Path | None = None) -> dict[str, Problem]:
    folder = (folder or reference_folder()) / "nist"
    found = {}
    for name, entry in json.loads((folder / "index.json").read_text()).items():
        table = np.loadtxt(folder / entry["file"], skiprows=entry["first_data_line"] - 1, max_rows=entry["n_points"])
        columns = dict(zip(entry["columns"], table.T.copy(), strict=True))
        y = numpy_function(entry["response"], ["y"])(columns.pop("y"))
        starts = np.array(entry["start1"]), np.array(entry["start2"])
        certified = np.array(entry["certified"]), np.array(entry["certified_sd"])
        found[name] = Problem(
            name, entry["model"], columns, y, entry["parameters"], starts, *certified, entry["certified_rss"]
        )
    return found
