"""Bias and coverage under each keyword of a measurement, on simulated data."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special, stats

import fitd

Case = tuple[dict[str, Any], dict[str, float]]  # the arguments of a batch, and the truth
HEADER = "keyword", "ok", "largest bias", "without the keyword", "1 σ intervals that cover"
_PEAK, _X = "a*exp(-(x - c)**2/(2*s**2)) + b", np.linspace(0, 10, 100)
_KEYWORDS = "sigma_x", "bin_width", "saturation", "period"


def _with_errors_of_x(random: np.random.Generator, fits: int) -> Case:
    errors, truth = random.uniform(0.05, 0.15, (fits, 100)), {"a": 10.0, "t": 4.0, "b": 1.0}
    x, y = random.normal(_X, errors), random.normal(10 * np.exp(-_X / 4) + 1, 0.05, (fits, 100))
    return {"model": "a*exp(-x/t) + b", "x": x, "y": y, "sigma": 0.05, "sigma_x": errors, "start": {"t": 3}}, truth


def _binned(random: np.random.Generator, fits: int) -> Case:
    edges, truth = np.arange(-10.5, 11), {"amplitude": 20000.0, "center": 0.2, "sigma": 0.8, "c": 3.0}
    y = random.poisson(20000 * np.diff(special.ndtr((edges - 0.2) / 0.8)) + 3, (fits, 21))
    return {"model": "gaussian + constant", "x": edges[1:] - 0.5, "y": y, "estimator": "poisson", "bin_width": 1}, truth


def _saturated(random: np.random.Generator, fits: int, **keywords: Any) -> Case:
    truth = {"a": 300.0, "c": 5.0, "s": 1.0, "b": 20.0}
    rates = np.tile(300 * np.exp(-((_X - 5) ** 2) / 2) + 20, (fits, 1))
    y = np.minimum(random.poisson(rates) if "estimator" in keywords else random.normal(rates, 10), 255)
    return {"model": _PEAK, "x": _X, "y": y, "saturation": 255, "start": {"c": 5.2, "s": 1.2}} | keywords, truth


def pulsed(x: np.ndarray, height: float, life: float) -> np.ndarray:
    """A decay after Gaussian pulses of σ = 0.15 at 2, and every 12.5 before."""
    earlier = x + 12.5 * np.arange(60)[:, None]
    return height * life * stats.exponnorm.pdf(earlier, life / 0.15, 2, 0.15).sum(axis=0)  # type: ignore[no-any-return]


def _periodic(random: np.random.Generator, fits: int) -> Case:
    x, truth = np.arange(250) * 0.05, {"a": 1000.0, "t": 5.0, "b": 20.0}
    arguments = {"model": "a*exp(-x/t) + b", "x": x, "y": random.poisson(pulsed(x, 1000, 5) + 20, (fits, 250))}
    arguments |= {"response": stats.norm.pdf(x, 2, 0.15), "period": 12.5, "estimator": "poisson"}
    return arguments | {"start": {"a": 900, "t": 4, "b": 10}}, truth


CASES = {
    "`sigma_x`": _with_errors_of_x,
    "`bin_width`, counts": _binned,
    "`saturation`, with sigma": lambda random, fits: _saturated(random, fits, sigma=10),
    "`saturation`, without sigma": _saturated,
    "`saturation`, counts": lambda random, fits: _saturated(random, fits, estimator="poisson"),
    "`period`, counts": _periodic,
}


def pulls(batch: fitd.BatchResult, truth: dict[str, float]) -> tuple[list[float], list[float]]:
    """For each parameter, its bias in errors, and the share of its intervals that hold the truth."""
    each = [(batch.params[name] - true, batch.stderr[name]) for name, true in truth.items()]
    biases = [abs(np.nanmean(off)) / np.nanmean(errors) for off, errors in each]
    return biases, [float(np.mean(abs(off) < errors)) for off, errors in each]


def rows(fits: int = 1000) -> Iterator[tuple[str, ...]]:
    for name, make in CASES.items():
        arguments, truth = make(np.random.default_rng(1), fits)
        batch = fitd.fit_batch(**arguments)
        plain = fitd.fit_batch(**{key: value for key, value in arguments.items() if key not in _KEYWORDS})
        (biases, covered), (without, its) = pulls(batch, truth), pulls(plain, truth)
        shares = f"{100 * min(covered):.1f} to {100 * max(covered):.1f} %"
        otherwise = f"{max(without):.2f} σ, covering {100 * min(its):.0f} %"
        yield name, f"{100 * batch.ok.mean():.1f} %", f"{max(biases):.2f} σ", otherwise, shares
