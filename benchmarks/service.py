"""The service's speed, each figure against a peer in the same run: `python -m benchmarks.service`.

The peers are a `curve_fit` loop, a gRPC call that does nothing, and a Celery task that does nothing. Celery runs with
its defaults and as many solo workers as fitd has, on the service's own Valkey.
"""

from __future__ import annotations

import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import grpc
import numpy as np
import psutil
import redis
from celery import Celery

import fitd
from benchmarks import batches, tables
from benchmarks.spots import FORMULA, curve_fit_loop, curve_fit_seconds, spots

Row = tuple[str, str]
WORKERS = 2
KINDS_HEADER = "batch", "against `curve_fit`", "in the workers", "in process"
_SENDERS = 8
_X = np.linspace(0, 4, 100)
_Y = 3 * np.exp(-0.7 * _X) + 0.5 + np.random.default_rng(1).normal(0, 0.01, len(_X))
SMALL: dict[str, Any] = {"model": "a*exp(-k*x) + c", "x": _X, "y": _Y, "start": {"a": 1, "k": 1, "c": 0}}
_ROOT = Path(__file__).parents[1]


def _nothing() -> None:
    """The empty task."""


def _celery(socket: str) -> tuple[Celery, Any]:
    url = f"redis+socket://{socket}?virtual_host=1"
    app = Celery("empty", broker=url, backend=url)
    return app, app.task(name="empty")(_nothing)


def _be_celery_worker(socket: str) -> None:
    quiet = {"without_heartbeat": True, "without_gossip": True, "without_mingle": True}
    worker = _celery(socket)[0].WorkController(hostname=f"{os.getpid()}@empty", pool_cls="solo", concurrency=1, **quiet)
    print("ready", flush=True)
    worker.start()


def _be_grpc_server() -> None:
    server = grpc.server(ThreadPoolExecutor(4))
    handlers: Any = {"Call": grpc.unary_unary_rpc_method_handler(lambda *_: b"")}
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("Empty", handlers)])
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    print(port, flush=True)
    server.wait_for_termination()


@contextmanager
def running(*arguments: str) -> Iterator[tuple[str, psutil.Process]]:
    """A Python process, once it has printed its first line."""
    with subprocess.Popen([sys.executable, "-m", *arguments], cwd=_ROOT, stdout=subprocess.PIPE, text=True) as process:
        try:
            if not (line := process.stdout.readline().strip() if process.stdout else ""):
                raise RuntimeError(f"{' '.join(arguments)} did not start")
            yield line, psutil.Process(process.pid)
        finally:
            process.terminate()


