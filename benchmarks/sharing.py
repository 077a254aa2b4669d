"""One owner's small fit while another floods the service: `python -m benchmarks.sharing`."""

from __future__ import annotations

import statistics
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import fitd
from benchmarks import tables
from benchmarks.service import running
from benchmarks.spots import FORMULA, spots
from fitd.client import ServiceBusy
from tests.harness.access import new_token
from tests.harness.fits import decay
from tests.harness.service import serve

HEADER = "what another owner does", "a small fit, median", "against the idle service", "95 % within"
_SENDERS, _WATCHERS, _FITS = 8, 1100, 60


def _flood(address: str, token: str, kind: str) -> None:
    """In a process of its own. It takes every place for watching, and sends urgent work as fast as it can."""
    client, (x, y, starts) = fitd.Client(address, token), spots(5, 200_000)
    watched, watches = client.live("a*x"), []
    with fitd.Client(address, token, retry_seconds=0) as hasty:
        for _ in range(_WATCHERS):
            with suppress(ServiceBusy):
                next(watch := hasty.job(watched.id).watch())
                watches.append(watch)

        def send_jobs() -> None:
            while True:
                client.submit(**decay(), priority=1000)

        def send_batches() -> None:
            while True:
                client.submit_batch(FORMULA, x, y, start=starts, priority=1000)
                while client.status().queued > 40:
                    time.sleep(0.1)

        for _ in range(_SENDERS if kind == "jobs" else 1):
            threading.Thread(target=send_jobs if kind == "jobs" else send_batches, daemon=True).start()
        time.sleep(2)
        print(len(watches), flush=True)
        threading.Event().wait()


def _times(fit: Callable[[], Any]) -> list[float]:
    times = []
    for _ in range(_FITS):
        time.sleep(0.05)
        began = time.perf_counter()
        fit()
        times.append(time.perf_counter() - began)
    return sorted(times)


def measure(kind: str) -> tuple[str, ...]:
    with tempfile.TemporaryDirectory(prefix=".bench-", dir=tables.DOCS.parent) as name:
        greedy, modest = (new_token(folder := Path(name), owner) for owner in ("greedy", "modest"))
        with (
            serve(folder, "--workers=2", "--log-level=error") as service,
            fitd.Client(service.address, modest) as client,
        ):
            idle = statistics.median(_times(lambda: client.fit(**decay())))
            with running("benchmarks.sharing", "flood", service.address, greedy, kind) as (watches, _):
                times = _times(lambda: client.fit(**decay()))
    work = f"{_SENDERS} threads of single jobs" if kind == "jobs" else "batches that keep every worker busy"
    median, slow = statistics.median(times), times[int(0.95 * len(times))]
    ratio = f"{median / idle:.1f} × ({tables.duration(idle)})"
    return f"{int(watches):,} watchers, and {work}", tables.duration(median), ratio, tables.duration(slow)


if __name__ == "__main__":
    if sys.argv[1:2] == ["flood"]:
        _flood(*sys.argv[2:])
    else:
        tables.publish({"sharing": tables.markdown(HEADER, map(measure, ("jobs", "batches")))})
