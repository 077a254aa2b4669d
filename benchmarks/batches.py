"""Each kind of batch against a `curve_fit` loop, by processor time: `python -m benchmarks.batches [WORD ...]`."""

from __future__ import annotations

import contextlib
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import curve_fit
from scipy.special import erfc

import fitd
from benchmarks import spots, tables

SPECTRUM = "h/(1 + ((x - m)/w)**2) + c"
DECAY = "a1*exp(-x/t1) + a2*exp(-x/t2) + c"
RESONANCE = "(a + 1j*b)/(1 + 1j*(x - m)/w)"
NOISE = 0.2
HEADER = (
    "batch",
    "against `curve_fit`",
    "with `workers=1`",
    "fitd",
    "`curve_fit`",
    "converged",
    "spread of pulls",
)
_LOOPED = 150  # rows that the peer fits


@dataclass
class Case:
    """`peer(row)` is the plain fit that a user would loop over: least squares, from the same start."""

    arguments: dict[str, Any]
    truth: dict[str, np.ndarray]
    peer: Callable[[int], Any]

    def but(self, **changes: Any) -> Case:
        return Case(self.arguments | changes, self.truth, self.peer)


def spectrum(x: Any, h: Any, m: Any, w: Any, c: Any) -> Any:
    return h / (1 + ((x - m) / w) ** 2) + c


def _started(random: np.random.Generator, truth: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: values * random.uniform(0.85, 1.15, len(values)) for name, values in truth.items()}


def _row(starts: dict[str, np.ndarray], row: int) -> list[float]:
    return [values[row] for values in starts.values()]


def spectra(fits: int, own_x: bool = False, holes: float = 0.0, spikes: float = 0.0) -> Case:
    """A Lorentzian on a constant, in 200 points. Starts are off by up to 15 %, the centre by 0.3 widths."""
    random = np.random.default_rng(1)
    truth = {"h": random.uniform(8, 12, fits), "m": random.uniform(-1, 1, fits), "w": random.uniform(0.8, 1.2, fits)}
    truth["c"] = truth["h"] / 5
    x = np.linspace(-10, 10, 200) + (random.uniform(-0.5, 0.5, (fits, 1)) if own_x else 0)
    y = spectrum(x, *(values[:, None] for values in truth.values())) + random.normal(0, NOISE, (fits, 200))
    y[random.random(y.shape) < spikes] += 10
    y[random.random(y.shape) < holes] = np.nan
    starts, policy = _started(random, truth), {"nan_policy": "omit"} if holes else {}
    starts["m"] = truth["m"] + random.uniform(-0.3, 0.3, fits)

    def peer(row: int) -> Any:
        return curve_fit(spectrum, x[row] if own_x else x, y[row], _row(starts, row), **policy)

    return Case({"model": SPECTRUM, "x": x, "y": y, "start": starts} | policy, truth, peer)


def guessed_spectra(fits: int, **kind: Any) -> Case:
    case = spectra(fits, **kind).but(model="lorentzian + constant", start=None)
    case.truth = {"center": case.truth["m"], "sigma": case.truth["w"], "c": case.truth["c"]}
    return case


def with_prior(case: Case, name: str = "w") -> Case:
    """The true values scatter about as widely as the prior says."""
    return case.but(sigma=NOISE, priors={name: (1.0, 0.115)})


def resonances(fits: int) -> Case:
    random, x = np.random.default_rng(2), np.linspace(-10, 10, 200)
    truth = {name: random.uniform(low, low + 1, fits) for name, low in {"a": 6, "b": 4, "m": 0.5, "w": 1}.items()}

    def parts(x: Any, a: Any, b: Any, m: Any, w: Any) -> Any:
        values = (a + 1j * b) / (1 + 1j * (x - m) / w)
        return np.concatenate([values.real, values.imag], axis=-1)

    y, starts = parts(x, *(each[:, None] for each in truth.values())), _started(random, truth)
    y += random.normal(0, NOISE, y.shape)
    arguments = {"model": RESONANCE, "x": x, "y": y[:, :200] + 1j * y[:, 200:], "start": starts}
    return Case(arguments, truth, lambda row: curve_fit(parts, x, y[row], _row(starts, row)))