def _median(work: Callable[[], Any], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def in_turns(works: Sequence[Callable[[], Any]], rounds: int, repeats: int) -> Any:
    """Each work's median in ms. They take turns, so that a change in the machine's speed meets them all."""
    return np.median([[_median(work, repeats) for work in works] for _ in range(rounds)], axis=0) * 1000


def _wait_until(condition: Callable[[], Any]) -> None:
    end = time.monotonic() + 300
    while not condition():
        if time.monotonic() > end:
            raise TimeoutError("the work was not done in five minutes")
        time.sleep(0.02)


def _job_rate(client: fitd.Client, jobs: int) -> float:
    """From the first submission until the last result is stored."""
    began = time.perf_counter()
    with ThreadPoolExecutor(_SENDERS) as pool:
        last = list(pool.map(lambda _: client.submit(**SMALL), range(jobs)))[-1]
    _wait_until(lambda: not ((status := client.status()).queued or status.running))
    seconds = time.perf_counter() - began
    if not last.result(60).converged:
        raise RuntimeError("the small fit did not converge")
    return jobs / seconds


def _task_rate(app: Celery, empty: Any, socket: str, tasks: int) -> float:
    """From the first message until the queue is empty; no result is kept."""
    with redis.Redis(unix_socket_path=socket, db=1) as broker, app.producer_or_acquire() as producer:
        began = time.perf_counter()
        for _ in range(tasks):
            empty.apply_async(ignore_result=True, producer=producer)
        _wait_until(lambda: not broker.llen("celery"))
        return tasks / (time.perf_counter() - began)


def _against_the_floor(client: fitd.Client, socket: str, jobs: int) -> list[Row]:
    app, empty = _celery(socket)
    with ExitStack() as stack:
        port, _ = stack.enter_context(running("benchmarks.service", "grpc"))
        for _ in range(WORKERS):
            stack.enter_context(running("benchmarks.service", "celery", socket))
        call: Any = stack.enter_context(grpc.insecure_channel(f"127.0.0.1:{port}")).unary_unary("/Empty/Call")
        works = lambda: call(b""), lambda: empty.delay().get(timeout=60), lambda: client.fit(**SMALL)
        rpc, trip, fit = in_turns(works, rounds=5, repeats=max(jobs // 50, 5))
        peer, rate = np.median([(_task_rate(app, empty, socket, jobs), _job_rate(client, jobs)) for _ in range(3)], 0)
    return [
        (
            "one small fit through the idle service, median, against an empty gRPC call and Celery round trip",
            f"{fit / (rpc + trip):.2f} × ({fit:.2f} ms against {rpc:.2f} + {trip:.2f} ms)",
        ),
        (
            "small single jobs, sustained, each stored durably, against Celery's rate of empty tasks",
            f"{rate / peer:.2f} × ({rate:,.0f} against {peer:,.0f} a second)",
        ),
    ]


def _batch(client: fitd.Client, fits: int) -> list[Row]:
    x, y, starts = spots(5, fits)
    client.fit_batch(FORMULA, x, y[:10_000], start=starts[:10_000])
    seconds = []
    for count in fits // 10, fits:
        began = time.perf_counter()
        result = client.fit_batch(FORMULA, x, y[:count], start=starts[:count])
        seconds.append(time.perf_counter() - began)
    some = slice(None, None, max(fits // 500, 1))
    values, errors = curve_fit_loop(x, y[some], starts[some]).transpose(1, 0, 2)
    if not (result.converged.all() and (abs(result.values[some] - values) < 0.01 * errors).all()):
        raise RuntimeError("the batch differs from curve_fit by more than 0.01 σ")
    return [
        (
            f"{fits:,} 5×5 spots through gRPC, Celery and the store, and back, speed against a `curve_fit` loop",
            f"{curve_fit_seconds(5) * fits / seconds[1]:.0f} × ({seconds[1]:.1f} s)",
        ),
        ("ten times the fits in a batch, through the service", f"{seconds[1] / seconds[0]:.1f} ×"),
    ]


@contextmanager
def serving(*more: str) -> Iterator[tuple[fitd.Client, psutil.Process]]:
    """The data folder is made here: /tmp may be memory, not a disk."""
    with tempfile.TemporaryDirectory(prefix=".bench-", dir=_ROOT) as folder:
        flags = f"--data-dir={folder}", f"--workers={WORKERS}", "--port=0", "--metrics-port=0", "--log-level=warning"
        with (
            running("fitd_cli", "serve", *flags, *more) as (ready, supervisor),
            fitd.Client(ready.partition("gRPC on ")[2].partition(",")[0]) as client,
        ):
            yield client, supervisor


def _growth(client: fitd.Client, jobs: int) -> Row:
    with serving() as (fuller, _):
        _job_rate(client, jobs)
        _job_rate(fuller, 10 * jobs)
        works = lambda: client.fit(**SMALL), lambda: fuller.fit(**SMALL)
        few, many = in_turns(works, rounds=20, repeats=max(jobs // 200, 2))
    measured = f"{many / few:.2f} × ({few:.2f} ms at {jobs:,} jobs, {many:.2f} ms at {10 * jobs:,})"
    return "one small fit, with ten times the jobs already stored", measured


def kinds(fits: int = 60_000) -> Iterator[tuple[str, ...]]:
    """The workers' processor time for each kind of batch, with their reading and storing, beside this process's."""
    with serving(f"--models={_ROOT / 'benchmarks' / 'service_models.py'}") as (client, supervisor):

        def in_workers() -> float:
            parts = [
                part
                for part in supervisor.children(recursive=True)
                if "fitd_cli.serving.part worker" in " ".join(part.cmdline())
            ]
            return sum(sum(part.cpu_times()[:2]) for part in parts)

        for name, (_, make) in batches.KINDS.items():
            case = make(fits)
            sent = case.arguments | ({"model": "py_spectrum"} if callable(case.arguments["model"]) else {})
            (remote,), (result,) = batches.least_seconds([lambda sent=sent: client.fit_batch(**sent)], 3, in_workers)
            works = [
                lambda case=case: fitd.fit_batch(**case.arguments),
                lambda case=case: [*map(case.peer, range(150))],
            ]
            with warnings.catch_warnings(action="ignore"):
                (local, peer), (own, _) = batches.least_seconds(works, 3, time.process_time)
            if not np.array_equal(result.values, own.values):
                raise RuntimeError(f"{name}: the service's results differ from this process's")
            yield (
                name,
                f"**{peer / 150 / (remote / len(own)):.3g}×**",
                tables.duration(remote / len(own)),
                tables.duration(local / len(own)),
            )


def measure(fits: int = 1_000_000, jobs: int = 2000) -> list[Row]:
    with serving() as (client, supervisor):
        broker = next(part for part in supervisor.children() if part.name() == "valkey-server")
        socket = next(link.laddr for link in broker.net_connections("unix") if link.laddr)
        growth = _growth(client, jobs)
        floor = _against_the_floor(client, str(socket), jobs)
        return [*_batch(client, fits), *floor, growth]


if __name__ == "__main__":
    if sys.argv[1:2] == ["celery"]:
        _be_celery_worker(sys.argv[2])
    elif sys.argv[1:2] == ["grpc"]:
        _be_grpc_server()
    else:
        for row in measure(*map(int, sys.argv[1:])):
            print(" | ".join(row))
