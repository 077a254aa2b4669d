"""How often a fit with no start reaches the minimum that the true parameters lead to, beside lmfit's guess."""

from __future__ import annotations

import argparse
import contextlib
import functools
import math
import warnings
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import lmfit
import numpy as np

import fitd
from benchmarks import curve_cases, peak_cases, tables
from fitd.fitting.plan.binding import bind, input_symbol
from fitd.formulas.interpret import evaluate
from fitd.models.registry import DEFAULT_REGISTRY
from fitd.values.arguments import as_variables
from fitd.values.limits import DEFAULT_LIMITS
from fitd.values.request import DataSet

CASES = peak_cases.CASES | curve_cases.CASES
SIGNAL_TO_NOISE = 20
MARGIN = 0.01  # in χ², which is a tenth of a standard error

_THEIRS = lmfit.models
PEERS: dict[str, Callable[[], Any]] = {
    "gaussian": _THEIRS.GaussianModel,
    "lorentzian": _THEIRS.LorentzianModel,
    "voigt": _THEIRS.VoigtModel,
    "pseudo_voigt": _THEIRS.PseudoVoigtModel,
    "pearson7": _THEIRS.Pearson7Model,
    "moffat": _THEIRS.MoffatModel,
    "split_lorentzian": _THEIRS.SplitLorentzianModel,
    "skewed_gaussian": _THEIRS.SkewedGaussianModel,
    "skewed_voigt": _THEIRS.SkewedVoigtModel,
    "exponential_gaussian": _THEIRS.ExponentialGaussianModel,
    "lognormal": _THEIRS.LognormalModel,
    "fano": _THEIRS.BreitWignerModel,
    "doniach": _THEIRS.DoniachModel,
    "linear": _THEIRS.LinearModel,
    "quadratic": _THEIRS.QuadraticModel,
    **{f"polynomial_{degree}": functools.partial(_THEIRS.PolynomialModel, degree) for degree in range(3, 8)},
    "power_law": _THEIRS.PowerLawModel,
    "exponential": _THEIRS.ExponentialModel,
    "sine": _THEIRS.SineModel,
    "erf_step": functools.partial(_THEIRS.StepModel, form="erf"),
    "arctan_step": functools.partial(_THEIRS.StepModel, form="arctan"),
    "logistic_step": functools.partial(_THEIRS.StepModel, form="logistic"),
    "gaussian_2d_elliptic": _THEIRS.Gaussian2dModel,
}


class Trial(NamedTuple):
    x: Any
    y: np.ndarray
    truth: dict[str, float]
    enough: float  # the sum of squares at or below which a fit has reached the minimum


def curve(model: str, x: Any, values: dict[str, float]) -> np.ndarray:
    binding = bind(DataSet(model, as_variables(x, "x"), None), {}, DEFAULT_REGISTRY, DEFAULT_LIMITS)
    variables = x if isinstance(x, dict) else dict.fromkeys(binding.variables, x)
    return evaluate([binding.expr], values | {input_symbol(name): each for name, each in variables.items()})[0]


def trials(model: str, count: int, seed: int) -> Iterator[Trial]:
    rng = np.random.default_rng([seed, zlib.crc32(model.encode())])
    for _ in range(count):
        x, truth = CASES[model](rng)
        y = curve(model, x, truth)
        noise = math.hypot(np.ptp(y.real), np.ptp(y.imag)) / SIGNAL_TO_NOISE
        y = y + noise * (rng.normal(size=y.shape) + (1j * rng.normal(size=y.shape) if y.dtype.kind == "c" else 0))
        yield Trial(x, y, truth, fitd.fit(model, x, y, start=truth).chi2 + MARGIN * noise**2)


def by_fitd(model: str, trial: Trial) -> bool:
    with contextlib.suppress(fitd.InvalidRequest):
        return bool(fitd.fit(model, trial.x, trial.y).chi2 <= trial.enough)
    return False


def by_lmfit(model: str, trial: Trial) -> bool:
    """lmfit gets sorted x, which its guesses assume, and a free `gamma`."""
    peer, failures = PEERS[model](), (ArithmeticError, LookupError, TypeError, ValueError)
    order = slice(None) if isinstance(trial.x, dict) else np.argsort(trial.x)
    variables = trial.x if isinstance(trial.x, dict) else {"x": trial.x[order]}
    with warnings.catch_warnings(), np.errstate(all="ignore"), contextlib.suppress(*failures):
        warnings.simplefilter("ignore")
        start = peer.guess(trial.y[order], **variables)
        if "voigt" in model and "gamma" in start:
            start["gamma"].set(value=start["sigma"].value, vary=True, expr="", min=0)
        fitted = peer.fit(trial.y[order], start, max_nfev=1000, **variables).best_fit
        return bool(np.sum((fitted - trial.y[order]) ** 2) <= trial.enough)
    return False


def row_of(model: str, count: int, seed: int) -> list[str]:
    problems = list(trials(model, count, seed))
    theirs = str(sum(by_lmfit(model, trial) for trial in problems)) if model in PEERS else ""
    return [f"`{model}`", str(sum(by_fitd(model, trial) for trial in problems)), theirs]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(CASES))
    parser.add_argument("--count", type=int, default=200, help="data sets for each model")
    parser.add_argument("--seed", type=int, default=7)
    parser.add_argument("--write", action="store_true", help="rewrite the table in docs/accuracy.md")
    arguments = parser.parse_args()
    rows = []
    with ProcessPoolExecutor() as pool:
        for row in pool.map(functools.partial(row_of, count=arguments.count, seed=arguments.seed), arguments.models):
            rows.append(row)
            print(*row, flush=True)
    if arguments.write:
        header = ["model", f"fitd, of {arguments.count}", f"lmfit {lmfit.__version__}"]
        tables.write(tables.DOCS / "accuracy.md", "guesses", tables.markdown(header, rows))


if __name__ == "__main__":
    main()