def counted_spots(fits: int, guessed: bool = False) -> Case:
    """7×7 pixels of uint16, with a height of 200 counts on 10."""
    random, (v, u) = np.random.default_rng(3), np.indices((7, 7)).reshape(2, -1).astype(float)
    ranges = {"a": (180, 220), "u0": (2.5, 3.5), "v0": (2.5, 3.5), "s": (1.1, 1.4), "b": (8, 12)}
    truth = {name: random.uniform(*ends, fits) for name, ends in ranges.items()}
    y = random.poisson(spots.spot((u, v), *(each[:, None] for each in truth.values()))).astype(np.uint16)
    starts, grid = _started(random, truth), np.array([u, v])
    arguments = {"model": spots.FORMULA, "x": {"u": u, "v": v}, "y": y, "start": starts, "estimator": "poisson"}
    if guessed:
        arguments |= {"model": "gaussian_2d + constant", "x": {"x": u, "y": v}, "start": None}
        truth = {"centerx": truth["u0"], "centery": truth["v0"], "sigma": truth["s"], "c": truth["b"]}
    return Case(arguments, truth, lambda row: curve_fit(spots.spot, grid, y[row], _row(starts, row)))


def decays(fits: int) -> Case:
    """Two exponentials in 256 bins, under a Gaussian response. The true rates are its closed form."""
    random, x, centre, width = np.random.default_rng(4), np.arange(256) * 0.05, 1.5, 0.15
    ranges = {"a1": (3000, 4000), "t1": (0.4, 0.6), "a2": (1000, 1500), "t2": (2.2, 2.8), "c": (8, 12)}
    truth = {name: random.uniform(*ends, fits) for name, ends in ranges.items()}
    response, a1, t1, a2, t2, c = (
        np.exp(-(((x - centre) / width) ** 2) / 2),
        *(each[:, None] for each in truth.values()),
    )

    def spread(time: np.ndarray) -> np.ndarray:
        return (
            np.exp((width / time) ** 2 / 2 - (x - centre) / time)
            * erfc((width / time - (x - centre) / width) / 2**0.5)
            / 2
        )

    def convolved(x: Any, a1: float, t1: float, a2: float, t2: float, c: float, shift: float) -> Any:
        moved = np.interp(x - shift, x, response / response.sum())
        return np.convolve(a1 * np.exp(-x / t1) + a2 * np.exp(-x / t2), moved)[: len(x)] + c

    y, starts = random.poisson(a1 * spread(t1) + a2 * spread(t2) + c), _started(random, truth)
    arguments = {"model": DECAY, "x": x, "y": y, "start": starts, "response": response, "estimator": "poisson"}
    return Case(arguments, truth, lambda row: curve_fit(convolved, x, y[row], [*_row(starts, row), 0.01]))


def tied_spectra(fits: int) -> Case:
    case = spectra(fits)
    return case.but(start={name: case.arguments["start"][name] for name in "hmw"}, tied={"c": "h/5"})


def fixed_spectra(fits: int) -> Case:
    case = spectra(fits)
    return case.but(start=case.arguments["start"] | {"c": case.truth["c"]}, fixed=["c"])


def held_ties(fits: int) -> Case:
    """The truth is on the bound, so half of the fits end there. Only the centre's pulls then mean anything."""
    case = tied_spectra(fits)
    case = case.but(bounds={"c": (0, case.truth["c"])})
    case.truth = {"m": case.truth["m"]}
    return case


