"""Speed beside SciPy and lmfit, in one run: `python -m benchmarks.speed [--write]`. Run it on an idle machine."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from typing import Any

import lmfit
import numpy as np
from scipy.optimize import curve_fit

import fitd
from benchmarks import batches, service, tables
from benchmarks.nist import numpy_function
from benchmarks.spots import FORMULA, curve_fit_loop, quickest, spot, spot_jacobian, spots
from benchmarks.tables import duration

Row = tuple[str, ...]
GAUSS1 = "b1*exp(-b2*x)+b3*exp(-(x-b4)**2/b5**2)+b6*exp(-(x-b7)**2/b8**2)"
_GAUSS1_TRUTH = (98.78, 0.0105, 100.49, 67.48, 23.13, 71.99, 179.0, 18.39)
_GAUSS1_START = (97.0, 0.009, 100.0, 65.0, 20.0, 70.0, 178.0, 16.5)


def _check(values: Any, peer: Any, errors: Any) -> None:
    worst = np.max(abs(np.subtract(values, peer)) / errors)
    if not worst < 0.01:
        raise AssertionError(f"the answers differ by {worst:.2g} standard errors")


def _in_turn(works: list[Callable[[], Any]], rounds: int, repeats: int = 1) -> tuple[list[float], list[Any]]:
    return batches.least_seconds(works, rounds, time.process_time, repeats)


def _row(work: str, times: list[float], note: str = "") -> Row:
    return work, f"**{times[1] / times[0]:.3g}×**{note}", *map(duration, times)


def _spots(side: int, count: int) -> Row:
    x, y, starts = spots(side, count)
    few, fewer, grid, model = 300, 30, np.array([x["u"], x["v"]]), lmfit.Model(spot)
    named = [dict(zip(model.param_names, start, strict=True)) for start in starts[:fewer]]
    works = [
        lambda: fitd.fit_batch(FORMULA, x, y, start=starts),
        lambda: curve_fit_loop(x, y[:few], starts[:few]),
        lambda: curve_fit_loop(x, y[:few], starts[:few], jac=spot_jacobian),
        lambda: [model.fit(row, x=grid, **start) for row, start in zip(y, named, strict=False)],
    ]
    times, (batch, peer, *_) = _in_turn(works, 20)
    _check(batch.values[:few], peer[:, 0], peer[:, 1])
    if not batch.converged.all():
        raise AssertionError(str(batch))
    return _row(f"batch of {side}×{side} spots, a fit", list(np.divide(times, [count, few, few, fewer])))


def _small_fit() -> Row:
    def decay(x: Any, a: float, tau: float, c: float) -> Any:
        return a * np.exp(-x / tau) + c

    def slopes(x: Any, a: float, tau: float, c: float) -> Any:
        shape = np.exp(-x / tau)
        return np.array([shape, a * x / tau**2 * shape, np.ones(len(x))]).T

    x, start, model = np.linspace(0, 10, 100), {"a": 2.0, "tau": 1.5, "c": 0.3}, lmfit.Model(decay)
    y, p0 = decay(x, 3, 2, 0.5) + np.random.default_rng(0).normal(0, 0.02, 100), list(start.values())
    works = [
        lambda: fitd.fit("a*exp(-x/tau) + c", x, y, start=start),
        lambda: curve_fit(decay, x, y, p0),
        lambda: curve_fit(decay, x, y, p0, jac=slopes),
        lambda: model.fit(y, x=x, **start),
    ]
    times, (result, (values, covariance), *_) = _in_turn(works, 40, 30)
    _check(list(result.params.values()), values, np.sqrt(covariance.diagonal()))
    return _row("one fit of 100 points", times)


def _long_data(points: int) -> tuple[Any, np.ndarray, np.ndarray]:
    function, x = numpy_function(GAUSS1, ["x", *(f"b{k}" for k in range(1, 9))]), np.linspace(1, 250, points)
    return function, x, function(x, *_GAUSS1_TRUTH) + np.random.default_rng(0).normal(0, 2.5, points)


def _gauss1_slopes(x: Any, *b: float) -> np.ndarray:
    decay = np.exp(-b[1] * x)
    columns = [decay, -b[0] * x * decay]
    for height, centre, width in b[2:5], b[5:]:
        z = (x - centre) / width
        shape = np.exp(-z * z)
        columns += [shape, 2 * height / width * z * shape, 2 * height / width * z * z * shape]
    return np.array(columns).T


def _peak_megabytes(work: Callable[[], Any]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def _long_fit() -> Row:
    function, x, y = _long_data(1_000_000)
    named = {f"b{k}": value for k, value in enumerate(_GAUSS1_START, 1)}
    works = [
        lambda: fitd.fit(GAUSS1, x, y, start=named),
        lambda: curve_fit(function, x, y, _GAUSS1_START),
        lambda: curve_fit(function, x, y, _GAUSS1_START, jac=_gauss1_slopes),
        lambda: lmfit.Model(function).fit(y, x=x, **named),
    ]
    times, (result, (values, covariance), *_) = _in_turn(works, 3)
    _check(list(result.params.values()), values, np.sqrt(covariance.diagonal()))
    memory = ", in {:.0f} MB against {:.0f}".format(*map(_peak_megabytes, works[:2]))
    return _row("one fit of 10⁶ points, 8 parameters", times, memory)


def in_process() -> list[Row]:
    return [_spots(5, 60_000), _spots(11, 20_000), _spots(32, 4_000), _small_fit(), _long_fit()]


def _new_formula_seconds() -> tuple[float, float]:
    """With its imports, in a new process; and in this one."""
    fresh = f"a*exp(-x/tau)*cos(w*x + p) + c*sqrt(x + {int.from_bytes(os.urandom(4)) / 2**32})"
    call = f"fitd.fit({fresh!r}, x, np.exp(-x)*np.cos(9*x), start=dict(tau=2, w=8.5, p=0.1))"
    program = f"import fitd, numpy as np; x = np.linspace(0, 3, 100); {call}"
    cold, _ = quickest(
        lambda: subprocess.run([sys.executable, "-c", program], cwd=tempfile.gettempdir(), check=True), 1
    )
    x = np.linspace(0, 3, 100)
    start = {"tau": 2, "w": 8.5, "p": 0.1}
    return cold, quickest(lambda: fitd.fit(f"{fresh[:-1]} + 1)", x, np.exp(-x) * np.cos(9 * x), start=start), 1)[0]


def growth() -> Iterator[Row]:
    cold, warm = _new_formula_seconds()
    yield "a new formula, to its first result", f"{duration(warm)}; {duration(cold)} with Python's start"
    small, large = (
        quickest(lambda data=data: fitd.fit(GAUSS1, *data[1:], start=_GAUSS1_START))[0]
        for data in map(_long_data, (1_000_000, 10_000_000))
    )
    yield "time for 10⁷ points against 10⁶", f"{large / small:.1f}×"
    small, large = (
        quickest(lambda data=data: fitd.fit_batch(FORMULA, *data[:2], start=data[2]), 2)[0]
        for data in (spots(5, 100_000), spots(5, 1_000_000))
    )
    yield "time for a batch of 10⁶ against 10⁵", f"{large / small:.1f}×"


def main() -> None:
    peers = ("work", "against `curve_fit`", "fitd", "`curve_fit`", "with a Jacobian", "lmfit")
    found = {
        "in process": tables.markdown(peers, in_process()),
        "batches": tables.markdown(batches.HEADER, map(batches.row_of, batches.KINDS)),
        "threads": tables.markdown(("work", "measured"), [*batches.threads(), batches.interruption()]),
        "workers": tables.markdown(service.KINDS_HEADER, service.kinds()),
        "service": tables.markdown(("work", "measured"), service.measure()),
        "growth": tables.markdown(("work", "measured"), growth()),
    }
    tables.publish(found)


if __name__ == "__main__":
    main()
