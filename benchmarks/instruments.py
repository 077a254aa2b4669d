"""Equations, tables and errors of x beside their peers: `python -m benchmarks.instruments [--write]`."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import odrpack
from scipy import interpolate, optimize

import fitd
from benchmarks import kinetics, measurements, service, tables
from benchmarks.batches import least_seconds

Row = tuple[str, ...]


def _row(work: str, works: list[Callable[[], Any]], counts: tuple[int, int] = (1, 1)) -> Row:
    """fitd's work gives a result, or a batch that begins with the fits whose values the peer's gives."""
    times, (result, peer) = least_seconds(works, 5, time.perf_counter)
    values, errors = (np.array(list(each.values())).T for each in (result.params, result.stderr))
    values, errors = (np.atleast_2d(each)[: counts[1]] for each in (values, errors))
    apart, (mine, theirs) = np.max(abs(values - peer) / errors), np.divide(times, counts)
    if not apart < 0.05:
        raise AssertionError(f"{work}: the answers differ by {apart:.2g} standard errors")
    return work, f"**{theirs / mine:.3g}×**", *map(tables.duration, (mine, theirs)), f"{apart:.0e} σ"


def _errors_of_x() -> Row:
    random, true = np.random.default_rng(0), np.linspace(0, 10, 10_000)
    x, y = random.normal(true, 0.05), random.normal(10 * np.exp(-true / 4) + 1, 0.05)
    start, weights = {"a": 8.0, "t": 3.0, "b": 0.5}, {"weight_x": 400.0, "weight_y": 400.0}
    works = [
        lambda: fitd.fit("a*exp(-x/t) + b", x, y, sigma=0.05, sigma_x=0.05, start=start),
        lambda: odrpack.odr_fit(lambda x, p: p[0] * np.exp(-x / p[1]) + p[2], x, y, [*start.values()], **weights).beta,
    ]
    return _row("`sigma_x` on 10,000 points, against `odrpack`", works)


def _spots(fits: int = 10_000, few: int = 50) -> Row:
    random, knots, pixels = np.random.default_rng(0), np.linspace(-8, 8, 65), np.arange(-4.0, 5)
    shape = (1 + (knots[:, None] ** 2 + 1.5 * knots**2) / 6) ** -3
    spline, (u, v) = (
        interpolate.RectBivariateSpline(knots, knots, shape),
        np.reshape(np.meshgrid(pixels, pixels), (2, -1)),
    )

    def spot(_: Any, a: Any, u0: Any, v0: Any, b: Any) -> Any:
        return a * spline.ev(u - u0, v - v0) + b

    y = random.normal(spot(None, 100, *random.uniform(-0.5, 0.5, (2, fits, 1)), 10), 2)
    start, psf = {"a": 90, "u0": 0.1, "v0": 0.1, "b": 8}, {"psf": ((knots, knots), shape)}
    works = [
        lambda: fitd.fit_batch("a*psf(u - u0, v - v0) + b", {"u": u, "v": v}, y, start=start, tables=psf),
        lambda: [optimize.curve_fit(spot, u, row, [*start.values()])[0] for row in y[:few]],
    ]
    return _row("batch of 9×9 spots from a table, a fit", works, (fits, few))


def speeds() -> Iterator[Row]:
    pinene, peer = kinetics.pinene()
    with service.serving() as (client, *_):
        yield _row("α-pinene, as text over gRPC", [lambda: client.fit(**pinene), peer])
    yield _row("α-pinene, in process", [lambda: fitd.fit(**pinene), peer])
    robertson, peer = kinetics.robertson()
    yield _row("Robertson's stiff kinetics", [lambda: fitd.fit(**robertson), peer])
    curves, peer = kinetics.progress_curves(10_000)
    works = [lambda: fitd.fit_batch(**curves), lambda: [peer(row) for row in range(10)]]
    yield _row("10,000 progress curves, a fit", works, (10_000, 10))
    yield _errors_of_x()
    yield _spots()


def main() -> None:
    found = {
        "performance.md": tables.markdown(("work", "ratio", "fitd", "peer", "answers apart"), speeds()),
        "accuracy.md": tables.markdown(measurements.HEADER, measurements.rows()),
    }
    for page, table in found.items():
        print(table, end="\n\n")
        if "--write" in sys.argv:
            tables.write(tables.DOCS / page, "instruments", table)


if __name__ == "__main__":
    main()