_BOUNDS = {"h": (0, 50), "m": (-5, 5), "w": (0.1, 5), "c": (0, None)}
# By name: the rounds that it is timed for, and the case for a number of fits.
KINDS: dict[str, tuple[int, Callable[[int], Case]]] = {
    "spots, Poisson": (20, counted_spots),
    "spots, Poisson, `gaussian_2d + constant` with no start": (20, lambda fits: counted_spots(fits, guessed=True)),
    "spectra": (8, spectra),
    "spectra, `lorentzian + constant` with no start": (20, guessed_spectra),
    'spectra, `loss="soft_l1"`': (20, lambda fits: spectra(fits).but(loss="soft_l1")),
    "spectra with a prior": (20, lambda fits: with_prior(spectra(fits))),
    'spectra with 1 % NaN, `nan_policy="omit"`': (20, lambda fits: spectra(fits, holes=0.01)),
    "spectra, each on its own x": (20, lambda fits: spectra(fits, own_x=True)),
    "spectra, the model a Python function": (20, lambda fits: spectra(fits).but(model=spectrum)),
    "decays with `response=`, Poisson": (20, lambda fits: decays(fits // 10)),
    "spectra with bounds": (8, lambda fits: spectra(fits).but(bounds=_BOUNDS)),
    "spectra with a tie": (8, tied_spectra),
    "spectra with a tie, half of them on its bound": (8, held_ties),
    "spectra with a fixed parameter": (8, fixed_spectra),
    "complex resonances": (8, resonances),
    "mixed: a function, own x, NaN, bounds, a prior": (
        8,
        lambda fits: with_prior(spectra(fits, own_x=True, holes=0.01)).but(model=spectrum, bounds=_BOUNDS),
    ),
    "mixed: no start, own x, NaN, spikes, `cauchy`": (
        8,
        lambda fits: guessed_spectra(fits, own_x=True, holes=0.01, spikes=0.02).but(loss="cauchy"),
    ),
}


def least_seconds(
    works: list[Callable[[], Any]], rounds: int, clock: Callable[[], float], repeats: int = 1
) -> tuple[list[float], list[Any]]:
    """The least time of each, and what it returned. Taking turns spreads the machine's moods over all alike."""
    times, found = [np.inf] * len(works), [None] * len(works)
    for _ in range(rounds):
        for number, work in enumerate(works):
            for _ in range(repeats):
                began = clock()
                found[number] = work()
                times[number] = min(times[number], clock() - began)
    return times, found


def pull_spreads(case: Case, batch: fitd.BatchResult) -> list[float]:
    pulls = ((batch.params[name] - true) / batch.stderr[name] for name, true in case.truth.items())
    return [float(np.std(each[np.isfinite(each) & batch.converged])) for each in pulls if np.isfinite(each).any()]


def row_of(name: str, fits: int = 20_000) -> tuple[str, ...]:
    rounds, make = KINDS[name]
    case = make(fits)
    works = [
        lambda: fitd.fit_batch(**case.arguments),
        lambda: fitd.fit_batch(**case.arguments, workers=1),
        lambda: [case.peer(row) for row in range(_LOOPED)],
    ]
    with warnings.catch_warnings(action="ignore"):
        times, (batch, *_) = least_seconds(works, rounds, time.process_time)
    (own, alone, peers), spreads = np.divide(times, [len(batch), len(batch), _LOOPED]), pull_spreads(case, batch)
    ratios = f"**{peers / own:.3g}×**", f"{peers / alone:.3g}×"
    figures = tables.duration(own), tables.duration(peers), f"{100 * batch.converged.mean():.2f} %"
    return name, *ratios, *figures, f"{min(spreads):.2f} to {max(spreads):.2f}"


def threads() -> Iterator[tuple[str, ...]]:
    for name in "spots, Poisson", "spectra", 'spectra, `loss="soft_l1"`', "decays with `response=`, Poisson":
        arguments = KINDS[name][1](40_000).arguments
        works = [
            lambda count=count, arguments=arguments: fitd.fit_batch(**arguments, workers=count) for count in (1, 2)
        ]
        (one, two), _ = least_seconds(works, 15, time.perf_counter)
        yield f"two threads against one: {name}", f"{one / two:.2f}×"


def interruption() -> tuple[str, ...]:
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell ignores it in what it runs in the background
    arguments, delays = spectra(20_000).arguments | {"options": fitd.Options(search=1000)}, []
    for wait in 0.3, 0.45, 0.6:
        due = time.perf_counter() + wait
        threading.Timer(wait, os.kill, (os.getpid(), signal.SIGINT)).start()
        with contextlib.suppress(KeyboardInterrupt):
            fitd.fit_batch(**arguments)
        delays.append(time.perf_counter() - due)
    return "from Ctrl-C to a batch's end, the longest of three", tables.duration(max(delays))


if __name__ == "__main__":
    for kind in KINDS:
        if all(word in kind for word in sys.argv[1:]):
            print(*row_of(kind), sep=" | ", flush=True)
