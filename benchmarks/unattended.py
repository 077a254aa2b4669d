"""Weak signals from poor starts, and noise, beside `curve_fit` and lmfit: `python -m benchmarks.unattended`."""

from __future__ import annotations

import argparse
import contextlib
import functools
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import lmfit
import numpy as np
from scipy.optimize import curve_fit

import fitd
from benchmarks import batches, tables
from benchmarks.families import FAMILIES, HELD_OUT, TUNED, Family

MEASURES = (
    "solved from the poor start",
    "silently wrong",
    "solved with no start",
    "noise that passes without a warning",
    "good fits with a warning",
)
_UNCHECKED = fitd.Options(check=False)
Answer = tuple[float, bool]  # the cost, and whether the fitter had nothing to say


def _by_fitd(family: Family, y: np.ndarray, start: Any, **keywords: Any) -> Answer:
    result = fitd.fit(family.formula, family.x, y, start=start, **family.keywords, **keywords)
    return result.chi2, result.converged and not result.warnings


def _peers_function(family: Family) -> tuple[Callable[..., Any], Any]:
    function = family.function
    return (lambda _, *p: function(family.x, *p), None) if isinstance(family.x, dict) else (function, family.x)


def _by_curve_fit(family: Family, y: np.ndarray, start: Any) -> Answer:
    function, x = _peers_function(family)
    with warnings.catch_warnings(record=True, action="always") as said, contextlib.suppress(RuntimeError):
        found = curve_fit(function, x, y, list(start.values()))[0]
        return float(np.sum((function(x, *found) - y) ** 2)), not said
    return np.inf, False


def _by_lmfit(family: Family, y: np.ndarray, start: Any) -> Answer:
    function, x = _peers_function(family)
    with contextlib.suppress(ValueError):
        found = lmfit.minimize(lambda p: function(x, *p.valuesdict().values()) - y, lmfit.create_params(**start))
        return found.chisqr, bool(found.success and found.errorbars)
    return np.inf, False


@np.errstate(all="ignore")
def shares(name: str, count: int, seed: int) -> np.ndarray:
    """By fitter and measure. Each fitter is held against its own fit from the truth."""
    family, table = FAMILIES[name], []
    margin = 4 * (family.noise or 1) ** 2
    for fit in _by_fitd, _by_curve_fit, _by_lmfit:
        rows = []
        for (y, truth, start), (noise, *_) in zip(
            family.draws(count, seed), family.draws(count, seed + 1, signal=False), strict=True
        ):
            (best, is_quiet), (cost, is_silent) = fit(family, y, truth), fit(family, y, start)
            limit = best + (margin if family.noise or fit is _by_fitd else 4 * y.mean())
            unstarted = fit(family, y, None)[0] <= limit if fit is _by_fitd else np.nan
            rows.append(
                (cost <= limit, cost > limit and is_silent, unstarted, fit(family, noise, start)[1], not is_quiet)
            )
        table.append(np.mean(rows, axis=0))
    return np.array(table)


def _percent(share: float) -> str:
    return "needs one" if np.isnan(share) else f"{100 * share:.1f} %"


def summary(found: dict[str, np.ndarray]) -> str:
    tuned, held, every = (np.mean([found[name] for name in names], axis=0) for names in (TUNED, HELD_OUT, FAMILIES))
    columns = tuned[0], held[0], every[1], every[2]
    rows = [(name, *map(_percent, own)) for name, *own in zip(MEASURES, *columns, strict=True)]
    return tables.markdown(("measure", "fitd", "fitd, held out", "`curve_fit`", "lmfit"), rows)


def by_family(found: dict[str, np.ndarray], speeds: dict[str, tuple[float, float]]) -> str:
    header = "family", "solved", "silent", "no start", "noise passes", "warned", "cost of checks", "half noise"
    rows = [
        (
            name + " (held out)" * (name in HELD_OUT),
            *map(_percent, found[name][0]),
            f"{100 * cost:+.0f} %",
            f"{ratio:.1f}×",
        )
        for name, (cost, ratio) in speeds.items()
    ]
    return tables.markdown(header, rows)


def _cost_of_checks(arguments: dict[str, Any]) -> float:
    works = [lambda more=more: fitd.fit_batch(**arguments, **more, workers=1) for more in ({}, {"options": _UNCHECKED})]
    (checked, unchecked), _ = batches.least_seconds(works, 7, time.process_time)
    return checked / unchecked - 1


@np.errstate(all="ignore")
def speed(family: Family, fits: int = 20_000, mixed: int = 2000, looped: int = 100) -> tuple[float, float]:
    """The cost of the checks on good fits, and the lead over a `curve_fit` loop where every other row is noise."""
    y, truths, _ = map(np.array, zip(*family.draws(fits, 1), strict=True))
    start = {name: np.array([truth[name] for truth in truths]) for name in family.truth}
    arguments = {"model": family.formula, "x": family.x, "y": y, "start": start} | family.keywords
    half = y[:mixed].copy()
    half[::2] = [noise for noise, *_ in family.draws(mixed // 2, 2, signal=False)]
    both = arguments | {"y": half, "start": {name: values[:mixed] for name, values in start.items()}, "workers": 1}
    works = [
        lambda: fitd.fit_batch(**both),
        lambda: [_by_curve_fit(family, half[row], truths[row]) for row in range(looped)],
    ]
    (own, peers), _ = batches.least_seconds(works, 2, time.process_time)
    return _cost_of_checks(arguments), peers / looped / (own / mixed)


def strong_signals() -> Iterator[tuple[str, str]]:
    for name in "spots, Poisson", "spectra", "spectra, `lorentzian + constant` with no start":
        yield name, f"{100 * _cost_of_checks(batches.KINDS[name][1](20_000).arguments):+.0f} %"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=200, help="data sets for each family")
    parser.add_argument("--seed", type=int, default=11)
    parser.add_argument("--write", action="store_true", help="rewrite the tables in docs/accuracy.md")
    arguments = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        each = pool.map(functools.partial(shares, count=arguments.count, seed=arguments.seed), FAMILIES)
        found = dict(zip(FAMILIES, each, strict=True))
    written = {
        "unattended": summary(found),
        "families": by_family(found, {name: speed(family) for name, family in FAMILIES.items()}),
        "strong": tables.markdown(("batch", "cost of checks"), strong_signals()),
    }
    for name, table in written.items():
        print(table, end="\n\n")
        if arguments.write:
            tables.write(tables.DOCS / "accuracy.md", name, table)


if __name__ == "__main__":
    main()
