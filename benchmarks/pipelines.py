"""Live fits and streamed batches on `fitd serve` with two workers: `python -m benchmarks.pipelines`."""

from __future__ import annotations

import asyncio
import statistics
import time
from typing import Any

import numpy as np

import fitd
from benchmarks import cubes, tables
from benchmarks.service import serving
from benchmarks.spots import FORMULA, spots

Row = tuple[str, str]
_MODEL = "gaussian + constant"
_BLOCK = 10_000


def _scan(seed: int, points: int = 200) -> list[tuple[float, float]]:
    """A peak that the scan reaches only halfway, so that the early refits have nothing but noise."""
    x = np.linspace(-5, 5, points)
    y = 10 * np.exp(-(x**2) / 2) + 1 + np.random.default_rng(seed).normal(0, 0.2, points)
    return list(zip(x.tolist(), y.tolist(), strict=True))


def _latency(client: fitd.Client) -> Row:
    for seed in range(4):  # the first loads the model
        scan, seconds = client.live(_MODEL, sigma=0.2), []
        for count, (x, y) in enumerate(_scan(seed), 1):
            began = time.perf_counter()
            scan.append(x, y)
            if (result := scan.wait()) is not None:
                seconds.append(time.perf_counter() - began)
                assert result.n_points == count
        assert scan.finish().ok
    measured = (
        f"{tables.duration(statistics.median(seconds))}; 95 % within {tables.duration(np.quantile(seconds, 0.95))}"
    )
    return "a 200-point scan, from `append` to a fit that includes the point, median", measured


async def _lag(client: fitd.AsyncClient, seed: int, rate: float) -> float:
    """The longest time from when a point was measured until a watcher knew that a refit had it."""
    scan, points, lag = await client.live(_MODEL, sigma=0.2), _scan(seed), 0.0
    began = time.perf_counter() + 1 + seed / 50 / rate

    async def measure() -> None:
        for number, (x, y) in enumerate(points):
            await asyncio.sleep(began + number / rate - time.perf_counter())
            await scan.append(x, y)

    measuring, seen = asyncio.create_task(measure()), 0
    async for status in scan.watch():
        if (status.points_fitted or 0) > seen:
            lag, seen = max(lag, time.perf_counter() - began - seen / rate), status.points_fitted or 0
        if seen == len(points):
            break
    await measuring
    assert (await scan.finish()).n_points == len(points)
    return lag


async def _many_scans(address: str, scans: int = 50, rate: float = 10) -> Row:
    async with fitd.AsyncClient(address) as client:
        lags = await asyncio.gather(*(_lag(client, seed, rate) for seed in range(scans)))
    work = f"{scans} watched scans at {rate:g} points a second each: the most that one falls behind"
    return work, tables.duration(max(lags))


def _streamed(client: fitd.Client, fits: int = 500_000) -> list[Row]:
    x, y, starts = spots(5, fits)
    blocks: Any = [{"y": y[at : at + _BLOCK], "start": starts[at : at + _BLOCK]} for at in range(0, fits, _BLOCK)]
    client.fit_batch(FORMULA, x, y[:_BLOCK], start=starts[:_BLOCK])
    whole, streamed, first = [], [], []
    for _ in range(3):
        began = time.perf_counter()
        expected = client.fit_batch(FORMULA, x, y, start=starts).values
        whole.append(time.perf_counter() - began)
        began, parts = time.perf_counter(), []
        for part in client.stream_batch(FORMULA, x, iter(blocks)):
            first += [] if parts else [time.perf_counter() - began]
            parts.append(part.values)
        streamed.append(time.perf_counter() - began)
        assert np.array_equal(np.concatenate(parts), expected)
    rates = fits / statistics.median(streamed), fits / statistics.median(whole)
    return [
        (
            f"5×5 spots streamed in blocks of {_BLOCK:,}, against a whole batch",
            f"{rates[0] / rates[1]:.2f} × ({rates[0]:,.0f} against {rates[1]:,.0f} a second)",
        ),
        ("the first block's results", tables.duration(statistics.median(first))),
    ]


def main() -> None:
    with serving() as (client, _):
        rows = [_latency(client), asyncio.run(_many_scans(client.address)), *_streamed(client)]
    found = {"pipelines": tables.markdown(("work", "measured"), rows)}
    found["cubes"] = tables.markdown(cubes.HEADER, cubes.speeds())
    tables.publish(found)


if __name__ == "__main__":
    main()
